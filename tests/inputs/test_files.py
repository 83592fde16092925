import gzip
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import smoothsdp
from smoothsdp import InvalidProblem
from smoothsdp.inputs.matrices import read_matrix
from smoothsdp.inputs.reading import FieldReading, Reading
from smoothsdp.limits import Limits
from support import graphs
from support.checks import dense
from support.graphs import saved

GRAPH = graphs.random_graph(12, 4, weights="normal")
FILES = {
    "gset": ("gset", graphs.gset_text(GRAPH)),
    "mtx symmetric": ("matrix_market", saved(scipy.io.mmwrite, GRAPH, symmetry="symmetric")),
    "mtx general": ("matrix_market", saved(scipy.io.mmwrite, GRAPH, symmetry="general")),
    "mtx array": ("matrix_market", saved(scipy.io.mmwrite, dense(GRAPH), symmetry="general")),
    "mtx packed": ("matrix_market", saved(scipy.io.mmwrite, dense(GRAPH), symmetry="symmetric")),
    "npy": ("npy", saved(np.save, dense(GRAPH))),
    "npy big-endian": ("npy", saved(np.save, np.asfortranarray(dense(GRAPH)).astype(">f8"))),
    "npz dense": ("npz", saved(np.savez, A=dense(GRAPH))),
    "json": ("json", str(dense(GRAPH).tolist()).encode()),
    **{
        f"npz {layout}": ("npz", saved(sparse.save_npz, GRAPH.asformat(layout), compressed=False))
        for layout in ["csr", "csc", "coo", "bsr", "dia"]
    },
}


def matrix_in(data, **reading):
    return dense(read_matrix(data, FieldReading(Reading(**reading), "C")))


def graph_in(data):
    return smoothsdp.validate(kind="maxcut", graph=data)


def mtx(body, banner="coordinate real general"):
    return f"%%MatrixMarket matrix {banner}\n{body}\n".encode()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_format_gives_the_same_graph_and_matrix(name, pack):
    format_name, data = FILES[name]
    problem = graph_in(pack(data))
    np.testing.assert_array_equal(dense(problem.graph.adjacency), dense(GRAPH))
    np.testing.assert_array_equal(matrix_in(pack(data)), dense(GRAPH))
    assert (problem.describe().format, problem.warnings) == (format_name, [])
    assert problem.graph.nodes[0] == (1 if format_name in ("gset", "matrix_market") else 0)


@pytest.mark.parametrize("name", ["gset", "mtx symmetric"])
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.upper().encode(),
        lambda text: text.replace(" ", " \t").replace("\n", "  \n\n ").encode(),
        lambda text: text.replace(".", ",").encode(),
        lambda text: (text + "# Grüße\n").encode("cp1252"),
        lambda text: text.replace("\n", "\n% note\n").rstrip().encode(),
    ],
)
def test_text_as_people_save_it(name, resave):
    np.testing.assert_array_equal(matrix_in(resave(FILES[name][1].decode())), dense(GRAPH))


@pytest.mark.parametrize(
    ("word", "field", "value"),
    [
        ("1,5", "real", 1.5),
        ("1.0D+02", "real", 100),
        ("1.7", "integer", 1.7),
        ("-.5", "real", -0.5),
    ],
)
def test_numbers_that_scipy_misreads(word, field, value):
    assert matrix_in(mtx(f"1 1 1\n1 1 {word}", f"coordinate {field} general")) == [[value]]


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian", "skew-symmetric"])
@pytest.mark.parametrize("storage", [np.array, sparse.coo_array])
def test_matrix_market_symmetries_agree_with_scipy(symmetry, storage):
    A = np.arange(9).reshape(3, 3) + 1j * np.arange(9).reshape(3, 3) ** 2
    A = {"general": A, "symmetric": A + A.T, "hermitian": A + A.conj().T}.get(symmetry, A - A.T)
    data = saved(scipy.io.mmwrite, storage(A), symmetry=symmetry)
    np.testing.assert_array_equal(read_matrix(data, FieldReading(Reading(), "C")) @ np.eye(3), A)


def test_a_symmetric_file_with_both_triangles_is_not_doubled():
    data = mtx("2 2 2\n1 2 3\n2 1 3", "coordinate real symmetric")
    assert matrix_in(data).tolist() == [[0, 3], [3, 0]]
    assert dense(graph_in(data).graph.adjacency).tolist() == [[0, 3], [3, 0]]


def test_edges_in_both_directions_count_once_and_loops_go():
    problem = graph_in(b"3 4\n1 2 5\n2 1 5\n3 3 1\n2 3 1\n")
    assert dense(problem.graph.adjacency).tolist() == [[0, 5, 0], [5, 0, 1], [0, 1, 0]]
    loops, repeats = problem.warnings
    assert (loops.code, repeats.code) == ("self_loops_dropped", "duplicates_merged")
    assert "node 3, line 4" in loops.message
    assert "(2, 1), line 3" in repeats.message


def zipped(name, data):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(name, data)

    return saved(write)


BAD_CSR = {"format": "csr", "shape": [2, 2], "data": [1.0], "indptr": [0, 1, 1], "indices": [7]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"hello there\n", "not recognised .line 1 is 'hello there'"),
        (bytes(range(256)), "binary"),
        (b"3 2\n1 2 1\n\n2 3 nan\n", "line 4: the weight is NaN"),
        (b"3 1\n1 2 -inf\n", "line 2: the weight is infinite"),
        (b"3 1\n1 2 1e200\n", "line 2: .* above the limit"),
        (b"3 1\n1 4 1\n", "line 2: node 4 is out of range"),
        (b"3 1\n0 1 1\n", "line 2: node 0 is out of range"),
        (b"3 1\n1.5 2 1\n", "line 2: node 1.5 is not a whole number"),
        (b"3 2\n1 2 1\n", "says 2 edges, but only 1 follow"),
        (b"3 1\n1 2 1\n2 3 1\n", "line 3: .* says 1 edges, but 2 follow"),
        (b"3 2\n1 2 1\n2 3\n", "line 3: expected 3 numbers"),
        (b"3 1\n1 2 1_0\n", "line 2: the weight '1_0' is not a number"),
        (b"3 1\n1 2 1,500\n", "line 2: '1,500' may mean 1.500 or 1500"),
        (b"3 2\n1 2 1\n2 1 4\n", r"unequal weights.*\(1, 2\) is 1 \(line 2\).*is 4 \(line 3\)"),
        (b"0 0\n", "empty"),
        (b"99999999999 0\n", "above the limit"),
        (mtx("2 2 1\n1 3 1"), "line 3: column 3 is out of range"),
        (mtx("2 3 0"), "must be square"),
        (mtx("2 2"), "expected the size line"),
        (mtx("9999 9999\n1", "array real general"), "says 99980001 values, but only 1"),
        (mtx("1 1 0", "coordinate quaternion general"), "begins with '%%MatrixMarket"),
        (mtx("2 2 1\n2 1 1", "coordinate real skew-symmetric"), "skew-symmetric"),
        (mtx("2 2 1\n2 1 1 1", "coordinate complex hermitian"), "complex"),
        (saved(np.save, np.array([{}], object)), "pickled objects are never loaded"),
        (pickle.dumps(np.eye(2)), "binary"),
        (saved(np.save, np.eye(3))[:-8], "takes 72 bytes, but 64 follow"),
        (saved(np.save, np.ones(3)), "2 dimension"),
        (saved(np.save, np.array([["a"]])), "expected numbers"),
        (saved(np.save, np.diag([1, np.nan])), r"entry \[1\]\[1\] is NaN"),
        (saved(np.savez, a=np.eye(2), b=np.eye(2)), "holds 2 arrays"),
        (saved(np.savez, **BAD_CSR), "not a valid sparse matrix"),
        (FILES["npz csr"][1][:-30], "damaged"),
        (zipped("graph.txt", b"1 0"), "holds 'graph.txt'"),
        (gzip.compress(b"2 1\n1 2 1\n")[:-5], "gzip file is damaged"),
        (b'{"edges": [[1, 2]], "edges": []}', "'edges' twice"),
        (b'{"edges": [["\xfc", 2]]}', "not UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_its_cause(data, message):
    with pytest.raises(InvalidProblem, match=f"^graph: .*{message}"):
        graph_in(data)


@pytest.mark.parametrize(
    "data", [gzip.compress(b" " * 2000), saved(np.savez_compressed, np.zeros((20, 20)))]
)
def test_unpacking_is_limited(data):
    with pytest.raises(InvalidProblem, match="unpacks to more than the limit of 1000"):
        matrix_in(data, limits=Limits(max_unpacked_bytes=1000))


@settings(max_examples=600)
@given(st.sampled_from(list(FILES)), st.floats(0, 1), st.integers(0, 6), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(name, where, removed, inserted):
    data = FILES[name][1]
    at = int(where**2 * len(data))
    try:
        adjacency = graph_in(data[:at] + inserted + data[at + removed :]).graph.adjacency
    except InvalidProblem as refusal:
        assert str(refusal).startswith("graph: ")  # noqa: PT017
    else:
        assert np.isfinite(adjacency.data).all()
        assert (adjacency != adjacency.T).nnz == 0


def test_public_matrix_market_files_agree_with_scipy(data):
    paths = [path for path in data.glob("*/*.mtx") if path.name != "skew_fp64.mtx"]
    assert paths
    for path in paths:
        ours = read_matrix(path, FieldReading(Reading(), "C"))
        assert abs(ours - scipy.io.mmread(path, spmatrix=False)).max() == 0, path.name


@pytest.mark.parametrize("name", ["4elt.graph", "CA-GrQc.txt", "jean.col", "example1.dat-s"])
def test_files_that_resemble_gset_are_not_misread(data, name):
    with pytest.raises(InvalidProblem, match="line"):
        graph_in(data / "wild" / name)

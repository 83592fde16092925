import gzip
import io
import json
import pickle
import tarfile
from functools import partial

import networkx as nx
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
from support.files import (
    PACKINGS,
    RESAVINGS,
    codes,
    edges_in,
    graph_files,
    graph_in,
    matrix_in,
    weights_by_pair,
    workbook,
    zipped,
)
from support.graphs import saved

GRAPH = graphs.random_graph(12, 6, weights="normal")
FILES = graph_files(GRAPH)
FILES["xlsx"] = ("xlsx", workbook(Sheet=dense(GRAPH).astype(str).tolist()), 0)
TEXTS = [name for name in FILES if FILES[name][0] not in ("npy", "npz", "mat", "xlsx")]


def mtx(body, banner="coordinate real general"):
    return f"%%MatrixMarket matrix {banner}\n{body}\n".encode()


def edges(name):
    return weights_by_pair(GRAPH, range(FILES[name][2], 13))


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_graph_and_matrix(name):
    format_name, data, _ = FILES[name]
    for pack in PACKINGS:
        problem = graph_in(pack(data))
        assert (problem.describe().format, problem.warnings) == (format_name, [])
        assert edges_in(pack(data)) == edges_in(data, format=format_name) == edges(name)
    if format_name != "edge_list":
        np.testing.assert_array_equal(matrix_in(data), dense(GRAPH))


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(name):
    text = FILES[name][1].decode()
    files = {way: resave(text) for way, resave in RESAVINGS.items()}
    if name == "graphml":
        del files["comments"]
    elif name not in ("json", "networkx"):
        files["upper case"] = text.upper().encode()
        files["padded"] = text.replace(" ", " \t").encode()
        if "," not in text and name != "gml":
            files["decimal commas"] = text.replace(".", ",").encode()
        if not name.startswith("mtx"):
            files["title"] = b"A graph for the tests\n\n" + text.encode()
    if name == "gset":
        files["as CSV"] = text.replace(" ", ",").replace("\n", ",\n", 1).encode()
        files["semicolons"] = text.replace(" ", ";").replace(".", ",").encode()
    for way, data in files.items():
        assert edges_in(data) == edges(name), way


@pytest.mark.parametrize(
    ("data", "format", "nodes", "pairs"),
    [
        (b"4 2\n2\n1 4\n\n2\n", "metis", [1, 2, 3, 4], [(1, 2), (2, 4)]),
        (b"3 1\n% note\n\n3\n2\n\n\n", "metis", [1, 2, 3], [(2, 3)]),
        (b"3 1\n2\n1\n\n", "metis", [1, 2, 3], [(1, 2)]),
        (b"2 1 011 2\n5 6 2 1\n7 8 1 1\n", "metis", [1, 2], [(1, 2)]),
        (
            b"4 6\n2 3 4\n1 3 4\n1 2 4\n1 2 3\n",
            "metis",
            [1, 2, 3, 4],
            nx.complete_graph([1, 2, 3, 4]).edges,
        ),
        (b"3 2\n0 1 1\n1 2 1\n", "gset", [0, 1, 2], [(0, 1), (1, 2)]),
        (b"p sp 3 2\nc note\na 1 2 1\na 2 1 1\n", "dimacs", [1, 2, 3], [(1, 2)]),
        (
            b'*Vertices 3\n1 "a #1" 0.1\n2 b\n3 c\n*Arcslist\n1 2 3\n',
            "pajek",
            ["a #1", "b", "c"],
            [("a #1", "b"), ("a #1", "c")],
        ),
        (
            b'graph [ node [ id 5 label "x" ] node [ id 7 label "x" ] edge [ source 5 target 7 ] ]',
            "gml",
            [5, 7],
            [(5, 7)],
        ),
    ],
)
def test_the_corners_of_the_graph_formats(data, format, nodes, pairs):
    problem = graph_in(data)
    assert (problem.describe().format, problem.graph.nodes.tolist()) == (format, nodes)
    assert edges_in(data) == dict.fromkeys(map(frozenset, pairs), 1)


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        nx.write_graphml,
        nx.write_gexf,
        lambda graph, file: file.write(json.dumps(nx.node_link_data(graph)).encode()),
        None,
    ],
)
def test_networkx_graphs_keep_names_weights_and_lone_nodes(write):
    graph = nx.DiGraph([("Zoë", "b <&>", {"weight": 2.5}), ("b <&>", "Zoë", {"weight": 2.5})])
    graph.add_edge("Zoë", "c")
    graph.add_node("alone")
    given = saved(lambda file: write(graph, file)) if write else graph
    assert graph_in(given).graph.nodes.tolist() == list(graph)
    assert edges_in(given) == {frozenset(["Zoë", "b <&>"]): 2.5, frozenset(["Zoë", "c"]): 1}
    assert "duplicates_merged" in codes(graph_in(given))


@pytest.mark.parametrize("save", [scipy.io.savemat, lambda file, arrays: np.savez(file, **arrays)])
def test_the_variable_is_chosen_by_name_or_shape_or_refused(save):
    data = saved(save, {"H": np.eye(2), "other": np.ones((2, 2)), "v": np.array([3, 4]), "n": 2})
    problem = smoothsdp.validate(kind="trust_region", H=data, g=data, radius=1)
    assert (dense(problem.H).tolist(), problem.g.tolist()) == ([[1, 0], [0, 1]], [3, 4])
    with pytest.raises(InvalidProblem, match=r"2 arrays.*file_options\.variable"):
        graph_in(data)
    assert edges_in(data, file_options={"variable": "other"}) == {frozenset([0, 1]): 1}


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
    _, loops, repeats = problem.warnings
    assert (loops.code, repeats.code) == ("self_loops_dropped", "duplicates_merged")
    assert "node 3, line 4" in loops.message
    assert "(2, 1), line 3" in repeats.message


def tarred(members, mode):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=mode) as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return file.getvalue()


ARCHIVERS = [
    lambda members: zipped(**members),
    *(partial(tarred, mode=mode) for mode in ["w", "w:gz", "w:bz2"]),
]


@pytest.mark.parametrize("archive", ARCHIVERS)
@pytest.mark.parametrize("name", ["mtx symmetric", "edge csv", "npy", "npz csr", "mat", "xlsx"])
def test_an_archive_is_read_by_its_one_data_file(archive, name):
    clutter = dict.fromkeys(["__MACOSX/g/._graph", "g/.DS_Store", "g/._graph", "Thumbs.db"], b"\0")
    for data in (FILES[name][1], gzip.compress(FILES[name][1])):
        assert codes(graph_in(archive({"g/graph": data} | clutter))) == []
        for paper in ["readme.html", "g/README", "LICENSE.txt", "g/meta.graph", "notes.pdf"]:
            packed = archive({paper: b"1 2\n", "g/graph": data} | clutter)
            assert edges_in(packed) == edges(name)
            (warning,) = graph_in(packed).warnings
            assert warning.code == "files_skipped"
            assert "'g/graph' was read" in warning.message
            assert paper in warning.message


@pytest.mark.parametrize("archive", ARCHIVERS)
@pytest.mark.parametrize("other", ["nodes.csv", "authors.csv", "license_plates.txt", "meta.csv"])
def test_an_archive_of_two_data_files_is_refused(archive, other):
    with pytest.raises(InvalidProblem, match="archive"):
        graph_in(archive({"edges.csv": b"1,2\n", other: b"2,3\n", "README": b"Two files"}))


def test_a_file_in_a_tar_archive_is_limited():
    data = tarred({"graph.gz": gzip.compress(b" " * 2000)}, "w")
    with pytest.raises(InvalidProblem, match="unpacks to more than the limit of 1000"):
        matrix_in(data, limits=Limits(max_unpacked_bytes=1000))


BAD_CSR = {"format": "csr", "shape": [2, 2], "data": [1.0], "indptr": [0, 1, 1], "indices": [7]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"hello\n", "an edge needs two nodes, but line 1 is just 'hello'"),
        (b"<!DOCTYPE html><html>", "a web page"),
        (b"\xd0\xcf\x11\xe0\0", "save it as .xlsx"),
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "save -v7"),
        (FILES["mat suite"][1][:-30], "damaged"),
        (FILES["xlsx"][1][:-30], "damaged"),
        (FILES["metis"][1].rsplit(b"\n", 3)[0], "says 12 nodes, but 10 lines"),
        (b"4 2\n2\n1 4 3\n1 2\n\n", "says 2 edges.*but 6 neighbours"),
        (b"4 3\n2\n1 4 3\n1 2\n\n", "line 3: its neighbour 4 does not list it"),
        (b"p edge 3 3\ne 1 2\n", "says 3 edges, but only 1"),
        (b"p edge 3 1\n\ne 1 4\n", "line 3: node 4 is out of range"),
        (b"p cnf 3 1\n1 -2 0\n", "not 'p cnf 3 1'"),
        (b"graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "undefined target 2"),
        (b'<!DOCTYPE g [<!ENTITY a "b">]><graphml></graphml>', "entities"),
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
        (b"3 1\n1 2 1,500\n", "line 2: the weight '1,500' may have a decimal mark"),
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
        (zipped(a=b"1 0", b=b"1 0"), "zip archive of several files"),
        (gzip.compress(b"2 1\n1 2 1\n")[:-5], "gzip file is damaged"),
        (b'{"edges": [[1, 2]], "edges": []}', "'edges' twice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_its_cause(data, message):
    with pytest.raises(InvalidProblem, match=f"^graph: .*{message}"):
        graph_in(data)


@pytest.mark.parametrize(
    "data",
    [
        *(pack(b" " * 2000) for pack in PACKINGS[1:]),
        saved(np.savez_compressed, np.zeros((20, 20))),
        FILES["mat compressed"][1],
        FILES["xlsx"][1],
    ],
    ids=lambda _: "",
)
def test_unpacking_is_limited(data):
    with pytest.raises(InvalidProblem, match="unpacks to more than the limit of 1000"):
        matrix_in(data, limits=Limits(max_unpacked_bytes=1000))


@settings(max_examples=1500)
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

"""The files of scipy, numpy and MATLAB, and the Matrix Market files that stray from the format."""

import json

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import smoothsdp
from smoothsdp import InvalidProblem
from smoothsdp.inputs.matrices import read_vector
from smoothsdp.inputs.reading import FieldReading, Reading
from support import planted
from support.files import codes, matrix_in
from support.graphs import saved

DTYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"]
LAYOUTS = ["csr", "csc", "coo", "bsr", "dia"]
MIRRORS = {"symmetric": np.transpose, "hermitian": lambda A: A.conj().T}
MIRRORS["skew-symmetric"] = lambda A: -A.T


@st.composite
def matrices(draw):
    """A matrix, and a symmetry that it has."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    dtype, symmetry = np.dtype(rng.choice(DTYPES)), str(rng.choice(["general", *MIRRORS]))
    if symmetry == "skew-symmetric" and dtype.kind in "bu":
        symmetry = "general"
    shape = rng.integers(1, 6, 2) if symmetry == "general" else [rng.integers(1, 6)] * 2
    A = rng.integers(0 if dtype.kind in "bu" else -50, 50, shape)
    if dtype.kind in "fc":
        A = rng.standard_normal(shape) * 10.0 ** rng.integers(-20, 20)
        A = A + 1j * rng.permutation(A) if dtype.kind == "c" else A
    A = A * (rng.random(shape) < rng.choice([0, 0.4, 1, 1]))
    return (A if symmetry == "general" else A + MIRRORS[symmetry](A)).astype(dtype), symmetry


def mtx(body, banner="coordinate real general"):
    return f"%%MatrixMarket matrix {banner}\n{body}\n".encode()


def read(data, **fields):
    problem = smoothsdp.validate(kind="cut_norm", A=data, **fields)
    return sparse.coo_array(problem.A).toarray().tolist(), codes(problem)


@settings(max_examples=400)
@given(matrices(), st.booleans(), st.sampled_from(["AUTO", "general", "own"]), st.booleans())
def test_what_mmwrite_writes(drawn, is_sparse, symmetry, is_pattern):
    A, own = drawn
    A = A.astype("u1") if A.dtype == bool else A  # mmwrite fails on truth values.
    symmetry = own if symmetry == "own" else symmetry
    if is_pattern := is_pattern and is_sparse:
        A, symmetry = 1.0 * (A != 0), symmetry.replace("skew-", "").replace("hermitian", "AUTO")
    fields = {"field": "pattern" if is_pattern else None, "comment": "2 2 1\n3 3"}
    data = saved(
        scipy.io.mmwrite, sparse.coo_array(A) if is_sparse else A, symmetry=symmetry, **fields
    )
    # Single precision is printed with just the digits that tell its numbers apart.
    np.testing.assert_array_equal(matrix_in(data).astype(A.dtype), A)


@settings(max_examples=200)
@given(matrices(), st.sampled_from(LAYOUTS), st.booleans(), st.booleans())
def test_what_save_npz_writes(drawn, layout, is_array, is_compressed):
    stored = getattr(sparse, f"{layout}_{'array' if is_array else 'matrix'}")(drawn[0])
    data = saved(sparse.save_npz, stored, compressed=is_compressed)
    np.testing.assert_array_equal(matrix_in(data), drawn[0])


@settings(max_examples=200)
@given(matrices(), st.booleans(), st.booleans(), st.booleans(), st.sampled_from("45"))
def test_what_savemat_writes(drawn, is_sparse, is_nested, is_compressed, version):
    stored = {"M": sparse.csc_array(drawn[0]) if is_sparse else drawn[0], "note": "text"}
    if version == "4":
        with pytest.raises(InvalidProblem, match=r"\.mat files of versions 5 to 7"):
            matrix_in(saved(scipy.io.savemat, stored, format="4"))
    else:
        stored = {"inner": stored} if is_nested else stored
        data = saved(scipy.io.savemat, stored, do_compression=is_compressed)
        np.testing.assert_array_equal(matrix_in(data), drawn[0])


NUMPY_WRITERS = [
    np.save,
    np.savez,
    np.savez_compressed,
    lambda file, A: np.savez(file, readme=np.array("text"), M=A),
    *(lambda file, A, v=v: np.lib.format.write_array(file, A, (v, 0)) for v in (2, 3)),
]


@settings(max_examples=300)
@given(matrices(), st.sampled_from(NUMPY_WRITERS), st.sampled_from("CF"), st.sampled_from("<>"))
def test_what_numpy_writes(drawn, write, order, byte_order):
    stored = drawn[0].astype(drawn[0].dtype.newbyteorder(byte_order), order)
    np.testing.assert_array_equal(matrix_in(saved(write, stored)), drawn[0])


@pytest.mark.parametrize(
    "write",
    [
        *NUMPY_WRITERS,
        lambda file, v: scipy.io.savemat(file, {"v": v}, oned_as="row"),
        lambda file, v: scipy.io.savemat(file, {"v": v}, oned_as="column"),
        lambda file, v: scipy.io.savemat(file, {"Problem": {"A": np.eye(4), "b": v}}),
        lambda file, v: scipy.io.mmwrite(file, v[:, None]),
        lambda file, v: sparse.save_npz(file, sparse.coo_array(v)),
        lambda file, v: sparse.save_npz(file, sparse.csr_array(v)),
    ],
)
def test_vectors(write):
    v = np.array([0, 1.5, 0, -2])
    assert read_vector(saved(write, v), FieldReading(Reading(), "g")).tolist() == v.tolist()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved(np.save, sparse.eye_array(2)), "save_npz"),
        (saved(np.save, np.zeros((2, 2), "f8,f8")), r"\.npy array holds values of type"),
        (saved(np.save, np.zeros((2, 2), "M8[s]")), r"\.npy array holds values of type"),
        (saved(np.save, np.ones((2, 2, 2))), "2 dimension"),
        (saved(sparse.save_npz, sparse.coo_array(np.ones((2, 2, 2)))), "3 dimensions"),
        (saved(scipy.io.savemat, {"c": np.array([[1, "a"]], object)}), "no numeric array"),
        (mtx("2 2\n255", "array unsigned-integer skew-symmetric"), "cannot be unsigned"),
        (mtx("2 2\n0\n1\n5", "array real skew-symmetric"), "line 5: the diagonal"),
        (mtx("2 2 1\n2 2 5", "coordinate real skew-symmetric"), "line 3: the diagonal"),
        (mtx("% 3 3 3\n2 1\n3 1", "coordinate pattern general"), "says 3 entries, but only 2"),
        (mtx("2 1\n3 1", "coordinate pattern general"), "size line.*Matrix Market"),
        (mtx("3 3 2\n2 1\n3 1 4"), "line 4: expected 2 numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_matrix_is_refused_by_name(data, message):
    with pytest.raises(InvalidProblem, match=message):
        matrix_in(data)


@pytest.mark.parametrize(
    ("banner", "body", "matrix", "warned"),
    [
        ("coordinate pattern general", "% 2 2 1\n2 1", [[0, 0], [1, 0]], ["header_assumed"]),
        ("coordinate real general", "%2 2 2\n2 1 3\n1 1 4", [[4, 0], [3, 0]], ["header_assumed"]),
        (
            "coordinate real symmetric",
            "% 2 2 1\n% x\n2 1 .5",
            [[0, 0.5], [0.5, 0]],
            ["header_assumed"],
        ),
        ("array real general", "% 1 2\n3\n4", [[3, 4]], ["header_assumed"]),
        ("coordinate real general", "% 2 2 2\n2 2 1\n2 1 3", [[0, 0], [3, 0]], ["header_assumed"]),
        ("coordinate pattern general", "1 2 1\n1 2 7", [[0, 7]], ["weights_assumed"]),
        ("coordinate integer general", "1 2 1\n1 2", [[0, 1]], ["weights_assumed"]),
        ("array real skew-symmetric", "2 2\n3", [[0, -3], [3, 0]], []),
        ("array real skew-symmetric", "2 2\n0\n3\n0", [[0, -3], [3, 0]], []),
    ],
)
def test_variants_of_matrix_market(banner, body, matrix, warned):
    assert read(mtx(body, banner)) == read(mtx(body, banner)[1:]) == (matrix, warned)
    assert read(mtx(body, banner).replace(b" ", "\N{NO-BREAK SPACE}".encode())) == (matrix, warned)


def test_the_remedies_for_matrix_market_work():
    valued = mtx("1 2 1\n1 2 7", "coordinate pattern general")
    assert read(valued, file_options={"weight": False}) == ([[0, 1]], [])
    full = mtx("2 2\n1\n2\n2\n3", "array real symmetric")
    with pytest.raises(InvalidProblem, match="change 'symmetric' in the banner to 'general'"):
        read(full)
    assert read(full.replace(b"symmetric", b"general")) == ([[1, 2], [2, 3]], [])


REQUEST, SIGNAL = planted.magnitudes(40, 4, is_complex=True)
ARRAYS = {"A": REQUEST["A"], "b0": REQUEST["magnitudes"], "xt": SIGNAL}


@pytest.mark.parametrize("save", [scipy.io.savemat, lambda file, arrays: np.savez(file, **arrays)])
def test_one_file_fills_several_fields(save):
    data = saved(save, ARRAYS)
    problem = smoothsdp.validate(kind="phase_retrieval", A=data, magnitudes=data)
    assert (problem.magnitudes.tolist(), codes(problem)) == (
        ARRAYS["b0"].tolist(),
        ["variable_assumed"],
    )
    with pytest.raises(InvalidProblem, match="main input only; leave it out"):
        smoothsdp.validate(
            kind="phase_retrieval", A=data, magnitudes=data, file_options={"variable": "b0"}
        )


def test_the_remedy_for_two_vectors_works_in_python_and_in_a_form(service, tmp_path):
    path = tmp_path / "both.mat"
    scipy.io.savemat(path, ARRAYS | {"noise": np.ones(40)})
    with pytest.raises(InvalidProblem, match=r"^magnitudes: .*'b0'.*\"variable\": NAME") as refusal:
        smoothsdp.validate(kind="phase_retrieval", A=path, magnitudes=path)
    assert "file_options" not in str(refusal.value)
    named = {"file": str(path), "variable": "b0"}
    x = smoothsdp.solve(kind="phase_retrieval", A=path, magnitudes=named).rounding.x
    assert planted.distance_up_to_phase(x, SIGNAL) < 1e-6
    fields = {"kind": "phase_retrieval", "magnitudes": json.dumps(named | {"file": "upload"})}
    files = dict.fromkeys(["A", "upload"], path.read_bytes())
    x = service.solve(data=fields, files=files)["rounding"]["x"]
    assert (
        planted.distance_up_to_phase(np.array(x["real"]) + 1j * np.array(x["imag"]), SIGNAL) < 1e-6
    )


@pytest.mark.parametrize(
    ("name", "kind", "field", "value"),
    [
        ("nr_size_in_comment.mtx", "maxcut", "graph", 12),
        ("nr_with_readme.zip", "maxcut", "graph", 12),
        ("skew_with_diagonal.mtx", "cut_norm", "A", 15),
    ],
)
def test_reported_files(data, name, kind, field, value):
    assert smoothsdp.solve({"kind": kind, field: data / "reported" / name}).rounding.value == value


def test_a_phasepack_file(data):
    path = data / "reported/phasepack.mat"
    x = smoothsdp.solve(kind="phase_retrieval", A=path, magnitudes=path).rounding.x
    assert planted.distance_up_to_phase(x, scipy.io.loadmat(path)["xt"][:, 0]) < 1e-6

"""SeDuMi's .mat files: min cᵀx with Ax = b, where x lists the parts of the cone K in turn.

A free variable becomes the difference of two diagonal entries. A complex constraint, one in
K.ycomplex, becomes two: its imaginary part is added after all the others.
"""

from typing import Any

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.arrays import matlab
from smoothsdp.formats.content import Program
from smoothsdp.formats.source import Source

_KNOWN = {"f", "l", "s", "scomplex", "ycomplex"}
_CONES = {
    "q": "second-order (Lorentz) cones",
    "r": "rotated second-order cones",
    "xcomplex": "complex variables outside the semidefinite blocks",
    "e": "exponential cones",
    "ep": "exponential cones",
    "p": "power cones",
}


def recognises(source: Source) -> bool:
    return source.wanted == "program" and matlab.recognises(source)


def read(source: Source) -> Program:
    arrays = matlab.read_variables(source)
    cone = _read_cone(arrays)
    free, linear = (int(cone[name].sum()) for name in "fl")
    sizes = cone["s"]
    source.limits.check_shape((2 * free + linear + int(sizes.sum()),))
    length = free + linear + int((sizes**2).sum())
    A = _constraints(arrays, length)
    b, c = _vector(arrays, "b", A.shape[0]), _vector(arrays, "c", length)
    source.limits.check_shape((A.shape[0],))
    for name, count in (("scomplex", len(sizes)), ("ycomplex", A.shape[0])):
        if (cone[name] > count).any():
            raise InvalidProblem(f"K.{name} has an index above {count}")
    rhs, doubled = b.toarray().ravel(), np.unique(cone["ycomplex"]) - 1
    # Each row g of this stands for the function Re(gᴴx).
    rows = sparse.coo_array(sparse.vstack([c, A, 1j * A[doubled]]))
    matrix, place, data = rows.row, rows.col.astype(np.int64), rows.data
    source.limits.check_nonzeros(2 * len(data))
    is_free = place < free
    matrix, data = np.r_[matrix, matrix[is_free]], np.r_[data, -data[is_free]]
    place = np.r_[np.where(is_free, place, place + free), place[is_free] + free]
    row, col, block = _positions(place, 2 * free + linear, sizes)
    data = np.where(np.isin(block + 1, cone["scomplex"]), data, data.real)
    if free:
        source.warn("free_variables", f"free variable k is X[k, k] − X[k + {free}, k + {free}]")
    blocks = np.array([size for size in (-2 * free, -linear, *sizes.tolist()) if size])
    return Program(
        blocks, "min", np.r_[rhs.real, rhs.imag[doubled]], np.tile(matrix, 2), np.r_[row, col],
        np.r_[col, row], np.r_[data, data.conj()] / 2,
    )  # fmt: skip


def _read_cone(arrays: dict[str, Any]) -> dict[str, Indices]:
    given = {name[2:]: value for name, value in arrays.items() if name.startswith("K.")}
    if not given:
        raise InvalidProblem(
            f"a SeDuMi file holds A or At, b, c and K, not {quoted(sorted(arrays))}"
        )
    cone = {name: np.zeros(0, np.int64) for name in _KNOWN}
    for name, value in given.items():
        values = sparse.coo_array(value.astype(complex).reshape(1, -1)).data
        if len(values) and name not in _KNOWN:
            raise InvalidProblem(
                f"K.{name} asks for {_CONES.get(name, 'an unknown cone')}, which are not solved; "
                "only free (K.f), non-negative (K.l) and semidefinite (K.s) parts are"
            )
        if not ((values.real > 0) & (values.real < 2**31) & (values == np.rint(values.real))).all():
            raise InvalidProblem(f"K.{name} must hold whole numbers from 0 on")
        cone[name] = values.real.astype(np.int64)
    if not any(len(cone[name]) for name in "fls"):
        raise InvalidProblem("the cone K is empty")
    return cone


def _constraints(arrays: dict[str, Any], length: int) -> Any:
    """Row i is the g for which constraint i reads gᴴx = b_i. SeDuMi takes A either way round."""
    name = next((name for name in ("At", "A", "AT") if name in arrays), None)
    if name is None or arrays[name].ndim != 2 or not min(arrays[name].shape):
        raise InvalidProblem("a SeDuMi file holds its constraints in a matrix A or At")
    A = sparse.coo_array(arrays[name].astype(complex))
    if length not in A.shape:
        raise InvalidProblem(f"{name} is {A.shape[0]}×{A.shape[1]}, but K has {length} variables")
    if min(A.shape) * 100 + 10**7 < sum(A.shape) - length:
        raise InvalidProblem(f"{name} has far more constraints than variables")
    is_transposed = A.shape[0] == length and (A.shape[1] != length or name != "A")
    return sparse.csr_array(A.T if is_transposed else A.conj())


def _vector(arrays: dict[str, Any], name: str, length: int) -> Any:
    """As one sparse row. A single 0 stands for a vector of them."""
    value = arrays.get(name, arrays.get(name.upper()))
    if value is None:
        raise InvalidProblem(f"the SeDuMi file has no {name}")
    row = sparse.coo_array(value.astype(complex).T.reshape(1, -1))  # A matrix goes by columns.
    if row.shape[1] <= 1 and not row.nnz:
        return sparse.coo_array((1, length))
    if row.shape[1] != length:
        raise InvalidProblem(f"{name} has {row.shape[1]} entries, but {length} are needed")
    return row


def _positions(place: Indices, scalars: int, sizes: Indices) -> tuple[Array, Array, Array]:
    """The row, column and block in X of these entries of x. The scalars are in block −1."""
    starts = np.cumsum(np.r_[0, scalars, sizes**2])
    part = np.searchsorted(starts, place, "right") - 1
    col, row = np.divmod(place - starts[part], np.r_[max(scalars, 1), sizes][part])
    first = np.cumsum(np.r_[0, scalars, sizes])[part]
    return first + row, first + np.where(part > 0, col, row), part - 1

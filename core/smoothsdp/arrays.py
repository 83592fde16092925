"""Names for the array types that pass between modules, and how such arrays are made."""

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import numpy.typing as npt
from scipy import sparse

Array: TypeAlias = npt.NDArray[Any]
Reals: TypeAlias = npt.NDArray[np.float64]
Singles: TypeAlias = npt.NDArray[np.float32]
Indices: TypeAlias = npt.NDArray[Any]
if TYPE_CHECKING:
    Sparse: TypeAlias = sparse.csr_array[Any, tuple[int, int]]
else:
    Sparse = sparse.csr_array

_CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: npt.DTypeLike = np.float64) -> Array:
    """An array that starts on a cache line: a vector load across two lines costs double."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Array) -> Array:
    """A C-contiguous copy that starts on a cache line."""
    copy = aligned_empty(array.shape, array.dtype)
    copy[...] = array
    return copy


def compact(matrix: Sparse) -> Sparse:
    """The same matrix in the one layout that the kernels are compiled for."""
    matrix.data = np.require(matrix.data, requirements=["C", "W"])
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    return matrix


def diagonal_matrix(values: Array) -> Sparse:
    """diag(values), with its zeros stored too."""
    positions = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, positions[:-1], positions), shape=(len(values),) * 2)


def magnitudes(matrix: Any) -> Any:
    """The absolute values of a dense or sparse matrix, in the same storage."""
    return abs(matrix)


def exact_sum(numbers: Reals) -> float:
    """The sum, rounded only once."""
    is_exact = (numbers == np.rint(numbers)).all() and abs(numbers).sum() < 2.0**53
    return float(numbers.sum()) if is_exact else math.fsum(numbers.tolist())


def power_of_two(sizes: Reals) -> Reals:
    """The nearest to each size, and 1 for 0. Multiplying by one causes no roundoff."""
    exponents = np.rint(np.log2(np.where(sizes > 0, sizes, 1.0)))
    powers: Reals = np.ldexp(1.0, exponents.astype(int))
    return powers


def inner(A: Array, B: Array) -> float:
    """The real inner product Re tr(AᴴB)."""
    return float(np.vdot(A, B).real)


def flat(array: Array) -> Reals:
    """The numbers of a C-contiguous array as one real vector, without a copy."""
    return array.reshape(-1, copy=False).view(np.float64)


def as_reals(array: Array) -> Reals:
    """A C-contiguous array with each complex number as two reals, without a copy."""
    return array.view(np.float64)


def is_complex(matrix: Any) -> bool:
    return bool(matrix.dtype.kind == "c")


def hermitian(stack: Array) -> Array:
    """The conjugate transpose of a matrix, or of each in a stack."""
    return stack.conj().swapaxes(-1, -2)


def gaussian(generator: np.random.Generator, shape: tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """Independent normal numbers of variance 1, real or complex."""
    if np.dtype(dtype).kind != "c":
        return generator.standard_normal(shape)
    parts: Array = generator.standard_normal((*shape, 2)) * np.sqrt(0.5)
    return parts.view(np.complex128).reshape(shape)


def with_columns(Y: Array, rank: int) -> Array:
    """Y with zero columns added up to this rank."""
    padded = aligned_empty((len(Y), rank), Y.dtype)
    padded[:, : Y.shape[1]], padded[:, Y.shape[1] :] = Y, 0
    return padded

"""An orthonormal basis of the range of a matrix, with a proven error however it is conditioned."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import linalg

from smoothsdp.arrays import Array, Indices, hermitian, power_of_two
from smoothsdp.solver.linalg.accurate import accurate_product

# A column that is this near to a combination of the others, in any units, is left out.
_DEPENDENT = 1e-13
# Up to this condition number, one pass with products of two slices leaves only roundoff errors.
_WELL_CONDITIONED = 30.0
# Each pass takes up to 16 digits out of the condition number.
_MOST_PASSES = 4
# An exact dependence is looked for among the fractions with denominators up to this.
_LARGEST_DENOMINATOR = 1000


@dataclass(frozen=True)
class Range:
    basis: Array
    inverse: Array
    """A·inverse is about `basis`."""
    error: float
    """basis·basisᴴ is within this of the projector onto the range of A. It may be infinite."""
    left_out: Indices
    """The columns of A that depend on the others, exactly or all but."""


def range_of(A: Array) -> Range:
    scales = 1 / power_of_two(abs(A).max(axis=0))
    A, kept = A * scales, np.arange(A.shape[1])
    step, condition = _whitening(A)
    if condition > 1 / math.sqrt(_DEPENDENT):
        kept = _independent_columns(A)
        step, condition = _whitening(A[:, kept])
    basis, inverse, drift = A[:, kept], np.diag(scales)[:, kept], 0.0
    for _ in range(_MOST_PASSES):
        is_last = condition <= _WELL_CONDITIONED
        basis, error = accurate_product(basis, step, 2 if is_last else 4)
        inverse, drift = inverse @ step, drift and 1.01 * drift * float(linalg.norm(step, 2))
        drift += error
        if is_last:
            break
        step, condition = _whitening(basis)
    gram, error = accurate_product(hermitian(basis), basis, 2)
    # The exact product of A and the steps is within `drift` of the basis, and has the range of A.
    error += float(np.linalg.norm(gram - np.eye(len(kept)))) + 4.5 * drift
    left_out = np.setdiff1d(np.arange(A.shape[1]), kept)
    is_whole = len(kept) == len(A) or _are_combinations(A / scales, kept, left_out, inverse, basis)
    return Range(basis, inverse, 1.01 * error if is_whole and error < 0.1 else math.inf, left_out)


def _whitening(A: Array) -> tuple[Array, float]:
    """A Z for which AZ is about orthonormal, and the condition number of A."""
    if not A.size:
        return np.zeros((A.shape[1],) * 2), 1.0
    squares, axes = np.linalg.eigh(hermitian(A) @ A)  # This is quicker, but has half the digits.
    if 0 < squares[-1] <= _WELL_CONDITIONED**2 * squares[0]:
        return axes / np.sqrt(squares), math.sqrt(squares[-1] / squares[0])
    _, values, right = linalg.svd(np.linalg.qr(A, mode="r"))
    values = np.maximum(np.pad(values, (0, len(right) - len(values))), 1e-16 * (values[0] or 1))
    return hermitian(right) / values, float(values[0] / values[-1]) if A.any() else math.inf


def _independent_columns(A: Array) -> Indices:
    """Scaling a row changes the range but not the rank, so the rows are evened out first."""
    A = A / power_of_two(abs(A).max(axis=1))[:, None]
    triangle, order = linalg.qr(A / power_of_two(abs(A).max(axis=0)), mode="r", pivoting=True)
    pivots = abs(triangle.diagonal())
    return np.sort(order[: np.count_nonzero(pivots > _DEPENDENT * pivots[0])])


def _are_combinations(
    A: Array, kept: Indices, left_out: Indices, inverse: Array, basis: Array
) -> bool:
    """Whether each column left out is exactly a simple combination of those kept."""
    for column in A.T[left_out]:
        guess = (inverse @ (hermitian(basis) @ column))[kept]
        weights = [
            Fraction(each).limit_denominator(_LARGEST_DENOMINATOR)
            for each in np.r_[guess.real, guess.imag].tolist()
        ]
        used = np.flatnonzero([bool(weight) for weight in weights])
        columns = np.hstack([A[:, kept], 1j * A[:, kept]])[:, used]
        rows, wanted = np.r_[columns.real, columns.imag], np.r_[column.real, column.imag]
        for row, entry in zip(rows.tolist(), wanted.tolist(), strict=True):
            if sum(Fraction(a) * weights[k] for a, k in zip(row, used, strict=True)) != entry:
                return False
    return True

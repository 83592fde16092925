"""Linear algebra on fractions, with no rounding. Nothing here imports the product."""

import math
from fractions import Fraction

import numpy as np


def exact(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def embedded(matrix, is_complex):
    """The matrix in fractions. A complex one becomes the real matrix of twice its size."""
    real, imag = np.real(matrix), np.imag(matrix)
    return exact(np.block([[real, -imag], [imag, real]]) if is_complex else real)


def as_integers(matrix):
    """Whole numbers, and the denominator that they share."""
    common = math.lcm(*(Fraction(entry).denominator for entry in matrix.flat))
    return np.vectorize(int, otypes=[object])(matrix * common), common


def is_semidefinite(matrix):
    """By Bareiss's elimination, whose divisions leave no remainder."""
    rest, previous = as_integers(matrix)[0], 1
    while len(rest):
        pivot, row = rest[0, 0], rest[0, 1:]
        if pivot < 0 or (pivot == 0 and row.any()):
            return False
        rest = (pivot * rest[1:, 1:] - np.outer(row, row)) // previous if pivot else rest[1:, 1:]
        previous = pivot or previous
    return True


def outside_range(A):
    """I − AA⁺."""
    projector = exact(np.eye(len(A)))
    for column in A.T:
        if (rest := projector @ column).any():
            projector = projector - np.outer(rest, rest) / (rest @ rest)
    return projector


def least_on_signs(C):
    """min sᵀCs over all vectors of signs."""
    whole, common = as_integers(C)
    signs = 1 - 2 * (np.arange(2 ** (len(C) - 1))[:, None] >> np.arange(len(C)) & 1).astype(object)
    return Fraction(min((signs @ whole * signs).sum(axis=1)), common)


def schur_complement(matrix, size):
    """Of all but so many first rows, in a semidefinite matrix."""
    for k in range(len(matrix) - 1, size - 1, -1):
        pivot, row = matrix[k, k], matrix[k, :k]
        matrix = matrix[:k, :k] - (np.outer(row, row / pivot) if pivot else 0)
    return matrix

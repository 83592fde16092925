"""Kernels for stacks of d×p blocks, real or complex: the geometry of X_ii = I."""

import math

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.solver.kernels.jit import kernel

_MAX_JACOBI_SWEEPS = 40


@kernel
def symmetric_products(U: Array, Y: Array, out: Array) -> None:
    """out[i] ← the Hermitian part of U[i]·Y[i]ᴴ."""
    count, d, width = Y.shape
    for i in range(count):
        for a in range(d):
            for b in range(a + 1):
                entry = 0 * Y[i, a, 0]
                for k in range(width):
                    entry += U[i, a, k] * np.conj(Y[i, b, k]) + Y[i, a, k] * np.conj(U[i, b, k])
                out[i, a, b], out[i, b, a] = 0.5 * entry, 0.5 * np.conj(entry)


@kernel
def subtract_products(M: Array, Y: Array, U: Array) -> None:
    """U[i] ← U[i] − M[i]·Y[i]."""
    count, d, width = Y.shape
    for i in range(count):
        for a in range(d):
            for k in range(width):
                entry = U[i, a, k]
                for b in range(d):
                    entry -= M[i, a, b] * Y[i, b, k]
                U[i, a, k] = entry


@kernel
def polar(Y: Array, out: Array, is_singular: Array) -> None:
    """out[i] ← the nearest block to Y[i] with orthonormal rows, unless it is marked singular.

    Plane rotations V make the rows of VY orthogonal (one-sided Jacobi), which stays accurate
    however ill-conditioned the block is. The answer is Vᴴ times those rows, normalised.
    """
    count, d, width = Y.shape
    work = np.empty((d, width + d), Y.dtype)  # VY beside V
    for i in range(count):
        for a in range(d):
            for k in range(width + d):
                work[a, k] = Y[i, a, k] if k < width else (1.0 if k - width == a else 0.0)
        is_singular[i] = True
        for _ in range(_MAX_JACOBI_SWEEPS):
            if not _rotate_rows(work, width):
                is_singular[i] = False
                break
        for a in range(d):
            squared = _row_product(work, a, a, width).real
            is_singular[i] |= not 1e-200 < squared < 1e200
            for k in range(width):
                work[a, k] *= 1 / math.sqrt(squared)
        for a in range(d):
            for k in range(width):
                entry = 0 * work[0, 0]
                for b in range(d):
                    entry += np.conj(work[b, width + a]) * work[b, k]
                out[i, a, k] = entry


@kernel
def _row_product(A: Array, a: int, b: int, width: int) -> complex:
    entry: complex = 0 * A[a, 0]
    for k in range(width):
        entry += A[a, k] * np.conj(A[b, k])
    return entry


@kernel
def _rotate_rows(A: Array, width: int) -> bool:
    """Make each pair of rows orthogonal in its first `width` entries. False if all were."""
    has_rotated = False
    for a in range(len(A)):
        for b in range(a):
            first, second = _row_product(A, a, a, width).real, _row_product(A, b, b, width).real
            overlap = _row_product(A, a, b, width)
            squared = overlap.real**2 + overlap.imag**2
            if not squared > 1e-31 * first * second:
                continue
            has_rotated, half = True, 0.5 * (second - first)
            ratio = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + squared))
            cosine = 1 / math.sqrt(1 + ratio * ratio * squared)
            sine = cosine * ratio * overlap
            for k in range(A.shape[1]):
                x, y = A[a, k], A[b, k]
                A[a, k], A[b, k] = cosine * x - sine * y, np.conj(sine) * x + cosine * y
    return has_rotated

"""The positive part of a Hermitian matrix that changes a little from step to step."""

from typing import Any

import numpy as np
from scipy import linalg

from smoothsdp.arrays import Array, Reals, hermitian

# The eigenvectors of the rarer sign are followed, if with these spare ones they are at most this
# share of all. Otherwise a decomposition is as quick.
_SPARE, _FEW = 6, 0.25
# After so many corrections in one step, the decomposition is too old to guide them.
_CORRECTIONS = 2
# A correction treats eigenvalues as no closer than this share of the typical one.
_CLOSEST = 0.02
# An eigenvector that changes its sign may go unseen, but only for so many steps.
_OLDEST = 40
# Steps that allow an error of this share of the typical eigenvalue are too long to be followed.
_WILD = 0.3


class Tracker:
    """Corrects the last eigenvectors by Davidson's method, guided by an old decomposition."""

    def __init__(self) -> None:
        self._sign, self._pause, self._failures, self._age, self._typical = 1, 0, 0, 0, 0.0
        self._followed: Array | None = None
        self.factor: Array | None = None
        """That of the latest positive part, if it is at hand."""

    def positive_part(self, matrix: Array, error: float) -> Array:
        """It may be off by about this error, in the Frobenius norm."""
        self._age += 1
        may_follow = error < _WILD * self._typical and self._age <= _OLDEST
        found = self._corrected(matrix, error) if may_follow else None
        values, vectors = found or self._decomposed(matrix)
        Y = vectors[:, values > 0] * np.sqrt(values[values > 0])
        self.factor = Y if self._sign > 0 else None
        part: Array = Y @ hermitian(Y)
        return part if self._sign > 0 else part + matrix

    def _decomposed(self, matrix: Array) -> tuple[Reals, Array]:
        values, vectors = linalg.eigh(matrix, check_finite=False, driver="evd")
        self._sign = 1 if 2 * np.count_nonzero(values > 0) <= len(values) else -1
        values, vectors = self._sign * values[:: -self._sign], vectors[:, :: -self._sign]
        self._followed, self._pause, self._age = None, self._pause - 1, 0
        if (count := _count(values)) <= _FEW * len(values) and self._pause < 0:
            self._followed, self._old_values = vectors[:, :count].copy(), values[:, None]
            self._old = vectors.astype(np.complex64 if np.iscomplexobj(vectors) else np.float32)
            self._typical = abs(float(np.median(values)))
        return values, vectors

    def _corrected(self, matrix: Array, error: float) -> tuple[Reals, Array] | None:
        """None if that fails. Failures in a row make the next attempt wait for longer."""
        if (V := self._followed) is None or V.shape[1] > _FEW * len(V):
            return None
        W = self._sign * (matrix @ V)
        values, V, W = _ritz(V, W)
        for _ in range(_CORRECTIONS):
            Q = _orthonormal(self._directions(values, W - V * values), V)
            values, V, W = _ritz(np.hstack([V, Q]), np.hstack([W, self._sign * (matrix @ Q)]))
            if values[-1] <= 0 and np.linalg.norm((W - V * values)[:, values > 0]) <= error:
                self._followed, self._failures = V, 0
                return values, V
        self._pause, self._failures = self._failures, self._failures + 1
        return None

    def _directions(self, values: Reals, residuals: Array) -> Array:
        """They only span a space to search, so single precision is enough."""
        shares = 1 / np.maximum(abs(values - self._old_values) / self._typical, _CLOSEST)
        residuals = residuals / (np.linalg.norm(residuals, axis=0) + 1e-300)
        along = hermitian(self._old) @ residuals.astype(self._old.dtype)
        return np.asarray(self._old @ (along * shares.astype(np.float32)), residuals.dtype)


def _count(values: Reals) -> int:
    return min(int(np.count_nonzero(values > 0)) + _SPARE, len(values))


def _ritz(basis: Array, products: Array) -> tuple[Reals, Array, Array]:
    """The largest eigenvalues on an orthonormal basis, their vectors, and the products of those."""
    values, axes = np.linalg.eigh(hermitian(basis) @ products)
    largest = slice(None, -_count(values) - 1, -1)
    axes = np.ascontiguousarray(axes[:, largest])
    return values[largest], basis @ axes, products @ axes


def _orthonormal(directions: Array, V: Array) -> Array:
    """A basis of their part that is orthogonal to V. A second pass repairs the roundoff."""
    lapack, is_real = linalg.lapack, np.isrealobj(directions)
    potrf: Any = lapack.dpotrf if is_real else lapack.zpotrf
    trtri: Any = lapack.dtrtri if is_real else lapack.ztrtri
    for _ in range(2):
        directions = directions - V @ (hermitian(V) @ directions)
        gram = hermitian(directions) @ directions
        diagonal = gram.reshape(-1)[:: len(gram) + 1]
        diagonal += 1e-14 * diagonal + 1e-300
        factor, failed = potrf(gram)
        if failed:
            raise np.linalg.LinAlgError
        directions = directions @ trtri(factor)[0]
    return directions

"""Estimates of the low end of the spectrum of S. They steer the staircase and prove nothing."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Reals, aligned_copy, as_reals, gaussian, inner
from smoothsdp.solver.control import Control
from smoothsdp.solver.kernels.vectors import three_term
from smoothsdp.solver.linalg.lanczos import Lanczos
from smoothsdp.solver.linalg.threads import by_rows, combined, overlaps, random_rows
from smoothsdp.solver.point import Point

# A principal axis of Y is spare when it holds less than this share of the mean weight.
_SPARE = 1e-4
# Y is crowded while every axis holds more than this share. Its span then shows little of S.
_CROWDED = 0.02
# A direction whose weight in a Gram matrix is below this share of the largest is roundoff.
_DEPENDENT = 1e-13
# So few steps of Lanczos find the top of the spectrum to within this factor.
_STEPS_FOR_TOP, _TOP_MARGIN = 10, 1.1
# Beyond this growth of a filtered vector's squared length, the fastest would swamp the others.
_MOST_GROWTH = 1e10
_INVERSE_ITERATIONS = 6
# On random graphs, an unfinished descent lowers λmin(S) by about this share of its residual.
_OF_RESIDUAL = 0.4


def _whitening(gram: Array) -> Array:
    """T for which the columns of VT are orthonormal, given VᴴV; dependent ones are left out."""
    return _whitened(*np.linalg.eigh(gram))


def _whitened(weights: Reals, axes: Array) -> Array:
    kept = weights > _DEPENDENT * weights.max(initial=0)
    whitening: Array = axes[:, kept] / np.sqrt(weights[kept])
    return whitening


def ritz_pairs(V: Array, SV: Array) -> tuple[Reals, Array]:
    """Ritz values of S on the span of V, rising, and the combinations of V that have them."""
    return _eigenpairs(overlaps(V, SV), _whitening(overlaps(V, V)))


def _eigenpairs(projected: Array, whitening: Array) -> tuple[Reals, Array]:
    values, vectors = np.linalg.eigh(whitening.conj().T @ projected @ whitening)
    return values, whitening @ vectors


class Span:
    """The principal axes of Y, and what they show of S.

    Columns that the solution does not need decay along the lowest eigenvectors of S. So as long as
    Y has some to spare, its span alone gives λmin(S) closely, for next to nothing.
    """

    def __init__(self, point: Point) -> None:
        self.point = point
        weights, axes = np.linalg.eigh(overlaps(point.Y, point.Y))
        self.weights: Reals = np.maximum(weights[::-1], 0)
        self.axes: Array = axes[:, ::-1]
        self.used = int(np.count_nonzero(self.weights > _SPARE * self.weights.mean()))

    @property
    def weakest_share(self) -> float:
        return float(self.weights[-1] / (self.weights.mean() or 1))

    @cached_property
    def lowest(self) -> float:
        """The least Ritz value of S on the span of Y. Or 0, if that is less."""
        projected = overlaps(self.point.Y, self.point.residual)
        return float(_eigenpairs(projected, _whitened(self.weights, self.axes))[0].min(initial=0.0))

    @property
    def is_full(self) -> bool:
        return self.used == self.point.rank

    @property
    def is_crowded(self) -> bool:
        return self.weakest_share > _CROWDED

    @property
    def residual(self) -> float:
        """‖SY‖/‖Y‖."""
        return 0.5 * self.point.gradient_norm / math.sqrt(self.point.trace)

    @property
    def likely_lowest(self) -> float:
        """What λmin(S) would be at a rank that suffices. A crowded Y shows it by its residual."""
        return min(self.lowest, -_OF_RESIDUAL * self.residual * self.is_crowded)

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns for the axes in use."""
        return combined(
            self.point.Y, self.axes[:, : self.used] / np.sqrt(self.weights[: self.used])
        )


class Probe:
    """A few vectors that search outside the span of Y for negative curvature.

    They are kept from one search to the next, as S changes little in between.
    """

    def __init__(self, generator: np.random.Generator, control: Control) -> None:
        self._generator, self._control = generator, control
        self.values: Reals = np.zeros(0)
        self.vectors: Array = np.zeros((0, 0))

    @property
    def lowest(self) -> float:
        return float(self.values.min(initial=0.0))

    def lowest_with(self, span: Span) -> float:
        """The least Ritz value of S on the span of Y and these vectors together."""
        if not self.vectors.size:
            return min(span.lowest, self.lowest)
        point, length = span.point, np.sqrt(span.weights[0])
        V = [point.Y, length * self.vectors]
        SV = [point.residual, point.slack.apply(V[1])]
        gram, projected = (np.block([[overlaps(a, b) for b in W] for a in V]) for W in (V, SV))
        return min(float(_eigenpairs(projected, _whitening(gram))[0][0]), span.lowest, self.lowest)

    def filter(self, span: Span, width: int, degree: int) -> None:
        """Search with a Chebyshev polynomial that is small on the positive spectrum.

        It acts on D⁻¹S for the diagonal D of S. That has as many negative eigenvalues as S, and a
        spectrum that no hub stretches.
        """
        if span.used == len(span.point.Y):
            return
        S, curvature = span.point.slack, span.point.row_curvature
        least, largest = self._lanczos(span.point).run(_STEPS_FOR_TOP).extremes()
        weights = -4 / max(_TOP_MARGIN * largest, -least, 1e-3) / curvature
        current = aligned_copy(self._start(span, width))
        previous = aligned_copy(-current)  # This starts the fourth kind, which peaks at 0.
        for step in range(degree):
            by_rows(three_term, weights, *map(as_reals, (S.apply(current), current, previous)))
            previous, current = current, previous
            if step % 8 == 7 and (
                inner(current, current) > _MOST_GROWTH or self._control.expired()
            ):
                break
        self._extract(span, current)

    def gauge(self, point: Point, steps: int) -> None:
        """Estimate λmin(S) alone, by Lanczos. On a large Y that is far quicker than any vector."""
        lanczos = self._lanczos(point)
        early, late = (self._least_after(lanczos, count) for count in (steps // 2, steps))
        # Towards a dense edge of the spectrum, the error falls with the square of the steps.
        self.values = np.array([(late - (early - late) / 3) * point.row_curvature.mean()])
        self.vectors = np.zeros((len(point.Y), 0), point.Y.dtype)

    def _least_after(self, lanczos: Lanczos, steps: int) -> float:
        while lanczos.run(1).steps < steps and not (lanczos.exhausted or self._control.expired()):
            pass
        return lanczos.extremes()[0]

    def _lanczos(self, point: Point) -> Lanczos:
        """On S, scaled to a unit diagonal."""
        S, root = point.slack, 1 / np.sqrt(point.row_curvature[:, None])
        start = gaussian(self._generator, (S.n, 1), point.Y.dtype)
        return Lanczos(lambda v: root * S.apply(root * v), start)

    def invert(self, span: Span, width: int, solve: Callable[[Array], Array]) -> None:
        """Search by inverse iteration, given a solver for S + σI with σ a little above −λmin."""
        if span.used == len(span.point.Y):
            return
        vectors = self._start(span, width)
        for _ in range(_INVERSE_ITERATIONS):
            vectors = _orthonormal_outside(span.basis, solve(vectors))
        self._extract(span, vectors)

    def _start(self, span: Span, width: int) -> Array:
        n = len(span.point.Y)
        width = min(width, n - span.used)
        kept = min(width, self.vectors.shape[1])
        vectors = random_rows(self._generator, (n, width - kept), span.point.Y.dtype) / np.sqrt(n)
        if kept:
            vectors = np.hstack([self.vectors[:, :kept], vectors])
        return _orthonormal_outside(span.basis, vectors)

    def _extract(self, span: Span, vectors: Array) -> None:
        vectors = _orthonormal_outside(span.basis, vectors)
        self.values, combinations = ritz_pairs(vectors, span.point.slack.apply(vectors))
        self.vectors = combined(vectors, combinations)


def _orthonormal_outside(basis: Array, vectors: Array) -> Array:
    for _ in range(2):  # The second pass removes the roundoff errors of the first.
        vectors = vectors - combined(basis, overlaps(basis, vectors))
        vectors = combined(vectors, _whitening(overlaps(vectors, vectors)))
    return vectors

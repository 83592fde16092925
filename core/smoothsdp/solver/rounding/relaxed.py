"""A solved relaxation, and the ways from its Y to a feasible point of least rank."""

from dataclasses import dataclass

import numpy as np

from smoothsdp import clock
from smoothsdp.arrays import Array, Reals, gaussian, hermitian, inner
from smoothsdp.options import SolverOptions
from smoothsdp.result import Notice
from smoothsdp.solver.control import Control
from smoothsdp.solver.descent.preconditioners import Preconditioning
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.judge.measures import resolution
from smoothsdp.solver.point import Point
from smoothsdp.solver.rounding.signs import round_to_signs
from smoothsdp.solver.sdp import Sdp

# Random projections to try. The best of more is seldom better once it is polished.
_DRAWS = 32
# None is tried if the columns beyond the least rank hold less than this share of Y's weight.
_TIGHT = 1e-6
# The work of one polish, and limits on that in products with the Hessian.
_POLISH_NANOSECONDS = 1e9
_LEAST_PRODUCTS, _MOST_PRODUCTS = 50, 3000
# A rounding this near the bound, as a share, ends the search.
_UNBEATABLE = 1e-8


@dataclass(frozen=True)
class Rounded:
    """Feasible points of least rank, in the user's units: a vector, or n×d for blocks of size d."""

    best: Array
    before_polish: Array
    relief: Reals | None = None
    """For signs, where the cost has penalties. See `penalties`."""


@dataclass(frozen=True)
class Relaxed:
    """The solution of an SDP on a structured manifold, with the means for rounding it."""

    sdp: Sdp
    Y: Array
    bound: float
    options: SolverOptions
    generator: np.random.Generator
    control: Control
    warnings: list[Notice]
    """Those of the result, which a rounding may add to."""
    multipliers: Reals | None = None
    """As the certificate states them. Under a large penalty, Y alone gives them too roughly."""

    def round(self) -> Rounded:
        return self.to_signs() if self.sdp.manifold.has_signs else self._by_projection()

    def to_signs(
        self, best_possible: float | None = None, candidates: Reals | None = None
    ) -> Rounded:
        """`best_possible` may improve on the bound; the columns of `candidates` are tried too."""
        sdp, radii = self.sdp, self.sdp.manifold.radii
        assert radii is not None
        units = sdp.units.constraints * sdp.scale * sdp.units.cost
        found = round_to_signs(
            sdp.scaled_cost if (radii == 1).all() else sdp.scaled_cost.congruent(radii),
            self.Y,
            self.generator,
            self.control,
            unbeatable=self._value_within(
                _UNBEATABLE, self.bound if best_possible is None else best_possible
            ),
            extra_seconds=self.options.rounding_seconds,
            multipliers=None if self.multipliers is None else radii**2 * self.multipliers / units,
            wants_relief=self.options.exact,
            candidates=candidates,
        )
        radii = sdp.units.given_Y(radii[:, None])[:, 0]
        return Rounded(radii * found.signs, radii * found.before_polish, found.relief)

    def is_unbeatable(self, point: Point) -> bool:
        """Whether the point is as near the bound as the relaxation had to be."""
        return point.value <= self._value_within(self.options.tolerance, self.bound)

    def _value_within(self, tolerance: float, objective: float) -> float:
        """The highest value of the scaled cost that is within the tolerance of this objective."""
        sdp = self.sdp
        slack = tolerance * abs(objective) + resolution(sdp, inner(self.Y, self.Y)) / 100
        return sdp.value_of(objective) + slack / sdp.worth

    def polish(self, Y: Array) -> Point:
        """Descend from a feasible point at its own rank, for a limited amount of work."""
        point = Point(self.sdp.scaled_cost, self.sdp.manifold, Y)
        products = _POLISH_NANOSECONDS / (8 * point.cost.work + 1)
        descent = TrustRegions(Preconditioning(self.sdp, is_near=True), self.control)
        return descent.descend(point, float(np.clip(products, _LEAST_PRODUCTS, _MOST_PRODUCTS)))

    def _by_projection(self) -> Rounded:
        """The best of the leading axes of Y and of random ones, each put back on the manifold."""
        sdp, manifold, least = self.sdp, self.sdp.manifold, self.sdp.manifold.least_rank
        weights, axes = np.linalg.eigh(hermitian(self.Y) @ self.Y)
        is_tight = weights[:-least].sum() <= _TIGHT * weights.sum()

        def projected(directions: Array) -> Point:
            return Point(sdp.scaled_cost, manifold, manifold.restore(self.Y @ directions))

        def drawn() -> Point:
            return projected(gaussian(self.generator, (len(axes), least), manifold.dtype))

        first = projected(axes[:, -least:])
        for _ in range(0 if is_tight else _DRAWS):
            if not self.control.expired():
                first = min(first, drawn(), key=lambda point: point.value)
        best = self.polish(first.Y)
        deadline = min(clock.now() + self.options.rounding_seconds, self.control.deadline)
        while not is_tight and not self.is_unbeatable(best) and clock.now() < deadline:
            if self.control.expired():
                break
            best = min(best, self.polish(drawn().Y), key=lambda point: point.value)
        return Rounded(*(_anchored(sdp.units.given_Y(point.Y)) for point in (best, first)))


def _anchored(Y: Array) -> Array:
    """One choice among the points YQ, which all have one cost: the first block is definite."""
    left, _, right = np.linalg.svd(Y[: Y.shape[1]])
    turned: Array = Y @ hermitian(left @ right)
    return turned[:, 0] if Y.shape[1] == 1 else turned

"""Which loop closures to drop.

The aim is the least cost when no doubted edge counts for more than a threshold. Graduated
non-convexity (Yang et al., 2020) brings that cap in by degrees: each round gives every such edge a
share of its weight, and solves again. A false edge can survive that by bending a long chain of
poses until it fits. So the edges whose absence would save most are then tried without, and stay
dropped if they do not fit the poses that result.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Control, Iterate, Progress
from smoothsdp.solver.poses.descent import Descent
from smoothsdp.solver.poses.network import Misfits, Network
from smoothsdp.solver.poses.preconditioners import Preconditioning
from smoothsdp.solver.poses.reduced import Poses, Reduced
from smoothsdp.solver.poses.starts import rounded, start_from

# The first share of a doubted edge. It only places the parts that nothing else relates.
_FAINT = 1e-9
# The factor by which the cap sharpens in a round.
_SHARPENING = 3.0
# From this sharpness on, an edge is either kept or dropped.
_SHARP = 30.0
_MOST_ROUNDS = 200
# The steps of a round that is not the last, as the weights change after it anyway.
_STEPS = 3
# A descent goes on until a step would gain this share of the cost: in a round, and for savings.
_ROUGH, _FINE = 1e-3, 1e-8
# Savings are estimated from this many samples more than an edge has misfits, to about a third.
_SPARE_SAMPLES = 20
# Information matrices are often too cautious. So a saving also counts as large at this multiple of
# the cost for each doubted edge. On the public graphs, that of a true edge reaches about 30.
_UNUSUAL = 40
# A trial drops the edges whose savings reach one of these shares of the largest.
_TOGETHER = (0.5, 1.0)


@dataclass(frozen=True)
class Sifted:
    is_kept: Array
    iterate: Iterate
    """Where the search would go on: its multipliers are the shares, its penalty the sharpness."""
    is_settled: bool
    """Whether the edges that are kept are just those that fit the poses which they give."""


class Sieve:
    def __init__(
        self, network: Network, is_doubted: Array, threshold: float, control: Control
    ) -> None:
        self._network, self._misfits, self._control = network, Misfits.of(network), control
        self._is_doubted, self._threshold = is_doubted, threshold

    def run(self, start: Iterate | None, generator: np.random.Generator) -> Sifted:
        shares, sharpness = np.ones(len(self._is_doubted)), _SHARP
        if start and start.multipliers is not None:
            shares, sharpness = start.multipliers, start.penalty
        point = self._first_point(shares, start)
        if (not start or start.multipliers is None) and self._costs(point).max() > 1:
            # False edges fold a map up, so the first is made of the trusted edges alone.
            shares, sharpness = np.where(self._is_doubted, _FAINT, 1.0), 0.0
            point = self._first_point(shares, start)
        point, sifted = self._graduated(point, shares, sharpness)
        for _ in range(_MOST_ROUNDS * sifted.is_settled):
            if not (better := self._improved(point, sifted.is_kept, generator)):
                break
            point, sifted = better
        return Sifted(
            sifted.is_kept, sifted.iterate, sifted.is_settled and not self._control.expired()
        )

    def _first_point(self, shares: Reals, start: Iterate | None) -> Poses:
        reduced, d = Reduced(self._network.weighted(shares), self._misfits), self._network.d
        Y = start_from(reduced, start.Y if start else None)
        return Poses(
            reduced, Y if Y.shape[1] == d else rounded(reduced, Y.reshape(-1, d, Y.shape[1]))
        )

    def _costs(self, point: Poses) -> Reals:
        """Those of the doubted edges at their whole weights, in units of the threshold."""
        costs: Reals = self._is_doubted * self._network.costs(*point.placed()) / self._threshold
        return costs

    def _graduated(self, point: Poses, shares: Reals, sharpness: float) -> tuple[Poses, Sifted]:
        for _ in range(_MOST_ROUNDS):
            steps = 0 if not sharpness else None if np.isin(shares, (0, 1)).all() else _STEPS
            point = Descent(point, self._control).run(_ROUGH, steps)
            costs = self._costs(point)
            self._control.on_iterate(iterate := Iterate(point.Y, shares, sharpness))
            self._control.on_progress(
                Progress("warm_up", point.rank, point.value, point.gradient_norm, 1.0)
            )
            if (is_settled := bool((shares == (costs <= 1)).all())) or self._control.expired():
                break
            sharpness = _SHARPENING * sharpness or 1 / max(2 * costs.max() - 1, 1 / _SHARP)
            point = self._reweighted(point, shares := _shares(costs, sharpness))
        return point, Sifted(costs <= 1, iterate, is_settled)

    def _reweighted(self, point: Poses, shares: Reals) -> Poses:
        """A new start leads out of the folds that false edges have left."""
        reduced = Reduced(self._network.weighted(shares), self._misfits)
        starts = Poses(reduced, point.Y), Poses(reduced, start_from(reduced, None))
        return min(starts, key=lambda each: each.value)

    def _improved(
        self, point: Poses, is_kept: Array, generator: np.random.Generator
    ) -> tuple[Poses, Sifted] | None:
        """A choice that is better when each dropped edge has its price, if a trial finds one."""
        point = Descent(point, self._control).run(_FINE)
        usual = point.value / (int((self._is_doubted & is_kept).sum()) or 1)
        price = min(self._threshold, _UNUSUAL * usual)
        for is_tried in self._trials(point, is_kept, price, generator):
            if self._control.expired():
                break
            shares = is_tried.astype(float)
            other, found = self._graduated(self._reweighted(point, shares), shares, _SHARP)
            more = int(is_kept.sum()) - int(found.is_kept.sum())
            is_new = found.is_settled and (found.is_kept != is_kept).any()
            if is_new and other.value + more * price < point.value:
                return other, found
        return None

    def _trials(
        self, point: Poses, is_kept: Array, price: float, generator: np.random.Generator
    ) -> Iterator[Array]:
        """Without the edges that save most, and then with the dropped one that fits best."""
        is_wanted = self._is_doubted & is_kept
        if is_wanted.any() and not self._network.precision.is_zero(point.value, 0):
            savings = _savings(point, is_wanted, generator, self._control)
            # The estimates are rough, and so the trials reach below the price.
            for least in sorted({max(share * savings.max(), price / 2) for share in _TOGETHER}):
                if least <= savings.max():
                    yield is_kept & (savings < least)
        if not is_kept.all():
            best = np.where(is_kept, np.inf, self._costs(point)).argmin()
            yield is_kept | (np.arange(len(is_kept)) == best)


def _shares(costs: Reals, sharpness: float) -> Reals:
    """The paper's (14), for costs in units of the threshold."""
    if sharpness >= _SHARP:
        return (costs <= 1).astype(float)
    shares: Reals = np.sqrt(sharpness * (sharpness + 1) / np.maximum(costs, 1e-300)) - sharpness
    return shares.clip(0, 1)


def _savings(
    point: Poses, is_wanted: Array, generator: np.random.Generator, control: Control
) -> Reals:
    """About how far the least cost would fall without each of these edges.

    That is rᵀN⁻¹r for the edge's weighted misfits r, where N is the covariance that they would have
    under unit noise on all edges (Baarda's test). N is sampled, by fitting the poses to such noise.
    """
    reduced, d = point.reduced, point.rank
    roots, size = np.sqrt(reduced.weights)[:, None], d * (d + 1)

    def by_edge(misfits: Array) -> Array:
        whole = np.zeros((len(is_wanted) * (d + 1), d))
        whole[reduced.rows] = roots * misfits
        return whole.reshape(-1, size, 1)[is_wanted]

    preconditioning, savings = Preconditioning(reduced, d, control), np.zeros(len(is_wanted))
    if not preconditioning.is_on_tangents:  # Only that one is the whole fit.
        return savings
    precondition = preconditioning.at(point)
    scatter = np.tile(1e-12 * np.eye(size), (int(is_wanted.sum()), 1, 1))
    for _ in range(size + _SPARE_SAMPLES):
        if control.expired():
            return savings
        noise = generator.standard_normal((len(roots), d)) / roots
        pull = reduced.turns_T @ (reduced.weights[:, None] * reduced.fit(noise)[1])
        step = precondition(2 * point.manifold.project(point.Y, pull))
        left = by_edge(reduced.fit(noise - reduced.turns @ step)[1])
        scatter += left * left.mT
    misfits = by_edge(reduced.fit(reduced.turns @ point.Y)[1])
    savings[is_wanted] = (_SPARE_SAMPLES - 1) * (
        misfits.mT @ np.linalg.solve(scatter, misfits)
    ).ravel()
    return savings

"""Simulated annealing for min sᵀCs over signs s."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from smoothsdp import clock
from smoothsdp.arrays import Reals, aligned_empty, compact, diagonal_matrix
from smoothsdp.solver.control import Control
from smoothsdp.solver.kernels.annealing import STRETCH, adopt, anneal, anneal_replicas
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.kernels.search.clusters import cool, cross
from smoothsdp.solver.linalg.costs import Cost, SparseCost
from smoothsdp.solver.linalg.renumbering import by_length, inverse, permute

_SWEEPS, _LEAST_SWEEPS = 3000, 50
# The short polish restarts while it is under the first of these times, and sheds sweeps to stay
# under the second.
_LEAST_NANOSECONDS, _MOST_NANOSECONDS = 4e7, 1e9
_MOST_RESTARTS = 4
_NANOSECONDS_A_CALL = 1e7
_NOISE_OFFSETS = 1 << 14
# Temperatures, in units of the typical size of a field, between which spin glasses freeze.
_HOT, _COLD = 0.45, 0.08

_MAX_ROWS_FOR_REPLICAS = 100_000
# Each replica is reheated to its own share of the first temperature, for this many sweeps.
_REHEATS, _REHEAT_SWEEPS = np.linspace(0.45, 0.72, LANES), 200
_SHARE_OF_FIRST_COOLING = 0.35

MOST_ROWS_FOR_CLUSTERS = 512
# The sweeps of a fresh cooling and of one on clusters: those that found Biq Mac's optima soonest.
_FRESH_SWEEPS, _CLUSTER_SWEEPS = 100, 30
# The search on clusters ends after this work or so many fresh starts. It ends sooner once the best
# has been met afresh three times, and once more for each so many rows.
_CLUSTER_NANOSECONDS, _MOST_STARTS, _ROWS_A_MEETING = 1.6e8, 200, 10


def value_of(cost: Cost, signs: Reals) -> float:
    return float(signs @ cost.apply(signs[:, None])[:, 0])


def annealer_for(cost: Cost, generator: np.random.Generator, control: Control) -> "Annealer":
    if (diagonal := cost.explicit().diagonal()).any():
        cost = cost.minus(diagonal_matrix(diagonal))
    if cost.n <= MOST_ROWS_FOR_CLUSTERS:
        return ClusterAnnealer(cost, generator, control)
    has_replicas = isinstance(cost, SparseCost) and cost.n <= _MAX_ROWS_FOR_REPLICAS
    return (ReplicaAnnealer if has_replicas else Annealer)(cost, generator, control)


def _row_sizes(cost: Cost) -> Reals:
    """About the length of each row without its diagonal entry, which `explicit` must lack."""
    matrix, weighted = cost.explicit(), cost.factor * cost.weights
    squares = matrix**2 @ np.ones(cost.n)
    squares += np.einsum("ij,ij->i", weighted @ (cost.factor.T @ cost.factor), weighted)
    sizes: Reals = np.sqrt(np.maximum(squares - cost.diagonal() ** 2, 0))
    return sizes


class Annealer:
    """One slow cooling of one vector, for a cost in any storage."""

    def __init__(self, cost: Cost, generator: np.random.Generator, control: Control) -> None:
        self._cost, self._generator, self._control = cost, generator, control
        matrix = cost.explicit()
        if isinstance(matrix, np.ndarray):
            self._sparse, self._dense = compact(sparse.csr_array(matrix.shape)), matrix
        else:
            self._sparse, self._dense = matrix, np.zeros((0, 0))
        sizes = _row_sizes(cost)
        # Hubs would freeze long before the other rows, and so they are kept warmer.
        self._heat = np.sqrt(sizes / (sizes.mean() or 1))
        sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
        self._hot, self._cold = _HOT * sizes.mean(), _COLD * np.quantile(sizes, 0.25)
        self._noise = generator.standard_exponential(max(cost.n, STRETCH * LANES) + _NOISE_OFFSETS)
        self._sweeps = int(np.clip(_MOST_NANOSECONDS / self._sweep_work, _LEAST_SWEEPS, _SWEEPS))
        restarts = _LEAST_NANOSECONDS / (self._sweeps * self._sweep_work)
        self.restarts = int(np.clip(restarts, 1, _MOST_RESTARTS))

    @property
    def _sweep_work(self) -> float:
        return self._cost.n * (3 + 0.3 * len(self._cost.weights)) + self._cost.work

    @property
    def longest_seconds(self) -> float:
        """One slow cooling finds more than many quick ones, until it is about this slow."""
        return 50 * _SWEEPS * self._sweep_work / 1e9

    def search(self, best: Reals, seconds: float | None) -> Reals:
        """Signs that are no worse, after the usual number of sweeps or else after this time."""
        signs, fields = best.copy(), self._cost.explicit() @ best
        for shares in self._schedule(self._sweeps, seconds):
            self._run(signs, fields, self._hot * (self._cold / self._hot) ** shares)
        return min(best, self.quench(signs), key=lambda each: value_of(self._cost, each))

    def quench(self, signs: Reals) -> Reals:
        """Flip signs until no single flip helps."""
        fields = self._cost.explicit() @ signs
        for _ in range(_LEAST_SWEEPS):
            if self._run(signs, fields, np.zeros(1)) == 0:
                break
        return signs

    def _schedule(self, sweeps: int, seconds: float | None) -> Iterator[Reals]:
        """How far along a cooling each sweep is, from 0 to 1, a short stretch at a time."""
        per_call = max(1, int(_NANOSECONDS_A_CALL / self._sweep_work))
        if seconds is None:
            for start in range(0, sweeps, per_call):
                if not self._control.expired():
                    yield np.arange(start, min(start + per_call, sweeps)) / sweeps
            return
        per_call = max(1, min(per_call, int(seconds * 1e9 / self._sweep_work / 200)))
        began = clock.now()
        while (share := (clock.now() - began) / seconds) < 1 and not self._control.expired():
            yield np.full(per_call, share)

    def _run(self, signs: Reals, fields: Reals, temperatures: Reals) -> int:
        C, offsets = self._sparse, self._generator.integers(_NOISE_OFFSETS, size=len(temperatures))
        factor = self._cost.factor
        return anneal(
            C.indptr, C.indices, C.data, self._dense, factor, self._cost.weights, signs @ factor,
            signs, fields, temperatures, self._heat, self._noise, offsets,
        )  # fmt: skip


class ClusterAnnealer(Annealer):
    """For a small cost: after one slow cooling, many quick ones that are crossed with the best.

    Each result is also cooled on ever larger clusters of signs, which moves the walls between
    domains where single flips cannot.
    """

    def __init__(self, cost: Cost, generator: np.random.Generator, control: Control) -> None:
        super().__init__(cost, generator, control)
        C = cost.apply(np.eye(cost.n))
        np.fill_diagonal(C, 0)
        self._single, self.restarts = (C * (_HOT / self._hot)).astype(np.float32), 1
        self._fresh, self._on_clusters = (
            np.r_[np.geomspace(_HOT, _COLD, sweeps), 0, 0, 0]
            for sweeps in (_FRESH_SWEEPS, _CLUSTER_SWEEPS)
        )

    def search(self, best: Reals, seconds: float | None) -> Reals:
        deadline, n, meetings = clock.now() + (seconds or 0), self._cost.n, 0
        best = first = super().search(best, None)
        least = value_of(self._cost, best)
        most = min(_MOST_STARTS, _CLUSTER_NANOSECONDS / (n * (3000 + 10 * n)))
        for start in itertools.count():
            is_enough = start >= most or meetings >= 3 + n // _ROWS_A_MEETING
            if self._control.expired() or (clock.now() >= deadline if seconds else is_enough):
                break
            fresh = np.copysign(1, self._generator.standard_normal(n, np.float32))
            cool(self._single, fresh, self._fresh, self._noise[:_NOISE_OFFSETS], self._offset())
            fresh = self._crossed(fresh, fresh)
            value = value_of(self._cost, fresh)
            meetings += math.isclose(value, least, rel_tol=1e-12)
            child = self._crossed(*((fresh, best) if value < least else (best, fresh)))
            if (value := value_of(self._cost, child)) <= least:
                meetings *= math.isclose(value, least, rel_tol=1e-12)
                best, least = child, value
        return min(first, self.quench(best.copy()), key=lambda each: value_of(self._cost, each))

    def _crossed(self, signs: Reals, other: Reals) -> Reals:
        child, noise = signs.astype(np.float32), self._noise[:_NOISE_OFFSETS]
        order = self._generator.permutation(len(child))
        cross(
            self._single,
            child,
            other.astype(np.float32),
            self._on_clusters,
            order,
            noise,
            self._offset(),
        )
        cool(self._single, child, self._fresh[-2:], noise, 0)
        return child.astype(float)

    def _offset(self) -> int:
        return int(self._generator.integers(_NOISE_OFFSETS))


class ReplicaAnnealer(Annealer):
    """For a sparse cost: eight coolings side by side, and then short ones from the best so far.

    A mild reheating changes small separate clusters. The best takes over those that help, which
    lets every part of a large graph improve at once.
    """

    def __init__(self, cost: Cost, generator: np.random.Generator, control: Control) -> None:
        super().__init__(cost, generator, control)
        self._order = by_length(self._sparse)
        C = permute(self._sparse, self._order)
        self._matrix, self._ordered_heat = (C.indptr, C.indices, C.data), self._heat[self._order]
        self._replicas = aligned_empty((cost.n, LANES))
        self._sweeps, self.restarts = self._sweeps * self.restarts // 3, 1

    @property
    def _sweep_work(self) -> float:
        return 6 * self._cost.work + 2 * self._cost.n

    def search(self, best: Reals, seconds: float | None) -> Reals:
        deadline, found = clock.now() + (seconds or 0), best[self._order]
        self._replicas[:] = found[:, None]
        self._cool(np.ones(LANES), self._sweeps // 2, seconds and _SHARE_OF_FIRST_COOLING * seconds)
        if seconds:  # A long search starts afresh, as the best so far may be in a dead end.
            found = self._replicas[:, 0].copy()
        self._adopt(found, *self._replicas.T)
        cycles = math.ceil(self._sweeps / 2 / _REHEAT_SWEEPS)
        while (clock.now() < deadline if seconds else cycles) and not self._control.expired():
            self._replicas[:], cycles = found[:, None], cycles - 1
            self._cool(_REHEATS, min(_REHEAT_SWEEPS, self._sweeps), None)
            self._adopt(found, *self._replicas.T)
        self._adopt(found, best[self._order])
        return self.quench(found[inverse(self._order)])

    def _cool(self, shares_of_hot: Reals, sweeps: int, seconds: float | None) -> None:
        hot = self._hot * shares_of_hot
        for shares in self._schedule(sweeps, seconds):
            self._sweep(hot * (np.minimum(1.5 * self._cold, hot / 2) / hot) ** shares[:, None])
        self._sweep(np.full((3, LANES), 1e-9 * self._cold))

    def _sweep(self, temperatures: Reals) -> None:
        count = len(temperatures) * math.ceil(self._cost.n / STRETCH)
        anneal_replicas(
            *self._matrix, self._replicas, temperatures, self._ordered_heat, self._noise,
            self._generator.integers(_NOISE_OFFSETS, size=count),
        )  # fmt: skip

    def _adopt(self, signs: Reals, *others: Reals) -> None:
        for other in others:
            adopt(*self._matrix, signs, other * math.copysign(1.0, signs @ other))

"""Rounding Y to signs: Goemans–Williamson hyperplanes, then simulated annealing."""

import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, compact, diagonal_matrix
from smoothsdp.solver.control import Control
from smoothsdp.solver.costs import Cost
from smoothsdp.solver.kernels.annealing import anneal

_HYPERPLANES = 64
_HYPERPLANES_AT_ONCE = 16
_SWEEPS = 3000
_LEAST_SWEEPS = 50
# The short polish restarts while it is under the first of these times, and sheds sweeps to stay
# under the second.
_LEAST_NANOSECONDS, _MOST_NANOSECONDS = 4e7, 1e9
_MOST_RESTARTS = 4
_NANOSECONDS_A_CALL = 1e7
_NOISE_OFFSETS = 1 << 14
# Temperatures, in units of the typical size of a field, between which spin glasses freeze.
_HOT, _COLD = 0.45, 0.08


@dataclass(frozen=True)
class Signs:
    signs: Reals
    before_polish: Reals


def round_to_signs(
    cost: Cost,
    Y: Array,
    generator: np.random.Generator,
    control: Control,
    *,
    unbeatable: float,
    extra_seconds: float,
    candidates: Reals | None = None,
) -> Signs:
    """Signs s with a low sᵀCs, given a Y with a low ⟨CY,Y⟩ and rows of one length.

    The search ends early at a value of `unbeatable` or less. The columns of `candidates` compete
    with the hyperplanes.
    """
    first = _best_hyperplane(cost, Y, generator)
    if candidates is not None:
        first = min(first, _best_column(cost, candidates), key=lambda signs: value_of(cost, signs))
    annealer = _Annealer(cost, generator, control)
    best = annealer.quench(first.copy())

    def improve(seconds: float | None) -> None:
        nonlocal best
        found = annealer.quench(annealer.anneal(best.copy(), seconds))
        best = min(best, found, key=lambda signs: value_of(cost, signs))

    def may_go_on() -> bool:
        return value_of(cost, best) > unbeatable and not control.expired()

    deadline = min(time.monotonic() + extra_seconds, control.deadline)
    for _ in range(annealer.restarts):
        if may_go_on():
            improve(None)
    # One slow cooling finds more than many quick ones, until it is slow enough to have settled.
    while may_go_on() and (left := deadline - time.monotonic()) > 1e-3:
        improve(min(left, 50 * _SWEEPS * annealer.sweep_work / 1e9))
    return Signs(best * best[0], first * first[0])


def value_of(cost: Cost, signs: Reals) -> float:
    return float(signs @ cost.apply(signs[:, None])[:, 0])


def _best_hyperplane(cost: Cost, Y: Array, generator: np.random.Generator) -> Reals:
    batches = (
        Y @ generator.standard_normal((Y.shape[1], _HYPERPLANES_AT_ONCE))
        for _ in range(_HYPERPLANES // _HYPERPLANES_AT_ONCE)
    )
    return min((_best_column(cost, batch) for batch in batches), key=lambda s: value_of(cost, s))


def _best_column(cost: Cost, columns: Reals) -> Reals:
    sides = np.copysign(1.0, columns)
    best: Reals = sides[:, np.einsum("ij,ij->j", sides, cost.apply(sides)).argmin()].copy()
    return best


def _row_sizes(cost: Cost) -> Reals:
    """About the length of each row without its diagonal entry, which `explicit` must lack."""
    matrix, weighted = cost.explicit(), cost.factor * cost.weights
    squares = (matrix * matrix) @ np.ones(cost.n)
    squares += np.einsum("ij,ij->i", weighted @ (cost.factor.T @ cost.factor), weighted)
    sizes: Reals = np.sqrt(np.maximum(squares - cost.diagonal() ** 2, 0))
    return sizes


class _Annealer:
    def __init__(self, cost: Cost, generator: np.random.Generator, control: Control) -> None:
        self._generator, self._control = generator, control
        self._cost = cost.minus(diagonal_matrix(cost.explicit().diagonal()))
        matrix = self._cost.explicit()
        if isinstance(matrix, np.ndarray):
            self._sparse, self._dense = compact(sparse.csr_array(matrix.shape)), matrix
        else:
            self._sparse, self._dense = matrix, np.zeros((0, 0))
        sizes = _row_sizes(self._cost)
        # Hubs would freeze long before the other rows, and so they are kept warmer.
        self._heat = np.sqrt(sizes / (sizes.mean() or 1))
        sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
        self._hot, self._cold = _HOT * sizes.mean(), _COLD * np.quantile(sizes, 0.25)
        self._noise = generator.standard_exponential(cost.n + _NOISE_OFFSETS)
        self.sweep_work = cost.n * (3 + 0.3 * len(cost.weights)) + cost.work
        self._sweeps = int(np.clip(_MOST_NANOSECONDS / self.sweep_work, _LEAST_SWEEPS, _SWEEPS))
        restarts = _LEAST_NANOSECONDS / (self._sweeps * self.sweep_work)
        self.restarts = int(np.clip(restarts, 1, _MOST_RESTARTS))

    def anneal(self, signs: Reals, seconds: float | None) -> Reals:
        """Cool down over the usual number of sweeps, or else over this time."""
        fields = self._fields(signs)
        per_call = max(1, int(_NANOSECONDS_A_CALL / self.sweep_work))
        if seconds is None:
            schedule = np.geomspace(self._hot, self._cold, self._sweeps)
            for start in range(0, len(schedule), per_call):
                if not self._control.expired():
                    self._run(signs, fields, schedule[start : start + per_call])
            return signs
        per_call = max(1, min(per_call, int(seconds * 1e9 / self.sweep_work / 200)))
        began = time.monotonic()
        while (share := (time.monotonic() - began) / seconds) < 1:
            self._run(
                signs, fields, np.full(per_call, self._hot * (self._cold / self._hot) ** share)
            )
        return signs

    def quench(self, signs: Reals) -> Reals:
        """Flip signs until no single flip helps."""
        fields = self._fields(signs)
        for _ in range(_LEAST_SWEEPS):
            if self._run(signs, fields, np.zeros(1)) == 0:
                break
        return signs

    def _fields(self, signs: Reals) -> Reals:
        fields: Reals = self._cost.explicit() @ signs
        return fields

    def _run(self, signs: Reals, fields: Reals, temperatures: Reals) -> int:
        C, offsets = self._sparse, self._generator.integers(_NOISE_OFFSETS, size=len(temperatures))
        factor = self._cost.factor
        return anneal(
            C.indptr, C.indices, C.data, self._dense, factor, self._cost.weights, signs @ factor,
            signs, fields, temperatures, self._heat, self._noise, offsets,
        )  # fmt: skip

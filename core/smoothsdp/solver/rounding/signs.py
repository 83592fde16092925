"""Rounding Y to signs: Goemans–Williamson hyperplanes, then simulated annealing."""

import math
from dataclasses import dataclass

import numpy as np

from smoothsdp import clock
from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.threads import combined
from smoothsdp.solver.rounding.annealers import annealer_for, value_of
from smoothsdp.solver.rounding.penalties import mended, with_eased_penalties

_HYPERPLANES = 64
_HYPERPLANES_AT_ONCE = 16
# Setting up the annealer and one quench take as long as this many products with a column.
_PREPARATION = 500


@dataclass(frozen=True)
class Signs:
    signs: Reals
    before_polish: Reals
    relief: Reals | None = None
    """See `penalties`."""


def round_to_signs(
    cost: Cost,
    Y: Array,
    generator: np.random.Generator,
    control: Control,
    *,
    unbeatable: float,
    extra_seconds: float,
    multipliers: Reals | None = None,
    wants_relief: bool = False,
    candidates: Reals | None = None,
) -> Signs:
    """Signs s with a low sᵀCs, given a Y with a low ⟨CY,Y⟩ and rows of one length.

    The search ends early at a value of `unbeatable` or less. The columns of `candidates` compete
    with the hyperplanes. Given the multipliers of Y, penalties in the cost are eased.
    """
    first = _best_hyperplane(cost, Y, generator, control)
    if candidates is not None:
        first = min(first, best_column(cost, candidates), key=lambda signs: value_of(cost, signs))
    if _PREPARATION * cost.work / 1e9 > max(control.seconds_left(), 0.1):
        return Signs(first * first[0], first * first[0])
    annealer = annealer_for(cost, generator, control)
    best = annealer.quench(first.copy())

    def may_go_on() -> bool:
        return value_of(cost, best) > unbeatable and not control.expired()

    deadline = min(clock.now() + extra_seconds, control.deadline)
    relief = None
    if multipliers is not None and may_go_on():
        best, relief = with_eased_penalties(
            cost, multipliers, best, generator, control, wants_relief=wants_relief
        )
    if relief is None:  # Otherwise the eased searches have done better than these would.
        for _ in range(annealer.restarts):
            if may_go_on():
                best = annealer.search(best, None)
        if may_go_on():
            best = min(best, mended(cost, best, control), key=lambda signs: value_of(cost, signs))
    while may_go_on() and (left := deadline - clock.now()) > 1e-3:
        best = annealer.search(best, left / math.ceil(left / annealer.longest_seconds))
    return Signs(best * best[0], first * first[0], relief)


def _best_hyperplane(
    cost: Cost, Y: Array, generator: np.random.Generator, control: Control
) -> Reals:
    batches = (
        combined(Y, generator.standard_normal((Y.shape[1], _HYPERPLANES_AT_ONCE)))
        for batch in range(_HYPERPLANES // _HYPERPLANES_AT_ONCE)
        if batch == 0 or not control.expired()
    )
    return min((best_column(cost, batch) for batch in batches), key=lambda s: value_of(cost, s))


def best_column(cost: Cost, columns: Reals) -> Reals:
    sides = np.copysign(1.0, columns)
    best: Reals = sides[:, np.einsum("ij,ij->j", sides, cost.apply(sides)).argmin()].copy()
    return best

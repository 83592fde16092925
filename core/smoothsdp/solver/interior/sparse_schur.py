"""The Schur complement as a sparse matrix: it links only constraints that meet in a block."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, compact
from smoothsdp.solver.interior.schur import NUDGES, SchurPlan
from smoothsdp.solver.linalg import cholesky
from smoothsdp.solver.linalg.elimination import Plan, plan_for

# Below so many constraints a dense factorization takes less than the search for an order.
_LEAST_CONSTRAINTS = 300
# The blocks may add so many terms to M, and its factor may have so many entries: about 1 GB each.
_MOST_TERMS, _MOST_ENTRIES = 3e7, 120_000_000
# With these shares of the diagonal added to it, the pivot of a constraint is about in proportion to
# the share if it depends on earlier ones, and all but the same if it does not.
_PROBES = (1e-13, 1e-11)


def dense_work(m: int) -> float:
    """Nanoseconds to fill and factor M, and for the solves of one step, roughly."""
    return m**3 / 200 + 2 * m**2 + 1500 * m


def sparse_work(plan: Plan) -> float:
    return plan.flops / 30 + 20 * plan.entries + 300 * len(plan.order)


def sparse_plan(owner: Indices, block: Indices, m: int) -> Plan | None:
    """Constraint owner[k] has a part in block[k]. None where a dense factor is as quick."""
    if m < _LEAST_CONSTRAINTS or not block.any():
        return None
    parts = sparse.csr_array((np.ones(len(owner)), (block, owner)), (block.max() + 1, m))
    if (np.diff(parts.indptr) ** 2.0).sum() > min(dense_work(m) / 20, _MOST_TERMS):
        return None
    pattern = sparse.csr_array(parts.T @ parts + sparse.eye_array(m))
    plan = plan_for(compact(pattern), _MOST_ENTRIES)
    return plan if plan and sparse_work(plan) < dense_work(m) else None


class SparseSchur:
    """Of each pair of entries it keeps the one that the factorization reads."""

    def __init__(self, plan: Plan, stacks: list[SchurPlan]) -> None:
        self._plan, self._stacks, m = plan, stacks, len(plan.order)
        i, j = np.hstack([np.tile(np.arange(m), (2, 1)), *(each.places() for each in stacks)])
        keys = np.where(plan.position[i] < plan.position[j], i * m + j, j * m + i)
        keys, slots = np.unique(keys, return_inverse=True)
        self._diagonal, self._slots = slots[:m], slots[m:]
        self._row, self._col = np.divmod(keys, m)
        self._M = compact(sparse.csr_array((np.ones(len(keys)), (self._row, self._col)), (m, m)))

    def entries(self, factors: list[Array], softness: Reals) -> Reals:
        terms = [each.listed(R) for each, R in zip(self._stacks, factors, strict=True)]
        entries = np.bincount(self._slots, np.concatenate(terms), self._M.nnz).astype(float)
        entries[self._diagonal] += softness
        return entries

    def dependent(self, entries: Reals) -> Array:
        """Which constraints are combinations of others."""
        is_empty: Array = entries[self._diagonal] <= 0
        low, high = (self._factor(entries, is_empty, nudge) for nudge in _PROBES)
        if not (low and high):
            return is_empty
        panels = self._plan.panels
        panel = np.searchsorted(panels.cuts, self._plan.position, "right") - 1
        steps = (self._plan.position - panels.cuts[panel]) * (np.diff(panels.cuts)[panel] + 1)
        pivots = panels.value_starts[panel] + steps
        ratios = (high.values[pivots] / low.values[pivots]) ** 2
        return np.asarray(is_empty | (ratios > _PROBES[1] / _PROBES[0] / 2))

    def inverse(self, entries: Reals, is_left_out: Array) -> Callable[[Reals], Reals]:
        for nudge in NUDGES:
            if factor := self._factor(entries, is_left_out, nudge):
                return lambda r: factor.solve(r[:, None])[:, 0]
        raise np.linalg.LinAlgError

    def _factor(self, entries: Reals, is_left_out: Array, nudge: float) -> cholesky.Factor | None:
        self._M.data = data = entries.copy()
        if is_left_out.any():
            data[is_left_out[self._row] | is_left_out[self._col]] = 0
        data[self._diagonal] += nudge * data[self._diagonal] + is_left_out
        return cholesky.factor(self._plan, self._M)

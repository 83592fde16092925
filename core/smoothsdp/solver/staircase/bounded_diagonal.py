"""X_ii ≤ b_i, written with slacks: often they all vanish, and the fixed diagonal is far quicker."""

from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Array, with_columns
from smoothsdp.options import SolverOptions
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.manifolds.product import Product
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.staircase.floors import solve_sdp
from smoothsdp.solver.units import Units


def start_without_slacks(sdp: Sdp, options: SolverOptions, control: Control) -> Array | None:
    """The best Y without slacks, where each constraint is one row with a cost and its slacks.

    If no C_ii is positive, lengthening a row along a new column costs nothing, so it is optimal.
    """
    manifold, cost = sdp.manifold, sdp.cost
    if not (
        isinstance(manifold, Product) and manifold.name == "trace" and isinstance(cost, SparseCost)
    ):
        return None
    A, has_cost = manifold.equalities(), np.diff(cost.matrix.indptr) > 0
    used = np.flatnonzero(has_cost[A.row])
    if (A.row != A.col).any() or np.bincount(A.owner[used]).max(initial=0) != 1:
        return None
    rows, values = A.row[used], A.b[A.owner[used]] / A.data[used].real
    if cost.diagonal().max() > 0:
        return None
    fixed = replace(
        sdp,
        cost=SparseCost(cost.matrix[rows][:, rows]),
        manifold=FixedDiagonal(values, manifold.is_complex),
        units=Units(cost=sdp.units.cost, lengths=np.sqrt(values)),
    )
    tighter = options.model_copy(update={"tolerance": options.tolerance / 4})
    solved = solve_sdp(fixed, tighter, replace(control, on_iterate=lambda _: None)).Y
    Y = with_columns(np.zeros((manifold.n, 0), solved.dtype), solved.shape[1])
    Y[rows] = solved
    return Y

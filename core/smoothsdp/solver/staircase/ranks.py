"""The rank of the first floor, and of each next one."""

import math

from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.kernels.wide import WIDTH
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.sdp import Sdp

# Up to these sizes, one and two vector registers of columns are enough for most Gset graphs.
_SMALL, _MEDIUM = 100, 1200
# The least and the most by which a climb multiplies the rank.
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.5
# A climb aims this much beyond the fall in the gap that is needed, so that one is usually enough.
_OVERSHOOT = 1.5
# Far below the solution's rank, the gap of a random graph falls like this power of the rank.
_FALL = 1.5


def first_rank(sdp: Sdp) -> int:
    """Enough for most problems of this size, in whole vector registers. Climbing adds the rest."""
    manifold, n = sdp.manifold, sdp.manifold.n
    if sdp.guess:  # The solution probably has the least rank, and a few more columns lead to it.
        return manifold.least_rank + 2
    size = max(n, len(manifold.b)) if manifold.is_structured else n
    step = column_step(sdp)
    registers = 1 if size <= _SMALL else 2 if size <= _MEDIUM else 3
    rank = LANES if registers == 1 else step * math.ceil(LANES * registers / step)
    rank //= 2 if manifold.is_complex else 1
    if len(manifold.b) < n:
        rank = min(rank, manifold.theorem_rank)
    return max(rank, manifold.least_rank + 1)


def column_step(sdp: Sdp) -> int:
    """A sweep takes as long for any rank up to the next multiple of this."""
    manifold = sdp.manifold
    is_single = isinstance(manifold, FixedDiagonal) and isinstance(sdp.scaled_cost, SparseCost)
    return WIDTH if is_single and not manifold.is_complex else LANES


def next_rank(rank: int, step: int = LANES) -> int:
    """Several columns more, as a rank just short of the solution's stalls for long."""
    if rank < LANES:
        return 2 * rank if rank < LANES // 2 else LANES * math.ceil(_LEAST_GROWTH * rank / LANES)
    return step * math.ceil(_LEAST_GROWTH * rank / step)


def rank_for(sdp: Sdp, rank: int, shortfall: float) -> int:
    """The rank at which sweeps will shrink the gap of this one by `shortfall`."""
    # The solution's own rank is about √m/3.
    most = min(_MOST_GROWTH * rank, math.sqrt(len(sdp.manifold.b)) / 3)
    wanted, step = rank * (_OVERSHOOT * shortfall) ** (1 / _FALL), column_step(sdp)
    steps = math.ceil(wanted / step) if wanted < most else int(most / step)
    return max(next_rank(rank, step), step * steps)


def blocked_curvature(rank: int) -> float:
    """About the most by which too low a rank keeps λmin(S) below 0, over the diagonal of S."""
    return float(rank**-_FALL)

"""What the method costs, predicted before it runs."""

import numpy as np

from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.spectral.splitting import Splitting

# `auto` chooses no method that holds X as dense blocks if it needs more memory than this.
MOST_BYTES = 4e9
# For each entry of a block: its share of the history of steps, and of the vectors beside that.
_BYTES_AN_ENTRY = 250
# For each entry of a constraint or of a factor, with its copies.
_BYTES_A_TERM, _BYTES_IN_FACTOR = 100, 16
# With constraints on this share of the numbers in X, the solution has a high rank as a rule.
_CROWDED = 0.1


def is_crowded(sdp: Sdp) -> bool:
    """Whether the structure suits this method better than the augmented Lagrangian.

    On a bounded manifold, that one leaves out the loose inequalities until it needs them.
    """
    manifold, constraints = sdp.manifold, sdp.manifold.constraints()
    is_counted = constraints.signs * constraints.b >= 0
    is_counted |= not isinstance(manifold, Partial) or manifold.has_free_rows
    sizes = np.bincount(sdp.blocks.label).astype(float)
    numbers = sizes**2 if manifold.is_complex else sizes * (sizes + 1) / 2
    return bool(np.count_nonzero(is_counted) >= _CROWDED * numbers[sizes > 1].sum())


def predicted_bytes(sdp: Sdp) -> float:
    """Without the factor of the linear system. It takes one pass over the data."""
    constraints, parts = sdp.manifold.constraints(), 1 + sdp.manifold.is_complex
    sizes = np.bincount(sdp.blocks.label).astype(float)
    supports = np.count_nonzero(np.hstack([sdp.cost.factor, constraints.factor]), axis=0)
    terms = len(constraints.entries.data) + (supports.astype(float) ** 2).sum() / 2
    return parts * float(_BYTES_AN_ENTRY * sizes @ sizes + _BYTES_A_TERM * terms)


def splitting_that_fits(sdp: Sdp) -> Splitting | None:
    """None if the method would need too much memory."""
    if (needed := predicted_bytes(sdp)) > MOST_BYTES:
        return None
    splitting = Splitting.of(sdp)
    return splitting if needed + _BYTES_IN_FACTOR * splitting.system.entries <= MOST_BYTES else None

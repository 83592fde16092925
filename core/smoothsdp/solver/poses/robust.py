"""Which loop closures to drop: graduated non-convexity (Yang et al., 2020).

The aim is the least cost when no doubted edge counts for more than a threshold. That cap is brought
in gradually. Each round gives every such edge a share of its weight, and solves again.
"""

from dataclasses import dataclass

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Control, Iterate, Progress
from smoothsdp.solver.poses.descent import Descent
from smoothsdp.solver.poses.network import Misfits, Network
from smoothsdp.solver.poses.reduced import Poses, Reduced
from smoothsdp.solver.poses.starts import rounded, start_from

# The factor by which the cap sharpens in a round.
_SHARPENING = 2.0
# From this sharpness on, an edge is either kept or dropped.
_SHARP = 30.0
_MOST_ROUNDS = 200
# A round descends until a step would gain this share of the cost.
_AIM = 1e-3


@dataclass(frozen=True)
class Sifted:
    is_kept: Array
    iterate: Iterate
    """From which the search would go on, or end at once if it is settled."""
    is_settled: bool
    """Whether the edges that are kept are just those that fit the poses which they give."""


def sift(
    network: Network, is_doubted: Array, threshold: float, control: Control, start: Iterate | None
) -> Sifted:
    """The iterates hold the shares as their multipliers, and the sharpness as their penalty."""
    misfits = Misfits.of(network)
    is_resumed = start is not None and start.multipliers is not None
    shares = (
        start.multipliers if start and start.multipliers is not None else np.ones(len(is_doubted))
    )
    sharpness = start.penalty if start and is_resumed else 0.0
    reduced = Reduced(network.weighted(shares), misfits)
    Y = start_from(reduced, start.Y if start else None)
    if Y.shape[1] > network.d:
        Y = rounded(reduced, Y.reshape(network.frames, network.d, -1))
    for _ in range(_MOST_ROUNDS):
        point = Descent(Poses(reduced, Y), control).run(_AIM)
        Y, costs = point.Y, is_doubted * network.costs(*point.placed()) / threshold
        is_kept = costs <= 1
        control.on_iterate(iterate := Iterate(Y, shares, sharpness))
        undecided = float(abs(shares - is_kept).mean())
        control.on_progress(
            Progress("warm_up", network.d, point.value, point.gradient_norm, undecided)
        )
        if not undecided or control.expired():
            break
        sharpness = _SHARPENING * sharpness or 1 / (2 * costs.max() - 1)
        shares = _shares(costs, sharpness)
        reduced = Reduced(network.weighted(shares), misfits)
        Y = min(Y, start_from(reduced, None), key=lambda each: Poses(reduced, each).value)
    return Sifted(is_kept, iterate, not undecided)


def _shares(costs: Reals, sharpness: float) -> Reals:
    """The paper's (14), for costs in units of the threshold."""
    if sharpness >= _SHARP:
        return (costs <= 1).astype(float)
    shares: Reals = np.sqrt(sharpness * (sharpness + 1) / np.maximum(costs, 1e-300)) - sharpness
    return shares.clip(0, 1)

"""What a sweeper offers, and which one suits each storage of the cost."""

from typing import Protocol, runtime_checkable

import numpy as np

from smoothsdp.arrays import (
    Array,
    Reals,
)
from smoothsdp.solver.linalg.costs import Cost, LowRankCost, SparseCost
from smoothsdp.solver.sweeps.coloured import SparseRowSweeper, SparseSweeper
from smoothsdp.solver.sweeps.in_order import DenseSweeper, LowRankSweeper
from smoothsdp.solver.sweeps.updaters import RowUpdater, Updater


class Sweeper(Protocol):
    """Lowers the cost by updating one small group of rows after another."""

    disorder: float
    """The share of the weight of C that is not consistently ordered: 0 for a bipartite graph."""

    def sweep(self, momentum: float, count: int) -> Reals:
        """Run `count` sweeps; return a measure, for each, of the squared distance moved."""

    def start(self, Y: Array) -> None:
        """Go on from this point."""

    def current(self) -> Array:
        """A copy of the point reached, put back on the manifold to the last digit."""


@runtime_checkable
class Reversible(Protocol):
    """A sweeper that can also take its rows in the opposite order."""

    @property
    def Y(self) -> Array:
        """The point itself, in the sweeper's own order, scale and precision.

        It may be changed in place, and a sweep may replace it.
        """

    def sweep_both_ways(self) -> float:
        """Sweep backwards and then forwards, without momentum; return the motion."""


def sweeper_for(cost: Cost, updater: Updater) -> Sweeper | None:
    if isinstance(cost, LowRankCost):
        return LowRankSweeper(cost, updater) if isinstance(updater, RowUpdater) else None
    if isinstance(cost, SparseCost):
        if isinstance(updater, RowUpdater):
            return SparseRowSweeper(cost, updater)
        return SparseSweeper(cost, updater)
    return DenseSweeper(np.asarray(cost.explicit()), updater)

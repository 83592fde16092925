"""The cliques of a chordal pattern that holds all entries of the data, as a tree."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from smoothsdp.arrays import Indices, Reals, Sparse
from smoothsdp.solver.kernels.ordering import minimum_degree
from smoothsdp.solver.kernels.panels import find_rows
from smoothsdp.solver.linalg.elimination import DENSE_SHARE
from smoothsdp.solver.linalg.renumbering import permute

# Cliques with more rows than this on average need too many equalities between them.
WIDEST = 40
# The search for an order gives up after so many steps for each entry. Meshes need about ten.
_ORDERING_STEPS = 100.0
# Nanoseconds in each step: for the calls on one more stack, and at least for one more equality.
STACK_WORK, TIE_WORK = 2.5e5, 1500.0

Size = TypeVar("Size", float, Reals)


def block_work(size: Size, parts: int) -> Size:
    """Nanoseconds in each step, roughly. A complex number has two parts."""
    return float(parts**1.6) * (0.8 * size**3 + 150 * size**2) + 1500 * size


@dataclass(frozen=True)
class Cliques:
    """They are laid out one after another, and each comes before its parent.

    A clique has its own rows of X first, then those that it shares with its parent, and then any
    rows that pad it to the size of others.
    """

    rows: Indices
    """The row of X that each stands for, or −1 for padding."""
    starts: Indices
    owned: Indices
    shared: Indices
    """How many rows of these two sorts each clique has."""

    @cached_property
    def label(self) -> Indices:
        """For each of `rows`, the number of its clique."""
        return np.repeat(np.arange(len(self.owned)), np.diff(self.starts))

    @classmethod
    def of(cls, pattern: Sparse, parts: int) -> "Cliques | None":
        """None if they would be large."""
        n, indptr, indices = pattern.shape[0], pattern.indptr, pattern.indices
        hubs = np.diff(indptr) > 10 * np.sqrt(n)
        order = minimum_degree(indptr, indices, hubs, _ORDERING_STEPS * pattern.nnz, DENSE_SHARE)[0]
        pattern, each = permute(pattern, order), np.arange(n + 1)
        below, starts = find_rows(pattern.indptr, pattern.indices, each, each[:-1], WIDEST * n)
        if not len(below):
            return None
        column = np.repeat(each[:-1], heights := np.diff(starts))
        parents = np.minimum.reduceat(np.where(below == column, n, below), starts[:-1])
        tops, home = np.unique(_merged(parents, heights - 1, parts), return_inverse=True)
        is_shared = (tops[home[column]] == column) & (below != column)
        clique = np.r_[home, home[column[is_shared]]]
        rows = order[np.r_[each[:-1], below[is_shared]]]
        sizes = np.bincount(clique)
        padded = _padded(sizes, parts)
        clique = np.r_[clique, np.repeat(np.arange(len(tops)), padded - sizes)]
        rows = np.r_[rows, np.full(len(clique) - len(rows), -1)][np.argsort(clique, kind="stable")]
        shared = heights[tops] - 1
        return cls(rows, np.r_[0, np.cumsum(padded)], sizes - shared, shared)


def _merged(parents: Indices, shared: Indices, parts: int) -> Indices:
    """For each column of the factor, the last one of its clique. A root's parent is n.

    A clique joins its parent if that saves work, until its work for each own row is at its least.
    """
    n, joined = len(parents), []
    tops, owned, above, widths = list(range(n)), [1] * n, parents.tolist(), shared.tolist()
    for k in np.flatnonzero(shared).tolist():
        parent, size = above[k], owned[k] + widths[k]
        other = owned[parent] + widths[parent]
        work = block_work(size, parts) + _overlap_work(widths[k], parts)
        is_saving = block_work(other + owned[k], parts) - block_work(other, parts) < work
        is_growing = owned[k] * (block_work(size + 1, parts) - block_work(size, parts)) < work
        if other == widths[k] or (is_saving and is_growing):
            owned[parent] += owned[k]
            joined.append(k)
    for k in reversed(joined):
        tops[k] = tops[above[k]]
    return np.array(tops)


def _overlap_work(rows: int, parts: int) -> float:
    """What the equalities on so many shared rows add to each step."""
    count = rows**2 if parts == 2 else rows * (rows + 1) / 2
    return TIE_WORK * count + 60 * count**2 + count**3 / 8


def _padded(sizes: Indices, parts: int) -> Indices:
    """Each size is raised to the next that is kept, where that costs less than a stack."""
    values, which, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    for k in reversed(range(len(values) - 1)):
        more = block_work(values[k + 1], parts) - block_work(values[k], parts)
        if counts[k] * more < STACK_WORK and values[k] > 1:
            values[k] = values[k + 1]
    return np.asarray(values[which])

"""A graph's core, and its fringe: isolated nodes, small components and dangling trees."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smoothsdp.arrays import Indices, Reals, Sparse

# A part with less than this share of another's size cannot be its peer as one of two communities.
_PEER = 0.25


@dataclass(frozen=True)
class Fringe:
    adjacency: Sparse
    component: Indices
    """For each node, the number of its connected component."""
    large: Indices
    """The nodes of the components that are not small."""
    core: Indices
    """Those of them that are in no dangling tree."""
    branches: Indices
    """The others, each as a row of itself and its parent. A parent's row comes before its own."""

    def with_trees(self, of_core: Reals) -> Reals:
        """Signs for the large components: a tree follows its root, and turns at a negative edge."""
        signs = np.ones(len(self.component))
        signs[self.core] = of_core
        if len(self.branches):
            turns = np.sign(self.adjacency[self.branches[:, 0], self.branches[:, 1]])
            for (node, parent), turn in zip(self.branches.tolist(), turns.tolist(), strict=True):
                signs[node] = turn * signs[parent]
        return signs[self.large]

    def with_small_components(self, of_large: Reals, earlier: Reals) -> Reals:
        """Signs for all nodes: from the largest down, a small component joins the smaller side.

        One with a negative edge may itself have two sides, which it keeps from the earlier signs.
        """
        entries, component = self.adjacency.tocoo(), self.component
        signs = np.where(np.isin(component, component[entries.row[entries.data < 0]]), earlier, 1.0)
        signs[self.large] = 0
        sums, excess = np.bincount(component, signs), float(of_large.sum())
        turns = np.ones(len(sums))
        for number in np.argsort(-abs(sums), kind="stable").tolist():
            turns[number] = -1 if excess * sums[number] > 0 else 1
            excess += turns[number] * sums[number]
        signs *= turns[component]
        signs[self.large] = of_large
        return signs


def fringe_of(adjacency: Sparse) -> Fringe:
    """Components are measured against the one with the most edges. Weights play no part.

    A component that is mostly trees keeps them, as there would be too little left to split.
    """
    n, entries = adjacency.shape[0], adjacency.tocoo()
    is_link = entries.row != entries.col
    row, col = entries.row[is_link], entries.col[is_link]
    count, component = connected_components(sparse.csr_array(adjacency), directed=False)
    sizes, edges = np.bincount(component), np.bincount(component[row], minlength=count) / 2
    main = edges.argmax()
    is_large = (sizes >= _PEER * sizes[main]) & (edges >= _PEER * edges[main])
    branches = _branches(np.bincount(row, minlength=n), np.bincount(row, col, n).astype(np.int64))
    owners = component[branches[:, 0]]
    has_core = edges - np.bincount(owners, minlength=count) >= _PEER * edges
    branches = branches[(is_large & has_core)[owners]]
    large = np.flatnonzero(is_large[component])
    return Fringe(adjacency, component, large, np.setdiff1d(large, branches[:, 0]), branches)


def _branches(degrees: Indices, sums_of_neighbours: Indices) -> Indices:
    """Plucks leaves until none is left. The sum of a leaf's neighbours is its parent."""
    left, sums, plucked = degrees.tolist(), sums_of_neighbours.tolist(), []
    leaves = np.flatnonzero(degrees == 1).tolist()
    while leaves:
        if left[leaf := leaves.pop()] == 1:
            parent = sums[leaf]
            plucked.append((leaf, parent))
            left[leaf], left[parent], sums[parent] = 0, left[parent] - 1, sums[parent] - leaf
            if left[parent] == 1:
                leaves.append(parent)
    return np.array(plucked[::-1], np.int64).reshape(-1, 2)

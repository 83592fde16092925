"""Which nodes of a pose graph hang together, which are held, and the order of elimination."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smoothsdp.arrays import Array, Indices, Sparse, compact
from smoothsdp.solver.linalg.elimination import Plan, plan_for
from smoothsdp.solver.poses.network import Network


class Parts:
    """The connected components under some of the edges."""

    def __init__(self, network: Network, is_used: Array) -> None:
        links = _links(network.ends[is_used], network.nodes)
        self.of_node: Indices = connected_components(links, directed=False)[1]
        self.heads: Indices = np.unique(self.of_node, return_index=True)[1]
        """The world, in its part, and the first node of each other part."""
        if network.has_world:
            self.heads[self.of_node[network.poses]] = network.poses

    @property
    def head_of(self) -> Indices:
        return self.heads[self.of_node]


class Layout:
    """Moving a whole component changes no cost. Its head is the *anchor*, which stays in place."""

    def __init__(self, network: Network) -> None:
        self._network = network
        has_turn, has_move = network.weights > 0, network.translation_weights > 0
        self._is_used = has_turn | has_move
        self.components = Parts(network, self._is_used)
        self.by_turns, self.by_moves = (
            self.components if (each == self._is_used).all() else Parts(network, each)
            for each in (has_turn, has_move)
        )
        self.free: Indices = np.flatnonzero(self.by_moves.head_of != np.arange(network.nodes))
        """The nodes that have a row in T. The positions of the others are 0."""

    @cached_property
    def anchors(self) -> Indices:
        """Those that have a rotation."""
        heads = self.components.heads
        return heads[heads < self._network.frames]

    @cached_property
    def plan(self) -> Plan:
        """With one row for each node. The proof relates each node to its anchor as well."""
        nodes = np.arange(self._network.nodes)
        ends = np.r_[self._network.ends[self._is_used], np.c_[nodes, self.components.head_of]]
        links = _links(np.r_[ends, ends[:, ::-1], np.c_[nodes, nodes]], len(nodes))
        plan = plan_for(compact(links), 2**62, is_coarse=True)
        assert plan
        return plan

    @cached_property
    def plan_of_whole(self) -> Plan:
        """For the rows of Y and those of T."""
        return self.plan_with(self._network.d, 1)

    def plan_with(self, per_frame: int, per_position: int) -> Plan:
        """For so many rows for each rotation, followed by so many for each row of T."""
        frames = np.arange(self._network.frames)
        return self.plan.expanded(np.r_[frames.repeat(per_frame), self.free.repeat(per_position)])


def _links(ends: Indices, nodes: int) -> Sparse:
    return sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (nodes, nodes))

"""The nodes of a search: those that wait, those that are in work, and those that are closed."""

import heapq
import itertools
import math
from collections.abc import Iterable

from smoothsdp.solver.search.nodes import Node

# The leaves are kept, for the result, up to this size. That is about 4,000 of them at 100 signs.
MOST_TREE_BYTES = 128 * 2**20


class Pool:
    """The node of the lowest bound comes first, as only work on it raises the bound of all.

    Above `room` bytes the newest comes first, which finishes a subtree before it begins another.
    """

    def __init__(self, room: float) -> None:
        self._room, self._turns = room, itertools.count()
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._leaf_bytes = self.bytes = 0
        self.leaves: list[Node] | None = []
        self.closed_bound = math.inf

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    @property
    def waiting(self) -> list[Node]:
        return [entry[2] for entry in self._heap] + self._stack

    @property
    def bound(self) -> float:
        """Of all that are waiting or closed."""
        values = [node.bound.value for node in self._stack] + [each[0] for each in self._heap[:1]]
        return min([self.closed_bound, *values])

    def add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            if not node.start:
                self.close([node], node.bound.value)
                continue
            self.bytes += node.bytes
            if self.bytes > self._room:
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, (node.bound.value, -next(self._turns), node))

    def close(self, leaves: Iterable[Node] | None, bound: float) -> None:
        """None stands for leaves that were not kept."""
        self.closed_bound = min(self.closed_bound, bound)
        if leaves is None or self.leaves is None:
            self.leaves = None
            return
        for leaf in leaves:
            self._leaf_bytes += leaf.bytes
            self.leaves.append(leaf)
        if self._leaf_bytes > min(MOST_TREE_BYTES, self._room):
            self.leaves = None

    def take(self, most: int) -> list[Node]:
        taken = [
            self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            for _ in range(min(most, len(self)))
        ]
        self.bytes -= sum(node.bytes for node in taken)
        return taken

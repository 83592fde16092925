"""The loop that visits nodes until none is open, in this process and with the help of others."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from smoothsdp import clock
from smoothsdp.arrays import Reals
from smoothsdp.solver.control import Crew
from smoothsdp.solver.linalg.threads import using
from smoothsdp.solver.rounding.annealers import value_of
from smoothsdp.solver.search.nodes import Node
from smoothsdp.solver.search.pool import Pool
from smoothsdp.solver.search.states import State
from smoothsdp.solver.search.visits import Setting, Visit

# Waiting nodes are taken by their bounds up to the first share of the memory, and the search ends
# at the second. The rest is for a checkpoint's copy of them, and for the visits.
_ROOM, _FULL = 1 / 8, 1 / 4
# Threads wait for each other after so many nodes each, so that a seed repeats its answer.
_NODES_A_THREAD = 6
# A parcel has at most so many nodes and bytes. It takes a worker some seconds to use them up.
_NODES_A_PARCEL, _BYTES_A_PARCEL = 128, 2**25
_WAIT_SECONDS = 0.02


class BranchAndBound:
    def __init__(self, setting: Setting, state: State, threads: int) -> None:
        self._setting, self._control, self._threads = setting, setting.control, threads
        self._began, self._pool = (
            clock.now() - state.seconds,
            Pool(_ROOM * self._control.memory),
        )
        self._lent: dict[str, list[Node]] = {}
        self._helpers, self._relief = set(state.helpers), state.relief
        self.signs, self.value = state.signs, value_of(setting.whole.cost, state.signs)
        self.visits, self.is_full, self._is_late = 0, False, False
        self._merge(state)

    @property
    def seconds(self) -> float:
        return clock.now() - self._began

    @property
    def bound(self) -> float:
        return min([self._pool.bound, *(node.bound.value for node in self._away())])

    def state(self) -> State:
        """The nodes that are lent count as open, and so are not lost with their worker."""
        pool, helpers = self._pool, sorted(self._helpers)
        leaves = None if pool.leaves is None else list(pool.leaves)
        nodes = pool.waiting + self._away()
        return State(
            self.signs,
            nodes,
            leaves,
            pool.closed_bound,
            self.visits,
            helpers,
            self.seconds,
            self._relief,
        )

    def run(self, on_step: Callable[[], None] = lambda: None) -> None:
        """Until no node is open, the time is up, or the memory is full."""
        pool, control = self._pool, self._control
        with using(self._threads), ThreadPoolExecutor(self._threads) as team:
            while (pool or self._lent) and not (self.is_full or self._is_late or control.expired()):
                self._visit(pool.take(_NODES_A_THREAD * (self._threads - 1) + 1), team)
                if control.crew:
                    self._trade(control.crew)
                held = pool.bytes + sum(node.bytes for node in self._away())
                self.is_full |= held > _FULL * control.memory
                on_step()
        self._pool.add(self._unclosed(pool.take(len(pool))))

    def _unclosed(self, nodes: list[Node]) -> list[Node]:
        """Closes those whose bound is enough, since better signs have been found."""
        needed = self._setting.goal.needed(self.value)
        self._pool.add(replace(node, start=None) for node in nodes if node.bound.value >= needed)
        return [node for node in nodes if node.bound.value < needed]

    def _visit(self, nodes: list[Node], team: ThreadPoolExecutor) -> None:
        nodes, signs = self._unclosed(nodes), self.signs

        def visit(node: Node) -> Visit | None:
            try:
                return None if self._control.expired() else Visit(self._setting, node, signs).run()
            except MemoryError:
                self.is_full = True
                return None

        visits = list((team.map if len(nodes) > 1 else map)(visit, nodes))
        for node, done in zip(nodes, visits, strict=True):
            self._pool.add(done.nodes if done else [node])
            if done and node.start:
                self.visits += not node.start.rounds
                self._is_late |= done.is_late
                self.offer(done.signs)

    def _trade(self, crew: Crew) -> None:
        pool = self._pool
        if not pool and self._lent:
            time.sleep(_WAIT_SECONDS)
        for key, helper, parcel in crew.returns(is_idle=not pool):
            lent = self._lent.pop(key)
            if parcel is None:
                pool.add(lent)
            else:
                self._merge(state := State.of(parcel))
                self._helpers |= {helper} if state.visits else set()
        for left in range(crew.vacancies(), 0, -1):
            most = min(_NODES_A_PARCEL, _BYTES_A_PARCEL * len(pool) // max(pool.bytes, 1))
            if not (count := min(len(pool) // (left + 1), max(most, 1))):
                continue
            # Every other node goes, so that both sides work where the bound is lowest.
            nodes = pool.take(2 * count)
            pool.add(nodes[::2])
            self._lent[crew.lend(State(self.signs, nodes[1::2], relief=self._relief).packed())] = (
                nodes[1::2]
            )

    def _away(self) -> list[Node]:
        return [node for nodes in self._lent.values() for node in nodes]

    def _merge(self, state: State) -> None:
        self.offer(state.signs)
        self._pool.add(state.open)
        self._pool.close(state.leaves, state.closed_bound)
        self.visits += state.visits

    def offer(self, signs: Reals) -> None:
        if (value := value_of(self._setting.whole.cost, signs)) < self.value:
            self.signs, self.value = signs, value

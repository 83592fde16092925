"""The work on one node: raise its bound, and then close it, split it, or leave it for later."""

import time
from dataclasses import dataclass, replace

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Control
from smoothsdp.solver.rounding.annealers import Annealer, value_of
from smoothsdp.solver.rounding.signs import best_column
from smoothsdp.solver.search.forms import Form, Whole
from smoothsdp.solver.search.goals import Goal
from smoothsdp.solver.search.nodes import Bound, Cuts, Node, Start
from smoothsdp.solver.search.proofs import DenseSlack, Slack
from smoothsdp.solver.search.rounds import C, P, Rounds

# Above so many free signs a node is *large*. Its bound comes from the staircase, and a visit to it
# ends after as many rounds as it has had before, so that a bound is never long in coming.
_LARGE, _FIRST_ROUNDS = 300, 12
# Up to so many free signs, a dense factor of S takes no longer than a round.
_MOST_FACTORED = 1200
# The staircase's bound for a large node is given the time of so many rounds.
_ROUNDS_A_BOUND = 6
_HYPERPLANES = 8
# Rows whose share in an inner product is this large count as parallel in the choice of a tie.
_UNSURE = 1e-3


@dataclass(frozen=True)
class Setting:
    """What all visits of a search share."""

    whole: Whole
    goal: Goal
    annealer: Annealer
    control: Control
    seed: int


class Visit:
    def __init__(self, setting: Setting, node: Node, signs: Reals) -> None:
        self._setting, self._node, self._form = setting, node, Form(setting.whole, node.ties)
        assert node.start
        self._start, self._is_root = node.start, not node.ties
        self._generator = np.random.default_rng(
            [setting.seed, node.start.rounds, abs(hash(node.ties))]
        )
        self.signs, self.value = signs, value_of(setting.whole.cost, signs)
        """The best that are known."""
        self._needed = setting.goal.needed(self.value)
        self.nodes: list[Node] = []
        """Those that take the node's place, once it has been visited."""

    def run(self) -> "Visit":
        self.nodes = self._without_terms() if not self._form.row_sizes.any() else self._in_rounds()
        return self

    def _without_terms(self) -> list[Node]:
        """All assignments of such a node have one value."""
        form, cuts = self._form, self._start.cuts
        self._offer(np.ones((form.n, 1)))
        none = Cuts(cuts.literals[:0].astype(np.int32), cuts.multipliers[:0])
        return [
            Node(
                self._node.ties,
                self._better(Slack(form, form.factor**2 @ form.weights, none).as_it_is()),
            )
        ]

    def _in_rounds(self) -> list[Node]:
        form, control, done = self._form, self._setting.control, self._start.rounds
        rounds = Rounds(form, self._first_Y(), self._start.cuts, self._generator, control.memory)
        last, earlier = done + max(done, _FIRST_ROUNDS) if form.n > _LARGE else np.inf, -np.inf
        while True:
            began = time.monotonic()
            (value, estimate), done = rounds.descend(), done + 1
            if done % 4 == 2:
                self._offer(
                    rounds.Y @ self._generator.standard_normal((rounds.Y.shape[1], _HYPERPLANES))
                )
            if estimate > self._needed and form.n <= _MOST_FACTORED:
                if bound := DenseSlack(form, *rounds.multipliers()).reach(self._needed):
                    C["leafr"] += done
                    return [Node(self._node.ties, bound)]
            is_spent = self._is_spent(done, value, value - earlier)
            reserve = (time.monotonic() - began) * (_ROUNDS_A_BOUND if form.n > _LARGE else 1)
            if is_spent or done >= last or control.seconds_left() < reserve:
                return self._parted(rounds, 0 if is_spent else done)
            if value < self._needed or done % P["sevr"] == 0:
                rounds.separate(not self._is_root or done > P["lr"], 3 if self._is_root else 1)
            earlier = value

    def _is_spent(self, done: int, value: float, gain: float) -> bool:
        """Whether a split promises more than further rounds do."""
        if value >= self._needed:
            return done >= P["most"] * (1 + 2 * self._is_root)
        least, share, of_row = (
            (P["rootr"], P["stop"] / 10, P["rtheta"])
            if self._is_root
            else (P["minr"], P["stop"], P["theta"])
        )
        size = float(self._form.row_sizes.mean())
        return done > least and gain < min(share * (self._needed - value), of_row * size)

    def _first_Y(self) -> Array:
        """The parent's, with the two rows of the last tie merged."""
        form, Y = self._form, self._start.Y
        if len(Y) == form.n:
            return Y
        k, literal = self._node.ties[-1]
        gone, kept = np.searchsorted(form.free, [k - 1, abs(literal) - 1])
        merged = np.delete(Y, gone, axis=0)
        merged[kept] += np.sign(literal) * Y[gone]
        merged += P["noise"] * self._generator.standard_normal(merged.shape, np.float32)
        return merged / np.sqrt(np.einsum("ij,ij->i", merged, merged))[:, None]

    def _offer(self, columns: Reals) -> None:
        """Round to the signs of the best column, improve them, and keep them if they are best."""
        cost = self._setting.whole.cost
        self._keep(self._setting.annealer.quench(best_column(cost, self._form.signs(columns))))

    def _keep(self, signs: Reals) -> None:
        if (value := value_of(self._setting.whole.cost, signs)) < self.value:
            self.signs, self.value, self._needed = signs, value, self._setting.goal.needed(value)

    def _better(self, bound: Bound) -> Bound:
        """A parent's bound holds for its children too."""
        return max(self._node.bound, bound, key=lambda each: each.value)

    def _parted(self, rounds: Rounds, done: int) -> list[Node]:
        """The node with its new bound, or its two halves if it is to have no more rounds."""
        form, ties, (y, cuts) = self._form, self._node.ties, rounds.multipliers()
        if form.n > _LARGE:
            slack = Slack(form, y, cuts)
            tolerance = np.clip(abs(self._needed - slack.estimate) / abs(y).sum() / 200, 1e-8, 1e-3)
            bound = slack.solved(rounds.Y, float(tolerance), self._setting.control)
            if self._is_root:
                self._keep(self._setting.annealer.search(self.signs, None))
        else:
            bound = DenseSlack(form, y, cuts).settle(P["loss"] * float(form.row_sizes.sum()))
        start = Start(rounds.Y, bound.cuts, done)
        node = Node(ties, self._better(bound), start)
        if node.bound.value >= self._needed:
            return [replace(node, start=None)]
        if done:
            return [node]
        k, other = (int(form.free[row]) + 1 for row in self._pair(rounds.Y, y))
        return [replace(node, ties=(*ties, (k, literal))) for literal in (other, -other)]

    def _pair(self, Y: Array, y: Reals) -> tuple[int, int]:
        """Two heavy rows of which the relaxation is unsure whether they agree; the later first."""
        form = self._form
        weights = (abs(y) + P["rs"] * form.row_sizes) * (form.row_sizes > 0)
        weights = (weights / weights.max()) ** P["pd"]
        rows = np.argsort(weights)[-_LARGE:]
        doubts = np.maximum(1 - abs(Y[rows] @ Y[rows].T), _UNSURE) ** P["pw"]
        scores = doubts * (
            np.add.outer(weights[rows], weights[rows])
            if P["harm"]
            else np.outer(weights[rows], weights[rows])
        )
        np.fill_diagonal(scores, -1)
        first, second = rows[list(np.unravel_index(scores.argmax(), scores.shape))]
        return max(first, second), min(first, second)

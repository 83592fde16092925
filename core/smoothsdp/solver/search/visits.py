"""The work on one node: raise its bound, and then close it, split it, or leave it for later."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from smoothsdp import clock
from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Control
from smoothsdp.solver.rounding.annealers import Annealer, value_of
from smoothsdp.solver.rounding.signs import best_column
from smoothsdp.solver.search.forms import Form, Whole
from smoothsdp.solver.search.goals import Goal
from smoothsdp.solver.search.nodes import Bound, Cuts, Node, Start
from smoothsdp.solver.search.proofs import DenseSlack, Slack
from smoothsdp.solver.search.rounds import Rounds

AnySlack = TypeVar("AnySlack", bound=Slack)

# Above so many free signs a node is *large*. Its bound comes from the staircase, and a visit to it
# ends after as many rounds as it has had before, so that a bound is never long in coming.
_LARGE, _FIRST_ROUNDS = 300, 12
# The staircase is given the time of so many rounds, and may lose this share of what is missing.
_ROUNDS_A_BOUND, _SLOPPINESS = 6, 0.005
# Up to so many free signs, a dense factor of S takes no longer than a round.
_MOST_FACTORED = 1200
# A small node's multipliers usually prove their estimate less this share of the rows' sizes.
_USUAL_LOSS = 0.01
# Y is rounded by so many hyperplanes, once in so many rounds.
_HYPERPLANES, _ROUNDS_A_ROUNDING = 8, 4
# Two rows that are merged can cancel, so Y gets noise of this size.
_NOISE = 0.02
# In the choice of a tie, no pair counts as surer than this, so that weight decides among the sure.
_LEAST_DOUBT = 1e-3


@dataclass(frozen=True)
class _Patience:
    """When a node is split. The numbers took the least time on the Biq Mac instances."""

    least_rounds: int
    share_of_missing: float
    share_of_row: float
    """It is split once a round gains less than both shares: of what its value lacks, and of the
    mean size of a row, which is about what a split gains."""
    most_rounds: int
    """For a node whose value lacks nothing, but whose multipliers give no proof."""


_AT_ROOT, _BELOW_ROOT = _Patience(10, 0.02, 0.05, 120), _Patience(2, 0.2, 0.5, 40)


@dataclass(frozen=True)
class Setting:
    """What all visits of a search share."""

    whole: Whole
    guide: Whole
    """The form for which multipliers are sought: the whole, or that with its penalties eased."""
    goal: Goal
    annealer: Annealer
    control: Control
    seed: int


class Visit:
    def __init__(self, setting: Setting, node: Node, signs: Reals) -> None:
        assert node.start
        self._setting, self._node, self._true = setting, node, Form(setting.whole, node.ties)
        self._form = (
            self._true if setting.guide is setting.whole else Form(setting.guide, node.ties)
        )
        self._start, name = node.start, abs(hash(node.ties))
        self._generator = np.random.default_rng([setting.seed, node.start.rounds, name])
        self.signs, self.value = signs, value_of(setting.whole.cost, signs)
        """The best that are known."""
        self._needed = setting.goal.needed(self.value)
        self.is_late = False
        """Whether the time that is left is too short for another visit."""
        self.nodes: list[Node] = []
        """Those that take the node's place, once it has been visited."""

    def run(self) -> "Visit":
        self.nodes = self._in_rounds() if self._true.row_sizes.any() else [self._without_terms()]
        return self

    def _without_terms(self) -> Node:
        """All assignments of such a node have one value."""
        form, cuts = self._true, self._start.cuts
        self._offer(np.ones((form.n, 1)))
        none = Cuts(cuts.literals[:0], cuts.multipliers[:0])
        bound = Slack(form, form.factor**2 @ form.weights, none).as_it_is()
        return Node(self._node.ties, self._better(bound))

    def _in_rounds(self) -> list[Node]:
        form, control, done = self._form, self._setting.control, self._start.rounds
        generator, is_large = self._generator, form.n > _LARGE
        rounds = Rounds(form, self._first_Y(), self._start.cuts, generator, control.memory / 4)
        last, values = done + max(done, _FIRST_ROUNDS) if is_large else math.inf, [-math.inf]
        while True:
            began, done = clock.now(), done + 1
            value, estimate = rounds.descend(is_closing=values[-1] >= self._needed)
            values.append(value)
            if done % _ROUNDS_A_ROUNDING == 2:
                self._offer(rounds.Y @ generator.standard_normal((rounds.Y.shape[1], _HYPERPLANES)))
            is_hopeful = estimate > self._needed and form.n <= _MOST_FACTORED
            if is_hopeful and (bound := self._slack(DenseSlack, rounds).reach(self._needed)):
                return [Node(self._node.ties, bound)]
            if self._is_spent(done, values):
                return self._parted(rounds, 0)
            reserve = (clock.now() - began) * (_ROUNDS_A_BOUND if is_large else 1)
            self.is_late = control.seconds_left() < reserve
            if done >= last or self.is_late:
                return self._parted(rounds, done)
            rounds.renew_cuts()

    def _is_spent(self, done: int, values: list[float]) -> bool:
        """Whether a split promises more than further rounds do. Late gains are small and noisy."""
        patience = _BELOW_ROOT if self._node.ties else _AT_ROOT
        missing, span = self._needed - values[-1], 1 + done // 4
        if missing <= 0:
            return done >= patience.most_rounds
        gain = (values[-1] - values[max(len(values) - 1 - span, 0)]) / span
        of_row = patience.share_of_row * float(self._form.row_sizes.mean())
        is_slow = gain < min(patience.share_of_missing * missing, of_row)
        return done > patience.least_rounds and is_slow

    def _first_Y(self) -> Array:
        """The parent's, with the two rows of the last tie merged."""
        form, Y = self._form, self._start.Y
        if len(Y) == form.n:
            return Y
        k, literal = self._node.ties[-1]
        gone, kept = np.searchsorted(form.free, [k - 1, abs(literal) - 1])
        merged = np.delete(Y, gone, axis=0)
        merged[kept] += np.sign(literal) * Y[gone]
        merged += _NOISE * self._generator.standard_normal(merged.shape, np.float32)
        merged /= np.sqrt(np.einsum("ij,ij->i", merged, merged))[:, None]
        return merged

    def _offer(self, columns: Reals) -> None:
        """Round to the signs of the best column, improve them, and keep them if they are best."""
        cost = self._setting.whole.cost
        self._keep(self._setting.annealer.quench(best_column(cost, self._form.signs(columns))))

    def _keep(self, signs: Reals) -> None:
        if (value := value_of(self._setting.whole.cost, signs)) < self.value:
            self.signs, self.value, self._needed = signs, value, self._setting.goal.needed(value)

    def _slack(self, kind: type[AnySlack], rounds: Rounds) -> AnySlack:
        """Whichever form the multipliers were sought for, the proof is about the true one."""
        y, cuts = rounds.multipliers()
        return kind(self._true, y + (self._form.diagonal - self._true.diagonal), cuts)

    def _better(self, bound: Bound) -> Bound:
        """A parent's bound holds for its children too."""
        return max(self._node.bound, bound, key=lambda each: each.value)

    def _parted(self, rounds: Rounds, done: int) -> list[Node]:
        """The node with its new bound after so many rounds. For 0, its two halves instead."""
        form, ties = self._form, self._node.ties
        if form.n > _LARGE:
            slack = self._slack(Slack, rounds)
            tolerance = _SLOPPINESS * abs(self._needed - slack.estimate) / form.row_sizes.sum()
            bound = slack.solved(rounds.Y, np.clip(tolerance, 1e-8, 1e-3), self._setting.control)
            if not ties:  # The annealer's random numbers repeat, as no other visit is running.
                self._keep(self._setting.annealer.search(self.signs, None))
        else:
            bound = self._slack(DenseSlack, rounds).settle(
                _USUAL_LOSS * float(form.row_sizes.sum())
            )
        node = Node(ties, self._better(bound), Start(rounds.Y, bound.cuts, done))
        if node.bound.value >= self._needed:
            return [replace(node, start=None)]
        if done:
            return [node]
        other, k = sorted(
            int(form.free[row]) + 1 for row in self._pair(rounds.Y, rounds.multipliers()[0])
        )
        return [replace(node, ties=(*ties, (k, literal))) for literal in (other, -other)]

    def _pair(self, Y: Array, y: Reals) -> Array:
        """Two heavy rows of which the relaxation is unsure whether they agree."""
        sizes = self._form.row_sizes
        weights = (abs(y) + sizes / 10) * (sizes > 0)
        rows = np.argsort(weights)[-_LARGE:]
        shares = weights[rows] / weights.max()
        doubts = np.maximum(1 - abs(Y[rows] @ Y[rows].T), _LEAST_DOUBT)
        scores = np.sqrt(doubts) * np.outer(shares, shares)
        np.fill_diagonal(scores, -1)
        pair: Array = rows[list(np.unravel_index(scores.argmax(), scores.shape))]
        return pair

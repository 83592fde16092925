"""`options.exact`: from a solved relaxation to the best answer, with its proof."""

import math
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.problems.base import Problem
from smoothsdp.result import Certificate, Notice, Rounding, Search, SearchSample, SearchStatus, Tree
from smoothsdp.solver.control import Control, Iterate, Parcel, Progress
from smoothsdp.solver.judge.status import Gap
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.rounding.annealers import annealer_for
from smoothsdp.solver.rounding.penalties import eased
from smoothsdp.solver.rounding.relaxed import Relaxed, Rounded
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.search.forms import Form, Whole
from smoothsdp.solver.search.goals import Goal
from smoothsdp.solver.search.nodes import Bound, Cuts, Node, Start
from smoothsdp.solver.search.pool import MOST_TREE_BYTES
from smoothsdp.solver.search.searches import BranchAndBound
from smoothsdp.solver.search.states import State, packed_nodes
from smoothsdp.solver.search.visits import Setting

# Progress is reported so often, and sampled for the result whenever its time has grown by a share.
_REPORT_SECONDS, _SPACING = 0.1, 1.05


def search_exactly(
    problem: Problem,
    relaxed: Relaxed,
    certificate: Certificate,
    control: Control,
    threads: int,
    resume: Parcel | None,
) -> tuple[Rounding, Search]:
    first = relaxed.to_signs()
    try:
        state = State.of(resume) if resume else _at_root(relaxed, certificate, first)
        setting = _setting(problem, relaxed.sdp, control, state.relief)
    except MemoryError:
        none = Search(status="memory_limit", bound=relaxed.bound, nodes=0, seconds=0, workers=1)
        answers = problem.answer_at(first.best), problem.answer_at(first.before_polish)
        return problem.rounding_of(*answers, relaxed), none
    search = BranchAndBound(setting, state, threads)
    search.offer(first.best)
    return _Account(problem, relaxed, control, setting.goal).of(search, first.before_polish)


def _at_root(relaxed: Relaxed, certificate: Certificate, first: Rounded) -> State:
    """All assignments are one node, with the bound of the plain relaxation."""
    y = (certificate.multipliers + min(certificate.lambda_min, 0.0)) / relaxed.sdp.scale
    value = math.fsum(y.tolist()) - gamma(3) * float(abs(y).sum())
    cuts = Cuts(np.zeros((0, 5), np.int16), np.zeros(0, np.float32))
    root = Node((), Bound(value, y, cuts), Start(relaxed.Y.astype(np.float32), cuts))
    return State(first.best, [root], relief=first.relief)


class _Account:
    """Tells of a search in the problem's own terms, while it runs and when it has ended."""

    def __init__(self, problem: Problem, relaxed: Relaxed, control: Control, goal: Goal) -> None:
        self._problem, self._relaxed, self._control, self._goal = problem, relaxed, control, goal
        self._history: list[SearchSample] = []
        self._reported = -math.inf

    def of(self, search: BranchAndBound, before_polish: Reals) -> tuple[Rounding, Search]:
        problem, relaxed = self._problem, self._relaxed
        self._report(search)
        search.run(lambda: self._report(search))
        state, last = search.state(), self._sample(search)
        best = problem.answer_at(search.signs * search.signs[0])
        first = problem.answer_at(before_polish)
        rounding = problem.rounding_of(best, first, replace(relaxed, bound=last.bound))
        return rounding, Search(
            status=self._status(search, state, rounding),
            bound=last.bound,
            nodes=state.visits,
            seconds=last.seconds,
            workers=1 + len(state.helpers),
            history=[*self._history, last],
            tree=self._tree(state),
        )

    def _sample(self, search: BranchAndBound) -> SearchSample:
        value = self._problem.evaluate(self._problem.answer_at(search.signs))
        bounds = self._goal.stated(value, search.bound), self._relaxed.bound
        bound = (max if self._relaxed.sdp.factor > 0 else min)(bounds)
        return SearchSample(seconds=search.seconds, value=value, bound=bound)

    def _report(self, search: BranchAndBound) -> None:
        if search.seconds < self._reported + _REPORT_SECONDS:
            return
        now, Y, self._reported = self._sample(search), self._relaxed.Y, search.seconds
        if not self._history or now.seconds > _SPACING * self._history[-1].seconds:
            self._history.append(now)
        gap = Gap(now.value, now.bound).relative
        self._control.on_progress(
            Progress("search", Y.shape[1], now.value, 0.0, gap, now.bound, search.visits)
        )
        self._control.on_iterate(Iterate(Y, search=search.state().packed))

    def _status(self, search: BranchAndBound, state: State, rounding: Rounding) -> SearchStatus:
        if rounding.is_exact or (rounding.is_optimal and not state.open):
            return "optimal"
        if not state.open:
            return "precision_limit"
        if self._control.cancel.is_set():
            return "cancelled"
        return "memory_limit" if search.is_full else "time_limit"

    def _tree(self, state: State) -> Tree | None:
        leaves = [*(state.leaves or ()), *(replace(node, start=None) for node in state.open)]
        if state.leaves is not None and sum(leaf.bytes for leaf in leaves) <= MOST_TREE_BYTES:
            step, scale = self._goal.step, self._relaxed.sdp.scale
            return Tree(**packed_nodes(leaves), scale=scale, step=step)
        message = (
            f"the search's tree of {state.visits:,} nodes is too large to keep, and is left out; "
            "its bound is proven all the same, but verify has to search again to confirm it"
        )
        self._relaxed.warnings.append(Notice(code="tree_left_out", message=message))
        return None


def search_parcel(problem: Problem, parcel: Parcel, control: Control, threads: int) -> Parcel:
    """Work on the nodes that another worker has lent, until they are closed or the time is up."""
    state = State.of(parcel)
    setting = _setting(problem, problem.relax(), control, state.relief)
    search = BranchAndBound(setting, state, threads)
    search.run()
    return search.state().packed()


def _setting(problem: Problem, sdp: Sdp, control: Control, relief: Reals | None) -> Setting:
    """What the search does on the side reports nothing, as its objective is not the problem's."""
    whole, options = Whole(sdp.scaled_cost), problem.options
    quiet = Control(
        control.deadline, cancel=control.cancel, memory=control.memory, crew=control.crew
    )
    goal = Goal(sdp, Form(whole, ()), options.tolerance, problem.has_whole_values)
    annealer = annealer_for(whole.cost, np.random.default_rng([options.seed, 2]), quiet)
    guide = whole if relief is None else Whole(eased(whole.cost, relief))
    return Setting(whole, guide, goal, annealer, quiet, options.seed)

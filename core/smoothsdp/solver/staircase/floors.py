"""The Riemannian staircase: descend at one rank, and climb while S has negative eigenvalues.

This is the algorithm that Boumal, Voroninski and Bandeira (2016) state after their Corollary 5. A
floor is the problem at one rank p. On each, find an approximate second-order critical point. If
λmin(S) is near 0 there, Lemma 6 bounds the gap, and the solve ends. If not, an eigenvector of S
leads downhill on a higher floor (Lemma 7). By Theorem 2, p(p+1)/2 > m is almost always high enough.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smoothsdp import clock
from smoothsdp.arrays import Array, with_columns
from smoothsdp.options import SolverOptions
from smoothsdp.result import Floor
from smoothsdp.solver.certificate.proof import Proof
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.descent.preconditioners import Preconditioning
from smoothsdp.solver.descent.spectrum import Span
from smoothsdp.solver.descent.trust_regions import TrustRegions
from smoothsdp.solver.judge.judge import Judge
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.linalg.threads import random_rows
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.point import Point, Start
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution
from smoothsdp.solver.staircase.descent import Descent
from smoothsdp.solver.staircase.escape import escape, leap
from smoothsdp.solver.staircase.examiner import Blocked, Examiner, Outcome, Proven, Unfinished
from smoothsdp.solver.staircase.lookout import Lookout
from smoothsdp.solver.staircase.ranks import column_step, first_rank, next_rank, rank_for

# After so many escapes in a row that gain nothing, the solve has stalled.
_MAX_FRUITLESS_ESCAPES = 6
# Without sweeps, climb only from points that are all but critical, as in the paper.
_CAUTION_WITHOUT_SWEEPS = 100
# New columns make the bound worse, until about so many sweeps have taken them up.
_SWEEPS_TO_RECOVER = 50
# The last proof may have to try this many shifts, so time is kept for them.
_LAST_PROOFS = 3
# With no bound on the trace, a point that has grown this much is taken to be leaving for good.
_DIVERGED = 1e14
# On one floor of a general manifold. More are a sign that the solution is at no smooth point.
_MAX_STEPS = 300
# Products with the Hessian that are spent on a value whose digits the resolution would let go.
_REFINING_PRODUCTS = 500


def solve_sdp(
    sdp: Sdp, options: SolverOptions, control: Control, start: Array | None = None
) -> Solution:
    """Solve to the tolerance or to a limit. Either way the solution carries a valid certificate."""
    return _Staircase(sdp, options, control, start).run()


class _Kept(NamedTuple):
    point: Point
    estimate: float
    """Of λmin(S)."""
    promise: float


class _Staircase:
    def __init__(
        self, sdp: Sdp, options: SolverOptions, control: Control, start: Array | None
    ) -> None:
        self._sdp, self._warm_up, manifold = sdp, options.warm_up, sdp.manifold
        self._max_rank = min(options.max_rank or manifold.n, manifold.n)
        self._generator, for_proofs = np.random.default_rng(options.seed).spawn(2)
        guess = sdp.guess(sdp) if sdp.guess and start is None and options.warm_up else None
        self._point, sample = self._first_point(options.initial_rank, start, guess, control)
        self._below: _Kept | None = None
        """The end of the floor below, until this floor is better."""
        is_bounded = manifold.trace_bound < math.inf
        self._largest_trace = math.inf if is_bounded else _DIVERGED * sample.trace
        self._preconditioning = Preconditioning(sdp, is_near=guess is not None)
        self._judge = Judge(
            sdp, options.tolerance, sample, for_proofs, control, last_proofs=_LAST_PROOFS
        )
        self._control = self._judge.control
        # Near the solution of a pose graph, a few Newton steps beat any number of sweeps.
        is_newtons = guess is not None and manifold.least_rank > 1 and sdp.has_sparse_factor
        sweeps = options.warm_up and not is_newtons
        self._descent = Descent(self._point, sweeps, self._preconditioning, self._control)
        self._floors: list[Floor] = []
        self._estimate = 0.0
        self._seconds_a_column = 0.0
        """What the sweeps after a climb will take, for each column of Y."""
        self._fruitless, self._depth = 0, -math.inf

    def run(self) -> Solution:
        manifold = self._sdp.manifold
        if not manifold.contains(self._point.Y):
            is_capped = self._max_rank < min(manifold.theorem_rank, manifold.n)
            return self._finish_early(lacks_rank=is_capped)
        if not manifold.is_smooth_at(self._point.Y):
            return self._finish_early()
        while isinstance(outcome := self._descend(), Blocked):
            if not self._climb(outcome):
                is_capped = outcome.lowest < 0 and self._max_rank <= self._point.rank < manifold.n
                return self._finish_early(lacks_rank=is_capped)
        return self._finish(outcome.proof) if isinstance(outcome, Proven) else self._finish_early()

    def _first_point(
        self, rank: int | None, start: Array | None, guess: Array | None, control: Control
    ) -> tuple[Point, Point]:
        """And one that shows the size of the cost, for which few random columns do as well."""
        cost, manifold, generator = self._sdp.scaled_cost, self._sdp.manifold, self._generator
        if guess is not None and rank is None:
            start = with_columns(guess, min(guess.shape[1] + 1, self._max_rank))
        if start is None:
            rank = rank or min(first_rank(self._sdp), self._max_rank)
            if isinstance(manifold, FixedDiagonal) and rank > LANES:
                Y, few = (manifold.random_point(each, generator) for each in (rank, LANES // 2))
                return Start(cost, manifold, Y), Point(cost, manifold, few)
            start = random_rows(generator, (manifold.n, rank), manifold.dtype)
        Y = start.astype(manifold.dtype, copy=False)
        point = Point(cost, manifold, manifold.first_point(Y, self._max_rank, generator, control))
        return point, point

    def _descend(self) -> Outcome:
        """Descend on this floor until it is proven or blocked, or there is reason to give up."""
        examiner, began = self._examiner(), clock.now()
        outcome: Outcome = Unfinished(math.inf)
        while isinstance(outcome, Unfinished):
            following = self._descent.advance(self._point, outcome.shortfall)
            span = self._move_to(following or self._point)
            if self._control.expired() or self._is_lost():
                break
            self._control.on_progress(
                self._judge.aims.progress(self._descent.phase, self._point, self._estimate)
            )
            shortcut = examiner.try_least_rank(span, self._descent.work) if self._warm_up else None
            outcome = shortcut or examiner.examine(span, self._descent.work, stuck=not following)
            self._estimate = examiner.estimate
        if isinstance(outcome, Proven):
            self._point = outcome.point
        self._floors.append(floor := self._descent.close(self._sdp.objective(self._point.value)))
        if floor.sweeps:
            sweeps = max(floor.sweeps, _SWEEPS_TO_RECOVER)
            self._seconds_a_column = (
                _SWEEPS_TO_RECOVER * (clock.now() - began) / sweeps / floor.rank
            )
        return outcome

    def _climb(self, blocked: Blocked) -> bool:
        """Leave the saddle along the negative eigenvectors of S, with more columns if need be."""
        rank, lowest = self._point.rank, blocked.lowest
        # An escape bore fruit if it left less negative curvature, or if Y took up the columns.
        has_room = blocked.span.used < rank
        self._fruitless = self._fruitless + 1 if has_room and lowest < self._depth / 2 else 0
        self._depth = lowest
        if self._fruitless or not has_room:
            rank = self._next_rank(-lowest / (self._judge.aims.shift(self._point) or 1.0))
        can_escape = lowest < 0 and rank > blocked.span.used
        is_worth_it = self._fruitless < _MAX_FRUITLESS_ESCAPES
        return can_escape and is_worth_it and self._escape(blocked, self._affordable(rank))

    def _affordable(self, rank: int) -> int:
        """This rank, or a lower one whose sweeps fit in the time. If none does, the time is up."""
        least, left = min(rank, self._next_rank()), self._control.seconds_left()
        while rank > least and rank * self._seconds_a_column > left:
            rank = max(rank - column_step(self._sdp), least)
        if rank > self._point.rank and rank * self._seconds_a_column > left:
            self._control.deadline = clock.now()  # The last proof gets the rest.
        return rank

    def _examiner(self) -> Examiner:
        # Sweeps turn random columns into eigenvectors sooner than a search finds them.
        has_sweeps = self._descent.has_sweeps
        most_vectors = LANES if has_sweeps else self._max_rank
        lookout = Lookout(
            self._judge,
            self._generator,
            has_sweeps=has_sweeps,
            new_columns=min(self._next_rank() - self._point.rank, most_vectors),
            caution=2.0**self._fruitless * (1 if has_sweeps else _CAUTION_WITHOUT_SWEEPS),
        )
        return Examiner(self._judge, self._preconditioning, lookout)

    def _move_to(self, point: Point) -> Span:
        self._point = point
        self._control.on_iterate(Iterate(point.Y))
        span = Span(point)
        self._estimate = span.lowest
        if self._below and self._promise(point, span.likely_lowest) >= self._below.promise:
            self._below = None
        return span

    def _promise(self, point: Point, estimate: float) -> float:
        """The higher this is, the smaller the gap that the point is likely to be proven to have."""
        return estimate * point.trace - point.excess

    def _is_lost(self) -> bool:
        is_crawling = not self._sdp.manifold.is_structured and self._descent.steps > _MAX_STEPS
        return is_crawling or self._point.trace > self._largest_trace

    def _next_rank(self, shortfall: float = 1.0) -> int:
        rank = self._point.rank
        is_swept = self._descent.has_sweeps and rank >= LANES
        following = rank_for(self._sdp, rank, shortfall) if is_swept else next_rank(rank)
        return max(rank, min(following, self._max_rank))

    def _escape(self, blocked: Blocked, rank: int) -> bool:
        if self._control.expired():
            return False
        lifted: Point | None
        estimate = min(self._estimate, blocked.lowest)
        kept = _Kept(self._point, estimate, self._promise(self._point, estimate))
        if self._descent.has_sweeps and rank > self._point.rank:
            lifted = leap(blocked.span, rank, blocked.vectors, self._generator)
        else:
            lifted = escape(blocked.span, rank, blocked.values, blocked.vectors)
        if lifted:
            self._below = self._below or kept
            self._point = lifted
            self._descent.open(lifted)
        return lifted is not None

    def _finish_early(self, *, lacks_rank: bool = False) -> Solution:
        proof = None
        if self._control.expired():
            if self._below:
                self._point, self._estimate, _ = self._below
            self._control.on_progress(
                self._judge.aims.progress("certificate", self._point, self._estimate)
            )
            self._point, proof = self._judge.certifier.salvage(self._point) or (self._point, None)
        return self._finish(proof, lacks_rank=lacks_rank)

    def _finish(self, proof: Proof | None = None, *, lacks_rank: bool = False) -> Solution:
        solution = self._judge.rule(self._point, self._estimate, proof, lacks_rank=lacks_rank)
        if solution.is_blurred and not self._control.expired():
            point = self._refined(self._point)
            refined = self._judge.rule(point, Span(point).lowest)
            solution = refined if refined.status == solution.status else solution
        seconds = self._judge.certifier.seconds
        return replace(solution, floors=self._floors, certificate_seconds=seconds)

    def _refined(self, point: Point) -> Point:
        """As near to a critical point as double precision allows."""
        descent = TrustRegions(self._preconditioning, self._control)
        point = descent.descend(point, _REFINING_PRODUCTS)
        cleared = point.cleared(self._sdp.units.lengths)
        return cleared if cleared and cleared.value <= point.value else point

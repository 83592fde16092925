"""Which method solves an SDP, and which takes over if that one does not get there."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from smoothsdp.options import SolverOptions
from smoothsdp.result import Status
from smoothsdp.solver.control import Allowance, Control, Iterate
from smoothsdp.solver.interior.diagonal import diagonal_needs, solve_diagonal
from smoothsdp.solver.interior.endings import solve_interior
from smoothsdp.solver.interior.work import Needs
from smoothsdp.solver.lagrangian.balanced import Balances, solve_balanced
from smoothsdp.solver.lagrangian.endings import solve_augmented
from smoothsdp.solver.linalg.threads import for_blas
from smoothsdp.solver.manifolds.blocks import FixedBlocks
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.manifolds.general import GeneralEqualities
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution, demerit
from smoothsdp.solver.spectral.endings import solve_spectral
from smoothsdp.solver.spectral.splitting import Splitting
from smoothsdp.solver.spectral.work import (
    MOST_BYTES,
    is_crowded,
    predicted_bytes,
    splitting_that_fits,
)
from smoothsdp.solver.staircase.bounded_diagonal import start_without_slacks
from smoothsdp.solver.staircase.by_amplitudes import has_amplitudes, solve_by_amplitudes
from smoothsdp.solver.staircase.floors import solve_sdp

Method = Callable[[Sdp, SolverOptions, Control, Iterate | None], Solution]

# The interior-point method is the surest, so it goes first if it needs so few nanoseconds.
_QUICK = 5e8
# Many bounds or squares suit the spectral method so well that it then has to be quicker still.
_INSTANT = 5e7
# Otherwise a method that may be far faster, or may crawl, first gets this share of its work.
_TRIAL = 0.5
# If the interior-point method stalls, a low-rank one gets so many times its work, and at least so
# many nanoseconds.
_LAST_RESORT, _LEAST_LAST_WORK = 10, 3e9
# Under a fixed diagonal, sweeps get at least so many nanoseconds. On a dense cost that makes 500 or
# more of them, where 200 are enough as a rule.
_LEAST_TRIAL = 2e7
# They give way only if the time limit holds the work of both methods so many times.
_SPARE = 2
# Under equalities, the spectral method ends within so many steps as a rule, or else crawls.
_TRIAL_STEPS = 500
# Whole blocks take over from cliques only if they need at most so many nanoseconds.
_MOST_RETRY = 6e11


@dataclass(frozen=True)
class _Turn:
    method: Method
    allowance: Allowance = field(default_factory=Allowance)


def solve_by_any_method(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    """The start and the iterates are in the user's units, as checkpoints store them."""
    units, listener = sdp.units, control.on_iterate
    if units.rows is not None:
        factors = units.constraints * sdp.scale

        def report(iterate: Iterate) -> None:
            multipliers = None if iterate.multipliers is None else iterate.multipliers * factors
            listener(replace(iterate, Y=units.given_Y(iterate.Y), multipliers=multipliers))

        control = replace(control, on_iterate=report)
        if start:
            multipliers = None if start.multipliers is None else start.multipliers / factors
            start = replace(start, Y=units.own_Y(start.Y), multipliers=multipliers)
    return _in_turns(sdp, options, control, start)


def bytes_of_chosen_method(sdp: Sdp, options: SolverOptions) -> float:
    """What `interior_point` or `spectral` is predicted to need. Both hold X as dense blocks."""
    if options.method == "spectral":
        return predicted_bytes(sdp)
    return Needs.of(sdp).bytes


def _in_turns(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    """The best of what the methods find, with the work of them all."""
    route = _Route(sdp, options, control, start)
    tried = route.tried
    for turn in route.turns():
        latest = turn.method(sdp, options, replace(control, allowance=turn.allowance), start)
        if latest.status == Status.TIME_LIMIT and turn.allowance.nanoseconds <= 0:
            latest = replace(latest, status=Status.STALLED)
        tried.append(latest)
        is_unproven = latest.status == Status.CONVERGED and latest.method != "interior_point"
        if control.expired() or not (latest.status == Status.STALLED or is_unproven):
            break
    best = min(tried, key=lambda each: (demerit(each), each.method != "interior_point"))
    ending = Status.TIME_LIMIT if control.expired() else tried[-1].status
    return replace(
        best,
        status=ending if best.status == Status.STALLED else best.status,
        floors=[floor for each in tried for floor in each.floors],
        certificate_seconds=sum(each.certificate_seconds for each in tried),
    )


class _Route:
    """Gives the turns one by one, since each depends on how those before it ended."""

    def __init__(
        self, sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
    ) -> None:
        self._sdp, self._options, self._control, self._start = sdp, options, control, start
        self._has_begun_path = bool(start and start.method == "interior_point")
        self.tried: list[Solution] = []
        """The solutions of the turns so far, none of which was final."""

    def turns(self) -> Iterator[_Turn]:
        sdp, method, manifold = self._sdp, self._options.method, self._sdp.manifold
        is_rigid = manifold.radii is not None or isinstance(manifold, FixedBlocks)
        if method == "spectral":
            yield _Turn(partial(_spectral, splitting=Splitting.of(sdp)))
        elif method == "interior_point":
            yield from self._on_path(self._needs())
        else:
            yield from self._by_sweeps()
            if method == "low_rank" or is_capped(sdp, self._options):
                yield from self._at_low_rank(math.inf)
            elif isinstance(manifold, FixedDiagonal) and not has_amplitudes(sdp):
                yield from self._on_diagonal(diagonal_needs(sdp))
            elif is_rigid:
                yield from self._at_low_rank(math.inf)
            else:
                yield from self._by_work(self._needs())

    def _by_sweeps(self) -> Iterator[_Turn]:
        """They choose their own rank, and a checkpoint with multipliers comes from a later turn."""
        options, start = self._options, self._start
        is_free = options.warm_up and not (options.initial_rank or options.max_rank)
        is_first = not start or start.multipliers is None
        if is_free and is_first and (balances := Balances.of(self._sdp)):
            yield _Turn(partial(_balanced, balances=balances))

    def _on_diagonal(self, needs: Needs) -> Iterator[_Turn]:
        """Sweeps are far quicker as a rule, but crawl where a few eigenvalues of C are huge."""
        options, trial = self._options, max(_TRIAL * needs.work, _LEAST_TRIAL)
        is_free = options.warm_up and not options.initial_rank
        if is_free and self._can_afford(replace(needs, work=_SPARE * (trial + needs.work))):
            yield _Turn(_staircase, allowance := Allowance(trial))
            if allowance.nanoseconds > 0:
                return
            yield _Turn(_diagonal)
        yield _Turn(_staircase)

    def _needs(self) -> Needs:
        """The path keeps checkpoints only on whole blocks."""
        needs = Needs.of(self._sdp)
        return needs.unsplit if needs.unsplit and self._has_begun_path else needs

    def _by_work(self, needs: Needs) -> Iterator[_Turn]:
        work = needs.work if self._can_afford(needs) else math.inf
        if not (self._has_begun_path and work < math.inf):
            yield from self._trial(work)
        if work < math.inf:
            yield from self._on_path(needs)
        is_over = any(each.is_solved or each.is_at_its_limit for each in self.tried)
        if not is_over and self.tried[-1].method in ("interior_point", "spectral"):
            yield from self._at_low_rank(max(_LAST_RESORT * work, _LEAST_LAST_WORK))

    def _can_afford(self, needs: Needs) -> bool:
        is_in_time = needs.work <= max(1e9 * self._control.seconds_left(), _INSTANT)
        return needs.bytes <= MOST_BYTES and (is_in_time or self._has_begun_path)

    def _trial(self, work: float) -> Iterator[_Turn]:
        """What goes before the interior-point method, which needs this work."""
        sdp, options, start = self._sdp, self._options, self._start
        has_wishes = options.initial_rank or not options.warm_up or (start and not start.method)
        if sdp.manifold.is_structured or has_wishes:
            yield from self._at_low_rank(max(_TRIAL * work, _QUICK))
            return
        is_spectral = work > _INSTANT and is_crowded(sdp)
        is_entrywise = is_spectral and _has_many_bounds_or_squares(sdp)
        if work <= _QUICK and not is_entrywise:
            return
        if is_spectral and (splitting := splitting_that_fits(sdp)):
            has_time = is_entrywise or work == math.inf
            allowance = Allowance(work if has_time else min(work, _TRIAL_STEPS * splitting.work))
            yield _Turn(partial(_spectral, splitting=splitting), allowance)
        else:
            yield from self._at_low_rank(_TRIAL * work)

    def _on_path(self, needs: Needs) -> Iterator[_Turn]:
        """Whole blocks keep more digits than their cliques."""
        yield _Turn(partial(_interior, needs=needs))
        whole = needs.unsplit
        if whole and whole.work <= _MOST_RETRY and self._can_afford(whole):
            yield _Turn(partial(_interior, needs=whole))

    def _at_low_rank(self, work: float) -> Iterator[_Turn]:
        """Equalities that stall the staircase are not smooth enough for it, and are tried again."""
        manifold, start, allowance = self._sdp.manifold, self._start, Allowance(work)
        is_general = isinstance(manifold, GeneralEqualities)
        has_multipliers = start and start.multipliers is not None and not start.method
        if not (isinstance(manifold, Partial) or (is_general and has_multipliers)):
            yield _Turn(_staircase, allowance)
            if not is_general or self.tried[-1].is_solved or allowance.nanoseconds <= 0:
                return
        yield _Turn(_lagrangian, allowance)


def is_capped(sdp: Sdp, options: SolverOptions) -> bool:
    """Only the low-rank methods can keep to a `max_rank` below the size of a block."""
    if (options.max_rank or sdp.cost.n) >= sdp.cost.n:
        return False
    return (options.max_rank or 0) < sdp.blocks.largest


def _has_many_bounds_or_squares(sdp: Sdp) -> bool:
    given = sdp.manifold.constraints()
    return 2 * int(((given.signs != 0) | given.are_soft).sum()) > len(given.b)


def _staircase(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    Y = start.Y if start else None
    is_free = options.warm_up and not options.initial_rank
    if is_free and not options.max_rank and has_amplitudes(sdp):
        return solve_by_amplitudes(sdp, options, control, Y)
    is_free_to_start = is_free and Y is None
    if is_free_to_start and not isinstance(sdp.manifold, GeneralEqualities):
        Y = start_without_slacks(sdp, options, control)
    return solve_sdp(sdp, options, control, Y)


def _lagrangian(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    if start and start.method:  # Its penalty is another method's.
        start = Iterate(start.Y)
    return solve_augmented(_listed(sdp), options, control, start)


def _balanced(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None, balances: Balances
) -> Solution:
    return solve_balanced(_listed(sdp), options, control, start, balances)


def _interior(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None, needs: Needs
) -> Solution:
    with for_blas(_dense_work(sdp) + len(sdp.manifold.b) ** 3 / 100):
        return solve_interior(_listed(sdp), options, control, start, needs)


def _diagonal(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None
) -> Solution:
    with for_blas(_dense_work(sdp)):
        return solve_diagonal(sdp, options, control)


def _spectral(
    sdp: Sdp, options: SolverOptions, control: Control, start: Iterate | None, splitting: Splitting
) -> Solution:
    with for_blas(_dense_work(sdp)):
        return solve_spectral(_listed(sdp), options, control, start, splitting)


def _dense_work(sdp: Sdp) -> float:
    """Nanoseconds for one product of the largest block, roughly. Threads pay only on long ones."""
    return sdp.blocks.largest**3 / 30


def _listed(sdp: Sdp) -> Sdp:
    """Only the staircase keeps Y on a manifold of general equalities."""
    is_general = isinstance(sdp.manifold, GeneralEqualities)
    return sdp.on(sdp.manifold.as_partial) if is_general else sdp  # type: ignore[attr-defined]

"""The limits on the trace that the first steps of the path show.

The path starts with so large a Z that −𝒜*(y) is soon definite, if any y makes it so.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.path import Path
from smoothsdp.solver.interior.points import first_state, lowest_eigenvalue
from smoothsdp.solver.interior.work import Needs
from smoothsdp.solver.manifolds.trace_bounds import TraceBound, bound_from
from smoothsdp.solver.sdp import Sdp

# So many points of the path count. `verify` has to find them again, and later ones differ by
# more from one machine to another.
EARLY = 7
# The limit is stated with this factor to spare, for the same reason.
_SPARE = 1.1
# `verify` follows the path only if all of it needs at most so many nanoseconds.
_SMALL = 2e9


def is_small(needs: Needs) -> bool:
    return needs.split is None and needs.work <= _SMALL


def stated_limit(sdp: Sdp, form: BlockForm, duals: Iterable[Reals]) -> TraceBound:
    """The least that any of these y proves."""
    bound = _least_limit(sdp, form, duals)
    return replace(bound, trace=_SPARE * bound.trace)


def limit_on_path(sdp: Sdp) -> float:
    """The same without a solve, and with nothing to spare."""
    needs = Needs.of(sdp)
    if not is_small(needs.unsplit or needs):
        return math.inf
    form = BlockForm.of(sdp)
    with np.errstate(all="ignore"):
        return _least_limit(sdp, form, _early_duals(sdp, form)).trace


def _early_duals(sdp: Sdp, form: BlockForm) -> Iterator[Reals]:
    state = first_state(form, np.broadcast_to(sdp.units.lengths, sdp.cost.n), 1.0)
    path = Path(form, math.inf, None)
    with suppress(np.linalg.LinAlgError):
        for _ in range(EARLY - 1):
            yield (state := path.following(state)).y


def _least_limit(sdp: Sdp, form: BlockForm, duals: Iterable[Reals]) -> TraceBound:
    best, least = None, math.inf
    for y in duals:
        combined = form.adjoint(y := -y * (form.softness == 0))
        if combined[form.diagonal].real.min() > 0 and np.isfinite(combined).all():
            lowest = lowest_eigenvalue(form, combined)
            if lowest > 0 and (limit := float(form.b @ y) / lowest) < least:
                best, least = y, limit
    if best is None:
        return TraceBound()
    return bound_from(sdp.manifold.constraints(), -form.given_multipliers(-best))

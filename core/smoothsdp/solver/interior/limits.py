"""The limits on the trace that the first steps of the path show.

The path starts with so large a Z that −𝒜*(y) is soon definite, if any y makes it so.
"""

import math
from collections.abc import Iterable

import numpy as np

from smoothsdp.arrays import Reals
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.points import lowest_eigenvalue
from smoothsdp.solver.interior.work import Needs
from smoothsdp.solver.manifolds.trace_bounds import TraceBound, bound_from
from smoothsdp.solver.sdp import Sdp

# So many points of the path are tried, since each costs an eigenvalue.
EARLY = 7
# Beside a path of more nanoseconds than this, a thorough search for a limit costs little.
_SMALL = 2e9


def is_small(needs: Needs) -> bool:
    return needs.split is None and needs.work <= _SMALL


def least_limit(sdp: Sdp, form: BlockForm, duals: Iterable[Reals]) -> TraceBound:
    """The least that any of these y proves."""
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

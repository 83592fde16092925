"""How listed constraints are treated: as a manifold wholly, or in part."""

from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.manifolds.general import GeneralEqualities
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.manifolds.recognition import recognise

# Every step on a general manifold factors a Gram matrix of this size, several times.
_MOST_SMOOTH = 100


def manifold_for(
    constraints: ConstraintSet,
    is_complex: bool,
    given_bound: float | None,
    *,
    may_be_smooth: bool = False,
) -> Manifold:
    """`given_bound` is the user's word for the trace, taken if the constraints imply none."""
    if constraints.is_plain:
        if product := recognise(constraints.entries, is_complex):
            return product
        if may_be_smooth and len(constraints.b) <= _MOST_SMOOTH:
            return GeneralEqualities(constraints.entries, is_complex, given_bound)
    return Partial(constraints, is_complex, given_bound)

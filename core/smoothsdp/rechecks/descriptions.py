"""What a result says about its Y: `theory`, `blocks` and `variables`."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, hermitian
from smoothsdp.problems.base import Problem
from smoothsdp.rechecks.form import Form, differs
from smoothsdp.result import Result
from smoothsdp.solver.manifolds.base import Manifold

# A Gram matrix of unit normals is clearly regular above the first, and singular below the second.
_REGULAR, _SINGULAR = 1e-4, 1e-14
_MOST_NUMBERS = 4_000_000


def failures(form: Form, result: Result) -> Iterator[str]:
    yield from of_Y(form.problem, form.sdp.manifold, result)
    smooth = result.theory.smooth
    if smooth is not None and _is_smooth(form, result.Y) not in (smooth, None):
        yield f"theory.smooth: it is not {smooth}"


def of_Y(problem: Problem, manifold: Manifold, result: Result) -> Iterator[str]:
    """All but `theory.smooth`, which takes the constraints."""
    theory, Y = result.theory, result.Y
    yield from differs("theory.m", theory.m, len(manifold.b), 0)
    yield from differs("theory.theorem_rank", theory.theorem_rank, manifold.theorem_rank, 0)
    squares = np.maximum(np.linalg.eigvalsh(hermitian(Y) @ Y)[::-1], 0)
    claimed = np.square(theory.singular_values)
    if claimed.shape != squares.shape or not abs(claimed - squares).max() <= 1e-9 * squares[0]:
        yield "theory.singular_values: they are not those of Y"
    least, most = (np.count_nonzero(squares > share * squares[0]) for share in (1.01e-6, 0.99e-6))
    if not least <= theory.numerical_rank <= most:
        yield f"theory.numerical_rank: it is {least}, not {theory.numerical_rank}"
    if theory.rank_deficient != (theory.numerical_rank < result.rank):
        yield "theory.rank_deficient: it does not agree with the ranks"
    if result.blocks != problem.blocks(Y):
        yield "blocks: they are not those of the problem and of Y"
    if (stated := result.variables) is not None:
        found = problem.variables(Y)
        if found is None or found.shape != stated.shape or not np.allclose(stated, found, 1e-9, 0):
            yield "variables: they are not those of Y"


def _is_smooth(form: Form, Y: Array) -> bool | None:
    """Whether the A_iY are linearly independent. None where that is unclear, or long to tell."""
    given, A, m = form.constraints, form.constraints.entries, len(form.constraints.b)
    if form.sdp.manifold.is_structured:
        return True
    if m * max(m, Y.size) > _MOST_NUMBERS:
        return None
    stacked = sparse.csr_array((A.data, (A.owner * A.n + A.row, A.col)), (m * A.n, A.n))
    normals = (stacked @ Y).reshape(m, A.n, -1).astype(np.result_type(Y, A.data, given.factor))
    for column, weight, owner in zip(given.factor.T, given.weights, given.owner, strict=True):
        normals[owner] += weight * np.outer(column, column.conj() @ Y)
    normals = (normals * form.rows[:, None]).reshape(m, -1)
    lengths = np.linalg.norm(normals, axis=1)
    typical = given.norms_between(form.rows, form.rows) * np.linalg.norm(Y / form.rows[:, None])
    units = normals / np.maximum(lengths, 1e-300)[:, None]
    least = np.linalg.eigvalsh((units @ hermitian(units)).real)[0]
    is_regular = least * min((lengths / np.maximum(typical, 1e-300)).min(), 1) ** 2 > _REGULAR
    return True if is_regular else False if least < _SINGULAR else None

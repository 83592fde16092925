"""The central path where the only constraints are a fixed diagonal (Helmberg et al., 1996).

X and S stay feasible, and the linear system is the entrywise product of X and S⁻¹. So a step needs
only products and Cholesky factors, and takes a fraction of the time of one in `path.py`.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import linalg

from smoothsdp.arrays import Array, Reals, hermitian, inner, is_complex
from smoothsdp.options import SolverOptions
from smoothsdp.solver.control import Control
from smoothsdp.solver.interior.work import Needs
from smoothsdp.solver.judge import measures
from smoothsdp.solver.judge.hearing import Hearing
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.solution import Solution

# Costs with penalties take about the first number of steps.
_USUAL_STEPS, _MOST_STEPS = 20, 80
# A step is shortened by the first factor until it is inside the cone, and then by the second.
_BACKTRACK, _INSIDE, _SHORTEST = 0.8, 0.9, 1e-3
# So many arrays of the size of X are alive during a step.
_COPIES = 12
# The axes of X below these shares of the largest are tried as noise, and left out.
_NOISE = (1e-5, 1e-8, 0.0)
# So many points are proposed whose gap seems small enough, in the hope of one of low rank.
_MOST_PROPOSALS = 4


def diagonal_needs(sdp: Sdp) -> Needs:
    n, parts = sdp.cost.n, 1 + sdp.manifold.is_complex
    step = 0.25 * parts**2 * n**3 + 30 * parts * n**2 + 3e5
    return Needs(_USUAL_STEPS * step, 8.0 * _COPIES * parts * n**2)


def solve_diagonal(sdp: Sdp, options: SolverOptions, control: Control) -> Solution:
    """A step cannot be interrupted, so none begins that the time left would not allow."""
    control = control.reserving(2 * diagonal_needs(sdp).work / _USUAL_STEPS / 1e9)
    hearing, radii = Hearing(sdp, options, control, "interior_point"), sdp.manifold.radii
    assert radii is not None
    C = sdp.scaled_cost.congruent(radii).apply(np.eye(len(radii), dtype=sdp.manifold.dtype))
    resolution = measures.resolution(sdp, sdp.manifold.trace_bound)

    def proposed(X: Array, y: Reals) -> Solution | None:
        weights, axes = np.linalg.eigh(X)
        for rank in sorted({int((weights > share * weights[-1]).sum()) for share in _NOISE}):
            Y = radii[:, None] * (axes[:, -rank:] * np.sqrt(weights[-rank:]))[:, ::-1]
            if solution := hearing.propose(hearing.point(Y, y / radii**2), 0.0):
                return solution
        return None

    solution, proposals = None, 0
    for steps, (X, y) in enumerate(_path(C)):
        value = inner(C, X)
        gap, size = sdp.worth * (value - y.sum()), abs(sdp.objective(value))
        if gap <= max(options.tolerance * size, resolution) / 2:
            solution, proposals = proposed(X, y) or solution, proposals + 1
        is_over = proposals == _MOST_PROPOSALS or steps == _MOST_STEPS or hearing.control.expired()
        is_lean = solution and solution.Y.shape[1] <= sdp.manifold.theorem_rank
        if is_over or (solution and is_lean and not solution.is_blurred):
            break
        residual = float(np.sqrt(abs(inner(S := C - np.diag(y), S @ X))))
        hearing.report(len(X), value, gap / (size + gap or 1), 2 * residual)
    return hearing.closed(solution or proposed(X, y) or hearing.best(), "interior_point", steps)


def _path(C: Array) -> Iterator[tuple[Array, Reals]]:
    """Each X with a unit diagonal, and y, for which X and C − diag(y) are definite."""
    sums = abs(C).sum(axis=1) - abs(C.diagonal())
    X, y = np.eye(len(C), dtype=C.dtype), C.diagonal().real - 1.1 * sums - 0.1 * (sums.mean() or 1)
    with suppress(np.linalg.LinAlgError):
        while True:
            yield X, y
            X, y = _following(C - np.diag(y), X, y)


def _following(S: Array, X: Array, y: Reals) -> tuple[Array, Reals]:
    """By Mehrotra's predictor and corrector."""
    invert = linalg.lapack.ztrtri if is_complex(S) else linalg.lapack.dtrtri
    root = invert(linalg.cholesky(S, check_finite=False))[0]
    inverse = root @ hermitian(root)
    system = linalg.cho_factor((inverse * X.conj()).real, check_finite=False)

    def step(aim: float, bend: Array) -> tuple[Array, Reals]:
        """Towards SX = aim·I + bend."""
        missing = 1 - aim * inverse.diagonal() - np.einsum("ij,ji->i", inverse, bend)
        dy = linalg.cho_solve(system, missing.real, check_finite=False)
        dX = inverse @ (dy[:, None] * X + bend) + aim * inverse
        dX = (dX + hermitian(dX)) / 2 - X
        np.fill_diagonal(dX, 0)
        return dX, dy

    dX, dy = step(0.0, np.zeros_like(X))
    length = min(_length(X, dX), _length(S, np.diag(-dy)))
    dX, dy = step(max(1 - length, 0.1) ** 2 * inner(S, X) / len(X), dy[:, None] * dX)
    primal, dual = _length(X, dX), _length(S, np.diag(-dy))
    if max(primal, dual) == 0:
        raise np.linalg.LinAlgError("roundoff leaves no step")
    return X + primal * dX, y + dual * dy


def _length(matrix: Array, step: Array) -> float:
    """A share of the step that leaves the matrix well inside the cone."""
    factor = linalg.lapack.zpotrf if is_complex(matrix) else linalg.lapack.dpotrf
    length = 1.0
    while factor((matrix + length / _INSIDE * step).T, lower=1, overwrite_a=1, clean=0)[1]:
        if (length := _BACKTRACK * length) < _SHORTEST:
            return 0.0
    return length

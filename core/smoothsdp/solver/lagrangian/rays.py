"""The rays that show an SDP to have no feasible point, or no finite optimum."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from smoothsdp.arrays import Array, Reals, diagonal_matrix, inner
from smoothsdp.options import SolverOptions
from smoothsdp.result import Ray
from smoothsdp.solver.certificate.certifier import Certifier
from smoothsdp.solver.constraint_sets import ConstraintSet
from smoothsdp.solver.control import Control
from smoothsdp.solver.costs import SparseCost
from smoothsdp.solver.equalities import Equalities
from smoothsdp.solver.lagrangian.point import Candidate
from smoothsdp.solver.lagrangian.rounds import Rounds
from smoothsdp.solver.manifolds.partial import Partial
from smoothsdp.solver.rounding_errors import gamma
from smoothsdp.solver.sdp import Sdp

# Without a bound on the trace, a ray must rule out every X up to this many times the usual size.
FAR = 1e8
_MOST_ROUNDS = 40


class Disproof:
    """Every feasible X has bᵀy ≤ ⟨𝒜*(y),X⟩ ≤ λmax(𝒜*(y))·tr X, for any y of the right signs."""

    def __init__(self, manifold: Partial, generator: np.random.Generator, control: Control) -> None:
        self._manifold, self._generator = manifold, generator
        self._control = replace(control, on_progress=lambda _: None)
        self._bare = Sdp(SparseCost(sparse.csr_array((manifold.n, manifold.n))), manifold)

    @cached_property
    def contradiction(self) -> Reals:
        """The part of b that no Hermitian X can meet, as a y with 𝒜*(y) = 0 up to rounding."""
        given = self._manifold.constraints()
        weights = given.are_plain / given.sizes
        rows, rest = (given.entries.by_entry @ diagonal_matrix(weights)).T, given.b * weights
        system = sparse.hstack([rows.real, rows.imag], "csr")
        for _ in range(3 * bool(system.nnz)):
            rest = rest - system @ lsqr(system, rest, atol=1e-15, btol=1e-15, iter_lim=200)[0]
        is_noise = np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(given.b * weights)
        y: Reals = rest * weights * (not is_noise)
        return y

    def ray(self, Y: Array, y: Reals, reach: float) -> Ray | None:
        """The ray along y, if that proves that no X with a trace up to `reach` is feasible."""
        manifold, bare = self._manifold, self._bare
        y = y / (manifold.b @ y)
        terms = manifold.b * y
        least = math.fsum(terms.tolist()) - gamma(4) * float(abs(terms).sum())
        ray = Candidate(bare.scaled_cost, manifold, Y, y)
        if least < 0.5 or ray.slack.diagonal().min() * reach < -1:
            return None
        certifier = Certifier(bare, 0.5, ray, self._generator, self._control)
        if not (proof := certifier.above(ray, 0.9 * least / reach)):
            return None
        violation = max(ray.slack_error - proof.lambda_min, 0.0) / least * (1 + gamma(4))
        return Ray(multipliers=y, violation=violation) if violation * reach < 1 else None


def ray_of_descent(
    sdp: Sdp, options: SolverOptions, generator: np.random.Generator, control: Control
) -> Ray | None:
    """Minimise ⟨C,D⟩ over the D of trace 1 that change no constraint for the worse."""
    given, n, cost = sdp.manifold.constraints(), sdp.manifold.n, sdp.scaled_cost
    rows, ones = np.arange(n), np.ones(n)
    level = replace(given, entries=replace(given.entries, b=np.zeros(len(given.b))))
    trace = ConstraintSet.of(Equalities(n, ones[:1], 0 * rows, rows, rows, ones))
    manifold = Partial(ConstraintSet.joined(n, [level, trace]), sdp.manifold.is_complex, None)
    rough = options.model_copy(update={"tolerance": 1e-2})
    rounds = Rounds(cost, manifold, rough, generator, control)
    for latest in islice(rounds.run(None), _MOST_ROUNDS):
        Y = latest.Y
        fall = -inner(cost.apply(Y), Y) / inner(Y, Y)
        violations = abs(manifold.violations(Y)[:-1]) / inner(Y, Y)
        worst = float((violations / given.sizes).max())
        # Where the constraints are not smooth, a violation can gain its square root.
        if fall > 0 and worst <= min(0.1 * fall / FAR, 1e-4 * fall**2):
            fall *= sdp.scale
            return Ray(Y=Y / math.sqrt(fall * inner(Y, Y)), violation=violations.max() / fall)
        if latest.multipliers[-1] + latest.lowest > -1e-6 or control.expired():
            break
    return None

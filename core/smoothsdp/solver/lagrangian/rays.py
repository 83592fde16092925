"""The rays that show an SDP to have no feasible point, or no finite optimum."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Reals, inner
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


def ray_of_multipliers(
    sdp: Sdp, point: Candidate, reach: float, generator: np.random.Generator, control: Control
) -> Ray | None:
    """A y that proves that no X with a trace up to `reach` is feasible, if the multipliers are one.

    Every feasible X has bᵀy ≤ ⟨𝒜*(y),X⟩ ≤ λmax(𝒜*(y))·tr X.
    """
    manifold = point.manifold
    y: Reals = point.multipliers / (manifold.b @ point.multipliers)
    terms = manifold.b * y
    least = math.fsum(terms.tolist()) - gamma(4) * float(abs(terms).sum())
    bare = Sdp(SparseCost(sparse.csr_array((manifold.n, manifold.n))), manifold)
    ray = Candidate(bare.scaled_cost, manifold, point.Y, y)
    quiet = replace(control, on_progress=lambda _: None)
    proof = Certifier(bare, 0.5, ray, generator, quiet).above(ray, 0.9 * least / reach)
    if proof is None or least < 0.5:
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

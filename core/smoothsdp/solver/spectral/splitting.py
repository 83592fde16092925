"""Douglas and Rachford's splitting, which is ADMM, between the cone and the constraints.

The state z is x − S/σ, so one eigendecomposition gives both a semidefinite x and a semidefinite S.
A step finds the u that minimises the cost plus σ/2·‖u − x − S/σ‖² under the constraints, and moves
z by u − x. That minimum is one clip and one linear solve, as long as no bounded number is in a row
of the system. Those that are, and the values of inequalities, have *copies* at the end of z, whose
bounds go with the cone.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Reals
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.spectral.bounds import Bounds, are_walls
from smoothsdp.solver.spectral.program import Program
from smoothsdp.solver.spectral.systems import System


@dataclass(frozen=True)
class Step:
    z: Reals
    x: Reals
    move: Reals
    """u − x."""
    residual: float
    """Its norm, which a plain step never raises."""


class Splitting:
    margin = 0.0

    @classmethod
    def of(cls, sdp: Sdp) -> "Splitting":
        manifold = sdp.manifold
        return cls(
            Program(sdp.scaled_cost, manifold.constraints(), sdp.blocks, manifold.is_complex)
        )

    def __init__(self, program: Program) -> None:
        self.program, A, size = program, program.A, program.cone.size
        is_single, is_soft = np.diff(A.indptr) == 1, program.softness > 0
        place = np.r_[A.indices, 0][A.indptr[:-1]]
        is_bound = is_single & ~is_soft
        is_shared = np.bincount(place[is_bound], minlength=size + 1)[place] > 1
        is_bound &= are_walls(program.least, program.most) | ~is_shared
        self._targets = np.flatnonzero(is_single & is_soft)
        self._aimed_at, weights = place[self._targets], 1 / program.softness[self._targets]
        self._curvature = np.bincount(self._aimed_at, weights, size)
        self._cost = program.c - np.bincount(
            self._aimed_at, weights * program.b[self._targets], size
        )

        self._rows = rows = np.flatnonzero(~is_bound & ~(is_single & is_soft))
        self._A = sparse.csr_array(A[rows])
        self._At, self.system = sparse.csr_array(self._A.T), System(self._A)
        self._open = np.flatnonzero(
            np.isfinite(program.least[rows]) | np.isfinite(program.most[rows])
        )

        bounds, place = np.flatnonzero(is_bound), place[is_bound]
        walls = Bounds(program, bounds, place, size)
        self._is_fixed = walls.floor == walls.ceiling
        is_copied = ((np.diff(self._At.indptr) > 0) & ~self._is_fixed)[place]
        self._copied, copy = np.unique(place[is_copied], return_inverse=True)
        self._direct = Bounds(program, bounds[~is_copied], place[~is_copied], size)
        count = len(self._copied) + len(self._open)
        places = np.r_[copy, len(self._copied) : count]
        self._copies = Bounds(program, np.r_[bounds[is_copied], rows[self._open]], places, count)
        self.size, self._y, self.penalty = size + count, np.zeros(len(rows)), 0.0
        self._pull = np.zeros(size)
        """Aᵀy."""

    @property
    def work(self) -> float:
        """Nanoseconds that a step takes with its acceleration, roughly."""
        linear = 40 * self.size + 4 * self._A.nnz + 2 * self.system.entries
        return 2e5 + self.program.cone.work + linear

    def set_penalty(self, penalty: float) -> None:
        program, is_first = self.program, not self.penalty
        self.penalty, self._stiffness = penalty, penalty + self._curvature
        self._stiffness[self._copied] += penalty
        self._give = np.where(self._is_fixed, 0, penalty / self._stiffness)
        self._extra = penalty * program.softness[self._rows]
        self._extra[self._open] += 1
        if is_first or self._curvature[self._A.indices].any() or program.softness[self._rows].any():
            self._solve = self.system.solver(self._give, self._extra)

    def set_margin(self, margin: float) -> None:
        """Take this multiple of I off the cost, which leaves it as the least eigenvalue of S."""
        self._cost[self.program.cone.diagonal] -= margin - self.margin
        self.margin = margin

    def state(self, x: Reals, multipliers: Reals) -> Reals:
        copies = np.r_[x[self._copied], (self._A @ x)[self._open]]
        S = np.r_[self.program.slack(multipliers), self._copies.forces(multipliers)]
        return np.asarray(np.r_[x, copies] - S / self.penalty)

    def step(self, z: Reals, error: float) -> Step:
        size = self.program.cone.size
        copies = self._copies.nearest(z[size:], np.broadcast_to(self.penalty, self.size - size))
        x = np.concatenate([*self.program.cone.projected(z, error), copies])
        move = self._constrained(2 * x - z)[0] - x
        return Step(z, x, move, float(np.linalg.norm(move)))

    def dual(self, step: Step) -> tuple[Reals, Reals]:
        """The multipliers that fit the step's S best, and the part of the move that they leave."""
        program, size = self.program, self.program.cone.size
        u, S = step.x + step.move, step.x - step.z
        nearest, free = self._constrained(u + S)
        multipliers, targets = np.zeros(len(program.b)), self._targets
        self._copies.share_out(self.penalty * S[size:], multipliers)
        multipliers[self._rows] = self.penalty * self._y
        forces = self._stiffness * (nearest[:size] - free) - self.penalty * self._pull
        self._direct.share_out(forces, multipliers)
        misses = program.b[targets] - nearest[self._aimed_at]
        multipliers[targets] = misses / program.softness[targets]
        return np.clip(multipliers, program.least, program.most), nearest - u

    def _constrained(self, point: Reals) -> tuple[Reals, Reals]:
        """The u for this point, and what it would be without the constraints."""
        size, copied = self.program.cone.size, self._copied
        free, values = point[:size].astype(float), point[size + len(copied) :]
        free[copied] += point[size : size + len(copied)]
        np.divide(self.penalty * free - self._cost, self._stiffness, out=free)
        u = self._direct.nearest(free, self._stiffness)
        if len(self._rows):
            wanted = self.program.b[self._rows]
            wanted[self._open] = values
            reached = self._A @ (u + self._give * self._pull) + self._extra * self._y
            self._y = self._y + self._solve(wanted - reached)
            self._pull = self._At @ self._y
            u += self._give * self._pull
        return np.concatenate([u, u[copied], values - self._y[self._open]]), free

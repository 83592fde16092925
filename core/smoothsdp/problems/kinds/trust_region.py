"""The trust-region subproblem: minimise ½xᴴHx + Re gᴴx over a ball or a sphere.

The rows of Y stand for x/radius, then for a slack that fills the ball up to a sphere, then for the
number 1. With two constraints the relaxation is exact, in the hard case too.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field, StrictBool

from smoothsdp.arrays import Array, diagonal_matrix, inner, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.dense import LARGEST
from smoothsdp.inputs.matrices import CostMatrix, Vector
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import Symmetrize, check_scale, symmetric_cost
from smoothsdp.options import Number
from smoothsdp.problems.answers import TOLERANCE, array_in, require
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.bordering import bordered
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.traces import FixedTraces
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp


class TrustRegion(Problem):
    """The global minimum of ½xᵀHx + gᵀx over ‖x‖ ≤ radius, for any symmetric H."""

    main_input = "H"
    examples = (
        Example(
            "trust_region",
            "The hard case, where g is orthogonal to the lowest eigenvector: the minimum is −10.05",
            {
                "kind": "trust_region",
                "H": [[0, 0, 0], [0, -20, 0], [0, 0, 0]],
                "g": [1, 0, -1],
                "radius": 1,
            },
        ),
    )

    kind: Literal["trust_region"]
    H: CostMatrix
    g: Vector
    radius: Number = Field(default=1.0, ge=1e-40, le=1e40)
    boundary: StrictBool = False
    """True asks for ‖x‖ = radius."""
    symmetrize: Symmetrize | None = None

    def check(self, field: FieldReading) -> None:
        self.H = symmetric_cost(self.H, self.symmetrize, "H")
        if len(self.g) != (n := self.H.shape[0]):
            raise InvalidProblem(f"it has {len(self.g)} entries, but H is {n}×{n}", "g")
        size = check_scale(self.H, "H") * self.radius**2 + check_scale(self.g, "g") * self.radius
        if size and not 1 / LARGEST <= size <= LARGEST:
            raise InvalidProblem(f"it makes values of size {size:g}; rescale the data", "radius")

    def manifold(self) -> FixedTraces:
        groups = np.r_[np.zeros(len(self.g) + (not self.boundary), np.int64), 1]
        identity, ones = diagonal_matrix(np.ones(len(groups))), np.ones(2)
        return FixedTraces(identity, groups, ones, ones, is_complex(self.H) or is_complex(self.g))

    def relax(self) -> Sdp:
        column = np.pad(self.g / self.radius, (0, int(not self.boundary)))
        factor = self.radius**2 / 2
        error = gamma(4) * self.radius * float(np.linalg.norm(self.g))
        return Sdp(as_cost(bordered(self.H, column)), self.manifold(), 0.0, factor, error)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        """Y gives a point inside the sphere, and a direction along which the cost is level."""
        Y = relaxed.Y
        inside = Y[:-1] @ Y[-1].conj()
        level = np.linalg.svd(Y[:-1] - np.outer(inside, Y[-1]), full_matrices=False)[0][:, 0]
        along = inner(inside, level)
        root = math.sqrt(max(along**2 + 1 - inner(inside, inside), 0))
        ends = [np.r_[inside + step * level, 1][:, None] for step in (root - along, -root - along)]
        points = [relaxed.sdp.manifold.restore(end) for end in ends]
        first = min(points, key=lambda point: self.evaluate(self._answer(point)))
        return self._answer(relaxed.polish(first).Y), self._answer(first)

    def _answer(self, Y: Array) -> Answer:
        return Answer(x=self.radius * Y[: len(self.g), 0] * Y[-1, 0].conj())

    def evaluate(self, answer: Answer) -> float:
        x = array_in(answer.x, self.g.shape, self.manifold().dtype)
        excess = np.linalg.norm(x) / self.radius - 1
        require((abs(excess) if self.boundary else excess) <= TOLERANCE, "x has the wrong length")
        return inner(x, self.H @ x) / 2 + inner(self.g, x)

"""An SDP in the user's own C and constraints."""

from typing import Literal

from smoothsdp.arrays import Reals, diagonal_matrix
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.matrices import Matrix
from smoothsdp.inputs.symmetry import Symmetrize, symmetric
from smoothsdp.problems.base import Example, Problem, Relaxed
from smoothsdp.problems.constraints import Constraints, manifold_of
from smoothsdp.result import Rounding
from smoothsdp.solver.costs import as_cost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.signs import round_to_signs


class GeneralSdp(Problem):
    """Minimise or maximise ⟨C,X⟩ over the X ⪰ 0 that meet the constraints."""

    main_input = "C"
    examples = (
        Example(
            "sdp",
            "An SDP with a unit diagonal: the optimum is −2",
            {
                "C": [[0, 1], [1, 0]],
                "constraints": {"type": "diagonal"},
                "options": {"tolerance": 1e-9},
            },
        ),
        Example(
            "sdp_sparse",
            "A sparse C, maximised under a given diagonal: the optimum is 16",
            {
                "C": {"shape": [3, 3], "row": [0, 1], "col": [1, 2], "data": [1, 1]},
                "symmetrize": "mirror",
                "constraints": {"type": "diagonal", "values": [1, 4, 9]},
                "sense": "max",
            },
        ),
    )

    kind: Literal["sdp"] = "sdp"
    C: Matrix
    constraints: Constraints
    sense: Literal["min", "max"] = "min"
    symmetrize: Symmetrize | None = None
    """What an unsymmetric C means: `average` is (C + Cᵀ)/2; `mirror` copies a filled triangle."""

    def check(self) -> None:
        if self.C.dtype.kind == "c":
            raise InvalidProblem("it is complex, and only real costs are solved", "C")
        self.C = symmetric(self.C, self.symmetrize, "C")

    def manifold(self) -> FixedDiagonal:
        return manifold_of(self.constraints, self.C.shape[0])

    def relax(self) -> Sdp:
        if self.sense == "max":
            return Sdp(as_cost(-self.C), self.manifold(), factor=-1.0)
        return Sdp(as_cost(self.C), self.manifold())

    def round(self, relaxed: Relaxed) -> Rounding:
        sdp, radii = relaxed.sdp, self.manifold().radii
        cost = sdp.scaled_cost
        if (radii != 1).any():
            cost = as_cost(diagonal_matrix(radii) @ cost.explicit() @ diagonal_matrix(radii))
        found = round_to_signs(
            cost,
            relaxed.Y,
            relaxed.generator,
            relaxed.control,
            unbeatable=sdp.value_within(1e-8, relaxed.bound),
            extra_seconds=self.options.rounding_seconds,
        )
        x = radii * found.signs
        return Rounding(
            value=self._value(x),
            gap=abs(relaxed.bound - self._value(x)),
            value_before_polish=self._value(radii * found.before_polish),
            x=x,
        )

    def _value(self, x: Reals) -> float:
        return float(x @ (self.C @ x))

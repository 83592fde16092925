"""An SDP in the user's own C and constraints."""

from typing import Literal

from pydantic import PrivateAttr

from smoothsdp.arrays import is_complex
from smoothsdp.inputs.matrices import CostMatrix
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import Symmetrize, symmetric_cost
from smoothsdp.problems.answers import has_whole_form, least_rank_value
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.constraints import Constraints, Linear, manifold_of
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp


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
        Example(
            "sdp_trace",
            "A complex C with trace 1: the optimum is its least eigenvalue, 1",
            {
                "C": {"real": [[2, 0], [0, 2]], "imag": [[0, 1], [-1, 0]]},
                "constraints": {"type": "trace"},
            },
        ),
        Example(
            "sdp_linear",
            "Your own equalities, tr X = 1 and X₀₁ = 0.3: the optimum is 1.1",
            {
                "C": [[1, 0], [0, 2]],
                "constraints": {
                    "type": "linear",
                    "A": [[[1, 0], [0, 1]], [[0, 0.5], [0.5, 0]]],
                    "b": [1, 0.3],
                },
            },
        ),
    )

    kind: Literal["sdp"] = "sdp"
    C: CostMatrix
    constraints: Constraints
    sense: Literal["min", "max"] = "min"
    symmetrize: Symmetrize | None = None
    """What an unsymmetric C means: `average` is (C + Cᴴ)/2; `mirror` copies a filled triangle."""

    _manifold: Manifold = PrivateAttr()

    def check(self, field: FieldReading) -> None:
        self.C = symmetric_cost(self.C, self.symmetrize, "C")
        n = self.C.shape[0]
        self._manifold = manifold_of(
            self.constraints, n, is_complex(self.C), self.symmetrize, field.reading.limits
        )

    def manifold(self) -> Manifold:
        return self._manifold

    def relax(self) -> Sdp:
        if self.sense == "max":
            return Sdp(as_cost(-self.C), self.manifold(), factor=-1.0)
        return Sdp(as_cost(self.C), self.manifold())

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer] | None:
        if any(isinstance(constraint, Linear) for constraint in self.constraints):
            return None
        found = relaxed.round()
        best, first = Answer(x=found.best), Answer(x=found.before_polish)
        # Under ill-conditioned constraints, roundoff can outweigh what the polish gains.
        return (min if self.sense == "min" else max)(best, first, key=self.evaluate), first

    @property
    def has_whole_values(self) -> bool:
        return has_whole_form(self.manifold(), self.C)

    def evaluate(self, answer: Answer) -> float:
        return least_rank_value(answer, self.manifold(), self.C)

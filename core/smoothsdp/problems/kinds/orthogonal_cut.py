"""Orthogonal-Cut: maximise Σ⟨C_ij, O_iO_jᴴ⟩ over orthogonal or unitary matrices O_i."""

import math
from typing import Literal

from pydantic import Field

from smoothsdp.arrays import inner, is_complex
from smoothsdp.inputs.matrices import CostMatrix
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import Symmetrize, symmetric_cost
from smoothsdp.options import Integer
from smoothsdp.problems.answers import has_whole_form, orthonormal_rows
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.constraints import check_block_size, identity_blocks
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.definiteness import is_semidefinite
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp


def little_grothendieck(sdp: Sdp) -> float | None:
    """The share of the bound that polar(Y_iG) keeps on average, if the maximised C is ⪰ 0.

    It is the squared mean singular value of a Gaussian d×d matrix over √d (Bandeira, Kennedy and
    Singer, 2016). These are its least values over all d, and exact for d = 1.
    """
    if not is_semidefinite(sdp.scaled_cost.scaled(-1.0)):
        return None
    if not sdp.manifold.is_complex:
        return 2 / math.pi
    return math.pi / 4 if sdp.manifold.least_rank == 1 else (8 / (3 * math.pi)) ** 2


class OrthogonalCut(Problem):
    """Orthogonal matrices, or unitary ones if C is complex, with a bound that no others exceed."""

    main_input = "C"
    examples = (
        Example(
            "orthogonal_cut",
            "Two 2×2 blocks that a quarter turn aligns: the maximum is 8",
            {
                "kind": "orthogonal_cut",
                "C": [[1, 0, 0, -1], [0, 1, 1, 0], [0, 1, 1, 0], [-1, 0, 0, 1]],
                "block_size": 2,
            },
        ),
    )

    kind: Literal["orthogonal_cut"]
    C: CostMatrix
    block_size: Integer = Field(ge=1)
    symmetrize: Symmetrize | None = None

    def check(self, field: FieldReading) -> None:
        self.C = symmetric_cost(self.C, self.symmetrize, "C")
        check_block_size(self.block_size, self.C.shape[0], field.reading.limits)

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self.C.shape[0] // self.block_size, self.block_size, self.block_size

    def manifold(self) -> Manifold:
        return identity_blocks(*self._shape[:2], is_complex(self.C))

    def relax(self) -> Sdp:
        return Sdp(as_cost(-self.C), self.manifold(), factor=-1.0)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        found = relaxed.round()
        best, first = (Y.reshape(self._shape) for Y in (found.best, found.before_polish))
        return Answer(matrices=best), Answer(matrices=first)

    @property
    def has_whole_values(self) -> bool:
        return has_whole_form(self.manifold(), self.C)

    def evaluate(self, answer: Answer) -> float:
        dtype = complex if is_complex(self.C) else float
        Y = orthonormal_rows(answer.matrices, self._shape, dtype).reshape(-1, self.block_size)
        return inner(Y, self.C @ Y)

    def guarantee(self, sdp: Sdp) -> float | None:
        return little_grothendieck(sdp)

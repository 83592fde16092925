"""Synchronization of signs and of phases: maximise xᴴHx over entries of size 1."""

from typing import ClassVar, Literal

import numpy as np

from smoothsdp.arrays import Reals, inner, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.matrices import CostMatrix
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.inputs.symmetry import Symmetrize, symmetric_cost
from smoothsdp.problems.answers import has_whole_form, unit_entries
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.kinds.orthogonal_cut import little_grothendieck
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp


class _UnitSync(Problem):
    main_input = "H"
    has_phases: ClassVar[bool]

    H: CostMatrix
    """H_ij measures x_i times the conjugate of x_j."""
    symmetrize: Symmetrize | None = None

    def check(self, field: FieldReading) -> None:
        if is_complex(self.H) and not self.has_phases:
            raise InvalidProblem("it is complex; set kind to phase_sync", "H")
        self.H = symmetric_cost(self.H, self.symmetrize, "H")

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(self.H.shape[0]), self.has_phases)

    def relax(self) -> Sdp:
        return Sdp(as_cost(-self.H), self.manifold(), factor=-1.0)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        found, dtype = relaxed.round(), complex if self.has_phases else np.int64
        return Answer(x=found.best.astype(dtype)), Answer(x=found.before_polish.astype(dtype))

    def answer_at(self, signs: Reals) -> Answer:
        return Answer(x=signs.astype(np.int64))

    @property
    def is_over_signs(self) -> bool:
        return not self.has_phases

    @property
    def has_whole_values(self) -> bool:
        return has_whole_form(self.manifold(), self.H)

    def evaluate(self, answer: Answer) -> float:
        x = unit_entries(answer.x, self.H.shape[0], complex if self.has_phases else float)
        return inner(x, self.H @ x)

    def guarantee(self, sdp: Sdp) -> float | None:
        return little_grothendieck(sdp)


class Z2Sync(_UnitSync):
    """The signs x with the largest xᵀHx, with a bound that no signs exceed."""

    has_phases = False
    examples = (
        Example(
            "z2_sync",
            "Noisy products of three signs: they are (1, −1, 1)",
            {"kind": "z2_sync", "H": [[0, -1.2, 0.7], [-1.2, 0, -0.9], [0.7, -0.9, 0]]},
        ),
    )

    kind: Literal["z2_sync"]


class PhaseSync(_UnitSync):
    """The phases x with the largest xᴴHx, with a bound that no phases exceed."""

    has_phases = True
    examples = (
        Example(
            "phase_sync",
            "The differences of three phases: they are (1, i, −1)",
            {
                "kind": "phase_sync",
                "H": {
                    "real": [[0, 0, -1], [0, 0, 0], [-1, 0, 0]],
                    "imag": [[0, -1, 0], [1, 0, -1], [0, 1, 0]],
                },
            },
        ),
    )

    kind: Literal["phase_sync"]

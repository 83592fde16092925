"""Ising models: minimise or maximise sᵀJs + hᵀs + offset over s in {−1,1}ⁿ."""

from typing import Literal

import numpy as np

from smoothsdp.arrays import Reals, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.matrices import Vector
from smoothsdp.inputs.models import Offset, SpinModel, checked_offset, stated
from smoothsdp.inputs.reading import FieldReading, Reading
from smoothsdp.inputs.symmetry import check_scale, symmetric_cost
from smoothsdp.low_rank import LowRank
from smoothsdp.problems.answers import are_whole, array_in, require
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.bordering import bordered, total_size
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp

_COMPLEX = "it is complex, but an Ising model is real"


class Ising(Problem):
    """The best spins s in {−1,1}ⁿ for sᵀJs + hᵀs + offset, with a bound that no s beats."""

    main_input = "J"
    examples = (
        Example(
            "ising",
            "Three spins in a field: x = (−1, 1, 1) has the least energy, −6",
            {"kind": "ising", "J": [[0, 2, 1], [0, 0, -1], [0, 0, 0]], "h": [1, 0, -1]},
        ),
    )

    kind: Literal["ising"]
    J: SpinModel
    """A model file, or any square matrix: J_ij and J_ji both count, and the diagonal adds only a
    constant."""
    h: Vector | None = None
    """The linear terms, beside a model file's own."""
    sense: Literal["min", "max"] = "min"
    """If it is left out, a model file's own sense holds."""
    offset: Offset = 0.0
    """A constant that is added to every value and bound, beside a model file's own."""

    def model_post_init(self, reading: Reading | None, /) -> None:
        """Afterwards the fields hold all that a model file said, and so are all that is stored."""
        model = stated(self.J)
        n = (model.terms if model else self.J).shape[0]
        if self.h is not None and is_complex(self.h):
            raise InvalidProblem(_COMPLEX, "h")
        if self.h is not None and len(self.h) != n:
            raise InvalidProblem(f"it has {len(self.h)} entries, but J has {n} rows", "h")
        if model:
            self.sense = model.sense_with(self, FieldReading(reading or Reading(), "J"))
            h = np.zeros(n) if self.h is None else self.h
            self.J, self.h, offset = model.in_spins(h, self.offset)
            self.offset = checked_offset(offset, "offset")

    def check(self, field: FieldReading) -> None:
        if is_complex(self.J):
            raise InvalidProblem(_COMPLEX, "J")
        if self.h is None and not isinstance(self.J, LowRank) and self.J.diagonal().any():
            field.warn(
                "diagonal_is_constant",
                "its diagonal adds only a constant, since the square of a spin is 1; if those "
                "entries are linear terms, move them to h",
            )
        self.J = symmetric_cost(self.J, "average", "J")
        check_scale(self._linear, "h")

    @property
    def _linear(self) -> Reals:
        return np.zeros(self.J.shape[0]) if self.h is None else self.h

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(self.J.shape[0] + 1))

    def relax(self) -> Sdp:
        """With one more sign t, by which all spins are multiplied, hᵀs becomes t·hᵀs."""
        h, sign = self._linear, 1.0 if self.sense == "min" else -1.0
        # Making J symmetric, and adding a file's h and offset, each rounded a number once.
        error = gamma(2) * (total_size(self.J) + float(abs(h).sum()) + abs(self.offset))
        cost = as_cost(bordered(self.J * sign, sign * h / 2))
        return Sdp(cost, self.manifold(), self.offset, sign, error)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        found = relaxed.to_signs()
        return self.answer_at(found.best), self.answer_at(found.before_polish)

    def answer_at(self, signs: Reals) -> Answer:
        return Answer(x=np.where(signs[:-1] == signs[-1], 1, -1))

    @property
    def is_over_signs(self) -> bool:
        return True

    @property
    def has_whole_values(self) -> bool:
        """A QUBO in whole numbers has eighths in J once it is written in spins.

        All values are whole if the one at s = 1 is, and so is the change from flipping one spin.
        Flipping two changes it by 8·J_ij more than flipping each of them does.
        """
        J, h, ones = self.J, self._linear, np.ones(self.J.shape[0])
        if not (are_whole(J * 8.0) and are_whole(8 * np.r_[h, self.offset])):
            return False
        flips = 2 * h + 4 * (J @ ones - as_cost(J).diagonal())
        return are_whole(np.r_[flips, self._energy(ones)])

    def evaluate(self, answer: Answer) -> float:
        spins = array_in(answer.x, (self.J.shape[0],))
        require(np.isin(spins, (-1, 1)).all(), "an entry of x is neither −1 nor 1")
        return self._energy(spins)

    def _energy(self, spins: Reals) -> float:
        s = spins.astype(np.longdouble)
        return float(s @ (self.J @ s + self._linear) + self.offset)

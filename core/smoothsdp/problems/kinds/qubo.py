"""QUBO: minimise or maximise xᵀQx + offset over x in {0,1}ⁿ."""

from typing import Literal

import numpy as np

from smoothsdp.arrays import Reals, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.models import BinaryModel, Offset, checked_offset, stated
from smoothsdp.inputs.reading import FieldReading, Reading
from smoothsdp.inputs.symmetry import symmetric_cost
from smoothsdp.problems.answers import are_whole, array_in, require
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.bordering import bordered, total_size
from smoothsdp.result import Answer
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import long_gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp


class Qubo(Problem):
    """The best x in {0,1}ⁿ for xᵀQx + offset, with a bound that no x beats."""

    main_input = "Q"
    examples = (
        Example(
            "qubo",
            "A QUBO with an upper-triangular Q: x = (1, 0, 1) has the least value, −5",
            {"kind": "qubo", "Q": [[-2, 4, 0], [0, -1, 2], [0, 0, -3]]},
        ),
    )

    kind: Literal["qubo"]
    Q: BinaryModel
    """A model file, or any square matrix: Q_ij and Q_ji both count, and the diagonal holds the
    linear terms."""
    sense: Literal["min", "max"] = "min"
    """If it is left out, a model file's own sense holds."""
    offset: Offset = 0.0
    """A constant that is added to every value and bound, beside a model file's own."""

    def model_post_init(self, reading: Reading | None, /) -> None:
        """Afterwards the fields hold all that a model file said, and so are all that is stored."""
        if model := stated(self.Q):
            self.sense = model.sense_with(self, FieldReading(reading or Reading(), "Q"))
            self.Q, self.offset = model.terms, checked_offset(self.offset + model.offset, "offset")

    def check(self, field: FieldReading) -> None:
        if is_complex(self.Q):
            raise InvalidProblem("it is complex, but a QUBO is real", "Q")
        self.Q = symmetric_cost(self.Q, "average", "Q")

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(self.Q.shape[0] + 1))

    def relax(self) -> Sdp:
        """With x = (1 + t·s)/2 for signs s and t, xᵀQx = ¼(1ᵀQ1 + 2t·sᵀQ1 + sᵀQs)."""
        Q, n, sign = self.Q, self.Q.shape[0], 1.0 if self.sense == "min" else -1.0
        sums = Q @ np.ones(n, np.longdouble)
        error = 2 * long_gamma(3 * n) * total_size(Q) + 2 * long_gamma(1) * abs(self.offset)
        cost = as_cost(bordered(Q * sign, sign * sums.astype(float)))
        return Sdp(cost, self.manifold(), float(sums.sum() / 4 + self.offset), sign / 4, error)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        found = relaxed.to_signs()
        return self.answer_at(found.best), self.answer_at(found.before_polish)

    def answer_at(self, signs: Reals) -> Answer:
        return Answer(x=(signs[:-1] == signs[-1]).astype(np.int64))

    @property
    def is_over_signs(self) -> bool:
        return True

    @property
    def has_whole_values(self) -> bool:
        return are_whole(self.Q, is_form=True) and are_whole(np.array([self.offset]))

    def evaluate(self, answer: Answer) -> float:
        x = array_in(answer.x, (self.Q.shape[0],))
        require(np.isin(x, (0, 1)).all(), "an entry of x is neither 0 nor 1")
        return float(x @ (self.Q @ x.astype(np.longdouble)) + self.offset)

"""An SDP in the user's own C and constraints."""

from typing import Annotated, Literal

from pydantic import PrivateAttr
from scipy import sparse

from smoothsdp.arrays import is_complex
from smoothsdp.errors import InvalidProblem, inside
from smoothsdp.inputs.matrices import AnyStorage, CostMatrix
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, Reading
from smoothsdp.inputs.symmetry import Symmetrize, symmetric_cost
from smoothsdp.problems.answers import has_unit_signs, has_whole_form, least_rank_value
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.constraints import Constraints, Linear, manifold_of
from smoothsdp.problems.entrywise import EntryBounds, check_names
from smoothsdp.problems.least_squares import LeastSquares
from smoothsdp.result import Answer
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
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
        Example(
            "sdp_entries",
            "Max-3-Cut of a triangle, with X_ij ≥ −½: the optimum is −3",
            {
                "C": [[0, 1, 1], [1, 0, 1], [1, 1, 0]],
                "constraints": [{"type": "diagonal"}, {"type": "entries", "lower": -0.5}],
            },
        ),
        Example(
            "sdp_least_squares",
            "The correlation matrix that is nearest to a target: the optimum is 0.139",
            {
                "least_squares": {"target": [[1, 1, 0], [1, 1, 1], [0, 1, 1]]},
                "constraints": {"type": "diagonal"},
            },
        ),
    )

    kind: Literal["sdp"] = "sdp"
    C: Annotated[CostMatrix | None, TAKES_FILE] = None
    """Needed unless there are `least_squares`."""
    constraints: Constraints | None = None
    """Needed unless there are `least_squares`."""
    least_squares: LeastSquares | None = None
    """A sum of squares that is added to the cost."""
    sense: Literal["min", "max"] = "min"
    symmetrize: Symmetrize | None = None
    """What an unsymmetric C means: `average` is (C + Cᴴ)/2; `mirror` copies a filled triangle."""

    _manifold: Manifold = PrivateAttr()

    def check(self, field: FieldReading) -> None:
        squares, constraints, limits = (
            self.least_squares,
            self.constraints or [],
            field.reading.limits,
        )
        if self.C is not None:
            self.C = symmetric_cost(self.C, self.symmetrize, "C")
        for name in () if squares else ("C", "constraints"):
            if getattr(self, name) is None:
                raise InvalidProblem("it is missing, and kind 'sdp' needs it", name)
        check_names(field.reading.labels)
        n, soft = self._cost.shape[0], None
        has_complex = is_complex(self._cost) or any(each.is_complex for each in constraints)
        if squares:
            has_complex |= squares.is_complex
            soft = self._soft_constraints(squares, has_complex, field.reading)
        self._manifold = manifold_of(constraints, n, has_complex, self.symmetrize, limits, soft)

    def _soft_constraints(
        self, squares: LeastSquares, has_complex: bool, reading: Reading
    ) -> ConstraintSet:
        if self.sense == "max":
            raise InvalidProblem("least_squares can only be minimised; negate C instead", "sense")
        if squares.may_mean_unobserved:
            FieldReading(reading, "least_squares").warn(
                "unlisted_targets",
                "the entries that the sparse target does not list count as targets of 0; if they "
                "are unknown, give weights that are 0 there",
            )
        with inside("least_squares"):
            return squares.listed(self._cost.shape[0], has_complex, self.symmetrize, reading.limits)

    @property
    def _cost(self) -> AnyStorage:
        if self.C is not None:
            return self.C
        assert self.least_squares
        return sparse.csr_array((self.least_squares.n,) * 2)

    def manifold(self) -> Manifold:
        return self._manifold

    def relax(self) -> Sdp:
        if self.sense == "max":
            return Sdp(as_cost(-self._cost), self.manifold(), factor=-1.0)
        return Sdp(as_cost(self._cost), self.manifold(), is_sum_of_squares=self.C is None)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer] | None:
        if self._has_own_constraints:
            return None
        found = relaxed.round()
        best, first = Answer(x=found.best), Answer(x=found.before_polish)
        # Under ill-conditioned constraints, roundoff can outweigh what the polish gains.
        return (min if self.sense == "min" else max)(best, first, key=self.evaluate), first

    @property
    def _has_own_constraints(self) -> bool:
        return any(isinstance(each, Linear | EntryBounds) for each in self.constraints or [])

    @property
    def is_over_signs(self) -> bool:
        return has_unit_signs(self._manifold) and not self._has_own_constraints

    @property
    def has_whole_values(self) -> bool:
        return has_whole_form(self.manifold(), self._cost)

    def evaluate(self, answer: Answer) -> float:
        return least_rank_value(answer, self.manifold(), self._cost)

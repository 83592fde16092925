"""Robust principal components by maximum mean absolute deviation (McCoy and Tropp, 2011).

max ‖Dv‖₁² over unit v equals max sᵀDDᵀs over signs s, which the SDP relaxes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field, StrictBool
from scipy import linalg, sparse

from smoothsdp.arrays import Reals, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.inputs.dense import LARGEST, SMALLEST
from smoothsdp.inputs.matrices import DenseMatrix
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.low_rank import LowRank
from smoothsdp.options import Integer
from smoothsdp.problems.answers import array_in, orthonormal_rows, require
from smoothsdp.problems.base import Example, Options, Problem
from smoothsdp.result import Answer, Notice, Status
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp
from smoothsdp.solver.staircase.floors import solve_sdp

_MEDIAN_STEPS = 500
# The tolerance to which `verify` solves the relaxations of the further components again.
_RECHECKED_TO = 1e-8


class RobustPca(Problem):
    """Directions v with the largest ‖Dv‖₁. The objective is its square, for the first of them."""

    main_input = "data"
    examples = (
        Example(
            "robust_pca",
            "Points along the first axis, and one outlier, which plain PCA would follow",
            {
                "kind": "robust_pca",
                "data": [[2, 0], [-2, 0], [3, 0], [-3, 0], [1, 0], [-1, 0], [0, 6]],
                "components": 2,
            },
        ),
    )

    kind: Literal["robust_pca"]
    data: DenseMatrix
    """One row for each observation."""
    components: Integer = Field(default=1, ge=1)
    center: StrictBool | Literal["median", "mean"] = False
    """What to subtract from each row. True is the Euclidean median, which outliers hardly move."""

    def check(self, field: FieldReading) -> None:
        if is_complex(self.data):
            raise InvalidProblem("it is complex, but the data must be real", "data")
        if self.components > (columns := self.data.shape[1]):
            raise InvalidProblem(f"it is above the {columns} columns of the data", "components")
        largest = float(abs(self.data).max())
        if largest and not math.sqrt(SMALLEST) <= largest <= math.sqrt(LARGEST):
            raise InvalidProblem(f"its largest entry is {largest:g}; rescale the data", "data")

    def manifold(self) -> FixedDiagonal:
        return FixedDiagonal(np.ones(len(self.data)))

    def _center(self) -> Reals:
        if not self.center:
            return np.zeros(self.data.shape[1])
        mean: Reals = self.data.mean(axis=0)
        return mean if self.center == "mean" else _euclidean_median(self.data)

    def relax(self) -> Sdp:
        return self._relaxation(self.data - self._center())

    def _relaxation(self, D: Reals) -> Sdp:
        n, k = D.shape
        if k < n:
            cost, terms = as_cost(LowRank(sparse.csr_array((n, n)), D, -np.ones(k))), 2
        else:
            product = D @ D.T
            cost, terms = as_cost(-(product + product.T) / 2), k + 3
        error = gamma(terms) * float(np.linalg.norm(D, axis=1).sum()) ** 2
        return Sdp(cost, self.manifold(), factor=-1.0, error=error)

    def rounding_share(self) -> float:
        return 1 - 0.9 / self.components

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        """Each further component is solved for in the complement of those before it."""
        center = self._center()
        D = remainder = self.data - center
        seconds = relaxed.options.rounding_seconds / self.components
        relaxed = replace(
            relaxed, options=relaxed.options.model_copy(update={"rounding_seconds": seconds})
        )
        components, bounds, unpolished = np.zeros((0, D.shape[1])), [], []
        for number in range(self.components):
            if number:
                remainder = D - D @ components.T @ components
                relaxed = self._solve_further(remainder, number, relaxed)
            found = relaxed.to_signs()
            unpolished.append(_unit_outside(components, found.before_polish @ remainder))
            components = np.vstack([components, _unit_outside(components, found.best @ remainder)])
            # The remainder has the roundoff errors of the projection.
            share = gamma(4 * (D.shape[1] + 2) * (number + 1))
            slack = share * float(np.linalg.norm(D, axis=1).sum())
            bounds.append(math.sqrt(max(relaxed.bound, 0)) + slack)
        norms = abs(D @ components.T).sum(axis=0)
        best = Answer(
            components=components, l1_norms=norms, l1_bounds=np.array(bounds), center=center
        )
        first = np.array(unpolished[:1])
        return best, Answer(components=first, l1_norms=abs(D @ first.T).sum(axis=0), center=center)

    def _solve_further(self, remainder: Reals, number: int, relaxed: Relaxed) -> Relaxed:
        sdp, control = self._relaxation(remainder), relaxed.control
        share = max(control.seconds_left(), 0) * (1 - 0.8 / (self.components - number))
        solution = solve_sdp(
            sdp, relaxed.options, control.reserving(share) if math.isfinite(share) else control
        )
        if solution.status != Status.OPTIMAL:
            message = (
                f"the relaxation of component {number} ended with {solution.status}; its entry of "
                "l1_bounds holds, but may be loose"
            )
            relaxed.warnings.append(Notice(code="component_not_optimal", message=message))
        multipliers, bound = solution.certificate.multipliers, solution.certificate.bound
        assert bound is not None
        return replace(relaxed, sdp=sdp, Y=solution.Y, multipliers=multipliers, bound=bound)

    def evaluate(self, answer: Answer) -> float:
        count, k = 0 if answer.l1_norms is None else len(answer.l1_norms), self.data.shape[1]
        require(count, "there are no components")
        center = array_in(answer.center, (k,))
        own = self._center()
        spread = 1e-9 * abs(self.data - own).max(axis=0) + gamma(len(self.data)) * abs(own)
        require((abs(center - own) <= spread).all(), "the center is wrong")
        norms = abs((self.data - center) @ orthonormal_rows(answer.components, (count, k)).T).sum(
            axis=0
        )
        terms = abs(self.data - center).sum(axis=0) @ abs(array_in(answer.components, (count, k))).T
        require((abs(norms - answer.l1_norms) <= 1e-12 * terms).all(), "l1_norms are wrong")
        return float(norms[0] ** 2)

    def further_bounds(self, answer: Answer) -> Iterator[tuple[str, float, Problem | None]]:
        """Each of the `l1_bounds`, squared, for the data without the components before it."""
        bounds, components = answer.l1_bounds, answer.components
        if (
            bounds is None
            or components is None
            or not len(bounds) == len(components) == self.components
        ):
            yield "rounding.l1_bounds", math.nan, None
            return
        D = self.data - self._center()
        for number, bound in enumerate(bounds.tolist()):
            remainder = D - D @ components[:number].T @ components[:number]
            options = Options(tolerance=_RECHECKED_TO)
            further = self.model_copy(
                update={"data": remainder, "components": 1, "center": False, "options": options}
            )
            yield f"rounding.l1_bounds[{number}]", bound * abs(bound), further if number else None

    def guarantee(self, sdp: Sdp) -> float:
        return 2 / math.pi


def _unit_outside(components: Reals, vector: Reals) -> Reals:
    """The direction of the vector outside these rows, or any such direction if it has none."""
    length = np.linalg.norm(vector)
    for _ in range(2):
        vector = vector - components.T @ (components @ vector)
    if not np.linalg.norm(vector) > 1e-3 * length:
        emptiest = (components**2).sum(axis=0).argmin()
        vector = np.eye(1, len(vector), emptiest)[0] - components[:, emptiest] @ components
    unit: Reals = vector / linalg.norm(vector) * np.sign(vector[abs(vector).argmax()])
    return unit


def _euclidean_median(points: Reals) -> Reals:
    """The point with the least sum of distances, by Weiszfeld's iteration."""
    median: Reals = points.mean(axis=0)
    for _ in range(_MEDIAN_STEPS):
        offsets = points - median
        distances = np.linalg.norm(offsets, axis=1)
        if not (typical := np.median(distances)):
            break
        weights = 1 / np.maximum(distances, 1e-13 * typical)
        step = weights @ offsets / weights.sum()
        median = median + step
        if np.linalg.norm(step) <= 1e-12 * typical:
            break
    return median

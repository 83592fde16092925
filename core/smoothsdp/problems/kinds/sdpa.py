"""An SDP from an SDPA, CBF or SeDuMi file, answered in that format's own sign convention."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainSerializer, PrivateAttr
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, compact, is_complex
from smoothsdp.errors import InvalidProblem, inside
from smoothsdp.formats.content import Program
from smoothsdp.inputs import schemas
from smoothsdp.inputs.dense import describe, to_array, to_indices
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, expect_keys, read_by
from smoothsdp.inputs.stacks import SparseStack
from smoothsdp.inputs.symmetry import check_scale
from smoothsdp.problems.answers import are_whole, has_whole_form, least_rank_value
from smoothsdp.problems.base import Example, Problem
from smoothsdp.problems.constraints import TraceBound, check_sizes
from smoothsdp.result import Answer, Block
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.manifolds.choice import manifold_for
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp

_FIELDS = ["block_sizes", "sense", "b", "matrix", "row", "col", "data"]
_OPTIONAL = ["offset", "offset_error", "variable_offsets"]
_MOST_BLOCKS_LISTED = 10_000


def _read_program(value: Any, field: FieldReading) -> Program:
    if isinstance(value, str) and "\n" in value:  # The file's text.
        value = value.encode(errors="replace")
    value = field.open(value, "program")
    if isinstance(value, Program):
        return replace(_checked(_as_request(value), field), left_out=value.left_out)
    if not isinstance(value, Mapping):
        what = describe(value) if isinstance(value, list | float | int | None) else "another format"
        raise InvalidProblem(f"expected an SDPA, CBF or SeDuMi file, but got {what}")
    return _checked(value, field)


def _as_request(program: Program) -> dict[str, Any]:
    """What was left out is no part of it: the reading's warnings keep the record of that."""
    fields = {name: getattr(program, name) for name in _FIELDS + _OPTIONAL}
    return {name: value for name, value in fields.items() if value is not None}


def _checked(value: Mapping[str, Any], field: FieldReading) -> Program:
    expect_keys(value, "a program", _FIELDS, _OPTIONAL)
    sizes, b, data = (
        to_array(value[name], 1, name).ravel() for name in ("block_sizes", "b", "data")
    )
    if is_complex(sizes) or is_complex(b) or value["sense"] not in ("min", "max"):
        raise InvalidProblem('"block_sizes" and "b" must be real, and "sense" min or max')
    offset, error, of_variables = _read_offsets(value)
    count = 1 + len(b) + (0 if of_variables is None else len(of_variables))
    if not (len(sizes) and sizes.all() and (sizes == np.rint(sizes)).all()):
        raise InvalidProblem("it needs a block, and blocks of whole sizes")
    field.reading.limits.check_shape((n := int(abs(sizes).sum()), len(b)))
    matrix = to_indices(value["matrix"], count, "matrix")
    row, col = (to_indices(value[name], n, name) for name in ("row", "col"))
    if not len(matrix) == len(row) == len(col) == len(data):
        raise InvalidProblem("matrix, row, col and data must be one length")
    sizes = sizes.astype(np.int64)
    block = np.repeat(np.arange(len(sizes)), abs(sizes).astype(int))
    if ((block[row] != block[col]) | ((sizes[block[row]] < 0) & (row != col))).any():
        raise InvalidProblem("an entry is outside the blocks")
    with inside("matrix"):
        stack = SparseStack(count, n, matrix, row, col, data).hermitian(None)
    entries = stack.index, stack.row, stack.col, stack.data
    return Program(sizes, value["sense"], b, *entries, offset, error, of_variables)


def _read_offsets(value: Mapping[str, Any]) -> tuple[float, float, Array | None]:
    offset, error = (to_array([value.get(name, 0)], 1, name)[0] for name in _OPTIONAL[:2])
    if (of_variables := value.get("variable_offsets")) is not None:
        of_variables = to_array(of_variables, 1, "variable_offsets").ravel()
    if is_complex(np.r_[offset, error, [] if of_variables is None else of_variables]) or error < 0:
        raise InvalidProblem('the offsets must be real, and "offset_error" not negative')
    return float(offset), float(error), of_variables


class Sdpa(Problem):
    """An SDP with any blocks and constraints, from an SDPA or CBF file or SeDuMi's .mat."""

    main_input = "problem"
    examples = (
        Example(
            "sdpa",
            "The text of an SDPA file: max 2·X₁₂ with X₁₁ = 1 and X₂₂ + a slack = 4, which is 4",
            {
                "kind": "sdpa",
                "problem": "2\n2\n2 -1\n1 4\n0 1 1 2 1\n1 1 1 1 1\n2 1 2 2 1\n2 2 1 1 1\n",
            },
        ),
    )

    kind: Literal["sdpa"]
    problem: Annotated[
        Program, read_by(_read_program, schemas.Program), PlainSerializer(_as_request), TAKES_FILE
    ]
    trace_bound: TraceBound = None
    """Your word that an optimal X has no larger trace. Used if the constraints imply no bound."""
    relax_integers: bool = False
    """Whether to solve a file's relaxation, without its integer, indicator and rank constraints."""

    _C: Sparse = PrivateAttr()
    _manifold: Manifold = PrivateAttr()

    def check(self, field: FieldReading) -> None:
        program, n = self.problem, int(abs(self.problem.block_sizes).sum())
        self._check_left_out(field)
        is_cost = program.matrix == 0
        is_constraint = ~is_cost & (program.matrix <= len(program.b))
        entries = [program.matrix - 1, program.row, program.col, program.data]
        _, row, col, data = (each[is_cost] for each in entries)
        self._C = compact(sparse.csr_array((data, (row, col)), (n, n)))
        b = program.b if len(program.b) else np.zeros(1)  # The solver needs one, if only 0 = 0.
        equalities = Equalities(n, b, *(each[is_constraint] for each in entries))
        check_scale(self._C, "problem")
        with inside("problem"):
            check_sizes(ConstraintSet.of(equalities))
        self._manifold = manifold_for(
            ConstraintSet.of(equalities), is_complex(program.data), self.trace_bound
        )

    def _check_left_out(self, field: FieldReading) -> None:
        if not (what := " and ".join(self.problem.left_out)):
            return
        if not self.relax_integers:
            raise InvalidProblem(
                f"the file has {what}, which cannot be enforced; set relax_integers to true to "
                "solve the relaxation that leaves this out",
                "problem",
            )
        field.warn(
            "integers_relaxed",
            f"the file has {what}, which the solve left out; the result is that of the relaxation, "
            "and the file's own optimum may be worse",
        )

    def manifold(self) -> Manifold:
        return self._manifold

    def relax(self) -> Sdp:
        program, sign = self.problem, 1.0 if self.problem.sense == "min" else -1.0
        cost = as_cost(sign * self._C)
        return Sdp(cost, self._manifold, program.offset, sign, program.offset_error)

    def variables(self, Y: Array) -> Reals | None:
        """The scalar variables of a CBF file at X = YYᴴ. None for the other formats."""
        program = self.problem
        if (offsets := program.variable_offsets) is None:
            return None
        index = program.matrix - 1 - len(program.b)
        row, col, data = (each[index >= 0] for each in (program.row, program.col, program.data))
        terms = data.conj() * sum(column[row] * column[col].conj() for column in Y.T)
        values: Reals = offsets + np.bincount(index[index >= 0], terms.real, len(offsets))
        return values

    def blocks(self, Y: Array) -> list[Block]:
        blocks, start, largest = [], 0, abs(Y).max()
        for size in self.problem.block_sizes[:_MOST_BLOCKS_LISTED].tolist():
            rows = Y[start : start + abs(size)]
            values = np.linalg.norm(rows, axis=1) if size < 0 else np.linalg.svdvals(rows)
            rank = int(np.count_nonzero(values > max(1e-3 * values.max(), 1e-6 * largest)))
            blocks.append(Block(start=start, size=abs(size), is_diagonal=size < 0, rank=rank))
            start += abs(size)
        return blocks

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        found = relaxed.round()
        return Answer(x=found.best), Answer(x=found.before_polish)

    @property
    def has_whole_values(self) -> bool:
        is_whole = not self.problem.offset_error and are_whole(np.array([self.problem.offset]))
        return is_whole and has_whole_form(self._manifold, self._C)

    def evaluate(self, answer: Answer) -> float:
        return self.problem.offset + least_rank_value(answer, self._manifold, self._C)

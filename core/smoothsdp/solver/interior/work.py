"""What the method costs, predicted before it runs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from smoothsdp.arrays import Indices
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.interior.cliques import STACK_WORK, TIE_WORK, block_work
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.null_space import NullSpace, free_directions
from smoothsdp.solver.interior.sparse_schur import dense_work, sparse_plan, sparse_work
from smoothsdp.solver.interior.split import Split
from smoothsdp.solver.sdp import Sdp

# SDPLIB's problems take 10 to 30 steps.
USUAL_STEPS = 20
# So many arrays of the size of X are alive during a step.
_COPIES = 30
# A sparse Schur complement, with its indices, takes about so many times the room of its factor.
_SPARSE_COPIES = 8
# More constraints than this need 80 GB for a dense factor, and too long a search for a sparse one.
_HOPELESS = 100_000
# No cliques are sought unless a block has so many rows, and the solve takes so many nanoseconds.
_LEAST_ROWS, _LEAST_WORK = 50, 5e7
# Cliques are taken at this share of the work. They take more steps, and keep fewer digits.
_GAIN = 0.5


@dataclass(frozen=True)
class Needs:
    work: float
    """Nanoseconds for the whole solve, roughly."""
    bytes: float
    split: Split | None = None
    """The problem on its cliques, if those are the quicker way."""
    unsplit: "Needs | None" = None
    """What it then needs without them."""
    is_by_null_space: bool = False
    """Whether the linear system is quicker to solve in the directions that are left free."""

    @classmethod
    def of(cls, sdp: Sdp) -> "Needs":
        given, is_complex = sdp.manifold.constraints(), sdp.manifold.is_complex
        if (m := len(given.b)) > _HOPELESS:
            return cls(math.inf, 8.0 * m**2)
        whole = cls._of_blocks(label := sdp.blocks.label, given, is_complex)
        if count := free_directions(given, np.bincount(label), is_complex):
            other = cls._of_blocks(label, given, is_complex, count)
            if other.work < whole.work and NullSpace.of(BlockForm.of(sdp)):
                return other
        if sdp.blocks.largest < _LEAST_ROWS or whole.work < _LEAST_WORK:
            return whole
        most_ties = min(_GAIN * whole.work / USUAL_STEPS / TIE_WORK, _HOPELESS)
        if not (split := Split.of(sdp.cost, given, is_complex, most_ties)):
            return whole
        needs = cls._of_blocks(split.cliques.label, split.constraints, is_complex)
        work = needs.work + USUAL_STEPS * STACK_WORK * len(set(np.diff(split.cliques.starts)))
        is_better = work < _GAIN * whole.work
        return replace(needs, work=work, split=split, unsplit=whole) if is_better else whole

    @classmethod
    def _of_blocks(
        cls, label: Indices, constraints: ConstraintSet, is_complex: bool, directions: int = 0
    ) -> "Needs":
        """`label` has the block of each row. Any free directions stand in for the constraints."""
        A, m, parts = constraints.entries, directions or len(constraints.b), 1 + is_complex
        sizes = np.bincount(label).astype(float)
        of_blocks = block_work(sizes, parts).sum()
        # Each row of an A_i is multiplied out at half of the places in its block, on average.
        owner, rows = A.used_rows
        terms = (constraints.factor != 0).argmax(axis=0)
        heights, entries, extra = (
            np.bincount(label[each], minlength=len(sizes)) for each in (rows, A.row, terms)
        )
        places = np.minimum(entries, sizes**2) / 2 + extra
        of_schur = parts**2 * (heights + extra) @ (0.1 * places + 3 * (sizes + extra))
        of_schur += 0.02 * parts * entries @ np.minimum(heights, m)
        pieces = np.r_[owner, constraints.owner], label[np.r_[rows, terms]]
        plan = None if directions else sparse_plan(*pieces, m)
        step = of_blocks + of_schur + (sparse_work(plan) if plan else dense_work(m)) + 5e5
        numbers = (_SPARSE_COPIES * plan.entries if plan else m**2) + parts * (
            _COPIES * sizes @ sizes + 3 * parts * ((sizes + extra) ** 2).sum()
        )
        return cls(USUAL_STEPS * float(step), 8 * float(numbers), is_by_null_space=directions > 0)

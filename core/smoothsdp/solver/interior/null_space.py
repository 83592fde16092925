"""The linear system of one step, solved from the other side: in the X that have 𝒜(X) = 0.

The constraints of a moment problem fix most of X, so that far fewer directions B_j are left free
than there are constraints. Their system is ⟨B_i, W⁻¹·B_j·W⁻¹⟩, with the same step as its solution.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu

from smoothsdp.arrays import Array, Indices, Reals, Sparse, hermitian
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.interior.form import BlockForm, Stack
from smoothsdp.solver.interior.scaling import Scaling
from smoothsdp.solver.interior.schur import NUDGES, SchurPlan
from smoothsdp.solver.interior.systems import Solver

# Below so many constraints their own system is quick. Above, this side is taken if it has at most
# this share of their number, which makes its factorization eight times as quick.
_LEAST_CONSTRAINTS, _MOST_SHARE = 500, 0.5
# A constraint is only solved for an entry with at least this share of its largest coefficient.
_PIVOT = 0.1
# The directions may have so many times the entries of the constraints.
_MOST_FILL = 4


def free_directions(given: ConstraintSet, sizes: Indices, is_complex: bool) -> int:
    """How many there are in blocks of these sizes, or 0 where this side is not worth a look."""
    entries = int((sizes**2 if is_complex else sizes * (sizes + 1) // 2).sum())
    count, m = entries - int((given.signs == 0).sum()), len(given.b)
    is_smaller = m >= _LEAST_CONSTRAINTS and 0 < count <= _MOST_SHARE * m
    return count if is_smaller and not given.has_squares else 0


class NullSpace:
    @classmethod
    def of(cls, form: BlockForm) -> "NullSpace | None":
        """None unless the constraints are given by their entries, and can be solved in turn."""
        if any(stack.factor.size for stack in form.stacks):
            return None
        unfolding = _unfolding(form)
        rows = sparse.csr_array((form.matrix.conj() @ unfolding).real)
        return cls(form, unfolding, rows, *found) if (found := _solved(rows)) else None

    def __init__(
        self, form: BlockForm, unfolding: Sparse, rows: Sparse, pivots: Indices, basis: Sparse
    ) -> None:
        self._form, self._pivots = form, sparse.csr_array(unfolding[:, pivots])
        self._square = sparse.csc_array(rows[:, pivots])
        self._basis = sparse.csr_array(unfolding @ basis)
        self._count = self._basis.shape[1]

    @cached_property
    def _triangle(self) -> SuperLU:
        return splu(self._square)

    @cached_property
    def _plans(self) -> list[SchurPlan]:
        return [SchurPlan(self._directions(each), self._count) for each in self._form.stacks]

    def solver(self, scaling: Scaling) -> Solver:
        inverses = [np.linalg.inv(R) for R in scaling.R]
        transposes = [hermitian(each) for each in inverses]
        factor = self._factor(transposes)

        def solve(H: Array, r: Reals) -> tuple[Reals, Array]:
            X = self._pivots @ self._triangle.solve(r)
            pull = self._congruent(transposes, H - self._congruent(inverses, X))
            along = lapack.dpotrs(factor, (pull.conj() @ self._basis).real)[0]
            change = self._congruent(inverses, X + self._basis @ along)
            Z = self._congruent(transposes, change - H)
            return self._triangle.solve((Z.conj() @ self._pivots).real.copy(), "T"), change  # type: ignore[call-overload]

        return solve

    def _congruent(self, factors: list[Array], flat: Array) -> Array:
        stacks = zip(factors, self._form.stacks, strict=True)
        blocks = (F @ stack.of(flat) @ hermitian(F) for F, stack in stacks)
        return np.concatenate([(block + hermitian(block)).ravel() / 2 for block in blocks])

    def _factor(self, transposes: list[Array]) -> Reals:
        for nudge in NUDGES:
            M = np.zeros((self._count, self._count))
            for plan, R in zip(self._plans, transposes, strict=True):
                plan.add_to(M, R)
            M.reshape(-1)[:: self._count + 1] *= 1 + nudge
            factor, failed = lapack.dpotrf(M.T, clean=0, overwrite_a=1)
            if not failed:
                return np.asarray(factor)
        raise np.linalg.LinAlgError

    def _directions(self, stack: Stack) -> Stack:
        """The stack, with the directions as its constraints."""
        own, size = sparse.coo_array(self._basis[stack.span]), stack.rows.shape[1]
        row, place = np.divmod(own.row.astype(np.int64), size)
        where = own.col.astype(np.int64), row, row - row % size + place
        entries = Equalities(stack.rows.size, np.zeros(self._count), *where, own.data)
        return replace(stack, entries=entries)


def _unfolding(form: BlockForm) -> Sparse:
    """The matrix that takes the real numbers of the upper triangles to the flat vector."""
    own, mirrors = np.arange(form.size), form.mirrors
    identity = sparse.eye_array(form.size, format="csc")
    columns: list[Any] = [(identity + identity[:, mirrors])[:, own <= mirrors].sign()]
    if form.dtype is complex:
        columns.append((identity - identity[:, mirrors])[:, own < mirrors].multiply(1j))
    return sparse.csr_array(sparse.hstack(columns))


def _solved(rows: Sparse) -> tuple[Indices, Sparse] | None:
    """For each row the unknown that it is solved for, and a basis of the null space.

    Each round takes the rows with an unknown that no other remaining row has.
    """
    A, (m, unknowns) = sparse.coo_array(rows), rows.shape
    A.eliminate_zeros()
    is_large = abs(A.data) >= _PIVOT * abs(rows).max(axis=1).toarray().ravel()[A.row]
    pivots, rounds, left = np.full(m, -1), [], np.arange(A.nnz)
    while len(left):
        is_private = np.bincount(A.col[left])[A.col[left]] == 1
        usable = left[is_private & is_large[left]]
        if not len(usable):
            return None
        rounds.append(chosen := usable[np.unique(A.row[usable], return_index=True)[1]])
        pivots[A.row[chosen]] = A.col[chosen]
        left = left[pivots[A.row[left]] < 0]
    if pivots.min() < 0:
        return None
    is_free = np.bincount(pivots, minlength=unknowns) == 0
    basis = sparse.csr_array(sparse.eye_array(unknowns, format="csc")[:, is_free])
    for chosen in reversed(rounds):
        where = A.col[chosen], A.row[chosen]
        basis = basis + sparse.csr_array((-1 / A.data[chosen], where), (unknowns, m)) @ rows @ basis
        if basis.nnz > _MOST_FILL * A.nnz + unknowns:
            return None
    return pivots, basis

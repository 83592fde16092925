"""The linear system of one step, in the scaled space, where Ã_i = RᴴA_iR.

Given H and r, it finds Δy and ΔX = H + Ã*(Δy) with Ã(ΔX) + softness∘Δy = r.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from smoothsdp.arrays import Array, Reals, flat, hermitian
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.scaling import Scaling
from smoothsdp.solver.interior.schur import NUDGES, DensePlan, SchurPlan
from smoothsdp.solver.interior.sparse_schur import SparseSchur, sparse_plan

Solver = Callable[[Array, Reals], tuple[Reals, Array]]

# A constraint is left out whose squared distance from the span of the others is below this.
_DEPENDENT = 1e-13
# The orthogonal factorization may have so many numbers: 160 MB.
_MOST_NUMBERS = 20_000_000


class Systems:
    def __init__(self, form: BlockForm) -> None:
        self._form, self._m = form, len(form.b)
        self._is_dependent = np.zeros(self._m, bool)
        self._has_looked = False

    def by_cholesky(self, scaling: Scaling) -> Solver:
        """Through M = ÃÃ*, which is quick, but squares the condition number."""
        inverse = (self._sparse_inverse if self._sparse else self._dense_inverse)(scaling)

        def solve(H: Array, r: Reals) -> tuple[Reals, Array]:
            r = r - scaling.measure(H) if H.any() else r
            step = inverse(self.kept(r))
            return step, H + scaling.adjoint(step)

        return solve

    @property
    def orthogonal_work(self) -> float:
        """Nanoseconds for `by_qr`, roughly; infinite if it would not fit."""
        form, parts = self._form, 1 + (self._form.dtype is complex)
        numbers = self._m * form.size * parts
        products = sum(stack.rows.size * stack.rows.shape[1] ** 2 for stack in form.stacks)
        work = numbers * (self._m / 25 + 10) + self._m * products * parts**2 / 10
        return work if numbers <= _MOST_NUMBERS else np.inf

    def by_qr(self, scaling: Scaling) -> Solver:
        """Through Ã* = QT, which keeps twice as many digits."""
        form, used = self._form, ~self._is_dependent
        scaled, number = [], np.cumsum(used) - 1
        for stack, R, terms, A in zip(
            form.stacks, scaling.R, scaling.terms, self._dense, strict=True
        ):
            A = hermitian(R) @ A @ R
            for block, slot in zip(*np.nonzero(stack.weights * used[stack.owner]), strict=True):
                v, owner = terms[block, :, slot], number[stack.owner[block, slot]]
                A[owner, block] += stack.weights[block, slot] * np.outer(v, v.conj())
            scaled.append(A.reshape(len(A), -1))
        folding = self._folding
        rows = [folding.fold(np.hstack(scaled).view(np.float64))]
        soft = np.flatnonzero(form.softness[used])
        rows.append(np.zeros((len(rows[0]), len(soft))))
        rows[1][soft, np.arange(len(soft))] = np.sqrt(form.softness[used][soft])
        transposed = np.hstack(rows).T
        count, room = transposed.shape[1], 64 * transposed.shape[1]
        T, reflectors, _, _ = lapack.dgeqrf(transposed, room, overwrite_a=True)
        triangle = np.asfortranarray(T[:count])

        def solve(H: Array, r: Reals) -> tuple[Reals, Array]:
            whole = np.r_[folding.fold(flat(H)), np.zeros(len(soft))][:, None]
            turned = lapack.dormqr("L", "T", T, reflectors, whole, 1)[0]
            wanted, step = lapack.dtrtrs(triangle, r[used], trans=1)[0], np.zeros(self._m)
            step[used] = lapack.dtrtrs(triangle, wanted - turned[:count, 0])[0]
            turned[:count, 0] = wanted
            whole = lapack.dormqr("L", "N", T, reflectors, turned, 1)[0]
            return step, folding.unfold(whole[: len(whole) - len(soft), 0]).view(form.dtype)

        return solve

    def effect(self, scaling: Scaling, step: Reals, change: Array) -> Reals:
        """The r that a solution really meets."""
        return self.kept(scaling.measure(change) + self._form.softness * step)

    def kept(self, r: Reals) -> Reals:
        return np.where(self._is_dependent, 0.0, r)

    @cached_property
    def _plans(self) -> list[SchurPlan | DensePlan]:
        m = self._m
        return [DensePlan.of(stack, m) or SchurPlan(stack, m) for stack in self._form.stacks]

    @cached_property
    def _sparse(self) -> SparseSchur | None:
        plans = [plan for plan in self._plans if isinstance(plan, SchurPlan)]
        if len(plans) < len(self._plans) or sum(len(each.rows) for each in self._form.stacks) == 1:
            return None
        owner, block = np.hstack([plan.pieces for plan in plans])
        plan = sparse_plan(owner, block, self._m)
        return SparseSchur(plan, plans) if plan else None

    def _sparse_inverse(self, scaling: Scaling) -> Callable[[Reals], Reals]:
        assert self._sparse
        entries = self._sparse.entries(_with_terms(scaling), self._form.softness)
        if not self._has_looked:
            self._has_looked, self._is_dependent = True, self._sparse.dependent(entries)
        return self._sparse.inverse(entries, self._is_dependent)

    def _dense_inverse(self, scaling: Scaling) -> Callable[[Reals], Reals]:
        factor = self._factor(scaling)
        return lambda r: lapack.dpotrs(factor, r)[0]

    def _matrix(self, scaling: Scaling, nudge: float) -> Reals:
        """In LAPACK's order, with its upper triangle filled."""
        M = np.zeros((self._m, self._m))
        for plan, R in zip(self._plans, _with_terms(scaling), strict=True):
            plan.add_to(M, R)
        if self._is_dependent.any():
            M[self._is_dependent], M[:, self._is_dependent] = 0, 0
        diagonal = M.reshape(-1)[:: self._m + 1]
        diagonal += nudge * diagonal + self._form.softness + self._is_dependent
        return M.T

    def _factor(self, scaling: Scaling) -> Reals:
        for nudge in NUDGES:
            M = self._matrix(scaling, nudge)
            diagonal = M.diagonal().copy()
            factor, failed = lapack.dpotrf(M, clean=0, overwrite_a=1)
            if not self._has_looked:
                self._has_looked = True
                if failed or (factor.diagonal() ** 2 < _DEPENDENT * diagonal).any():
                    self._find_dependent(self._matrix(scaling, 0.0))
                    return self._factor(scaling)
            if not failed:
                return np.asarray(factor)
        raise np.linalg.LinAlgError

    def _find_dependent(self, M: Reals) -> None:
        """At the start, where W is well conditioned. If they contradict, no Y will be feasible."""
        scales = np.where(M.diagonal() > 0, M.diagonal(), np.inf) ** -0.5
        M *= scales
        M *= scales[:, None]
        _, pivots, rank, _ = lapack.dpstrf(M, _DEPENDENT, overwrite_a=1)
        self._is_dependent[pivots[rank:] - 1] = True

    @cached_property
    def _dense(self) -> list[Array]:
        """The entries of the A_i that are used: for each stack, by constraint and block."""
        A = self._form.matrix.toarray()[~self._is_dependent]
        stacks = self._form.stacks
        return [A[:, each.span].reshape(len(A), *each.rows.shape, -1) for each in stacks]

    @cached_property
    def _folding(self) -> "_Folding":
        return _Folding(self._form)


def _with_terms(scaling: Scaling) -> list[Array]:
    """R, with a further row for each term of rank one."""
    stacks = zip(scaling.R, scaling.terms, strict=True)
    return [np.hstack([R, hermitian(terms)]) if terms.size else R for R, terms in stacks]


class _Folding:
    """From Hermitian blocks, as real numbers, to their upper triangles, keeping inner products."""

    def __init__(self, form: BlockForm) -> None:
        own, mirrors, signs = np.arange(form.size), form.mirrors, np.ones(form.size)
        if form.dtype is complex:
            own, mirrors = np.arange(2 * form.size), (2 * mirrors[:, None] + [0, 1]).ravel()
            signs = np.tile([1.0, -1.0], form.size)
        self._size, self._kept = (
            len(own),
            np.flatnonzero((own < mirrors) | (own == mirrors) & (signs > 0)),
        )
        self._mirrors, self._signs = mirrors[self._kept], signs[self._kept]
        self._weights = np.where(self._kept == self._mirrors, 1, np.sqrt(2))

    def fold(self, numbers: Reals) -> Reals:
        return numbers.take(self._kept, axis=-1) * self._weights

    def unfold(self, folded: Reals) -> Reals:
        numbers = np.zeros(self._size)
        numbers[self._kept] = folded / self._weights
        numbers[self._mirrors] = self._signs * numbers[self._kept]
        return numbers

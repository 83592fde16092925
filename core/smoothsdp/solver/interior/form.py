"""An SDP as equalities on dense blocks. All blocks together are one flat vector."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, hermitian, power_of_two
from smoothsdp.solver.constraints.blocks import Blocks
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.sdp import Sdp

# Up to so many rows, one block costs less than the calls for several stacks of smaller ones.
_MERGED_ROWS = 40


@dataclass(frozen=True)
class Stack:
    """The blocks of one size."""

    rows: Indices
    """Those of X, by block. Each inequality has a further row, for its slack."""
    span: slice
    """Where they are in the flat vector."""
    entries: Equalities
    """With `row` and `col` counted through this stack's blocks, one after another."""
    factor: Array
    """The terms of rank one, by block, row and term. Those that fill it up are 0."""
    weights: Reals
    owner: Indices

    def of(self, flat: Array) -> Array:
        count, size = self.rows.shape
        return flat[self.span].reshape(count, size, size)


class BlockForm:
    """Its constraints have about unit norm, and come in the order of `order`: the densest first."""

    @staticmethod
    def of(sdp: Sdp) -> "BlockForm":
        manifold = sdp.manifold
        return BlockForm(sdp.scaled_cost, manifold.constraints(), manifold.dtype, sdp.blocks)

    def __init__(self, cost: Cost, given: ConstraintSet, dtype: type, blocks: Blocks) -> None:
        given = given.factored()
        self.n, self.dtype, self.blocks = cost.n, dtype, blocks
        A, m = given.entries, len(given.b)
        heights = np.bincount(A.used_rows[0], minlength=m)
        self.order = np.argsort(-heights, kind="stable")
        self._scales = 1 / power_of_two(given.sizes)
        given, number = given.scaled(self._scales), np.argsort(self.order)
        self.b, self.signs = given.b[self.order], given.signs[self.order]
        has_entries = np.bincount(A.owner, minlength=m) > 0
        self.are_kernels = (~has_entries & (given.b == 0) & ~given.are_soft)[self.order]
        """For each constraint, whether it only has terms of rank one, and a b of 0."""
        self.softness = given.softness[self.order]
        entries = self._with_slacks(replace(given.entries, b=self.b, owner=number[A.owner]))
        self.stacks: list[Stack] = []
        for rows in self._groups(entries.n):
            self.stacks.append(self._stack(rows, entries, given, number))
        self.size = self.stacks[-1].span.stop
        self.degree = entries.n
        self.C = np.zeros(self.size, dtype)
        self._fill_cost(cost)

    def measure(self, X: Array) -> Reals:
        """𝒜(X)."""
        return self.measure_entries(X) + self.measure_terms(
            X, [each.factor for each in self.stacks]
        )

    def adjoint(self, y: Reals) -> Array:
        """𝒜*(y)."""
        return self.add_terms(self.adjoint_entries(y), y, [each.factor for each in self.stacks])

    def measure_entries(self, X: Array) -> Reals:
        values: Reals = (self._conjugate @ X).real
        return values

    def adjoint_entries(self, y: Reals) -> Array:
        flat: Array = self._transposed @ y
        return flat

    def measure_terms(self, X: Array, factors: list[Array]) -> Reals:
        """The factors may be in another basis, if X is too."""
        values = np.zeros(len(self.b))
        for stack, factor in zip(self.stacks, factors, strict=True):
            if factor.size:
                along = stack.weights * (factor.conj() * (stack.of(X) @ factor)).sum(axis=1).real
                values += np.bincount(stack.owner.ravel(), along.ravel(), len(self.b))
        return values

    def add_terms(self, flat: Array, y: Reals, factors: list[Array]) -> Array:
        for stack, factor in zip(self.stacks, factors, strict=True):
            if factor.size:
                weighted = factor * (stack.weights * y[stack.owner])[:, None]
                stack.of(flat)[...] += weighted @ hermitian(factor)
        return flat

    def given_multipliers(self, y: Reals) -> Reals:
        multipliers = np.empty_like(y)
        multipliers[self.order] = np.where(self.signs * y < 0, 0, y)
        return multipliers * self._scales

    def own_multipliers(self, multipliers: Reals) -> Reals:
        return (multipliers / self._scales)[self.order]

    def given_Y(self, Y: Array) -> Array:
        """From one that has the factor of each block in its first columns."""
        return Y

    def own_lengths(self, lengths: Reals) -> Reals:
        """From one for each row of the given X."""
        return lengths

    @cached_property
    def diagonal(self) -> Indices:
        """For each row, where its diagonal entry is in the flat vector."""
        places = np.empty(self.degree, np.int64)
        for stack in self.stacks:
            count, size = stack.rows.shape
            firsts = stack.span.start + size**2 * np.arange(count)[:, None]
            places[stack.rows] = firsts + (size + 1) * np.arange(size)
        return places

    @cached_property
    def mirrors(self) -> Indices:
        """For each entry of the flat vector, where its mirror image is."""
        own = np.arange(self.size)
        return np.concatenate([stack.of(own).swapaxes(1, 2).ravel() for stack in self.stacks])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The entries of each A_i, as a flat row."""
        listed = []
        for stack in self.stacks:
            A, size = stack.entries, stack.rows.shape[1]
            listed.append((A.data, A.owner, stack.span.start + A.row * size + A.col % size))
        data, row, col = map(np.concatenate, zip(*listed, strict=True))
        entries: tuple[Array, tuple[Array, Array]] = data.astype(self.dtype), (row, col)
        return sparse.csr_array(entries, shape=(len(self.b), int(self.size)))

    @cached_property
    def _conjugate(self) -> sparse.csr_array:
        return self.matrix.conj()

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.matrix.T

    def _with_slacks(self, A: Equalities) -> Equalities:
        owner = np.flatnonzero(self.signs)
        rows = A.n + np.arange(len(owner))
        parts = [(A.owner, owner), (A.row, rows), (A.col, rows), (A.data, -self.signs[owner])]
        return Equalities(A.n + len(owner), A.b, *map(np.concatenate, parts))

    def _groups(self, degree: int) -> list[Indices]:
        groups = self.blocks.groups
        if degree > self.n:
            slacks, has_scalars = np.arange(self.n, degree)[:, None], groups[0].shape[1] == 1
            groups = [np.vstack([*groups[:has_scalars], slacks]), *groups[has_scalars:]]
        is_small = len(groups) > 1 and degree <= _MERGED_ROWS
        return [np.concatenate([rows.ravel() for rows in groups])[None]] if is_small else groups

    def _stack(self, rows: Indices, A: Equalities, given: ConstraintSet, number: Indices) -> Stack:
        (count, size), local = rows.shape, np.full(A.n, -1)
        local[rows.ravel()] = np.arange(rows.size)
        own = A.select((local[A.row] >= 0) & (A.data != 0))
        entries = replace(own, n=rows.size, row=local[own.row], col=local[own.col])
        homes = local[(given.factor != 0).argmax(axis=0)] // size
        terms = np.flatnonzero(homes >= 0)
        terms = terms[np.argsort(homes[terms], kind="stable")]
        block = homes[terms]
        slot = np.arange(len(terms)) - np.searchsorted(block, block)
        shape = count, int(slot.max(initial=-1)) + 1
        factor: Array = np.zeros((count, size, shape[1]), self.dtype)
        weights, owner = np.zeros(shape), np.zeros(shape, np.int64)
        padded = np.vstack([given.factor, np.zeros((A.n - self.n, len(given.weights)))])
        factor[block, :, slot] = padded[rows[block], terms[:, None]]
        weights[block, slot], owner[block, slot] = given.weights[terms], number[given.owner[terms]]
        start = self.stacks[-1].span.stop if self.stacks else 0
        return Stack(rows, slice(start, start + count * size**2), entries, factor, weights, owner)

    def _fill_cost(self, cost: Cost) -> None:
        place = np.empty(self.degree, np.int64)
        for stack in self.stacks:
            place[stack.rows] = np.arange(stack.rows.shape[1])
        for rows, C in zip(self.blocks.groups, self.blocks.stacks(cost, np.inf), strict=True):
            line_starts = self.diagonal[rows] - place[rows]
            self.C[line_starts[:, :, None] + place[rows][:, None, :]] = C

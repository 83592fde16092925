"""X_ii = B_i for diagonal blocks of size d: each slice of Y is B_i^½ times orthonormal rows.

A block has one constraint for the real part of each entry of its upper triangle, row by row, and
if complex, then one for the imaginary part of each entry above its diagonal.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, Sparse, aligned_empty, compact, hermitian
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.kernels import blocks
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.sweeps.sweepers import Sweeper, sweeper_for
from smoothsdp.solver.sweeps.updaters import BlockUpdater


def nearest_orthonormal(stack: Array) -> Array:
    """The polar factor of each d×p block, for d ≤ p."""
    stack = np.ascontiguousarray(stack)
    nearest, is_singular = aligned_empty(stack.shape, stack.dtype), np.empty(len(stack), bool)
    blocks.polar(stack, nearest, is_singular)
    if is_singular.any():
        left, _, right = np.linalg.svd(stack[is_singular], full_matrices=False)
        nearest[is_singular] = left @ right
    return nearest


def block_diagonal(stack: Array) -> Sparse:
    """The sparse matrix with these diagonal blocks, their zeros stored too."""
    count, d, _ = stack.shape
    indices = np.repeat(np.arange(count * d).reshape(count, 1, d), d, axis=1)
    parts = (stack.reshape(-1), indices.reshape(-1), d * np.arange(count * d + 1))
    return compact(sparse.csr_array(parts, (count * d, count * d)))


class FixedBlocks(Manifold):
    name = "block_diagonal"

    def __init__(self, values: Array, is_complex: bool = False) -> None:
        """`values` is the stack of the B_i, each Hermitian and positive definite."""
        count, d, _ = values.shape
        self.n, self.least_rank, self.is_complex = count * d, d, is_complex
        self._upper, self._strict = np.triu_indices(d), np.triu_indices(d if is_complex else 0, 1)
        self._values = values
        self.b = self._listed(values)
        doubled = np.where(np.eye(d), 1.0, 2.0) * (1 + 1j)
        self._multiplicity = np.tile(self._listed(doubled[None]), count)
        self._is_identity = bool((values == np.eye(d)).all())

    @cached_property
    def _spectra(self) -> tuple[Array, Array, Array, Array]:
        """For each B_i: its axes, the means of pairs of its eigenvalues, B_i^½ and B_i^−½."""
        eigenvalues, axes = np.linalg.eigh(self._values)
        means = (eigenvalues[:, :, None] + eigenvalues[:, None, :]) / 2
        roots = np.sqrt(eigenvalues)[:, None, :]
        return axes, means, (axes * roots) @ hermitian(axes), (axes / roots) @ hermitian(axes)

    @cached_property
    def _diagonal(self) -> Reals:
        diagonal: Reals = self._values.diagonal(axis1=1, axis2=2).real.reshape(-1)
        return diagonal

    @cached_property
    def trace_bound(self) -> float:
        return math.fsum(self._diagonal.tolist())

    @property
    def enclosure(self) -> Reals | None:
        return np.tile(self._listed(np.eye(self.least_rank)[None]), len(self._values))

    def equalities(self) -> Equalities:
        first, second = (np.r_[self._upper[k], self._strict[k]] for k in (0, 1))
        data = np.where(first == second, 1.0, 0.5)
        if self.is_complex:
            data = data * np.where(np.arange(len(data)) < len(self._upper[0]), 1, 1j)
        starts = np.arange(0, self.n, self.least_rank)[:, None]
        row, col = (starts + first).reshape(-1), (starts + second).reshape(-1)
        owner, data, off = np.arange(len(row)), np.tile(data, len(starts)), row != col
        return Equalities(
            self.n, self.b, np.r_[owner, owner[off]], np.r_[row, col[off]], np.r_[col, row[off]],
            np.r_[data, data[off].conj()],
        )  # fmt: skip

    def constraint_values(self, Y: Array) -> Reals:
        return self._listed(self._symmetric_products(Y, Y))

    def multipliers(self, Y: Array, G: Array) -> Reals:
        return self._listed(self._normal_part(Y, G)) * self._multiplicity

    def adjoint(self, multipliers: Reals) -> Sparse:
        d, reals = self.least_rank, len(self._upper[0])
        entries = (multipliers / self._multiplicity).reshape(self.n // d, -1)
        stack: Array = np.empty((len(entries), d, d), self.dtype)
        stack[:, *self._upper] = stack[:, *self._upper[::-1]] = entries[:, :reals]
        if self.is_complex:
            stack.imag[:, *self._strict] = entries[:, reals:]
            stack.imag[:, *self._strict[::-1]] = -entries[:, reals:]
        return block_diagonal(stack)

    def project(self, Y: Array, U: Array) -> Array:
        blocks.subtract_products(self._normal_part(Y, U), self._slices(Y), self._slices(U))
        return U

    def restore(self, Y: Array) -> Array:
        slices = np.ascontiguousarray(Y).reshape(-1, self.least_rank, Y.shape[1])
        if self._is_identity:
            return nearest_orthonormal(slices).reshape(Y.shape)
        root, inverse_root = self._spectra[2:]
        restored: Array = root @ nearest_orthonormal(inverse_root @ slices)
        return restored.reshape(Y.shape)

    def row_lengths(self, Y: Array) -> Reals:
        return np.sqrt(self._diagonal)

    def sweeper(self, cost: Cost) -> Sweeper | None:
        updater = BlockUpdater(self.least_rank, self.restore)
        return sweeper_for(cost, updater) if self._is_identity else None

    def _slices(self, Y: Array) -> Array:
        return Y.reshape(-1, self.least_rank, Y.shape[1], copy=False)

    def _listed(self, stack: Array) -> Reals:
        """The numbers of Hermitian blocks, in the order of the constraints."""
        return np.hstack([stack.real[:, *self._upper], stack.imag[:, *self._strict]]).reshape(-1)

    def _symmetric_products(self, U: Array, Y: Array) -> Array:
        products = np.empty(self._values.shape, Y.dtype)
        blocks.symmetric_products(self._slices(U), self._slices(Y), products)
        return products

    def _normal_part(self, Y: Array, U: Array) -> Array:
        """The Λ_i that solve Λ_iB_i + B_iΛ_i = U_iY_iᴴ + Y_iU_iᴴ."""
        products = self._symmetric_products(U, Y)
        if self._is_identity:
            return products
        axes, means = self._spectra[:2]
        solved: Array = axes @ (hermitian(axes) @ products @ axes / means) @ hermitian(axes)
        return solved

"""What a sweep does to one group of rows: a row of fixed length, or a block of orthonormal rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals, Sparse, aligned_empty, as_reals, is_complex
from smoothsdp.solver.kernels import block_sweeps, spheres
from smoothsdp.solver.kernels.lanes import LANES
from smoothsdp.solver.linalg import threads


class Updater(Protocol):
    """Its methods change Y in place, and take a C with no entries inside a group."""

    @property
    def size(self) -> int:
        """The rows in a group."""

    @property
    def batch(self) -> int:
        """The most groups that are updated side by side."""

    def reordered(self, order: Indices) -> "Updater":
        """For the rows in this order, which keeps each group together."""

    def sweep_sparse(
        self, C: Sparse, batches: Indices, Y: Array, momentum: float, motion: Reals
    ) -> None:
        """Sweep these batches of independent groups once for each entry of `motion`."""

    def sweep_dense(self, C: Array, first: int, Y: Array, sums: Array, momentum: float) -> float:
        """Update the rows from `first` on, of which `sums` is CY; return their motion."""

    def normalise(self, Y: Array) -> None:
        """Put Y back on the manifold to the last digit."""


@dataclass(frozen=True)
class RowUpdater:
    radii: Reals
    size: int = 1
    batch: int = spheres.BATCH

    def reordered(self, order: Indices) -> Updater:
        return RowUpdater(self.radii[order])

    def sweep_sparse(
        self, C: Sparse, batches: Indices, Y: Array, momentum: float, motion: Reals
    ) -> None:
        Y = as_reals(Y)
        sums = aligned_empty((self.batch, Y.shape[1]))
        spheres.sweep_sparse(
            C.indptr, C.indices, as_reals(C.data), batches, self.radii, Y, sums, momentum, motion
        )

    def sweep_dense(self, C: Array, first: int, Y: Array, sums: Array, momentum: float) -> float:
        positions = np.arange(len(sums), dtype=np.int32)
        return spheres.sweep_batch(
            as_reals(C), first, positions, self.radii, as_reals(Y), as_reals(sums), momentum
        )

    def normalise(self, Y: Array) -> None:
        threads.by_rows(spheres.normalise_rows, self.radii, as_reals(Y))


@dataclass(frozen=True)
class BlockUpdater:
    size: int
    restore: Callable[[Array], Array]
    batch: int = LANES

    def reordered(self, order: Indices) -> Updater:
        return self

    def sweep_sparse(
        self, C: Sparse, batches: Indices, Y: Array, momentum: float, motion: Reals
    ) -> None:
        block_sweeps.sweep_sparse_blocks(
            C.indptr, C.indices, as_reals(C.data), batches, self.size, 1 + is_complex(Y),
            as_reals(Y), momentum, motion,
        )  # fmt: skip

    def sweep_dense(self, C: Array, first: int, Y: Array, sums: Array, momentum: float) -> float:
        return block_sweeps.sweep_block_batch(
            as_reals(C), first, np.arange(len(sums), dtype=np.int32), self.size, 1 + is_complex(Y),
            as_reals(Y), as_reals(sums), momentum,
        )  # fmt: skip

    def normalise(self, Y: Array) -> None:
        Y[...] = self.restore(Y)

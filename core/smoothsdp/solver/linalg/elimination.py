"""The plan of a Cholesky factorization, made from the pattern of the matrix alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals, Sparse
from smoothsdp.solver.kernels import panels as kernels
from smoothsdp.solver.kernels.ordering import minimum_degree
from smoothsdp.solver.linalg.renumbering import inverse, permute

_MAX_WIDTH = 128
_MAX_ORDERING_WORK = 2e8
# Once every row meets this share of the rest, one dense factorization beats sparse updates.
DENSE_SHARE = 0.2
# The same two for a plan that will be expanded, in which every update is a product of blocks.
_MAX_COARSE_WIDTH, _COARSE_DENSE_SHARE = 32, 0.8


@dataclass(frozen=True)
class Border:
    """Dense last rows and columns, which extend a matrix A to [A, columns; columnsᵀ, corner]."""

    columns: Reals
    corner: Reals
    """The diagonal of the corner, which has no other entries."""


@dataclass(frozen=True)
class Plan:
    """The order of elimination and the layout of the factor. A border is eliminated last."""

    order: Indices
    panels: kernels.Panels

    @cached_property
    def position(self) -> Indices:
        """The inverse of `order`."""
        return inverse(self.order)

    @property
    def entries(self) -> int:
        return int(self.panels.value_starts[-1])

    @property
    def flops(self) -> float:
        heights = np.diff(self.panels.row_starts).astype(float)
        return float(np.diff(self.panels.cuts) @ heights**2)

    @property
    def work(self) -> float:
        """Nanoseconds that a factorization takes, roughly."""
        return self.flops / 30 + 20 * self.entries + 300 * len(self.order)

    @cached_property
    def row_lengths(self) -> Array:
        """The entries in each row of L, and so the most terms in any sum that made one of them."""
        widths = np.repeat(np.diff(self.panels.cuts), np.diff(self.panels.row_starts))
        return np.bincount(self.panels.rows, widths)

    @property
    def longest_row(self) -> int:
        return int(self.row_lengths.max())

    def expanded(self, owners: Indices) -> "Plan":
        """The plan for a matrix whose row i stands in the place of this one's row owners[i].

        A graph with several unknowns at each node is so ordered only once. It has no border.
        """
        cuts, rows, row_starts, _, updates, update_starts = self.panels
        places = self.position[owners]
        sizes = np.bincount(places, minlength=len(self.order))
        starts, at = np.r_[0, np.cumsum(sizes)], np.r_[0, np.cumsum(counts := sizes[rows])]
        new_rows = np.repeat(starts[rows] - at[:-1], counts) + np.arange(at[-1])
        source = row_starts[updates[:, :1]]
        new_updates = np.c_[updates[:, 0], at[source + updates[:, 1:]] - at[source]]
        value_starts = np.r_[0, np.cumsum(np.diff(at[row_starts]) * np.diff(starts[cuts]))]
        panels = kernels.Panels(
            starts[cuts], new_rows.astype(np.int32), at[row_starts], value_starts, new_updates,
            update_starts,
        )  # fmt: skip
        return Plan(np.argsort(places, kind="stable").astype(np.int32), panels)

    def panel(self, values: Reals, J: int) -> Reals:
        cuts, starts = self.panels.cuts, self.panels.value_starts
        return values[starts[J] : starts[J + 1]].reshape(-1, cuts[J + 1] - cuts[J])

    def add_to(self, values: Reals, matrix: Sparse | Reals, border: Border | None) -> None:
        """Add the lower triangle of the matrix, reordered, to values in the factor's layout."""
        n, cuts = len(self.order), self.panels.cuts
        first_of_corner = int(np.searchsorted(cuts, n))
        if isinstance(matrix, np.ndarray):
            for J in range(first_of_corner):
                block = matrix[cuts[J] :, cuts[J] : cuts[J + 1]]
                width, panel = block.shape[1], self.panel(values, J)
                panel[:width] += np.tril(block[:width])
                panel[width : len(block)] += block[width:]
        elif not kernels.scatter(
            self.panels, self.order, self.position, matrix.indptr, matrix.indices, matrix.data,
            values,
        ):  # fmt: skip
            raise ValueError("the matrix has an entry outside the planned pattern")
        if border:
            kernels.scatter_border(self.panels, self.order, border.columns, values)
            for J in range(first_of_corner, len(cuts) - 1):
                own = np.arange(cuts[J + 1] - cuts[J])
                self.panel(values, J)[own, own] += border.corner[cuts[J] - n + own]

    def workspace(self) -> tuple[Indices, Reals]:
        tallest = int(np.diff(self.panels.row_starts).max())
        widest = int(np.diff(self.panels.cuts).max())
        return np.empty(self.panels.cuts[-1], np.int64), np.empty(tallest * widest)


def plan_for(
    matrix: Sparse | Reals, max_entries: int, border: int = 0, *, is_coarse: bool = False
) -> Plan | None:
    """Plan for this pattern and a border this wide, or None if that needs more entries.

    A coarse plan is one that will be expanded.
    """
    n = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        order, groups = np.arange(n, dtype=np.int32), np.array([0, n])
        # A full first column makes every later one full.
        indptr = np.r_[0, np.full(n, n)].astype(np.int32)
        indices = order
    else:
        order, groups = _order(matrix, border, _COARSE_DENSE_SHARE if is_coarse else DENSE_SHARE)
        permuted = permute(matrix, order)
        indptr, indices = permuted.indptr, permuted.indices

    offsets = np.arange(n) - np.repeat(groups[:-1], np.diff(groups))
    starts_panel = offsets % (_MAX_COARSE_WIDTH if is_coarse else _MAX_WIDTH) == 0
    cuts = np.r_[np.flatnonzero(starts_panel), n]
    room = max_entries - border * (n + border // 2)
    rows, row_starts = kernels.find_rows(indptr, indices, cuts, np.cumsum(starts_panel) - 1, room)
    if len(rows) == 0:
        return None
    owner = np.repeat(np.arange(len(cuts) - 1), np.diff(row_starts))
    if border:
        cuts, owner, rows = _with_border(cuts, owner, rows, border)
    return Plan(order, _lay_out(cuts, owner, rows))


def _order(matrix: Sparse, border: int, dense_share: float) -> tuple[Indices, Indices]:
    """The order of elimination, and where its groups of like columns begin and end."""
    n, degrees = matrix.shape[0], np.diff(matrix.indptr)
    if border > kernels.NARROW and degrees.max() <= 1:
        # Nothing fills in but the border, which BLAS eliminates from many columns at once.
        rows = np.repeat(np.arange(n), degrees)
        if (matrix.indices == rows).all():
            return np.arange(n, dtype=np.int32), np.r_[0 : n : min(border, _MAX_WIDTH), n]
    # Each elimination next to a hub would scan all its neighbours, so hubs wait until the end.
    hubs = degrees > 10 * math.sqrt(n)
    return minimum_degree(matrix.indptr, matrix.indices, hubs, _MAX_ORDERING_WORK, dense_share)


def _with_border(
    cuts: Indices, owner: Indices, rows: Indices, border: int
) -> tuple[Indices, Indices, Indices]:
    """Every panel gains the rows of the border, and the corner gets panels of its own."""
    n = int(cuts[-1])
    cuts = np.r_[cuts[:-1], n : n + border : _MAX_WIDTH, n + border]
    new_owner, new_rows = np.nonzero(cuts[:-1, None] <= np.arange(n, n + border))
    return cuts, np.r_[owner, new_owner], np.r_[rows, n + new_rows]


def _lay_out(cuts: Indices, owner: Indices, rows: Indices) -> kernels.Panels:
    size, widths = int(cuts[-1]), np.diff(cuts)
    owner, rows = np.divmod(np.sort(owner * size + rows), size)
    heights = np.bincount(owner)
    row_starts = np.r_[0, np.cumsum(heights)]
    # Each run of a panel's rows that are columns of one later panel is one update.
    target = np.repeat(np.arange(len(widths)), widths)[rows]
    begins = np.flatnonzero(np.r_[True, (np.diff(target) != 0) | (np.diff(owner) != 0)])
    ends, source = np.r_[begins[1:], len(rows)], owner[begins]
    updates = np.c_[source, begins - row_starts[source], ends - row_starts[source]]
    updates = updates[np.argsort(target[begins], kind="stable")]
    update_starts = np.r_[0, np.cumsum(np.bincount(target[begins]))]
    value_starts = np.r_[0, np.cumsum(heights * widths)]
    return kernels.Panels(
        cuts, rows.astype(np.int32), row_starts, value_starts, updates, update_starts
    )

"""Raises the bound of one node, in rounds of descent and of new cuts.

Everything here is in single precision, in the form's `unit`, and proves nothing. The named numbers
took the least time on the Biq Mac instances.
"""

from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals, aligned_empty
from smoothsdp.solver.kernels.search.descent import SCRATCH, descend
from smoothsdp.solver.kernels.search.forms import penalize, tidy
from smoothsdp.solver.kernels.search.lagrangian import subtract_diagonal
from smoothsdp.solver.kernels.wide import WIDTH
from smoothsdp.solver.search.cutting import Cutter
from smoothsdp.solver.search.forms import Form
from smoothsdp.solver.search.nodes import Cuts

# The steps of L-BFGS in a round, and in one whose value is high enough but not yet proven.
_STEPS, _CLOSING_STEPS = 14, 22
# L-BFGS remembers four steps, in two arrays each.
_ARRAYS = SCRATCH + 2 * 4
# The penalty of a triangle and of a pentagon, as shares of the size of their rows.
_PENALTIES = 0.045, 0.032
# The preconditioner counts this share of the penalties' mean stiffness, and adds the second number.
_STIFFNESS, _DAMPING = 0.4, 0.03
# An axis of Y is *weak* below this share of the weight. Y has at least so many weak ones.
_WEAK, _SPARE = 4e-5, 2
_MOST_RANK = 128
# Products through the dense X cost as much for each of its entries as an eighth of a cut does.
_ENTRIES_A_CUT = 8
# The share of the terms by which a value in single precision can be off.
_NOISE = 1e-7


class Rounds:
    _cuts: Indices
    _multipliers: Array
    _penalties: Array
    _triangles: int

    def __init__(
        self, form: Form, Y: Array, cuts: Cuts, generator: np.random.Generator, room: float
    ) -> None:
        """`room` is the bytes for the arrays of the size of Y."""
        self._form, self._generator, n = form, generator, form.n
        self.Y, self._y, self._cutter = Y, np.empty(n, np.float32), Cutter(form, generator)
        self._arrays = self._nothing = np.empty((0, 0, 0), np.float32)
        self._most_rank = int(np.clip(room / (4 * _ARRAYS * n), 1, min(n, _MOST_RANK)))
        self._sizes = (form.row_sizes / form.unit + 10 * _NOISE).astype(np.float32)
        self._trace, self._length = float(self._sizes.sum()), 0.3
        self._constant = float(form.diagonal.sum())
        multipliers = (cuts.multipliers.astype(float) / form.unit).astype(np.float32)
        self._take(cuts.literals.astype(np.int32), multipliers, form.literals)

    def descend(self, is_closing: bool) -> tuple[float, float]:
        """The augmented Lagrangian's value, and the bound that the new multipliers suggest."""
        form, updated, weights = self._form, np.empty_like(self._multipliers), self._turn()
        n, rank = self.Y.shape
        if self._arrays.shape[2] != rank:
            self._arrays = aligned_empty((_ARRAYS, n + rank, rank), np.float32)
            self._arrays[:] = 0
        # A cut's Hessian in X has the trace 2k(k − 1)·σ for k literals, spread over all entries.
        of_triangles, of_all = self._penalties[: self._triangles].sum(), self._penalties.sum()
        penalty = _STIFFNESS * float(40 * of_all - 28 * of_triangles) / self._trace**2
        is_dense = n * n < _ENTRIES_A_CUT * len(updated) + len(form.rows)
        value, self._length = descend(
            (*form.single, self._dense if is_dense else self._nothing),
            (self._cuts, self._triangles, self._multipliers, self._penalties, updated),
            self.Y, self._y, (self._sizes, weights, penalty, _DAMPING), self._arrays,
            _CLOSING_STEPS if is_closing else _STEPS, self._length, _NOISE * self._trace,
        )  # fmt: skip
        if is_dense:
            subtract_diagonal(self._cuts, updated, self._y)
        self._multipliers = updated
        dual = float(self._y.sum(dtype=float) + updated.sum(dtype=float))
        return form.unit * value + self._constant, form.unit * dual + self._constant

    def multipliers(self) -> tuple[Reals, Cuts]:
        """y, and the cuts that are in use on the free signs, in the units of the cost."""
        used, unit = np.flatnonzero(self._multipliers), self._form.unit
        of_cuts = (unit * self._multipliers[used].astype(float)).astype(np.float32)
        return unit * self._y.astype(float), Cuts(self._cuts.take(used, axis=0), of_cuts)

    def renew_cuts(self) -> None:
        """Drop those without a multiplier, and add new ones."""
        used = np.flatnonzero(self._multipliers)
        kept = self._cuts.take(used, axis=0)
        cuts = np.concatenate([kept, *self._cutter.new_cuts(self.Y, kept)])
        multipliers = np.zeros(len(cuts), np.float32)
        multipliers[: len(used)] = self._multipliers[used]
        self._take(cuts, multipliers, np.arange(1, len(self.Y) + 1, dtype=np.int32))

    def _turn(self) -> Array:
        """Brings Y to its principal axes, with some weak ones to spare. Returns their weights.

        A weak axis follows a low eigenvector of S, and grows if its eigenvalue turns negative. It
        is kept from dying away, as it would then take many rounds to come back.
        """
        Y, weak = self.Y, _WEAK * self._trace
        weights, axes = np.linalg.eigh((Y.T * self._sizes) @ Y)
        rank = int(np.count_nonzero(weights > weak)) + _SPARE
        if rank + WIDTH <= len(weights):  # Columns are given up less readily than they are added.
            rank += 2 * _SPARE
        rank = min(rank, self._most_rank)
        rank += -rank % WIDTH
        weights, axes = weights[::-1][:rank], axes[:, ::-1][:, :rank]
        self.Y = aligned_empty((len(Y), rank), np.float32)
        self.Y[:, : len(weights)] = Y @ (axes * np.sqrt(weak / np.clip(weights, weak / 1e3, weak)))
        if added := rank - len(weights):
            fresh = self._generator.standard_normal((len(Y), added), np.float32)
            self.Y[:, -added:] = _WEAK**0.5 * fresh
        self.Y[:, 0] += _NOISE  # A light row may have lain wholly in the columns that were dropped.
        self.Y /= np.sqrt(np.einsum("ij,ij->i", self.Y, self.Y))[:, None]
        found: Array = self._sizes @ self.Y**2 + np.float32(weak / 2)
        return found

    def _take(self, cuts: Indices, multipliers: Array, literals: Indices) -> None:
        self._cuts, self._multipliers, self._triangles = tidy(cuts, multipliers, literals)
        self._penalties = penalize(self._cuts, 1 / self._sizes, _PENALTIES)

    @cached_property
    def _dense(self) -> Array:
        dense = aligned_empty((3, self._form.n, self._form.n), np.float32)
        dense[0] = self._form.dense / self._form.unit
        return dense

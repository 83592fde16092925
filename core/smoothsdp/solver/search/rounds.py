"""Raises the bound of one node, in rounds of descent and of new cuts."""

import os
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from smoothsdp.arrays import Array, Indices, Reals, aligned_empty, compact
from smoothsdp.solver.kernels.search.descent import SCRATCH, descend
from smoothsdp.solver.kernels.search.forms import LONGEST, penalize, tidy
from smoothsdp.solver.kernels.search.lagrangian import subtract_diagonal
from smoothsdp.solver.kernels.search.separation import near_triangles, pentagons, triangles
from smoothsdp.solver.kernels.search.wide import WIDTH
from smoothsdp.solver.search.forms import Form
from smoothsdp.solver.search.nodes import Cuts

P = dict(
    steps=12,
    memory=4,
    pen=0.04,
    p5=0.5,
    add=3,
    tries=2,
    addl=1,
    least=0.04,
    c=1,
    damp=0.05,
    inf=2e-4,
    spare=2,
    grown=1.5,
    stop=0.25,
    minr=2,
    theta=0.5,
    rtheta=0.1,
    rootr=10,
    most=40,
    lr=4,
    noise=0.02,
    rule=1,
    harm=1,
    pd=1,
    pw=1,
    mostd=500,
    sevr=3,
    dw=1,
    maxw=128,
    rs=0.1,
    loss=0.01,
)
P.update(eval("dict(%s)" % os.environ.get("P", "")))
import collections

C = collections.Counter()


class Rounds:
    """Everything here is in single precision, in the form's `unit`, and proves nothing."""

    def __init__(
        self, form: Form, Y: Array, cuts: Cuts, generator: np.random.Generator, memory: float
    ) -> None:
        self._form, self._generator, n = form, generator, form.n
        self.Y, self._y = Y, np.empty(n, np.float32)
        self._arrays = np.empty((0, 0, 0), np.float32)
        self._sizes = (form.row_sizes / form.unit + 1e-6).astype(np.float32)
        self._trace, self._length = float(self._sizes.sum()), 0.3
        self._most_rank = int(
            np.clip(memory / 4 / (4 * (SCRATCH + 2 * P["memory"] + 2) * n), 1, min(n, P["maxw"]))
        )
        self._constant = float(form.diagonal.sum())
        self._own = np.arange(1, n + 1, dtype=np.int32)
        multipliers = (cuts.multipliers.astype(float) / form.unit).astype(np.float32)
        self._take(cuts.literals.astype(np.int32), multipliers, form.literals)

    def descend(self) -> tuple[float, float]:
        """The augmented Lagrangian's value, and the bound that the new multipliers suggest."""
        form, updated, weights = self._form, np.empty_like(self._multipliers), self._turn()
        n, rank = self.Y.shape
        if self._arrays.shape[2] != rank:
            self._arrays = aligned_empty((SCRATCH + 2 * P["memory"], n + rank, rank), np.float32)
            self._arrays[:] = 0
        # A cut's Hessian in X has the trace 2k(k − 1)·σ for k literals, spread over all entries.
        of_triangles, of_all = self._penalties[: self._triangles].sum(), self._penalties.sum()
        penalty = P["c"] * float(40 * of_all - 28 * of_triangles) / self._trace**2
        is_dense = P["dw"] * n * n < 8 * len(updated) + len(form.rows)
        value, self._length = descend(
            (*form.single, self._dense if is_dense else np.empty((0, 0, 0), np.float32)),
            (self._cuts, self._triangles, self._multipliers, self._penalties, updated),
            self.Y, self._y, (self._sizes, weights, penalty, float(P["damp"])),
            self._arrays, P["steps"], self._length, 1e-7 * self._trace,
        )  # fmt: skip
        C["rounds"] += 1
        C["cuts"] += len(updated)
        C["rank"] += rank
        if is_dense:
            subtract_diagonal(self._cuts, updated, self._y)
        self._multipliers = updated
        dual = float(self._y.sum(dtype=float) + updated.sum(dtype=float))
        return form.unit * value + self._constant, form.unit * dual + self._constant

    def multipliers(self) -> tuple[Reals, Cuts]:
        """y, and the cuts that are in use on the free signs, in the form's own units."""
        used, unit = np.flatnonzero(self._multipliers), self._form.unit
        of_cuts = (unit * self._multipliers[used].astype(float)).astype(np.float32)
        return unit * self._y.astype(float), Cuts(self._cuts.take(used, axis=0), of_cuts)

    def separate(self, with_pentagons: bool, plenty: int) -> None:
        """Drop the cuts without a multiplier, and add the most violated ones that are found."""
        n, used = self._form.n, np.flatnonzero(self._multipliers)
        kept = [self._cuts.take(used, axis=0)]
        if n > P["mostd"]:
            graph, turn = self._graph(kept[0]), int(self._generator.integers(n))
            found = _room(graph.nnz)
            count = near_triangles(graph.indptr, graph.indices, self.Y, P["least"], found, turn)
        else:
            count = triangles(X := self._gram(), P["least"], found := _room(n * n // 2))
        kept.append(_most_violated(found, count, int(plenty * P["add"] * n)))
        if with_pentagons and len(used) and LONGEST < n <= P["mostd"] and P["tries"]:
            draws = self._generator.integers(1 << 30, size=(2, int(P["tries"] * n)))
            seeds, found = kept[0].take(draws[0] % len(used), axis=0), _room(draws.shape[1])
            count = pentagons(X, seeds, draws[1], P["least"], found)
            kept.append(_most_violated(found, count, int(P["addl"] * n)))
        multipliers = np.zeros(sum(map(len, kept)), np.float32)
        multipliers[: len(used)] = self._multipliers[used]
        self._take(np.concatenate(kept), multipliers, self._own)

    def _turn(self) -> Array:
        """Brings Y to its principal axes, with some weak ones to spare. Returns their weights.

        A weak axis follows a low eigenvector of S, and grows if that turns negative. It is kept
        from dying away, as it would then take many rounds to come back.
        """
        Y, least = self.Y, P["inf"] * self._trace
        weights, axes, _ = lapack.ssyevd((Y.T * self._sizes) @ Y)
        strong, n = np.count_nonzero(weights > P["grown"] * least), len(Y)
        rank = min(
            strong + P["spare"] + 4 * (strong + P["spare"] + WIDTH <= len(weights)), self._most_rank
        )
        rank += -rank % WIDTH
        weights, axes = weights[::-1][:rank], axes[:, ::-1][:, :rank]
        self.Y = aligned_empty((n, rank), np.float32)
        self.Y[:, : len(weights)] = Y @ (
            axes * np.sqrt(least / np.clip(weights, 1e-3 * least, least))
        )
        if rank > len(weights):
            fresh = self._generator.standard_normal((n, rank - len(weights)), np.float32)
            self.Y[:, len(weights) :] = P["inf"] ** 0.5 * fresh
        self.Y /= np.sqrt(np.einsum("ij,ij->i", self.Y, self.Y))[:, None]
        found: Array = self._sizes @ self.Y**2 + np.float32(least / 2)
        return found

    def _take(self, cuts: Indices, multipliers: Array, literals: Indices) -> None:
        self._cuts, self._multipliers, self._triangles = tidy(cuts, multipliers, literals)
        self._penalties = penalize(self._cuts, 1 / self._sizes, (P["pen"], P["pen"] * P["p5"]))

    @cached_property
    def _dense(self) -> Array:
        dense = aligned_empty((3, self._form.n, self._form.n), np.float32)
        dense[0] = self._form.dense / self._form.unit
        return dense

    def _gram(self) -> Array:
        """X, with its rows filled up to whole pieces."""
        n, rank = self.Y.shape
        filled = np.zeros((n + -n % WIDTH, rank), np.float32)
        filled[:n] = self.Y
        return np.matmul(self.Y, filled.T, out=aligned_empty((n, len(filled)), np.float32))

    def _graph(self, cuts: Indices) -> sparse.csr_array:
        """The pairs that the form or a triangle links."""
        form, corners = self._form, abs(cuts[:, :3]) - 1
        row = np.r_[form.rows, corners.ravel(), corners.ravel()]
        col = np.r_[form.matrix[1], corners[:, [1, 2, 0]].ravel(), corners[:, [2, 0, 1]].ravel()]
        return compact(sparse.csr_array((np.ones(len(row), bool), (row, col)), (form.n, form.n)))


def _room(count: int) -> tuple[Indices, Array]:
    return np.zeros((count + 1, LONGEST), np.int32), np.empty(count + 1, np.float32)


def _most_violated(found: tuple[Indices, Array], count: int, most: int) -> Indices:
    if count <= most:
        return found[0][:count]
    return found[0].take(np.argpartition(found[1][:count], -most)[-most:], axis=0)

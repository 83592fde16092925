"""Chooses new cuts for a Y: those that it violates most, of the ones that a quick search finds."""

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, aligned_empty, compact
from smoothsdp.solver.kernels.search.forms import LONGEST
from smoothsdp.solver.kernels.search.separation import near_triangles, pentagons, triangles
from smoothsdp.solver.kernels.wide import TAGS, WIDTH
from smoothsdp.solver.search.forms import Form

# The numbers here took the fewest rounds on the Biq Mac instances. Halving or doubling one costs
# a tenth or so. A cut must be violated by this much:
_LEAST_VIOLATION = 0.1
# For each free sign, a round adds so many triangles and pentagons, the latter from so many tries.
_TRIANGLES, _PENTAGONS, _TRIES = 2, 4, 8
# The root starts without cuts, and takes so many times more triangles.
_PLENTY_AT_ROOT = 3
# Above so many free signs, every other round looks only near the edges and the cuts, which is
# quicker and suits a lattice better. Above TAGS every round does.
_MOST_FOR_ALL = 300
# No triangle is added beyond one for each entry of the form, and so many for each sign.
_MOST_A_SIGN = 60


class Cutter:
    def __init__(self, form: Form, generator: np.random.Generator) -> None:
        self._form, self._generator, self._turns = form, generator, 0
        self._triangles = _TRIANGLES * form.n * (_PLENTY_AT_ROOT if form.n == form.whole.n else 1)

    def new_cuts(self, Y: Array, used: Indices) -> list[Indices]:
        """They may repeat each other, and those that are used."""
        n, self._turns = len(Y), self._turns + 1
        most = min(self._triangles, max(len(self._form.rows) + _MOST_A_SIGN * n - len(used), 1))
        if n > TAGS or (n > _MOST_FOR_ALL and self._turns % 2):
            graph, turn = self._graph(used), int(self._generator.integers(n))
            found = _room(graph.nnz)
            count = near_triangles(graph.indptr, graph.indices, Y, _LEAST_VIOLATION, found, turn)
            return [_most_violated(found, count, most)]
        X, found = _gram(Y), _room(n * n // 2)
        new = [_most_violated(found, triangles(X, _LEAST_VIOLATION, found), most)]
        if len(used) and n > LONGEST:
            draws = self._generator.integers(1 << 30, size=(2, _TRIES * n))
            seeds, found = used.take(draws[0] % len(used), axis=0), _room(_TRIES * n)
            count = pentagons(X, seeds, draws[1], _LEAST_VIOLATION, found)
            new.append(_most_violated(found, count, _PENTAGONS * n))
        return new

    def _graph(self, cuts: Indices) -> sparse.csr_array:
        """The pairs that the form or a triangle links."""
        form, corners = self._form, abs(cuts[cuts[:, 3] == 0, :3]) - 1
        row = np.r_[form.rows, corners.ravel(), corners.ravel()]
        col = np.r_[form.matrix[1], corners[:, [1, 2, 0]].ravel(), corners[:, [2, 0, 1]].ravel()]
        return compact(sparse.csr_array((np.ones(len(row), bool), (row, col)), (form.n, form.n)))


def _gram(Y: Array) -> Array:
    """X, with its rows filled up to whole pieces."""
    n, rank = Y.shape
    filled = np.zeros((n + -n % WIDTH, rank), np.float32)
    filled[:n] = Y
    return np.matmul(Y, filled.T, out=aligned_empty((n, len(filled)), np.float32))


def _room(count: int) -> tuple[Indices, Array]:
    return np.zeros((count + 1, LONGEST), np.int32), np.empty(count + 1, np.float32)


def _most_violated(found: tuple[Indices, Array], count: int, most: int) -> Indices:
    if count <= most:
        return found[0][:count]
    return found[0].take(np.argpartition(found[1][:count], -most)[-most:], axis=0)

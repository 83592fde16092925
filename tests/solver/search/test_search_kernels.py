"""The search's kernels against plain dense algebra."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from smoothsdp.low_rank import LowRank
from smoothsdp.solver.kernels.search.forms import tidy
from smoothsdp.solver.kernels.search.lagrangian import evaluate, subtract_diagonal
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.search.cutting import Cutter
from smoothsdp.solver.search.forms import Form, Whole

N = 21


def form_of(draw, ties=()):
    C = np.triu(draw.standard_normal((N, N)) * (draw.random((N, N)) < 0.3))
    matrix = LowRank(sparse.csr_array(C + C.T), draw.standard_normal((N, 2)), np.array([0.5, -1]))
    return Form(Whole(as_cost(matrix)), ties), matrix.toarray()


def rows_of(draw, rank):
    Y = np.pad(draw.standard_normal((N, rank), np.float32), ((0, 0), (0, 32 - rank)))
    return Y / np.linalg.norm(Y, axis=1)[:, None]


def cuts_of(draw):
    cuts = np.array([draw.permutation(N)[:5] + 1 for _ in range(60)]) * draw.choice(
        [-1, 1], (60, 5)
    )
    cuts[::2, 3:] = 0
    return cuts.astype(np.int32), draw.random(60, np.float32)


def vectors(cuts, n=N):
    B = np.zeros((len(cuts), n + 1))
    np.put_along_axis(B, abs(cuts), np.sign(cuts), axis=1)
    return B[:, 1:]


def test_a_node_has_the_values_of_the_whole():
    draw = np.random.default_rng(0)
    form, C = form_of(draw, ((9, -4), (4, 2), (21, -2), (7, 5)))
    free = draw.choice([-1.0, 1.0], (form.n, 5))
    s = form.signs(free)
    assert (s[8] == -s[3]).all()
    own = np.einsum("ik,ij,jk->k", free, form.dense, free) + form.diagonal.sum()
    assert own == pytest.approx(np.einsum("ik,ij,jk->k", s, C, s))


def test_tidy_cuts_are_the_same_inequalities():
    draw = np.random.default_rng(1)
    form, (cuts, multipliers) = form_of(draw, ((9, -4), (4, 2), (21, -2)))[0], cuts_of(draw)
    cuts[-1], cuts[0] = -cuts[1, ::-1], [9, 4, 3, 0, 0]
    kept, sums, triangles = tidy(cuts, multipliers, form.literals)
    B, K = vectors(cuts) @ form.signs(np.eye(form.n)), vectors(kept, form.n)
    is_kept = (abs(B).max(axis=1) == 1) & (abs(B).sum(axis=1) > 1)
    assert len(kept) == is_kept.sum() - 1 < len(cuts) - 1
    assert (K.T * sums) @ K == pytest.approx((B.T * multipliers * is_kept) @ B, abs=1e-5)
    assert list(abs(K).sum(axis=1)) == [3] * triangles + [5] * (len(kept) - triangles)


@pytest.mark.parametrize("is_dense", [False, True])
def test_the_value_and_gradient_of_the_lagrangian(is_dense):
    draw = np.random.default_rng(2)
    form, Y = form_of(draw)[0], rows_of(draw, 20)
    cuts, old, triangles = tidy(*cuts_of(draw), form.literals)
    C, B, penalties = form.dense / form.unit, vectors(cuts), np.full_like(old, 0.2)
    dense = np.array([C] * 3, np.float32) if is_dense else np.empty((0, 0, 0), np.float32)
    G, y, new = np.empty_like(Y), np.empty(N, np.float32), np.empty_like(old)
    value = evaluate((*form.single, dense), (cuts, triangles, old, penalties, new), Y, G, y)
    if is_dense:
        subtract_diagonal(cuts, new, y)
    g = np.maximum(old + penalties * (1 - ((B @ Y) ** 2).sum(axis=1)), 0)
    assert 0 < np.count_nonzero(g) < len(g)
    assert value == pytest.approx(np.vdot(Y, C @ Y) + ((g**2 - old**2) / penalties).sum() / 2, 1e-4)
    assert (C - (B.T * g) @ B - np.diag(y)) @ Y == pytest.approx(G, abs=1e-4)
    assert (G * Y).sum(axis=1) == pytest.approx(0, abs=1e-4)


def test_new_cuts_are_violated_and_have_the_worst_triangle():
    draw = np.random.default_rng(3)
    Y, cutter = rows_of(draw, 3), Cutter(form_of(draw)[0], draw)
    triangles, pentagons = (
        ((vectors(each) @ Y) ** 2).sum(axis=1) for each in cutter.new_cuts(Y, cuts_of(draw)[0])
    )
    trios, signs = itertools.combinations(Y, 3), list(itertools.product((-1, 1), repeat=2))
    least = min(np.sum((a + s * b + t * c) ** 2) for a, b, c in trios for s, t in signs)
    assert triangles.min() == pytest.approx(least, abs=1e-3)
    assert max(triangles.max(), pentagons.max()) < 0.91

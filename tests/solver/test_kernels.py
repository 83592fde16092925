"""Each kernel against a plain numpy statement of what it computes."""

import numpy as np
import pytest
from scipy import sparse

from smoothsdp.arrays import compact
from smoothsdp.solver.costs import DenseCost, SparseCost
from smoothsdp.solver.kernels import vectors
from smoothsdp.solver.kernels.annealing import anneal
from smoothsdp.solver.kernels.ordering import greedy_colours
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from support import graphs

WIDTHS = [1, 3, 8, 13, 16, 24, 32, 43, 72]


def unit(vector):
    return vector / np.linalg.norm(vector)


@pytest.mark.parametrize("width", WIDTHS)
def test_sparse_product(width):
    C = graphs.random_graph(50, 4, weights="normal")
    Y = np.random.default_rng(width).standard_normal((50, width))
    np.testing.assert_allclose(SparseCost(C).apply(Y), C.toarray() @ Y, atol=1e-13)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("is_dense", [False, True])
def test_sweep_relaxes_one_row_after_another(width, is_dense):
    n, momentum, rng = 150, 0.7, np.random.default_rng(width)
    off_diagonal = graphs.random_graph(n, 3, weights="normal")  # Some rows are empty.
    C = off_diagonal + sparse.diags_array(rng.standard_normal(n))
    manifold = FixedDiagonal(rng.uniform(0.5, 3, n))
    Y = manifold.random_point(width, rng)
    sweeper = manifold.sweeper(DenseCost(C.toarray()) if is_dense else SparseCost(C.tocsr()))
    sweeper.start(Y)
    motion = sweeper.sweep(momentum, 2)

    expected_motion = np.zeros(2)
    for sweep in range(2):
        for i in range(n) if is_dense else sweeper._order:
            g, radius = off_diagonal[[i]].toarray()[0] @ Y, manifold.radii[i]
            if g.any():
                new = radius * unit((1 + momentum) * unit(-g) - momentum * unit(Y[i]))
                expected_motion[sweep] += np.linalg.norm(g) * np.sum((new - Y[i]) ** 2) / radius
                Y[i] = new
    np.testing.assert_allclose(sweeper.current(), Y, atol=1e-10)
    np.testing.assert_allclose(motion, expected_motion, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("width", WIDTHS)
def test_fused_updates(width):
    A, B, C = np.random.default_rng(width).standard_normal((3, 7, width))
    weights = np.arange(7.0)

    out = A.copy()
    assert vectors.add_scaled(2.0, out.ravel(), -3.0, B.ravel()) == pytest.approx(np.sum(out**2))
    np.testing.assert_allclose(out, 2 * A - 3 * B, atol=1e-14)
    vectors.scale_rows(weights, A, out)
    np.testing.assert_array_equal(out, weights[:, None] * A)
    out = C.copy()
    vectors.three_term(weights, A, B, out)
    np.testing.assert_allclose(out, weights[:, None] * A + 2 * B - C, atol=1e-14)


@pytest.mark.parametrize("is_dense", [False, True])
def test_annealing_is_metropolis(is_dense):
    n, rng = 40, np.random.default_rng(0)
    C = compact(graphs.random_graph(n, 6, weights="normal"))
    start, heat = rng.choice([-1.0, 1.0], n), rng.uniform(1, 2, n)
    temperatures, noise, offsets = (
        np.array([1.0, 0.3]),
        rng.exponential(size=2 * n),
        np.array([5, 9]),
    )
    listed = compact(sparse.csr_array((n, n))) if is_dense else C
    full = C.toarray() if is_dense else np.zeros((0, 0))
    signs, fields = start.copy(), C @ start
    arrays = (listed.indptr, listed.indices, listed.data, full)
    anneal(*arrays, signs, fields, temperatures, heat, noise, offsets)

    for temperature, offset in zip(temperatures, offsets, strict=True):
        for i in range(n):
            flipped = np.where(np.arange(n) == i, -start, start)
            rise = flipped @ C @ flipped - start @ C @ start
            if rise < 4 * temperature * heat[i] * noise[offset + i]:
                start = flipped
    np.testing.assert_array_equal(signs, start)
    np.testing.assert_allclose(fields, C @ signs, atol=1e-13)


def test_neighbours_never_share_a_colour():
    graph = compact(graphs.random_graph(300, 8))
    colours, edges = greedy_colours(graph.indptr, graph.indices), graph.tocoo()
    assert (colours[edges.row] != colours[edges.col]).all()


def test_a_shuffled_grid_gets_two_colours():
    order = np.random.default_rng(0).permutation(100)
    graph = compact(graphs.torus(10)[order][:, order])
    assert set(greedy_colours(graph.indptr, graph.indices)) == {0, 1}

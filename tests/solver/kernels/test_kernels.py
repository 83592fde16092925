"""Each kernel against a plain numpy statement of what it computes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph

from smoothsdp.arrays import compact
from smoothsdp.low_rank import LowRank
from smoothsdp.solver.kernels import blocks, vectors
from smoothsdp.solver.kernels.annealing import STRETCH, adopt, anneal, anneal_replicas
from smoothsdp.solver.kernels.block_sweeps import DELTA
from smoothsdp.solver.kernels.patterns import breadth_first
from smoothsdp.solver.linalg.costs import DenseCost, LowRankCost, SparseCost
from smoothsdp.solver.linalg.renumbering import by_length, permute, rows_in
from smoothsdp.solver.manifolds.blocks import FixedBlocks, nearest_orthonormal
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from support import graphs
from support.reference import gaussian
from support.sdps import STORAGES

WIDTHS = [1, 3, 4, 8, 13, 16, 24, 32, 43, 72]
FIELDS = ["real", "real cost, complex Y", "complex"]


def unit(vector):
    return vector / np.linalg.norm(vector)


def cost_in(storage, n, is_complex, rng):
    """A cost, and its dense matrix. The sparse one has rows without neighbours."""
    half = sparse.triu(graphs.random_graph(n, 3, weights="normal")) * (1 + 2j if is_complex else 1)
    part = sparse.csr_array(half + half.conj().T + sparse.diags_array(rng.standard_normal(n)))
    if storage == "low_rank":
        U, weights = gaussian(rng, (n, 3), is_complex), np.array([0.2, -0.1, 0.05])
        return LowRankCost(LowRank(part, U, weights)), part + (U * weights) @ U.conj().T
    return (DenseCost(part.toarray()) if storage == "dense" else SparseCost(part)), part.toarray()


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("field", FIELDS)
def test_product(width, storage, field):
    rng = np.random.default_rng(width)
    cost, C = cost_in(storage, 50, field == "complex", rng)
    Y = gaussian(rng, (50, width), field != "real")
    np.testing.assert_allclose(cost.apply(Y), C @ Y, atol=1e-12)
    np.testing.assert_allclose(cost.diagonal(), C.diagonal().real, atol=1e-14)
    assert cost.norm * (1 - 1e-14) <= abs(C).sum(axis=1).max() <= cost.norm_bound * (1 + 1e-14)


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize(
    ("storage", "field", "is_single"),
    [("sparse", "real", True), *((each, field, False) for each in STORAGES for field in FIELDS)],
)
def test_sweep_relaxes_one_row_after_another(width, storage, field, is_single):
    n, momentum, rng = 150, 0.7, np.random.default_rng(width)
    cost, C = cost_in(storage, n, field == "complex", rng)
    manifold = FixedDiagonal(rng.uniform(0.5, 3, n), field != "real")
    Y = manifold.random_point(width, rng)
    sweeper = manifold.sweeper(cost)
    if not is_single:
        sweeper._singles = None
    sweeper.start(Y)
    motion, error = sweeper.sweep(momentum, 2), 1e-5 if is_single else 1e-9

    expected_motion, off_diagonal = np.zeros(2), C - np.diag(C.diagonal())
    for sweep in range(2):
        for i in sweeper._order if storage == "sparse" else range(n):
            g, radius = off_diagonal[i] @ Y, manifold.radii[i]
            if g.any():
                new = radius * unit((1 + momentum) * unit(-g) - momentum * unit(Y[i]))
                moved = np.linalg.norm(new - Y[i]) ** 2
                expected_motion[sweep] += np.linalg.norm(g) * moved / radius
                Y[i] = new
    np.testing.assert_allclose(sweeper.current(), Y, atol=error)
    np.testing.assert_allclose(motion, expected_motion, rtol=error, atol=1e-20)


@pytest.mark.parametrize(("d", "width"), [(2, 3), (3, 8), (3, 21), (5, 40), (25, 26)])
@pytest.mark.parametrize("storage", ["sparse", "dense"])
@pytest.mark.parametrize("field", FIELDS)
def test_sweep_relaxes_one_block_after_another(d, width, storage, field):
    n, momentum, rng = 150, 0.7, np.random.default_rng(width)
    cost, C = cost_in(storage, n, field == "complex", rng)
    manifold = FixedBlocks(np.tile(np.eye(d), (n // d, 1, 1)), field != "real")
    Y = manifold.random_point(width, rng)
    sweeper = manifold.sweeper(cost)
    sweeper.start(Y)
    motion = sweeper.sweep(momentum, 1)

    expected_motion, outside = 0, C * (1 - np.kron(np.eye(n // d), np.ones((d, d))))
    for rows in (sweeper._order if storage == "sparse" else np.arange(n)).reshape(-1, d):
        G = outside[rows] @ Y
        if pull := np.linalg.norm(G):
            half = G @ Y[rows].conj().T * momentum / 2
            M = (half + half.conj().T + DELTA * pull * np.eye(d)) @ Y[rows] - (1 + momentum) * G
            left, _, right = np.linalg.svd(M, full_matrices=False)
            expected_motion += pull * np.linalg.norm(left @ right - Y[rows]) ** 2
            Y[rows] = left @ right
    np.testing.assert_allclose(sweeper.current(), Y, atol=1e-6)
    np.testing.assert_allclose(motion, [expected_motion], rtol=1e-6)


@pytest.mark.parametrize(("d", "width"), [(1, 1), (2, 2), (3, 5), (6, 6), (4, 17)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_block_kernels(d, width, is_complex):
    Y, U = gaussian(np.random.default_rng(d), (2, 9, d, width), is_complex)
    products, half = np.empty((9, d, d), Y.dtype), U @ Y.conj().mT / 2
    blocks.symmetric_products(U, Y, products)
    np.testing.assert_allclose(products, half + half.conj().mT, atol=1e-13)
    rest = U.copy()
    blocks.subtract_products(products, Y, rest)
    np.testing.assert_allclose(rest, U - products @ Y, atol=1e-12)

    Y[0, 0] *= 1e-6
    left, _, right = np.linalg.svd(Y, full_matrices=False)
    np.testing.assert_allclose(nearest_orthonormal(Y), left @ right, atol=1e-8)
    Y[1], Y[2] = 0, 1  # Singular blocks have many nearest ones.
    nearest = nearest_orthonormal(Y)
    assert abs(nearest @ nearest.conj().mT - np.eye(d)).max() < 1e-13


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
    out = A.copy()
    overlap = vectors.lanczos_back(2.0, 3.0, out.ravel(), B.ravel(), C.ravel())
    np.testing.assert_allclose(out, 2 * A - 3 * C, atol=1e-14)
    assert overlap == pytest.approx(np.sum(out * B))


@pytest.mark.parametrize("rank", [0, 2])
@pytest.mark.parametrize("is_dense", [False, True])
def test_annealing_is_metropolis(is_dense, rank):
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
    U, weights = rng.standard_normal((n, rank)), rng.standard_normal(rank)
    arrays = (listed.indptr, listed.indices, listed.data, full, U, weights, start @ U)
    whole = C + (U * weights) @ U.T
    anneal(*arrays, signs, fields, temperatures, heat, noise, offsets)

    for temperature, offset in zip(temperatures, offsets, strict=True):
        for i in range(n):
            flipped = np.where(np.arange(n) == i, -start, start)
            rise = flipped @ whole @ flipped - start @ whole @ start
            if rise < 4 * temperature * heat[i] * noise[offset + i]:
                start = flipped
    np.testing.assert_array_equal(signs, start)
    np.testing.assert_allclose(fields, C @ signs, atol=1e-13)


def test_each_replica_is_metropolis():
    n, rng = STRETCH + 30, np.random.default_rng(0)
    C = compact(graphs.random_graph(n, 4, weights="normal"))
    start, heat = rng.choice([-1.0, 1.0], (n, 8)), rng.uniform(1, 2, n)
    temperatures, offsets = rng.uniform(0.1, 1, (2, 8)), rng.integers(50, size=(2, 2))
    noise, signs, dense = rng.exponential(size=8 * STRETCH + 50), start.copy(), C.toarray()
    anneal_replicas(C.indptr, C.indices, C.data, signs, temperatures, heat, noise, offsets.ravel())

    for temperature, offset in zip(temperatures, offsets, strict=True):
        for i in range(n):
            at = offset[i // STRETCH] + i % STRETCH * 8
            rise = -4 * start[i] * (dense[i] @ start)
            start[i] *= np.where(rise < 4 * temperature * heat[i] * noise[at : at + 8], -1, 1)
    np.testing.assert_array_equal(signs, start)


@pytest.mark.parametrize("seed", range(5))
def test_the_clusters_that_help_are_adopted(seed):
    C, rng = compact(graphs.random_graph(200, 3, seed, "normal")), np.random.default_rng(seed)
    start = rng.choice([-1.0, 1.0], 200)
    other, signs = start * rng.choice([-1, 1], 200, p=[0.3, 0.7]), start.copy()
    adopt(C.indptr, C.indices, C.data, signs, other)

    differing, expected = np.flatnonzero(start != other), start.copy()
    count, labels = csgraph.connected_components(C[differing][:, differing])
    for label in range(count):
        flipped = expected.copy()
        flipped[differing[labels == label]] *= -1
        if flipped @ C @ flipped <= expected @ C @ expected:
            expected = flipped
    np.testing.assert_array_equal(signs, expected)
    assert signs @ C @ signs < min(start @ C @ start, other @ C @ other)


@pytest.mark.parametrize("is_complex", [False, True])
def test_renumbering(is_complex):
    rng = np.random.default_rng(0)
    cost, C = cost_in("sparse", 60, is_complex, rng)
    order, Y = by_length(cost.matrix), gaussian(rng, (60, 13), is_complex)
    permuted = permute(cost.matrix, order)
    np.testing.assert_array_equal(permuted.toarray(), C[order][:, order])
    assert (np.diff(permuted.indptr, 2) >= 0).all()
    np.testing.assert_array_equal(rows_in(Y, order), Y[order])


def test_fill_is_foreseen_on_a_random_graph_and_not_on_a_grid():
    assert SparseCost(graphs.random_graph(10_000, 6)).widest_front > 2000
    assert SparseCost(graphs.torus(100)).widest_front < 300


def test_neighbours_never_share_a_colour():
    graph = compact(graphs.random_graph(300, 8))
    colours, edges = breadth_first(graph.indptr, graph.indices)[1], graph.tocoo()
    assert (colours[edges.row] != colours[edges.col]).all()


def test_a_shuffled_grid_gets_two_colours():
    order = np.random.default_rng(0).permutation(100)
    graph = compact(graphs.torus(10)[order][:, order])
    assert set(breadth_first(graph.indptr, graph.indices)[1]) == {0, 1}

"""Sweeps begin in single precision, and nothing in a result shows it."""

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from support import graphs


@pytest.mark.parametrize("digits", [0, 4, 12, 60])
@pytest.mark.parametrize("seed", range(2))
def test_sweeps_alone_reach_the_last_digits_of_every_row(digits, seed):
    """The rows are in units that lie so many digits apart, and one has very many entries."""
    rng, n = np.random.default_rng(seed), 120
    half = sparse.lil_array(sparse.triu(graphs.random_graph(n, 5, weights="normal")))
    half[0, 1:] = rng.standard_normal(n - 1)
    units = 10.0 ** rng.uniform(-digits / 2, digits / 2, n)
    C = sparse.csr_array((half + half.T) * units * units[:, None])
    manifold = FixedDiagonal(units**-2)
    sweeper = manifold.sweeper(SparseCost(C))
    sweeper.start(manifold.random_point(20, rng))
    for _ in range(300):
        sweeper.sweep(0.8, 20)
    Y = sweeper.current()
    lengths, product = np.linalg.norm(Y, axis=1), C @ Y
    np.testing.assert_allclose(lengths * units, 1, rtol=1e-14)
    across = product - Y * (np.einsum("ij,ij->i", Y, product) / lengths**2)[:, None]
    assert (np.linalg.norm(across, axis=1) <= 1e-11 * (abs(C) @ lengths)).all()


def test_rows_keep_their_length_under_a_momentum_near_1():
    graph = sparse.csr_array(graphs.torus(20), dtype=float)
    manifold = FixedDiagonal(np.ones(400))
    sweeper = manifold.sweeper(SparseCost(graph))
    sweeper.start(manifold.random_point(16, np.random.default_rng(0)))
    sweeper.sweep(0.9999, 20_000)
    np.testing.assert_allclose(np.linalg.norm(sweeper.Y, axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("heavy", [1e5, 1e9])
def test_light_edges_count_beside_heavy_ones(heavy):
    """Single precision cannot see them in the rows of the heavy edges."""
    light = graphs.random_graph(200, 4)
    matching = graphs.from_edges(200, np.arange(0, 40, 2), np.arange(1, 40, 2))
    request = {"kind": "maxcut", "graph": light + heavy * matching}
    request["options"] = {"tolerance": 0.1 / heavy, "method": "low_rank"}
    result = smoothsdp.solve(request)
    assert result.status == "optimal"
    assert not smoothsdp.verify(request, result).failures

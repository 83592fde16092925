"""The glide, which takes over from momentum sweeps on graphs with many short odd cycles."""

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp.solver.descent import warm_up
from smoothsdp.solver.descent.gliding import Glide
from smoothsdp.solver.descent.spectrum import Probe
from smoothsdp.solver.linalg import threads
from smoothsdp.solver.linalg.costs import SparseCost
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from support import graphs


def test_gliding_proves_the_same_value_in_far_fewer_sweeps(monkeypatch):
    request = {"kind": "maxcut", "graph": graphs.nearest_neighbours(1000, 6)}
    glided = smoothsdp.solve(request)
    monkeypatch.setattr(warm_up, "_BEFORE_GLIDE", np.inf)
    plain = smoothsdp.solve(request)
    assert (glided.status, plain.status) == ("optimal", "optimal")
    assert glided.objective == pytest.approx(plain.objective, rel=1e-6)
    assert 2 * glided.stats.sweeps < plain.stats.sweeps
    assert not smoothsdp.verify(request, glided).failures


@pytest.mark.parametrize("graph", [graphs.torus(30), graphs.random_graph(800, 6)])
def test_graphs_that_momentum_suits_do_not_glide(monkeypatch, graph):
    monkeypatch.setattr(warm_up, "Glide", None)
    assert smoothsdp.solve(kind="maxcut", graph=graph).status == "optimal"


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_glide_reaches_a_critical_point_alike_on_one_thread_and_two(monkeypatch, is_complex):
    monkeypatch.setattr(threads, "_LEAST_NANOSECONDS_A_PART", 10)
    rng, upper = np.random.default_rng(0), sparse.triu(graphs.triangulation(150), format="csr")
    upper.data = np.exp(1j * rng.random(upper.nnz)) if is_complex else upper.data
    C = sparse.csr_array(upper + upper.conj().T)
    manifold = FixedDiagonal(rng.uniform(0.5, 2, 150), is_complex)
    start, ends = manifold.random_point(7, rng), []
    for count, pairs in [(1, 30), (2, 30), (1, 3000)]:
        with threads.using(count):
            sweeper = manifold.sweeper(SparseCost(C))
            sweeper.start(start)
            Glide(sweeper).sweep(pairs)
            ends.append(sweeper.current())
    np.testing.assert_allclose(ends[0], ends[1], atol=1e-9)
    Y = ends[2]
    multipliers = np.einsum("ij,ij->i", Y.conj(), C @ Y).real / manifold.b
    assert np.abs(C @ Y - multipliers[:, None] * Y).max() < 1e-7


@pytest.mark.parametrize("graph", [graphs.triangulation(1500), graphs.torus(40)])
def test_a_mesh_climbs_from_too_low_a_rank(graph):
    request = {"kind": "maxcut", "graph": graph, "options": {"initial_rank": 3}}
    result = smoothsdp.solve(request)
    assert result.status == "optimal"
    assert result.stats.floors[0].rank == 3 < result.rank
    assert not smoothsdp.verify(request, result).failures


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_solve_answers_a_failed_proof_with_more_sweeps(monkeypatch, seed):
    monkeypatch.setattr(Probe, "invert", None)
    options = {"tolerance": 1e-3, "seed": seed}
    result = smoothsdp.solve(kind="maxcut", graph=graphs.triangulation(8000), options=options)
    assert result.status == "optimal"

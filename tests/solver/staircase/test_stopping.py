"""What a solve returns when its time is up, on graphs that are proven by Lanczos."""

import threading

import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp import clock
from smoothsdp.solver.certificate.by_lanczos import LanczosProver
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg import factoring
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.staircase.descent import Descent
from support import graphs

GRAPH = graphs.random_graph(600, 6)


@pytest.fixture(autouse=True)
def no_factor(monkeypatch):
    monkeypatch.setattr(factoring, "MAX_FACTOR_ENTRIES", 1000)


def cancelled(request, is_due):
    cancel = threading.Event()
    return smoothsdp.solve(
        request, cancel=cancel, on_progress=lambda progress: is_due(progress) and cancel.set()
    )


@pytest.mark.parametrize("has_time", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_the_shifts_of_the_rows_make_any_matrix_semidefinite(seed, has_time):
    rng = np.random.default_rng(seed)
    S = graphs.random_graph(200, 3, seed, ["signs", "wide"][seed % 2])
    S = sparse.csr_array(S + sparse.diags_array(abs(S).sum(axis=1) * rng.uniform(-0.1, 1, 200)))
    prover = LanczosProver(rng, Control() if has_time else Control(deadline=0))
    shifts, bound = prover.shift_rows(as_cost(S), 0.0)
    assert np.linalg.eigvalsh(S.toarray() + np.diag(shifts))[0] >= bound > -1e-6
    assert np.linalg.eigvalsh(S.toarray() + np.diag(shifts / 2))[0] < 0


def test_a_cancelled_solve_is_bounded_to_a_hundredth():
    request = {"kind": "maxcut", "graph": GRAPH}
    result = cancelled(request, lambda progress: True)
    assert (result.status, result.certificate.method) == ("cancelled", "lanczos")
    assert result.certificate.relative_gap < 1e-2
    assert result.certificate.bound >= smoothsdp.solve(request).objective
    assert not smoothsdp.verify(request, result).failures


def test_the_multipliers_of_a_cancelled_solve_hold_in_the_given_units():
    values = 10 ** np.random.default_rng(0).uniform(-2, 2, 600)
    request = {"C": GRAPH, "constraints": {"type": "diagonal", "values": values}}
    result = cancelled(request, lambda progress: True)
    certificate = result.certificate
    lowest = np.linalg.eigvalsh(GRAPH.toarray() - np.diag(certificate.multipliers))[0]
    assert certificate.lambda_min <= lowest <= certificate.lambda_min_estimate
    assert certificate.bound <= certificate.multipliers @ values
    assert not smoothsdp.verify(request, result).failures


def test_a_solve_that_is_stopped_just_after_a_climb_returns_the_floor_below(monkeypatch):
    cancel, begin = threading.Event(), Descent.open

    def cancel_above(self, point):
        begin(self, point)
        if point.rank > 8:
            cancel.set()

    monkeypatch.setattr(Descent, "open", cancel_above)
    graph = graphs.random_graph(2000, 6)
    result = smoothsdp.solve(kind="maxcut", graph=graph, options={"initial_rank": 8}, cancel=cancel)
    assert (result.rank, len(result.stats.floors)) == (8, 2)


@pytest.mark.parametrize(("limit", "climbs"), [(6, False), (1000, True)])
def test_columns_are_added_only_if_there_is_time_to_sweep_them(monkeypatch, limit, climbs):
    """Each stretch of sweeps on the first floor seems to take a second."""
    ahead, now = [0.0], clock.now
    monkeypatch.setattr(clock, "now", lambda: now() + ahead[0])

    def tick(progress):
        ahead[0] += progress.phase == "warm_up" and progress.rank == 4

    options = {"initial_rank": 4, "time_limit": limit, "tolerance": 1e-4}
    result = smoothsdp.solve(kind="maxcut", graph=GRAPH, options=options, on_progress=tick)
    assert (len(result.stats.floors) > 1) == climbs
    assert result.status == ("optimal" if climbs else "time_limit")
    assert climbs or ahead[0] < limit - 1, "it stopped before its time was up"

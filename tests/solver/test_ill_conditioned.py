"""Costs on which sweeps crawl: QUBOs made of penalties, and PhaseCut under noise."""

import threading

import numpy as np
import pytest

import smoothsdp
from smoothsdp.options import SolverOptions
from smoothsdp.solver.control import Control
from smoothsdp.solver.interior.diagonal import solve_diagonal
from smoothsdp.solver.judge.canonical import canonical
from support import penalised, planted


def solved(request, **options):
    request = request | {"options": options}
    result = smoothsdp.solve(request)
    assert smoothsdp.verify(request, result).failures == []
    return result


@pytest.mark.parametrize(
    "problem",
    [penalised.knapsack(60), penalised.portfolio(80, 8), penalised.assignment(7)],
    ids=["knapsack", "portfolio", "assignment"],
)
def test_the_path_takes_over_from_sweeps_on_penalties(problem):
    result, general = solved(problem), solved(problem, method="interior_point")
    assert (result.status, result.stats.method) == ("optimal", "interior_point")
    assert 0 < result.stats.sweeps < 10_000
    assert result.objective == pytest.approx(general.objective, rel=1e-5)


def test_sweeps_keep_an_ordinary_dense_cost():
    result = solved({"kind": "qubo", "Q": np.random.default_rng(0).standard_normal((150, 150))})
    assert (result.status, result.stats.method) == ("optimal", "staircase")


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n", [1, 2, 30])
def test_the_diagonal_path_agrees_with_the_staircase(n, is_complex):
    rng = np.random.default_rng(n)
    C = planted.gaussian(rng, (n, n), is_complex)
    constraints = {"type": "diagonal", "values": rng.uniform(0.1, 10, n)}
    request = {"kind": "sdp", "C": C + C.conj().T, "constraints": constraints}
    sdp = canonical(smoothsdp.validate(request).relax())
    solution = solve_diagonal(sdp, SolverOptions(), Control())
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(solved(request).objective, rel=2e-6)


@pytest.mark.parametrize("penalty", [0.05, 1, 100])
def test_a_knapsack_is_packed_well_under_any_penalty(penalty):
    result, best = solved(penalised.knapsack(100, penalty)), penalised.best_packing(100)
    assert result.certificate.bound <= -best <= result.rounding.value + 1e-6
    assert result.rounding.value < -0.995 * best


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("noise", [0.01, 0.1, 1])
def test_noisy_phasecut_needs_few_steps_and_agrees_with_a_dense_solve(noise, is_complex):
    request = planted.magnitudes(220, 25, is_complex, noise)[0]
    result, A, b = solved(request), request["A"], request["magnitudes"]
    assert (result.status, result.stats.sweeps) == ("optimal", 0)
    assert sum(floor.iterations for floor in result.stats.floors) < 400
    C = b[:, None] * (np.eye(len(b)) - A @ np.linalg.pinv(A)) * b
    lowest = np.linalg.eigvalsh(C - np.diag(multipliers := result.certificate.multipliers))[0]
    assert np.vdot(result.Y, C @ result.Y).real == pytest.approx(result.objective, rel=1e-8)
    assert multipliers.sum() + len(b) * lowest == pytest.approx(result.objective, rel=2e-6)
    assert result.rounding.value == pytest.approx(((abs(A @ result.rounding.x) - b) ** 2).sum())


@pytest.mark.parametrize("noise", [0, 1e-6])
def test_phasecut_with_little_noise_recovers_the_signal(noise):
    request, truth = planted.magnitudes(400, 40, True, noise)
    request["A"][0], request["magnitudes"][0] = 0, 0
    result = solved(request)
    assert (result.status, result.stats.sweeps) == ("optimal", 0)
    assert planted.distance_up_to_phase(result.rounding.x, truth) < 1e-10 + 2 * noise


def test_phasecut_goes_on_from_its_own_solution():
    request = planted.magnitudes(300, 30, True, 0.1)[0]
    rough = solved(request, tolerance=1e-2)
    result = solved(request, warm_start={"Y": rough.Y})
    assert result.status == "optimal"
    assert rough.certificate.bound <= result.objective <= rough.objective


@pytest.mark.parametrize(
    ("problem", "phase"),
    [
        (planted.magnitudes(300, 30, True, 0.1)[0], "warm_up"),
        (penalised.portfolio(80, 8), "interior_point"),
    ],
    ids=["phasecut", "portfolio"],
)
def test_a_cancelled_solve_has_a_true_bound(problem, phase):
    cancel = threading.Event()
    result = smoothsdp.solve(
        problem, cancel=cancel, on_progress=lambda now: now.phase == phase and cancel.set()
    )
    assert result.status == "cancelled"
    assert result.certificate.bound <= solved(problem).objective < result.objective
    assert smoothsdp.verify(problem, result).failures == []

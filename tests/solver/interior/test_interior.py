"""The interior-point method, against Clarabel and dense numpy."""

import threading

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import smoothsdp
from smoothsdp.solver.control import Checkpoint, Control
from smoothsdp.solver.interior.form import BlockForm
from smoothsdp.solver.interior.scaling import Scaling
from smoothsdp.solver.interior.systems import Systems
from smoothsdp.solving import solve_problem
from support import graphs
from support.programs import FAMILIES, program, values
from support.reference import entry, gaussian, optimum

fields = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


def solve(request, **options):
    problem = smoothsdp.validate(request, options={"method": "interior_point"} | options)
    result = smoothsdp.solve(problem)
    assert smoothsdp.verify(problem, result).failures == []
    assert result.stats.method == "interior_point"
    return result


@fields
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_agrees_with_clarabel(family, is_complex):
    request, *matrices = family(np.random.default_rng(1), 8, is_complex)
    result = solve(request)
    assert result.status == "optimal"
    assert result.objective == approx(optimum(*matrices), rel=2e-6)


def mixed_blocks(rng, is_complex):
    """Blocks of several sizes, under sparse and dense matrices, terms of rank one and squares."""
    sizes = [1, 1, 2, 2, 2, 9, 9, 21]
    label = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    pattern, n = label[:, None] == label, len(label)
    halves = gaussian(rng, (30, n, n), is_complex) * pattern
    halves *= rng.random(halves.shape) < rng.choice([0.02, 0.1, 1], (30, 1, 1))
    A = [each + each.conj().T + entry(n, k, k) for k, each in enumerate(halves)]
    columns = gaussian(rng, (4, n), is_complex) * (label == np.array([[7], [7], [5], [2]]))
    listed = [*A[:20], *({"factor": v[:, None], "weights": [-2]} for v in columns)]
    constraints = {"type": "linear", "A": listed, "b": np.ones(24), "relations": ["=", "<="] * 12}
    squares = {"A": A[20:], "b": np.ones(10), "weights": np.full(10, 4.0)}
    sdp = smoothsdp.validate(
        C=pattern * 1.0, constraints=constraints, least_squares=squares
    ).relax()
    return BlockForm.of(sdp)


@fields
@pytest.mark.parametrize("way", ["by_cholesky", "by_qr"])
def test_a_step_solves_its_linear_system(way, is_complex):
    form = mixed_blocks(rng := np.random.default_rng(0), is_complex)

    def definite():
        roots = [gaussian(rng, (*s.rows.shape, 30), is_complex) for s in form.stacks]
        return np.concatenate([(V @ V.conj().swapaxes(1, 2)).ravel() for V in roots])

    def between(left, flat):
        blocks = [
            R @ s.of(flat) @ R.conj().swapaxes(1, 2) for R, s in zip(left, form.stacks, strict=True)
        ]
        return np.concatenate([each.ravel() for each in blocks])

    X, Z, H, r = definite(), definite(), definite(), rng.normal(size=len(form.b))
    scaling = Scaling.of(form, X, Z)
    transposes = [R.conj().swapaxes(1, 2) for R in scaling.R]
    assert between(scaling.R, scaling.point) == approx(X)
    assert between(transposes, Z) == approx(scaling.point, abs=1e-10)
    step, change = getattr(Systems(form), way)(scaling)(H, r)
    assert change == approx(H + between(transposes, form.adjoint(step)), abs=1e-9)
    assert form.measure(between(scaling.R, change)) + form.softness * step == approx(r, abs=1e-9)


@fields
def test_a_strictly_feasible_dual_gives_a_bound_without_a_trace_bound(is_complex):
    rng, n = np.random.default_rng(2), 7
    V, A = gaussian(rng, (n, n), is_complex), gaussian(rng, (3, n, n), is_complex)
    C, A = V @ V.conj().T + np.eye(n), A + A.conj().swapaxes(1, 2)
    b = values(A, np.eye(n))
    for method in ("interior_point", "low_rank", "spectral"):
        request = program(C, A, b, np.zeros(3, int)).request | {"options": {"method": method}}
        result = smoothsdp.solve(request)
        certificate = result.certificate
        assert (result.status, certificate.trace_bound, result.warnings) == ("optimal", None, [])
        assert np.linalg.eigvalsh(C - np.tensordot(certificate.multipliers, A, 1))[0] >= -1e-14
        assert certificate.bound == approx(b @ certificate.multipliers, rel=1e-12)
        assert smoothsdp.verify(request, result)
        certificate.lambda_min = certificate.lambda_min_estimate = -1e-9
        assert "bound" in smoothsdp.verify(request, result).failures[0]


def test_dependent_constraints_and_free_variables():
    A = [
        entry(4, 0, 0),
        entry(4, 1, 1),
        np.diag([1.0, 1, 0, 0]),
        entry(4, 0, 1) + np.diag([0, 0, 1, -1]),
    ]
    request = program(
        np.diag([0.0, 0, 1, -1]), np.array(A), np.array([1.0, 4, 5, 0]), np.zeros(4, int)
    )
    result = solve(request.request)
    assert (result.status, result.objective) == ("converged", approx(-2, rel=1e-6))


def test_a_kind_keeps_its_rounding():
    result = solve({"kind": "maxcut", "graph": graphs.torus(5)})
    usual = smoothsdp.solve(kind="maxcut", graph=graphs.torus(5))
    assert (result.status, usual.stats.method) == ("optimal", "staircase")
    assert result.objective == approx(usual.objective, rel=2e-6)
    assert result.rounding.value == usual.rounding.value


def test_progress_cancelling_and_resuming():
    request, *matrices = FAMILIES[0](np.random.default_rng(1), 12, False)
    problem = smoothsdp.validate(request, options={"method": "interior_point"})
    whole, iterates, phases, cancel = smoothsdp.solve(problem), [], [], threading.Event()
    steps = whole.stats.floors[0].iterations

    def watch(progress):
        phases.append(progress.phase)
        if len(iterates) == steps - 3:
            cancel.set()

    stopped = solve_problem(problem, 1, Control(np.inf, watch, cancel, iterates.append))
    assert (stopped.status, phases[0], len(iterates)) == ("cancelled", "interior_point", steps - 3)
    assert stopped.certificate.bound <= optimum(*matrices)
    assert smoothsdp.verify(problem, stopped)
    resumed = solve_problem(problem, 1, Control(), Checkpoint(iterates[-1], 1.0))
    assert (resumed.status, resumed.objective) == ("optimal", approx(whole.objective, rel=2e-6))
    assert resumed.stats.floors[0].iterations < steps - 2


@pytest.mark.parametrize(
    ("options", "n", "message"),
    [({}, 10**6, "bytes of memory"), ({"max_rank": 3}, 10, "cannot keep to max_rank")],
)
@pytest.mark.parametrize("method", ["interior_point", "spectral"])
def test_what_a_chosen_method_cannot_do_is_refused(method, options, n, message):
    graph = {"edges": np.column_stack([np.arange(n - 1), np.arange(1, n)])}
    with pytest.raises(smoothsdp.InvalidProblem, match=f"options.method.*{message}"):
        smoothsdp.validate(kind="maxcut", graph=graph, options={"method": method} | options)


@pytest.mark.parametrize("method", ["interior_point", "spectral"])
def test_a_block_that_is_all_but_singular_keeps_its_columns(method):
    block = [[1, 1 - 1e-9], [1 - 1e-9, 1]]
    constraints = {"type": "block_diagonal", "block_size": 2, "values": block}
    request = {"C": -np.ones((4, 4)), "constraints": constraints, "options": {"method": method}}
    result = smoothsdp.solve(request)
    assert (result.objective, result.rounding.x.shape) == (approx(-16, rel=2e-6), (4, 2))
    assert smoothsdp.verify(request, result).failures == []

"""The smaller side of the linear system, the cliques, and the limits that the path shows."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import smoothsdp
from smoothsdp.solver import methods
from smoothsdp.solver.candidate import Candidate
from smoothsdp.solver.certificate.bounds import best_dual
from smoothsdp.solver.certificate.enclosures import Enclosures
from smoothsdp.solver.interior import null_space, sparse_schur, work
from smoothsdp.solver.interior.work import Needs
from support import families
from support.reference import gaussian
from support.solving import verified

fields = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
ON_PATH = {"options": {"method": "interior_point"}}


def needs_of(request):
    return Needs.of(smoothsdp.validate(request).relax())


def toeplitz(n, is_complex):
    """X is constant along its diagonals, the first of which is 1, and the next two are bounded."""
    rng, (row, col) = np.random.default_rng(0), np.triu_indices(n - 1)
    ends, signs = ([row, row + 1], [col, col + 1]), np.array([[1.0], [-1.0]])
    pieces = [families.linear(n, np.arange(len(row)), *ends, signs, 0 * row)]
    if is_complex:
        ends = np.array(ends)[:, :, row < col]
        count = ends.shape[2]
        pieces.append(families.linear(n, np.arange(count), *ends, 1j * signs, np.zeros(count)))
    pieces.append(families.linear(n, 0, 0, 0, 1.0, [1]))
    pieces.append(families.linear(n, [0, 1], 0, [1, 2], 1.0, [0.1, 0.2], ["<=", ">="]))
    C = gaussian(rng, (n, n), is_complex)
    return families.sdp(C + C.conj().T, *pieces)


@fields
def test_the_null_space_gives_the_same_path(is_complex, monkeypatch):
    request = toeplitz(12, is_complex) | ON_PATH
    usual = verified(request)
    monkeypatch.setattr(null_space, "_LEAST_CONSTRAINTS", 0)
    assert needs_of(request).is_by_null_space
    result = verified(request)
    assert (result.status, result.objective) == ("optimal", approx(usual.objective, rel=1e-9))
    assert result.certificate.multipliers == approx(usual.certificate.multipliers, abs=1e-4)


def test_dependent_constraints_have_no_null_space(monkeypatch):
    monkeypatch.setattr(null_space, "_LEAST_CONSTRAINTS", 0)
    request = toeplitz(12, False)
    request["constraints"].append(families.linear(12, 0, [0, 1], [0, 1], [1.0, -1.0], [0]))
    assert not needs_of(request).is_by_null_space
    assert verified(request | ON_PATH).status == "optimal"


def test_moments_go_to_the_smaller_side():
    needs = needs_of(families.i3322(3))
    assert needs.is_by_null_space
    assert needs.bytes < 8 * 3049**2 / 4


def banded(n, is_complex, *, with_squares=False):
    """On a path with short chords. One constraint is repeated, and one has rank one."""
    rng, rows = np.random.default_rng(1), np.arange(n)
    row, col = np.r_[rows[:-1], rows[:-3:4]], np.r_[rows[1:], rows[3::4]]
    C = np.zeros((n, n), complex if is_complex else float)
    C[row, col] = gaussian(rng, (len(row),), is_complex)
    twice = families.linear(n, [0, 1], 0, 1, 1.0, [0.3, 0.3])
    term = {"factor": 1.0 * np.isin(rows, [4, 5, 6])[:, None], "weights": [1.0]}
    request = families.sdp(
        C + C.conj().T,
        families.linear(n, rows, rows, rows, 1.0, rng.uniform(1, 2, n), ["=", "<="] * (n // 2)),
        twice,
        {"type": "linear", "A": [term], "b": [2.0]},
    )
    if with_squares:
        seen = np.eye(n, k=1) + np.eye(n, k=-1)
        request["least_squares"] = {"target": seen / 2, "weights": seen}
    return request | ON_PATH


@pytest.fixture
def eager(monkeypatch):
    """Cliques and a sparse factor are then taken on a problem of any size."""

    def begin():
        monkeypatch.setattr(work, "_LEAST_ROWS", 0)
        monkeypatch.setattr(work, "_LEAST_WORK", 0)
        monkeypatch.setattr(work, "_GAIN", 1e3)
        monkeypatch.setattr(sparse_schur, "_LEAST_CONSTRAINTS", 0)
        monkeypatch.setattr(sparse_schur, "dense_work", lambda m: np.inf)

    return begin


@fields
@pytest.mark.parametrize("with_squares", [False, True])
def test_cliques_agree_with_whole_blocks(is_complex, with_squares, eager, monkeypatch):
    request = banded(60, is_complex, with_squares=with_squares)
    whole = verified(request)
    eager()
    monkeypatch.setattr(methods, "_MOST_RETRY", 0)
    assert needs_of(request).split.cliques.shared.any()
    result = verified(request)
    assert (result.status, result.objective) == ("optimal", approx(whole.objective, rel=2e-6))
    assert result.rank < 20


def test_cliques_show_that_nothing_is_feasible(eager, monkeypatch):
    request = banded(60, False)
    request["constraints"].append(families.linear(60, 0, 30, 31, 1.0, [5.0]))
    eager()
    monkeypatch.setattr(methods, "_MOST_RETRY", 0)
    result = smoothsdp.solve(request)
    assert (result.status, smoothsdp.verify(request, result).failures) == ("infeasible", [])


def test_whole_blocks_take_over_from_cliques(eager, monkeypatch):
    eager()
    monkeypatch.setattr("smoothsdp.solver.interior.split.CliqueForm.given_Y", lambda _, Y: Y[:60])
    result = verified(banded(60, False))
    assert (result.status, len(result.stats.floors)) == ("optimal", 2)


def test_a_power_flow_is_solved_on_its_cliques():
    request = families.power_flow(100)
    assert needs_of(request).split
    result = verified(request)
    assert (result.status, len(result.stats.floors)) == ("optimal", 1)
    assert result.certificate.trace_bound == approx(100 * 1.05**2)


@fields
@pytest.mark.parametrize("seed", range(4))
def test_the_path_shows_a_limit_on_the_trace(seed, is_complex):
    rng, n = np.random.default_rng(seed), 6
    Q, C, other = gaussian(rng, (3, n, n), is_complex)
    Q, other = np.linalg.qr(Q)[0], other + other.conj().T
    B = Q * np.logspace(0, -3, n) @ Q.conj().T
    A = [(B + B.conj().T) / 2 + other, other]
    constraints = {"type": "linear", "A": A, "b": [np.trace(each).real for each in A]}
    problem = smoothsdp.validate(C=C + C.conj().T, constraints=constraints)
    result = verified(problem)
    largest = verified({"C": np.eye(n), "sense": "max", "constraints": constraints}).objective
    assert largest <= result.certificate.trace_bound < np.inf
    result.certificate.trace_bound = 0.9 * largest
    assert "trace_bound" in smoothsdp.verify(problem, result).failures[0]


@fields
def test_an_earlier_dual_makes_up_for_an_S_that_is_not_quite_semidefinite(is_complex):
    rng, n = np.random.default_rng(2), 6
    V, A = gaussian(rng, (n, n), is_complex), gaussian(rng, (3, n, n), is_complex)
    C, A = V @ V.conj().T + np.eye(n), A + A.conj().swapaxes(1, 2)
    constraints = {"type": "linear", "A": A, "b": np.trace(A, axis1=1, axis2=2).real}
    result = verified({"C": C, "constraints": constraints})
    sdp = smoothsdp.validate(C=C, constraints=constraints).relax()
    y = 1.001 * result.certificate.multipliers / sdp.scale
    point = Candidate(sdp.scaled_cost, sdp.manifold, result.Y, y)

    def lowest(y):
        return np.linalg.eigvalsh(C / sdp.scale - np.tensordot(y, A, 1))[0]

    enclosures = Enclosures(sdp, is_brief=True)
    enclosures.offer_dual(y)
    assert (lowest(y) < 0, enclosures.best(point)) == (True, (np.inf, None))
    enclosures.offer_dual(y / 2)
    dual = best_dual(point, lowest(y) * (1 + 1e-6), enclosures)
    assert (dual.lambda_min, lowest(dual.multipliers) >= 0) == (0, True)
    assert 0.99 * result.objective < dual.bound(sdp, np.inf) <= result.objective

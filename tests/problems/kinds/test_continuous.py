"""The kinds whose answers are phases, orthogonal matrices or vectors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from support import planted
from support.reference import gaussian, hermitian
from support.solving import solved

fields = pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])


def test_phase_synchronization_is_tight_and_near_the_planted_phases():
    H, truth = planted.noisy_products(200, 1, is_complex=True)
    rounding, bound = solved(kind="phase_sync", H=H)
    assert rounding.gap <= 1e-6 * bound
    assert planted.distance_up_to_phase(rounding.x, truth) < 0.1
    assert rounding.value >= np.vdot(truth, H @ truth).real


@fields
@pytest.mark.parametrize("seed", range(3))
def test_noiseless_phase_retrieval(is_complex, seed):
    request, truth = planted.magnitudes(160, 20, is_complex, seed=seed)
    rounding, _ = solved(**request)
    assert planted.distance_up_to_phase(rounding.x, truth) < 1e-6


@fields
def test_noisy_phase_retrieval_fits_at_least_as_well_as_the_truth(is_complex):
    request, truth = planted.magnitudes(100, 8, is_complex, noise=0.05)
    rounding, bound = solved(**request)
    misfit = np.sum((abs(request["A"] @ truth) - request["magnitudes"]) ** 2)
    assert 0 < bound <= rounding.value <= misfit
    assert planted.distance_up_to_phase(rounding.x, truth) < 0.1


@fields
@pytest.mark.parametrize("d", [1, 2, 3])
def test_orthogonal_cut_claims_its_ratio_only_for_a_semidefinite_cost(d, is_complex):
    root = gaussian(np.random.default_rng(d), (12 * d, 12 * d), is_complex)
    C = root @ root.conj().T
    rounding, bound = solved(kind="orthogonal_cut", C=C, block_size=d)
    stacked = rounding.matrices.reshape(-1, d)
    assert rounding.value == pytest.approx(np.vdot(stacked, C @ stacked).real)
    assert 2 / np.pi <= rounding.guarantee <= rounding.value / bound
    shifted = C - 0.1 * np.trace(C).real / len(C) * np.eye(len(C))
    assert solved(kind="orthogonal_cut", C=shifted, block_size=d)[0].guarantee is None


@pytest.mark.parametrize(
    ("diagonal", "g", "value"),
    [([0, -20, 0], [1, 0, -1], -10.05), ([-2, 1], [0, 1], -7 / 6), ([0, 0], [0, 0], 0)],
)
@pytest.mark.parametrize("boundary", [False, True])
def test_the_hard_case_of_the_trust_region(diagonal, g, value, boundary):
    rounding, bound = solved(kind="trust_region", H=np.diag(diagonal), g=g, boundary=boundary)
    assert rounding.value == pytest.approx(value, abs=1e-9)
    assert value - 2e-5 <= bound <= value


@given(
    st.integers(1, 25),
    st.integers(0, 10**6),
    st.sampled_from([1e-12, 0.01, 1, 100]),
    st.sampled_from([0, 30]),
    st.booleans(),
    st.booleans(),
)
def test_trust_region_against_the_secular_equation(n, seed, radius, shift, boundary, is_complex):
    rng = np.random.default_rng(seed)
    H, g = hermitian(rng, n, is_complex) + shift * np.eye(n), gaussian(rng, n, is_complex)
    values, vectors = np.linalg.eigh(H)
    weights = abs(vectors.conj().T @ g) ** 2

    def excess(above_pole):
        return np.sum(weights / (values - values[0] + above_pole) ** 2) - radius**2

    multiplier = optimize.brentq(excess, 1e-12, 1e16, xtol=1e-15) - values[0]
    multiplier = multiplier if boundary else max(multiplier, 0)
    best = -(np.sum(weights / (values + multiplier)) + multiplier * radius**2) / 2
    rounding, bound = solved(kind="trust_region", H=H, g=g, radius=radius, boundary=boundary)
    assert rounding.value == pytest.approx(best, rel=1e-6, abs=0)
    assert bound <= best + 1e-9 * abs(best)

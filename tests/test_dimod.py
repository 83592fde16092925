"""The sampler for dimod, by dimod's own tests and against its brute force."""

import unittest
from decimal import Decimal
from fractions import Fraction

import dimod
import dimod.testing
import numpy as np
import pytest

import smoothsdp
from smoothsdp.dimod import SmoothSDPSampler

LABELS = ["a", 0, (1, ("b",)), frozenset({2}), 2.5, "0", -1, b"x", (), "=1", 7, "z"]


@dimod.testing.load_sampler_bqm_tests(SmoothSDPSampler)
class TestAsDimodAsks(unittest.TestCase):
    def test_api(self):
        dimod.testing.assert_sampler_api(SmoothSDPSampler())


def random_model(vartype, dtype, seed):
    rng, bqm = np.random.default_rng(seed), dimod.BQM(vartype, dtype=dtype)
    draw = rng.normal if seed % 2 else lambda: float(rng.integers(-3, 4))
    for k, label in enumerate(LABELS):
        bqm.add_linear(label, draw())
        bqm.add_quadratic_from((label, other, draw()) for other in LABELS[:k])
    bqm.offset = draw()
    return bqm


def assert_is_the_ground_state(samples, bqm):
    lowest = dimod.ExactSolver().sample(bqm).first.energy
    dimod.testing.assert_sampleset_energies(samples, bqm)
    assert samples.vartype is bqm.vartype
    assert samples.info["is_optimal"] is True
    assert samples.info["bound"] <= samples.first.energy == pytest.approx(lowest, rel=1e-6)
    assert samples.info["bound"] == pytest.approx(lowest, rel=1e-5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("dtype", [np.float32, np.float64, object])
@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_it_finds_the_ground_state(vartype, dtype, seed):
    bqm = random_model(vartype, dtype, seed)
    assert_is_the_ground_state(SmoothSDPSampler().sample(bqm), bqm)


@pytest.mark.parametrize(
    "bqm",
    [
        random_model("BINARY", float, 0).spin,
        random_model("SPIN", float, 0).binary,
        dimod.BQM({"a": 0, "b": 0}, {}, 2, "SPIN"),
        dimod.BQM({"a": 0}, {}, 0, "BINARY"),
    ],
    ids=["spin view", "binary view", "constant", "zero"],
)
def test_views_and_models_without_biases(bqm):
    assert_is_the_ground_state(SmoothSDPSampler().sample(bqm), bqm)


def test_an_empty_model_has_one_state():
    samples = SmoothSDPSampler().sample(dimod.BQM({}, {}, 1.5, "SPIN"))
    assert (samples.first.sample, samples.first.energy) == ({}, 1.5)
    assert samples.info == {"bound": 1.5, "is_optimal": True, "is_exact": True}


@pytest.mark.parametrize("number", [int, Fraction, Decimal])
def test_biases_that_no_double_holds_get_no_false_proof(number):
    """In doubles the two states with one 1 are tied."""
    linear = {"a": number(-(2**60)), "b": number(-(2**60) - 1)}
    bqm = dimod.BQM(linear, {("a", "b"): number(2**62)}, 0, "BINARY", dtype=object)
    info = SmoothSDPSampler().sample(bqm).info
    assert info["bound"] <= -(2**60) - 1
    assert (info["is_optimal"], info["is_exact"]) == (True, False)


@pytest.mark.parametrize("options", [{"exact": False}, {"time_limit": 0.05}])
def test_without_a_proof_it_still_gives_a_bound(options):
    samples = SmoothSDPSampler().sample(dimod.generators.ran_r(1, 150, seed=0), **options)
    assert samples.info["is_optimal"] is False
    assert 1.3 * samples.first.energy < samples.info["bound"] < samples.first.energy


def test_bad_input_is_refused_and_other_samplers_keywords_get_a_warning():
    sampler = SmoothSDPSampler()
    with pytest.raises(smoothsdp.InvalidProblem, match="time_limit"):
        sampler.sample_ising({"a": 1}, {}, time_limit=-1)
    with pytest.raises(smoothsdp.InvalidProblem, match="h"):
        sampler.sample_ising({"a": float("nan")}, {})
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning, match="num_reads"):
        assert sampler.sample_qubo({("a", "a"): -1}, num_reads=9).first.energy == -1


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_on_a_service(service, vartype):
    sampler, before = SmoothSDPSampler(str(service.base_url)), service.get("/jobs").json()
    for bqm in (random_model(vartype, float, 1), dimod.BQM({"a": 2}, {}, 1, vartype)):
        assert_is_the_ground_state(sampler.sample(bqm, time_limit=60), bqm)
    assert service.get("/jobs").json() != before

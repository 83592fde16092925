"""Every kind on scaled, graded and ill-conditioned data, against exact arithmetic."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import smoothsdp
from smoothsdp.problems import KINDS
from support import hard_kinds


def test_no_kind_is_left_out():
    assert {kind.__name__ for kind in hard_kinds.KINDS} == set(KINDS)


@pytest.mark.parametrize("hardship", hard_kinds.HARDSHIPS)
@pytest.mark.parametrize("kind", hard_kinds.KINDS)
def test_no_statement_is_false(kind, hardship):
    for seed in range(2):
        rng = np.random.default_rng(seed)
        trial = kind(rng, hardship)
        assert trial.with_options(time_limit=0.5).run()[1] == []
        assert trial.stopped_early(rng).run()[1] == []


@pytest.mark.parametrize(
    ("name", "cost"), [("weights_1e2_1e12.g2o", 42.063389), ("stiff_se3_two_1000.g2o", 279.88247)]
)
def test_stiff_pose_graphs_own_up_to_their_gap(data, name, cost):
    request = {"kind": "rotation_sync", "measurements": data / "reported" / name}
    result = smoothsdp.solve(request)
    assert result.rounding.value == approx(cost, rel=1e-7)
    assert 0.95 * cost < result.certificate.bound < cost
    is_warned = "precision_limited" in {warning.code for warning in result.warnings}
    assert is_warned == (result.certificate.relative_gap > 1e-6)
    assert smoothsdp.verify(request, result)


def test_the_modularity_of_a_file_with_loops(data):
    result = smoothsdp.solve(
        kind="communities", model="modularity", graph=data / "reported/loops.csv"
    )
    assert result.certificate.bound >= result.rounding.value == approx(0.394901, abs=1e-6)

"""Ising models, and the offsets of QUBOs, against brute force."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import smoothsdp
from support.checks import all_signs
from support.solving import solved

seeds, senses = st.integers(0, 10**6), st.sampled_from(["min", "max"])
PAIR = [[0, 1], [0, 0]]


def energies(J, h, offset):
    spins = all_signs(len(J))
    return np.sum(spins @ J * spins, axis=1) + spins @ h + offset


@given(st.integers(1, 9), seeds, senses, st.sampled_from(["dense", "sparse", "low_rank"]))
def test_the_best_spins_are_found_and_bounded(n, seed, sense, storage):
    rng, sign = np.random.default_rng(seed), 1 if sense == "min" else -1
    J = rng.integers(-9, 9, (n, n)) * (rng.random((n, n)) < 0.6)
    h, offset = rng.integers(-9, 9, n) * rng.integers(2), int(rng.integers(-99, 99))
    value = sparse.csr_array(J) if storage == "sparse" else J
    if storage == "low_rank":
        factor = rng.integers(-2, 3, (n, 2))
        value, J = {"sparse": J, "factor": factor}, J + factor @ factor.T
    rounding, bound = solved(
        kind="ising", J=value, h=h if h.any() else None, offset=offset, sense=sense
    )
    best, x = sign * (sign * energies(J, h, offset)).min(), rounding.x
    assert sign * bound <= sign * best
    assert rounding.value == x @ J @ x + h @ x + offset == best


@given(st.integers(1, 4), seeds)
def test_values_are_called_whole_just_when_all_are(n, seed):
    rng = np.random.default_rng(seed)
    Q = rng.integers(-3, 4, (n, n)).astype(float)
    J, h, offset = Q / 4, (Q.sum(axis=0) + Q.sum(axis=1)) / 4, Q.sum() / 4
    J[0, -1] += rng.choice([0, 0, 0.125, 0.25, 0.5])
    h[0] += rng.choice([0, 0, 0.25, 0.5])
    offset += rng.choice([0, 0, 0.25, 0.5, 0.1])
    problem = smoothsdp.validate(kind="ising", J=J, h=h, offset=offset)
    assert problem.has_whole_values == (energies(J, h, offset) % 1 == 0).all()


@pytest.mark.parametrize(("offset", "is_whole"), [(-7, True), (0.5, False), (2.0**53, False)])
@pytest.mark.parametrize(("kind", "field"), [("qubo", "Q"), ("ising", "J")])
def test_an_offset_may_spoil_whole_values(kind, field, offset, is_whole):
    problem = smoothsdp.validate({"kind": kind, field: PAIR, "offset": offset})
    assert problem.has_whole_values == is_whole


@pytest.mark.parametrize("offset", [0.1, -1e17, 1e140, 1e-300])
@pytest.mark.parametrize("size", [0, 1e-139, 0.3, 1e139])
def test_the_bound_holds_whatever_the_sizes(size, offset):
    for request in ({"kind": "qubo", "Q": [[-size]]}, {"kind": "ising", "J": [[0]], "h": [size]}):
        rounding, bound = solved(**request, offset=offset)
        assert Fraction(bound) <= Fraction(offset) - Fraction(size)
        assert rounding.value == pytest.approx(offset - size, rel=1e-15, abs=0)


def test_a_diagonal_is_a_constant_and_is_pointed_out():
    result = smoothsdp.solve(kind="ising", J=[[5, 1], [0, -2]])
    assert result.rounding.value == 2
    assert [warning.code for warning in result.warnings] == ["diagonal_is_constant"]
    assert solved(kind="ising", J=PAIR, h=[5, -2])[0].value == -8


def test_a_result_is_not_one_of_another_offset():
    request = {"kind": "ising", "J": PAIR, "offset": 3}
    assert not smoothsdp.verify(request | {"offset": 2}, smoothsdp.solve(request))


def test_h_is_not_taken_for_the_H_of_other_kinds():
    assert smoothsdp.validate(kind="ising", j=PAIR, H=[1, 2]).h.tolist() == [1, 2]
    assert smoothsdp.validate(kind="z2_sync", h=[[0, 1], [1, 0]]).H.shape == (2, 2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"J": [[1, 2]]}, "J: it must be square"),
        ({"J": [[1j]]}, "J: it is complex"),
        ({"h": [1j, 0]}, "h: it is complex"),
        ({"h": [1]}, "h: it has 1 entries, but J has 2 rows"),
        ({"h": [1e-200, 0]}, "h: its largest entry"),
        ({"offset": 1e200}, r"offset: it is 1e\+200, above the limit"),
        ({"offset": float("nan")}, "offset: it must be a finite number"),
        ({"offset": True}, "offset: expected a number"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(smoothsdp.InvalidProblem, match=f"^{message}"):
        smoothsdp.validate({"kind": "ising", "J": PAIR} | fields)

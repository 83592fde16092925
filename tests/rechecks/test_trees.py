"""`verify` refutes a search whose tree does not prove what it says."""

import io

import numpy as np
import orjson
import pytest

import smoothsdp
from smoothsdp.exports import json_pieces
from smoothsdp.solver.search import visits
from support.signs import dense_cut

REQUEST = dense_cut(40)


@pytest.fixture(scope="module")
def result():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(visits, "_AT_ROOT", visits._Patience(1, np.inf, np.inf, 3))
        return smoothsdp.solve(REQUEST)


def without_a_leaf(result):
    tree = result.search.tree
    tree.ties = tree.ties[tree.tie_counts[0] :]
    tree.cuts, tree.cut_multipliers = (
        each[tree.cut_counts[0] :] for each in (tree.cuts, tree.cut_multipliers)
    )
    for name in ("tie_counts", "cut_counts", "y", "bounds"):
        setattr(tree, name, getattr(tree, name)[1:])


def altered(name, change):
    def forge(result):
        array = getattr(result.search.tree, name)
        at = abs(array).argmax() if name == "cut_multipliers" else 0
        array.flat[at] = change(array.flat[at])

    return forge


def worse_answer(result):
    """Its value and gap are right for the bound, which is not."""
    rounding, problem = result.rounding, smoothsdp.validate(REQUEST)
    rounding.assignment[:] = 1
    rounding.value = rounding.value_before_polish = result.search.bound = problem.evaluate(rounding)


def with_a_wider_step(result):
    worse_answer(result)
    result.search.tree.step = 1000.0


FORGERIES = {
    "do not cover": [without_a_leaf, altered("ties", lambda k: 39 if k == 40 else 40)],
    "not semidefinite": [
        altered("y", lambda y: y + 1),
        altered("cut_multipliers", lambda g: 9 * g),
    ],
    "do not add up": [
        altered("y", lambda y: y - 1e-6),
        altered("cut_multipliers", lambda g: g / 2),
        altered("bounds", lambda bound: bound + 1e-6),
    ],
    "negative multiplier": [altered("cut_multipliers", lambda g: -g)],
    "odd number": [altered("cuts", lambda k: 0), altered("cuts", lambda k: 41)],
    "earlier one": [altered("ties", lambda k: 1)],
    "not finite": [altered("y", lambda y: np.nan)],
    "do not fit": [altered("cut_counts", lambda count: count + 1)],
    "too large": [altered("y", lambda y: 1e18)],
    "no bound": [lambda result: setattr(result.search, "bound", np.nan)],
    "tighter than the last": [lambda result: setattr(result.search.history[0], "bound", 0.0)],
    "the tree proves": [worse_answer, with_a_wider_step],
}


@pytest.mark.parametrize(
    ("words", "forge"), [(words, each) for words, group in FORGERIES.items() for each in group]
)
def test_a_forgery_is_refuted(result, words, forge):
    forge(forged := result.model_copy(deep=True))
    (failure,) = smoothsdp.verify(REQUEST, forged).failures
    assert words in failure


def test_the_file_keeps_the_tree(result):
    result.save(file := io.BytesIO())
    file.seek(0)
    loaded = smoothsdp.Result.load(file)
    assert len(loaded.search.tree.bounds) > 1
    assert smoothsdp.verify(REQUEST, loaded).failures == []


def test_json_has_no_tree_and_is_checked_by_a_second_search(result):
    fields = orjson.loads(b"".join(json_pieces(result)))
    assert "tree" not in fields["search"]
    assert smoothsdp.verify(REQUEST, fields).failures == []
    worse_answer(forged := smoothsdp.Result.model_validate(fields))
    assert "a second search proves only" in smoothsdp.verify(REQUEST, forged).failures[0]

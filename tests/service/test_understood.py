"""What is shown of an input and of a result, by the service and in Python."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import smoothsdp
from smoothsdp.inputs.requests import plain_name
from smoothsdp.verdict import verdict
from support.processes import ROOT

TRIANGLE = b"from,to\na,b\nb,c\nc,a\n"


@pytest.mark.parametrize("seed", range(5))
def test_the_counts_are_those_of_networkx_and_numpy(seed):
    graph = nx.gnp_random_graph(12 + seed, 0.3, seed)
    read = smoothsdp.validate(graph, kind="maxcut").input
    assert (read.n, read.edges, read.entries) == (len(graph), graph.number_of_edges(), None)
    A = np.random.default_rng(seed).integers(-1, 2, (5, 7))
    for matrix in (A, sparse.csr_array(A)):
        read = smoothsdp.validate(matrix, kind="cut_norm").input
        assert (read.n, read.columns, read.entries) == (5, 7, np.count_nonzero(A))
    read = smoothsdp.validate(Q := np.triu(A[:, :5]), kind="qubo").input
    assert (read.n, read.columns, read.entries) == (5, None, np.count_nonzero(Q))


def test_the_job_keeps_the_first_name_under_one_idempotency_key(service):
    def body(name):
        return {"data": {"kind": "maxcut"}, "files": {"graph": (name, TRIANGLE)}}

    key = {"Idempotency-Key": "one file, two names"}
    first, second = (service.submit(**body(name), headers=key) for name in ("../a.csv", "b.csv"))
    assert first == second
    read = service.job(first, wait=60)["input"]
    assert read == service.post("/validate", **body("a.csv")).json()["input"]
    assert (read["filename"], read["n"], read["edges"]) == ("a.csv", 3, 3)


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("C:\\Users\\me\\G1.txt", "G1.txt"),
        ("a\x1b[2J\u202eb\udcff\n.csv", "a\ufffd[2J\ufffdb\ufffd .csv"),
        ("x" * 999, "x" * 254 + "…"),
        ("folder/", None),
    ],
    ids=["path", "controls", "long", "none"],
)
def test_a_name_is_made_plain(given, shown):
    assert plain_name(given) == shown


def test_the_first_argument_is_the_main_input_or_a_request():
    edges, listed = {"edges": [[1, 2], [2, 3]]}, {"row": [0], "col": [1], "data": [2.0]}
    for first, fields in [
        (edges, {"kind": "maxcut"}),
        (TRIANGLE, {"Kind": "MaxCut"}),
        ({"graph": edges}, {"kind": "maxcut"}),
        ({"kind": "maxcut"}, {"graph": edges}),
        ({"options": {"seed": 1}}, {"kind": "maxcut", "graph": edges}),
        ({"shape": [3, 2], **listed}, {"kind": "robust_pca"}),
        (np.eye(3), {"constraints": {"type": "diagonal"}}),
    ]:
        assert smoothsdp.validate(first, **fields).input.n == 3
    with pytest.raises(TypeError, match="graph is given twice"):
        smoothsdp.validate(TRIANGLE, kind="maxcut", graph=edges)
    with pytest.raises(smoothsdp.InvalidProblem, match="unknown kind"):
        smoothsdp.validate(TRIANGLE, kind="mincut")


def test_a_result_prints_briefly_and_escapes_names():
    name = "<script>\x1b"
    result = smoothsdp.solve({"edges": [[name, name], [name, "b"]]}, kind="maxcut")
    assert str(result) == repr(result)
    assert str(result).splitlines()[0] == verdict(result.summary())
    assert len(str(result).splitlines()) < 12
    assert "<script>\\x1b" in str(result)
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script" not in result._repr_html_()


def test_X_is_the_hermitian_product():
    result = smoothsdp.solve([[0, 1j], [-1j, 0]], kind="phase_sync")
    np.testing.assert_allclose(result.X, [[1, 1j], [-1j, 1]], atol=1e-3)


def test_the_history_ends_with_an_estimate_and_not_with_the_proofs_margin():
    result = smoothsdp.solve(ROOT / "examples/rivals.csv", kind="maxcut")
    *_, before, last = result.stats.history
    assert last.gap == before.gap < result.certificate.relative_gap

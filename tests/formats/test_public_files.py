"""Files as their authors distribute them, against independent readers and published values."""

import networkx as nx
import numpy as np
import pytest
import scipy.io

import smoothsdp
from smoothsdp import InvalidProblem
from support.checks import dense
from support.files import codes, edges_in, graph_in, matrix_in


def test_matrix_market_and_matlab_files_agree_with_scipy(data):
    paths = [path for path in data.glob("*/*.mtx") if path.parent.name != "reported"]
    paths.remove(data / "wild/skew_fp64.mtx")
    assert paths
    for path in paths:
        assert abs(matrix_in(path) - scipy.io.mmread(path, spmatrix=False)).max() == 0, path.name
    with pytest.raises(InvalidProblem, match="line 4: the value is infinite"):
        matrix_in(data / "wild/skew_fp64.mtx")
    bus = scipy.io.loadmat(data / "wild/494_bus.mat", spmatrix=False)["Problem"]["A"][0, 0]
    np.testing.assert_array_equal(matrix_in(data / "wild/494_bus.mat"), dense(bus))


@pytest.mark.parametrize(
    ("name", "format", "nodes", "edges", "warned"),
    [
        (
            "wild/CA-GrQc.txt",
            "edge_list",
            5242,
            14496 - 12,
            ["duplicates_merged", "self_loops_dropped"],
        ),
        ("wild/myciel3.col", "dimacs", 11, 20, []),
        ("wild/jean.col", "dimacs", 80, 254, ["duplicates_merged"]),
        ("wild/test.mgraph", "metis", 766, 1314, ["columns_ignored"]),
        ("wild/4elt.graph", "metis", 15606, 45878, []),
        ("wild/G51.mtx", "matrix_market", 1000, 5909, []),
        ("communities/karate.net", "pajek", 34, 78, None),
        ("communities/karate.edges", "edge_list", 34, 78, []),
        ("communities/dolphins.gml", "gml", 62, 159, []),
        ("communities/polblogs.edges", "edge_list", 1224, 16715, None),
        ("communities/polblogs.gml", "gml", 1490, 16715, None),
    ],
)
def test_graphs_have_their_published_sizes(data, name, format, nodes, edges, warned):
    problem = graph_in(data / name)
    assert (problem.describe().format, len(problem.graph.nodes)) == (format, nodes)
    assert problem.graph.adjacency.data.tolist() == [1] * 2 * edges
    assert warned is None or codes(problem) == warned


def test_graphs_agree_with_networkx(data):
    for name, graph in {
        "wild/CA-GrQc.txt": nx.read_edgelist(data / "wild/CA-GrQc.txt", nodetype=int),
        "communities/dolphins.gml": nx.read_gml(data / "communities/dolphins.gml"),
        "communities/karate.edges": nx.karate_club_graph(),
    }.items():
        assert set(edges_in(data / name)) == {frozenset(e) for e in graph.edges if e[0] != e[1]}


@pytest.mark.parametrize(
    ("name", "kind", "field", "value"),
    [
        ("g05_60.0", "maxcut", "graph", 536),
        ("pm1s_80.0", "maxcut", "graph", 79),
        ("bqp250-1.sparse.mc", "maxcut", "graph", 45607),
        ("bqp50-1.sparse", "qubo", "Q", -2098),
    ],
)
def test_known_optima(data, name, kind, field, value):
    assert smoothsdp.solve({"kind": kind, field: data / "wild" / name}).rounding.value == value


def test_a_published_eigenvalue(data):
    result = smoothsdp.solve(C=data / "wild/pts5ldd03.mtx", constraints={"type": "trace"})
    assert result.objective == pytest.approx(9.69316221355115459, rel=1e-6)


def test_a_qubo_sent_as_a_graph_is_pointed_out(data):
    assert "set kind to qubo" in graph_in(data / "wild/bqp50-1.sparse").warnings[0].message

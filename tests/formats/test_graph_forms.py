"""Graphs as other programs write them: read back equal or refused, and never misread."""

import contextlib
import functools
import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothsdp
from smoothsdp import InvalidProblem
from support.files import codes, edges_in, graph_in, matrix_in, text_of
from support.graphs import saved

NAMINGS = [
    lambda k: k,
    lambda k: k + 1,
    lambda k: 7 * k + 3,
    "n{}".format,
    "ABCDEFGHIJKLMN".__getitem__,
]


def formats_offered(refusal):
    return re.findall(r"(?:set format|or) to (?!false)(\w+)", str(refusal))


@functools.cache
def random_graph(seed):
    """Paths, cycles and regular graphs are among them, since their lists look like tables."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 15))
    graph = [
        nx.path_graph(n),
        nx.cycle_graph(n),
        nx.star_graph(n - 1),
        nx.random_regular_graph(int(rng.integers(2, 5)), 2 * max(n // 2, 3), seed),
        nx.compose(nx.gnp_random_graph(n, rng.random(), seed), nx.path_graph(n)),
    ][min(rng.integers(7), 4)]
    graph = nx.Graph(nx.relabel_nodes(graph, NAMINGS[rng.integers(len(NAMINGS))]).edges)
    weigh = [None, lambda: int(rng.integers(1, 9)), lambda: round(rng.normal(), 2) + 0.125][
        seed % 3
    ]
    for edge in graph.edges if weigh else ():
        graph.edges[edge]["weight"] = weigh()
    return nx.freeze(graph)


def written(write, **keywords):
    return lambda graph: saved(lambda file: write(graph, file, **keywords))


def as_json(convert):
    return lambda graph: json.dumps(convert(graph)).encode()


def lines(generate):
    return lambda graph: "\n".join(generate(graph)).encode()


def frame(make, method, **keywords):
    return lambda graph: getattr(make(graph), method)(**keywords).encode()


def workbook(make):
    return lambda graph: saved(make(graph).to_excel, engine="openpyxl")


def printed(show):
    def write(graph):
        with np.printoptions(threshold=10**6, linewidth=40):
            return show(nx.to_numpy_array(graph)).encode()

    return write


def truths(graph):
    return nx.to_pandas_adjacency(graph).astype(bool)


def matlab(A):
    return "A = [" + ";\n ".join(" ".join(map(str, row)) for row in A) + "];"


def matlab_display(A):
    groups = [A[:, k : k + 6] for k in range(0, len(A), 6)]
    body = (
        f"  Columns 1 through 6\n\n{text_of(np.strings.mod('%.7f', g / 1e3), '  ')}\n"
        for g in groups
    )
    return "A =\n\n   1.0e+03 *\n\n" + "".join(body)


edge_frame, adjacency_frame = nx.to_pandas_edgelist, nx.to_pandas_adjacency
WEIGHTED = {
    "edgelist": written(nx.write_edgelist),
    "weighted_edgelist": written(nx.write_weighted_edgelist),
    "multiline_adjlist": written(nx.write_multiline_adjlist),
    "bare multiline_adjlist": lines(nx.generate_multiline_adjlist),
    "gml": written(nx.write_gml),
    "graphml": written(nx.write_graphml),
    "gexf": written(nx.write_gexf),
    "pajek": written(nx.write_pajek),
    "node_link": as_json(nx.node_link_data),
    "adjacency_data": as_json(nx.adjacency_data),
    "cytoscape": as_json(nx.cytoscape_data),
    "dict_of_dicts": as_json(nx.to_dict_of_dicts),
    "edges csv": frame(edge_frame, "to_csv"),
    "edges csv, no index": frame(edge_frame, "to_csv", index=False),
    "edges csv, bare": frame(edge_frame, "to_csv", index=False, header=False),
    "edges string": frame(edge_frame, "to_string"),
    "edges xlsx": workbook(edge_frame),
    "edges lists": as_json(lambda graph: edge_frame(graph).to_dict("list")),
    "edges json lines": frame(edge_frame, "to_json", orient="records", lines=True),
    "adjacency csv": frame(adjacency_frame, "to_csv"),
    "adjacency string": frame(adjacency_frame, "to_string"),
    "adjacency xlsx": workbook(adjacency_frame),
    "adjacency lists": as_json(lambda graph: adjacency_frame(graph).to_dict("list")),
    **{
        f"{name} json {orient}": frame(make, "to_json", orient=orient)
        for name, make in [("edges", edge_frame), ("adjacency", adjacency_frame)]
        for orient in ["records", "columns", "index", "split", "table"]
    },
}
UNWEIGHTED = {
    "adjlist": written(nx.write_adjlist),
    "adjlist with commas": written(nx.write_adjlist, delimiter=","),
    "bare adjlist": lines(nx.generate_adjlist),
    "full adjlist": lambda graph: text_of([(v, *graph[v]) for v in graph], " ").encode(),
    "colons": lines(lambda graph: (f"{v}: {', '.join(map(str, graph[v]))}" for v in graph)),
    "bare edgelist": written(nx.write_edgelist, data=False),
    "tuples": lambda graph: str(list(graph.edges)).encode(),
    "dict_of_lists": as_json(nx.to_dict_of_lists),
    "truths": frame(truths, "to_csv"),
    "graph6": lambda graph: nx.to_graph6_bytes(graph),
    "sparse6": lambda graph: nx.to_sparse6_bytes(graph),
}
UNNAMED = {
    "print": printed(str),
    "repr": printed(repr),
    "matlab": printed(matlab),
    "matlab display": printed(matlab_display),
}
REFUSED = {"graph6", "sparse6"}
# Without a mark, a few small graphs look like something else too, and so are refused.
AMBIGUOUS = {
    "bare adjlist",
    "full adjlist",
    "bare edgelist",
    "edges csv, bare",
    "weighted_edgelist",
}
AMBIGUOUS |= {"tuples"}
# A mark or a key settles how these are read, whatever the graph, so fewer graphs will do.
MARKED = re.compile("xlsx|json|gml|graphml|gexf|pajek|node_link|adjacency_data|cytoscape")
SEEDS = range(90)


@pytest.mark.parametrize("name", [*WEIGHTED, *UNWEIGHTED, *UNNAMED])
def test_a_graph_is_read_back_or_refused(name):
    refusals = []
    for seed in SEEDS[: 30 if MARKED.search(name) else None]:
        graph = random_graph(seed)
        data = (WEIGHTED | UNWEIGHTED | UNNAMED)[name](graph)
        graph = nx.convert_node_labels_to_integers(graph) if name in UNNAMED else graph
        wanted = {
            frozenset((u, v)): 1 if name in UNWEIGHTED else weight
            for u, v, weight in graph.edges(data="weight", default=1)
        }
        try:
            assert edges_in(data) == pytest.approx(wanted), (seed, data)
        except InvalidProblem as refusal:
            refusals.append((seed, str(refusal), data))
            for remedy in formats_offered(refusal):
                assert graph_in(data, format=remedy), (seed, remedy)
    allowed = len(SEEDS) if name in REFUSED else len(SEEDS) // 4 if name in AMBIGUOUS else 0
    assert len(refusals) == allowed if name in REFUSED else len(refusals) <= allowed, refusals[:2]


@pytest.mark.parametrize(
    "convert",
    [
        nx.to_dict_of_lists,
        nx.to_dict_of_dicts,
        nx.node_link_data,
        lambda g: edge_frame(g).to_dict("records"),
    ],
)
def test_the_same_forms_may_stand_in_the_request(convert):
    graph = nx.Graph([("Ann", "Bo"), ("Bo", "cy"), ("cy", "data"), ("Ann", "cy")])
    assert edges_in(convert(graph)) == dict.fromkeys(map(frozenset, graph.edges), 1)


PARALLEL = [("a", "b", 1), ("b", "a", 4), ("a", "b", 4), ("b", "c", 2)]


@pytest.mark.parametrize(("rule", "weight"), [("sum", 9), ("mean", 3), ("max", 4)])
def test_repeated_edges_follow_the_rule_that_the_refusal_offers(rule, weight):
    for graph in text_of(PARALLEL).encode(), {"edges": PARALLEL}:
        with pytest.raises(InvalidProblem, match=f"file_options.duplicates to .*{rule}"):
            graph_in(graph)
        found = edges_in(graph, file_options={"duplicates": rule})
        assert found == {frozenset("ab"): weight, frozenset("bc"): 2}


@pytest.mark.parametrize(("rule", "weight"), [("sum", 4), ("mean", 2), ("max", 3)])
def test_opposite_arcs_of_a_matrix_follow_the_rule(rule, weight, tmp_path):
    np.save(path := tmp_path / "arcs.npy", [[0, 1, 0], [3, 0, 5], [0, 0, 0]])
    found = edges_in({"file": path, "duplicates": rule})
    assert found == {frozenset((0, 1)): weight, frozenset((1, 2)): 5}


@pytest.mark.parametrize("name", ["gml", "graphml", "gexf", "node_link", "adjacency_data", None])
def test_the_parallel_edges_of_a_declared_multigraph_add_up(name):
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(PARALLEL)
    data = WEIGHTED[name](graph) if name else graph
    assert edges_in(data) == {frozenset("ab"): 9, frozenset("bc"): 2}
    assert codes(graph_in(data)) == ["duplicates_summed"]
    assert edges_in(data, file_options={"duplicates": "max"})[frozenset("ab")] == 4


def test_konect_declares_its_multigraphs():
    assert edges_in(b"% sym positive\n1 2\n1 2\n2 3\n2 4\n")[frozenset((1, 2))] == 2


def test_times_are_not_silently_weights():
    rows = [(k, k + 1, 1_200_000_000 + 977 * k) for k in range(8)]
    ordered, shuffled = (text_of(each, " ").encode() for each in (rows, rows[::-1]))
    assert set(edges_in(ordered).values()) == {1}
    assert min(edges_in(ordered, file_options={"weight": "3"}).values()) == 1_200_000_000
    assert "looks like times" in graph_in(shuffled).warnings[0].message
    assert set(edges_in(shuffled, file_options={"weight": False}).values()) == {1}


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("[[ 1. -2.]\n [ 3.  4.]]", [[1, -2], [3, 4]]),
        ("[[ True False]\n [False  True]]", [[1, 0], [0, 1]]),
        ("tensor([[1., 2.],\n        [3., 4.]], dtype=torch.float64)", [[1, 2], [3, 4]]),
        ("array([[1, 2, 3],\n       [4, 5, 6]], dtype=int8)", [[1, 2, 3], [4, 5, 6]]),
        ("[[1. +0.j 2.-3.5j]\n [2.+3.5j 0. +0.j]]", [[1, 2 - 3.5j], [2 + 3.5j, 0]]),
        ("A = [1 2\n3 4]", [[1, 2], [3, 4]]),
        ("[1, 2; 3, 4]", [[1, 2], [3, 4]]),
        ("A =\n\n   1.0e+02 *\n\n   1.5 + 2.0i   0\n   0   1\n", [[150 + 200j, 0], [0, 100]]),
        (
            "     [,1] [,2]\n[1,]  1  2\n[2,]  3  4\n     [,3]\n[1,]  5\n[2,]  6\n",
            [[1, 2, 5], [3, 4, 6]],
        ),
        ("TRUE;FALSE\nFALSE;TRUE\n", [[1, 0], [0, 1]]),
    ],
)
def test_a_printed_matrix(text, matrix):
    assert matrix_in(text.encode()).tolist() == matrix


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.eye(99)), "were not printed"),
        ("[[0 1]\n [1 0]", "do not pair up"),
        ("digraph G {\n 1 -> 2;\n}\n", "Graphviz DOT"),
        ("  (0, 1)\t2.0\n  (1, 0)\t2.0\n  (1, 2)\t3.0\n", "two nodes in one word"),
        ("{0,1,2}\n{1,2,3}\n{2,3,3}\n{3,4,3}\n", "inside its brackets"),
        ("target,weight\nBo,3.5\nCy,1\n", "missing column"),
        ('{"p": ["x", "y"], "q": ["y", "z"]}', "columns of a table, or each key's neighbours"),
        ("a 2\nb {}\nb 0\n", "2 neighbours, but only 1"),
        (",A,B,C\nA,-,x,x\nB,x,-,-\nC,x,-,-\n", "no column holds numbers"),
        ("a b c\nb c d e\nf a\n", "set format to adjacency_list"),
        ("a b c d\nb c\nc d\nd e\ne f\nf g\n", "set format to adjacency_list"),
    ],
)
def test_a_file_that_no_reading_accounts_for_is_refused(text, message):
    with pytest.raises(InvalidProblem, match=message):
        graph_in(text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "3 2\n1 2 5\n2 3 4\n",
        "p edge 3 2\ne 1 2 5\ne 2 3 4\n",
        '{"edges": [[1, 2, 5], [2, 3, 4]]}',
        ",1,2,3\n1,0,5,0\n2,5,0,4\n3,0,4,0\n",
    ],
)
def test_weights_can_be_switched_off_in_any_format(text):
    found = edges_in(text.encode(), file_options={"weight": False})
    assert found == {frozenset((1, 2)): 1, frozenset((2, 3)): 1}


def test_an_adjacency_matrix_without_its_weights_stays_a_matrix():
    found = edges_in(b"0 2 0 0\n2 0 1 0\n0 1 0 3\n0 0 3 0\n", file_options={"weight": False})
    assert found == dict.fromkeys(map(frozenset, [(0, 1), (1, 2), (2, 3)]), 1)


SQUARE_OF_FOUR = dict.fromkeys(map(frozenset, [(0, 1), (1, 2), (2, 3), (3, 0)]), 1)


@pytest.mark.parametrize(
    "text",
    [
        "1600000000 0 1\n1600000020 1 2\n1600000040 2 3\n1600000060 0 3\n",
        "date,buyer,seller\n2020-01-01,0,1\n2020-01-02,1,2\n2020-01-03,2,3\n2020-01-03,3,0\n",
        "tensor([[0, 1, 2, 3],\n        [1, 2, 3, 0]])",
        "4\n0: 1 3\n1: 2\n2: 3\n3:\n",
        "0,2\n1,{}\n3,{}\n1,1\n2,{}\n2,1\n3,{}\n3,0\n",
        '{"graph": {"0": {"1": 1, "3": 1}, "2": {"1": 1, "3": 1}}}',
    ],
)
def test_other_ways_to_write_a_square(text):
    assert edges_in(text.encode()) == SQUARE_OF_FOUR


@pytest.mark.parametrize(
    "text",
    [
        '[{"source": "a", "target": "b", "properties": {"weight": 5}}]',
        '{"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": 0, "target": 1, "value": 5}]}',
        '{"graph": {"nodes": {"a": {}, "b": {}}, '
        '"edges": [{"source": "a", "target": "b", "metadata": {"weight": 5}}]}}',
    ],
)
def test_other_ways_to_write_an_edge_in_json(text):
    assert edges_in(text.encode()) == {frozenset("ab"): 5}


@pytest.mark.parametrize(
    "text",
    [
        "a: b:2, c:3\nb: c:4\n",
        "a: b 2 c 3\nb: c 4\nc: d 5\n",
        "a b:2 c:3\nb c:4\nc d:1\n",
        "0: 1 2 -1\n1: 0 2 -1\n2: 0 1 -1\n",
        '[{"id": "a", "neighbors": ["b", "c"]}, {"id": "b", "neighbors": ["c"]}]',
        'node,neighbors\na,"b,c"\nb,"a,c"\nc,"a,b"\n',
        "# 0\n1 2\n2 3\n# 1\n2 4\n3 5\n",
        ",a,b,c\na,,True,True\nb,True,,\nc,True,,\n",
    ],
)
def test_what_is_no_node_does_not_silently_become_one(text):
    with contextlib.suppress(InvalidProblem):
        assert "odd_names" in codes(graph_in(text.encode()))


def test_three_rows_of_a_qubo_may_be_three_entries():
    assert codes(smoothsdp.validate(kind="qubo", Q=b"0 0 -1\n0 1 2\n1 1 -3\n")) == [
        "format_assumed"
    ]


def test_julias_title_is_no_header():
    assert len(edges_in("3×3 Matrix{Int64}:\n 0 1 2\n 1 0 3\n 2 3 0\n".encode())) == 3


def test_a_header_with_one_end_is_pointed_out():
    assert codes(graph_in(b"to,weight,reason\nBo,3,fish\nCy,1,mice\n")) == ["header_assumed"]


def test_an_edges_flag_is_no_weight():
    assert set(edges_in(b"from,to,mutual\na,b,True\nb,c,False\nc,d,False\n").values()) == {1}


def test_a_name_with_blanks_around_it_is_pointed_out():
    assert codes(graph_in({"edges": [["Ann", " Bo "], ["Bo", "Cy"]]})) == ["odd_names"]


@settings(max_examples=1000)
@given(
    st.lists(st.lists(st.sampled_from([*"01233ab", "1.5"]), min_size=1, max_size=4), max_size=6),
    st.sampled_from([("maxcut", "graph"), ("cut_norm", "A")]),
)
def test_every_format_that_a_refusal_offers_reads_the_file(rows, field):
    request = {"kind": field[0], field[1]: text_of(rows, " ").encode()}
    try:
        smoothsdp.validate(request)
    except InvalidProblem as refusal:
        for remedy in formats_offered(refusal):
            assert smoothsdp.validate(request, format=remedy, file_options={"duplicates": "sum"})


@settings(max_examples=1000)
@given(
    st.recursive(
        st.sampled_from([0, 1, 2.5, "a", "b", None, True]),
        lambda inner: (
            st.lists(inner, max_size=3)
            | st.dictionaries(
                st.sampled_from(
                    [
                        "a",
                        "b",
                        "source",
                        "target",
                        "id",
                        "nodes",
                        "links",
                        "edges",
                        "data",
                        "columns",
                        "index",
                        "schema",
                        "directed",
                        "adjacency",
                        "elements",
                        "weight",
                    ]
                ),
                inner,
                max_size=4,
            )
        ),
    )
    | st.text("[]()01., ;\n=A*'", max_size=20)
)
def test_any_json_or_brackets_are_read_or_refused(value):
    try:
        graph = graph_in((value if isinstance(value, str) else json.dumps(value)).encode()).graph
        assert len(graph.nodes) == graph.adjacency.shape[0]
    except InvalidProblem as refusal:
        assert str(refusal).startswith("graph")  # noqa: PT017


@pytest.mark.parametrize(
    ("name", "cut", "warned"),
    [
        ("multigraph.gml", 8, ["duplicates_summed"]),
        ("gephi08.graphml", 7, []),
        ("snap_temporal.txt", 12, ["weights_assumed"]),
        ("bool_plain.csv", 6, []),
        ("bool_labelled.csv", 6, []),
        ("five.adjlist", 6, []),
        ("petersen_int.multiline_adjlist", 12, []),
        ("full_adj_3reg.txt", 12, []),
        ("dict_of_lists.json", 6, []),
        ("np_print.txt", 6, []),
        ("np_repr.txt", 6, []),
    ],
)
def test_reported_graphs(data, name, cut, warned):
    problem = graph_in(data / "reported" / name)
    assert (smoothsdp.solve(problem).rounding.value, codes(problem)) == (cut, warned)


def test_reported_tables(data):
    records = data / "reported/edges_records.json"
    assert edges_in(records) == edges_in(pd.read_json(records).to_csv(index=False).encode())
    request = json.loads((data / "reported/json_name_spaces.json").read_text())
    assert codes(smoothsdp.validate(request)) == ["odd_names"]
    with pytest.raises(InvalidProblem, match=r"source and target.*missing column"):
        graph_in(data / "reported/missing_source_column.csv")

"""Edge lists and dense tables, in text and in workbooks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smoothsdp
from smoothsdp import InvalidProblem
from support.checks import dense
from support.files import TABLE_RESAVINGS, codes, edges_in, graph_in, matrix_in, text_of, workbook

NAMES = ["Zoë", "São Paulo", "Ann", "Bo", "Cy"]
A = np.array(
    [
        [0, 1.5, 0, -2.25, 4],
        [1.5, 0, 3, 0, 0.125],
        [0, 3, 0, 7, 0],
        [-2.25, 0, 7, 0, 1],
        [4, 0.125, 0, 1, 0],
    ]
)
EDGES = [(NAMES[i], NAMES[j], A[i, j]) for i, j in np.argwhere(np.triu(A))]
LABELLED = [("", *NAMES), *((name, *row) for name, row in zip(NAMES, A, strict=True))]
NAMED_TABLES = {
    "edges": [("Source", "Target", "Weight"), *EDGES],
    "edges without a header": EDGES,
    "edges with an unknown header": [("wer", "wen", "wie oft"), *EDGES],
    "edges among other columns": [
        ("ID", "WEIGHT (kg)", "TO", "type", "FROM", "year"),
        *((k, w, v, "friend", u, 2000 + k) for k, (u, v, w) in enumerate(EDGES)),
    ],
    "edges from pandas": [("", 0, 1, 2), *((k, *edge) for k, edge in enumerate(EDGES))],
    "edges with units": [("from", "to", "cost"), ("", "", "EUR"), *EDGES, ("Total", "", 14.375)],
    "labelled": LABELLED,
    "with a corner": [("name", *NAMES), *LABELLED[1:]],
    "from R": [NAMES, *LABELLED[1:]],
    "header only": [NAMES, *A],
    "labels only": LABELLED[1:],
    "reversed columns": [row[::-1] for row in LABELLED],
    "with totals": [
        (*LABELLED[0], "Total"),
        *((*row, sum(row[1:])) for row in LABELLED[1:]),
        ("Total", *A.sum(axis=0), A.sum()),
    ],
    "with notes": [(*LABELLED[0], "note"), *((*row, "checked") for row in LABELLED[1:])],
}


def expected(edges):
    return {frozenset(edge[:2]): edge[2] if edge[2:] else 1 for edge in edges}


@pytest.mark.parametrize("name", NAMED_TABLES)
def test_a_named_graph_however_it_is_saved(name):
    rows = NAMED_TABLES[name]
    files = {way: resave(text_of(rows)) for way, resave in TABLE_RESAVINGS.items()}
    files["workbook"] = workbook(Sheet1=rows)
    files["as text"] = workbook(Sheet1=[map(str, row) for row in rows])
    files["offset"] = workbook(
        Notes=[["Read me"]], Data=[["Survey"], [], *([None, *r] for r in rows)]
    )
    if name == "from R":  # Nothing would show that its header lacks a corner.
        del files["empty first column"], files["offset"]
    for way, data in files.items():
        assert edges_in(data) == expected(EDGES), way


@pytest.mark.parametrize("header", [[], [list("abcde")], [range(5)]])
@pytest.mark.parametrize("rows", [5, 3])
def test_a_matrix_however_it_is_saved(header, rows):
    matrix = A[:rows] + 0.5
    for way, resave in TABLE_RESAVINGS.items():
        np.testing.assert_array_equal(matrix_in(resave(text_of([*header, *matrix]))), matrix, way)


@pytest.mark.parametrize(
    ("text", "edges", "warned"),
    [
        ("a b\nb c\n", [("a", "b"), ("b", "c")], []),
        ("a,b\nb,c\n", [("a", "b"), ("b", "c")], []),
        ("u,v\nv,w\nw,u\n", [("u", "v"), ("v", "w"), ("w", "u")], []),
        ("source,target\na,b\n", [("a", "b")], []),
        ("node1,node2\na,b\nb,c\n", [("a", "b"), ("b", "c")], ["header_assumed"]),
        ("a,b,weight\na,b,2\nb,c,3\n", [("a", "b", 2), ("b", "c", 3)], []),
        ("a,b\n1,2\n2,a\n", [("a", "b"), ("1", "2"), ("2", "a")], []),
        (",source,target\n0,a,b\n1,b,c\n", [("a", "b"), ("b", "c")], []),
        ('"from" "to"\n"1" "a" "b"\n"2" "b" "c"\n', [("a", "b"), ("b", "c")], []),
        ("Unnamed: 0,u,v\n7,1,2\n3,2,3\n", [(1, 2), (2, 3)], []),
        (",0,1\n0,5,6\n1,6,7\n2,7,9\n", [(5, 6), (6, 7), (7, 9)], []),
        ("0,1,2\na,b,5\nb,c,7\n", [("a", "b", 5), ("b", "c", 7)], ["weights_assumed"]),
        ("0,a,b,5\n1,b,c,7\n", [("a", "b", 5), ("b", "c", 7)], []),
        (
            text_of((k, k + 7, k + 8, 2) for k in range(5)),
            [(k, k + 1, 2) for k in range(7, 12)],
            ["columns_ignored"],
        ),
        ("a -> b 2\nb -> c 3\n", [("a", "b", 2), ("b", "c", 3)], ["columns_ignored"]),
        ("1 - 2\n2 - 3\n3 - 1\n", [(1, 2), (2, 3), (3, 1)], ["columns_ignored"]),
        ("a pp b\nb pd c\n", [("a", "b"), ("b", "c")], ["columns_ignored"]),
        ("0 1 {'Weight': 2.0}\n1 2 {}\n", [(0, 1, 2), (1, 2)], []),
        ("0 1 {'cost': 2.0}\n1 2 {}\n", [(0, 1), (1, 2)], ["weights_assumed"]),
        ("a;b;1.200\nb;c;950\n", [("a", "b", 1.2), ("b", "c", 950)], ["decimal_assumed"]),
        ("3\n1 2\n2 3\n", [(1, 2), (2, 3)], ["lines_skipped"]),
        ("x y\n1 2\n2 3\n", [(1, 2), (2, 3)], []),
        ("0 1\n1 2\n0 2\n", [(0, 1), (1, 2), (0, 2)], []),
        ("1 2\n2 3\n", [(1, 2), (2, 3)], []),
        ("1 2\n", [(1, 2)], []),
        ("1,2,5\n", [(1, 2, 5)], []),
        ("1,2,5\n2,3,1\n", [(1, 2, 5), (2, 3, 1)], []),
        ("a,b,1\nb,c,2\nc,a,3\n", [("a", "b", 1), ("b", "c", 2), ("c", "a", 3)], []),
        ("i,j,w\n1,2,1\n2,3,2\n3,1,3\n", [(1, 2, 1), (2, 3, 2), (3, 1, 3)], []),
        ("0,1,2\n1,0,3\n2,3,0\n", [(0, 1, 1), (0, 2, 2), (1, 2, 3)], ["format_assumed"]),
        (",s,t,u\ns,0,1,0\nt,1,0,2\nu,0,2,0\n", [("s", "t", 1), ("t", "u", 2)], []),
        (",u,v\nu,0,3\nv,3,0\n", [("u", "v", 3)], []),
        ("id,7,8,9\n7,0,1,0\n8,1,0,2\n9,0,2,0\n", [(7, 8, 1), (8, 9, 2)], []),
        ("007 7\n7 8\n", [("007", "7"), ("7", "8")], []),
        (f"{2**60 + 1} {2**60}\n{2**60} 1\n", [(2**60 + 1, 2**60), (2**60, 1)], []),
        ("a b 0,5\nb c 2\nc d 1,25\n", [("a", "b", 0.5), ("b", "c", 2), ("c", "d", 1.25)], []),
        ("a;b;1,500\nb;c;2\n", [("a", "b", 1.5), ("b", "c", 2)], ["decimal_assumed"]),
        ("a;b;1.500\nb;c;2,5\n", [("a", "b", 1500), ("b", "c", 2.5)], []),
        ('a,b,"1,500"\nb,c,2.5\n', [("a", "b", 1500), ("b", "c", 2.5)], []),
        ("a;b;1.234,5\nb;c;1 000\n", [("a", "b", 1234.5), ("b", "c", 1000)], []),
        ("St. A;B, C;0,5\nB, C;D;1\n", [("St. A", "B, C", 0.5), ("B, C", "D", 1)], []),
        ('"Doe, J","a ""b""",1\nC#,x,2\n', [("Doe, J", 'a "b"', 1), ("C#", "x", 2)], []),
        (
            '"New York" Rome 1\nRome Oslo 2 # far\n',
            [("New York", "Rome", 1), ("Rome", "Oslo", 2)],
            [],
        ),
        ("from,to\n#ai,#ml\nx,#ai\n# a note\n", [("#ai", "#ml"), ("x", "#ai")], []),
        ("from,to\n#ai,#ml\n#ml,#nlp\n", [("#ai", "#ml"), ("#ml", "#nlp")], []),
        ("a,b,1\n#b,c,2\nc,d,3\n", [("a", "b", 1), ("c", "d", 3)], ["lines_skipped"]),
        ("# weight,source,target\n5,1,2\n6,2,3\n", [(1, 2, 5), (2, 3, 6)], []),
        ("from,to\na,b\nfrom,to\nb,c\n", [("a", "b"), ("b", "c")], ["lines_skipped"]),
        ("from,to,year\na,b,2020\n", [("a", "b")], ["weights_assumed"]),
        ("from,to,w\nNA,null,1\nnull,None,2\n", [("NA", "null", 1), ("null", "None", 2)], []),
        ("1 2 3 1700000000\n2 3 4 1700000001\n", [(1, 2, 3), (2, 3, 4)], ["weights_assumed"]),
        (
            "% bip unweighted\n1 1\n1 2\n2 2\n",
            [("L1", "R1"), ("L1", "R2"), ("L2", "R2")],
            ["bipartite"],
        ),
        ("a,b,1\nb,a,1\na,a,1\n", [("a", "b")], ["duplicates_merged", "self_loops_dropped"]),
        ("from,to\nAnn,Bo\nann,Bo\n", [("Ann", "Bo"), ("ann", "Bo")], ["odd_names"]),
        (
            "3 5\n1 2\n2 3\n1 3\n2 1\n3 1\n",
            [(1, 2), (2, 3), (1, 3)],
            ["duplicates_merged", "format_assumed"],
        ),
    ],
)
def test_what_a_small_table_means(text, edges, warned):
    assert edges_in(text.encode()) == expected(edges)
    assert codes(graph_in(text.encode())) == warned


@pytest.mark.parametrize(
    ("data", "field", "settled", "edges"),
    [
        (b"1,2,3\n2,3,4\n1,3,5\n", "format", "edge_list", [(1, 2, 3), (2, 3, 4), (1, 3, 5)]),
        (b"1,2,0\n2,3,4\n0,4,5\n", "format", "table", [(0, 1, 2), (1, 2, 4)]),
        (b"3 2\n1 2\n1 3\n", "format", "gset", [(1, 2), (1, 3)]),
        (b"3 2\n1 2\n1 3\n", "format", "edge_list", [(3, 2), (1, 2), (1, 3)]),
        (b"3 3\n2 3\n1 3\n1 2\n", "format", "metis", [(1, 2), (1, 3), (2, 3)]),
        (b"x,y\na,b\nb,c\n", "header", True, [("a", "b"), ("b", "c")]),
        (b"x,y\na,b\n", "header", False, [("x", "y"), ("a", "b")]),
        (b"from,to,km,fare\na,b,1,2\n", "weight", "Fare", [("a", "b", 2)]),
        (b"from,to,km,fare\na,b,1,2\n", "weight", False, [("a", "b")]),
        (b"a\tb\t1,500\n", "decimal", ".", [("a", "b", 1500)]),
        (b"a\tb\t1,500\n", "decimal", ",", [("a", "b", 1.5)]),
        (workbook(x=[[1, 2], [2, 3]], y=[[4, 5], [5, 6]]), "sheet", "Y", [(4, 5), (5, 6)]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguity_is_refused_with_the_field_that_settles_it(data, field, settled, edges):
    is_format = field == "format"
    with pytest.raises(
        InvalidProblem, match=f"set format.*{settled}" if is_format else f"file_options.{field}"
    ):
        graph_in(data)
    fields = {field: settled} if is_format else {"file_options": {field: settled}}
    assert edges_in(data, **fields) == expected(edges)


def test_a_code_page_is_assumed_aloud_and_can_be_named():
    data = "from,to\nМир,Дом\n".encode("cp1251")
    assert codes(graph_in(data)) == ["encoding_assumed"]
    assert edges_in(data, file_options={"encoding": "cp1251"}) == expected([("Мир", "Дом")])


LONG = [(k, k + 1, 1) for k in range(300)]
GRID = np.arange(36).reshape(6, 6) + 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,1\nb,c,x\nc,d,2\n", "line 2: the weight 'x' is not a number"),
        ("a,b,x\nb,c,1\nc,a,2\n", "line 1: the weight 'x' is not a number"),
        ("a,b,\nb,c,1\nc,a,2\n", "line 1: the weight is empty"),
        ("1,2,x\n2,3,1\n3,4,2\n4,5,1\n", "line 1: the weight 'x'"),
        ("wer,wen,oft\na,b,x\nb,c,1\nc,d,2\n", "line 2.* names a node"),
        ("from,to,w\na,b,N/A\nb,c,1\nc,d,1\n", "line 2: the weight 'N/A'"),
        ("from,to,w\na,b,\nb,c,1\nc,d,1\n", "line 2: the weight is empty"),
        ("from,to,w\na,b,oops\nb,c,1\nc,d,1\n", "line 2: the weight 'oops'"),
        ("from,to,w\na,b,1\nb,c,nan\n", "line 3: the weight is NaN"),
        ("from,to,w\na,b,1\n,c,1\n", "line 3: the name in column 1 is missing"),
        ("from,to,w\na,b,1,5\nb,c,2,5\n", "line 2 has 4 cells"),
        ('from,to,note\na,b,"open\nb,c,x\n', "line 2: its quotes do not pair up"),
        ("a,b,1\nb,a,2\n", "unequal weights.*'a', 'b'.*line 1.*line 2"),
        (text_of([*LONG, (7, 9), *LONG]), "line 301: the weight is empty"),
        (text_of([*LONG, (7, 9, 1, 5)]), "line 301 has 4 cells"),
        (text_of([*LONG, (7,)]), "line 301: the name in column 2 is missing"),
        (text_of(GRID[:5]), "must be square, but this is 5×6"),
        (text_of(GRID[:, :3]), "neither a square matrix nor an edge list"),
        (text_of(GRID).replace("0.5,", ",", 1), "line 1: the value in column 1 is empty"),
        (text_of(GRID).replace(",35.5", ""), "line 6: the value in column 6 is empty"),
        (text_of(GRID).replace("12.5", "#N/A"), "line 3: the value in column 1 '#N/A'"),
        (text_of(LABELLED[:-1]), "the column 'Cy' has no row"),
        ("source,target\n", "no rows"),
        ("Ann-Bo 2\nBo-Cy 3\nCy-Di 1\n", "two nodes in one word"),
        (text_of(LABELLED[:1]), "a header without rows"),
        (text_of(LABELLED).replace("Zoë,0.0", "Zoë,"), "line 2: the value in column 2 is empty"),
        (text_of(A).replace("0.0", "n/a", 1), "line 1: the value in column 1 'n/a'"),
        (text_of(A).replace("0.0", "", 1), "line 1: the value in column 1 is empty"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_in_a_table_is_named(text, message):
    with pytest.raises(InvalidProblem, match=message):
        graph_in(text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n3\n",
        "1.5,-2,3",
        "g\n1,5\n-2\n3\n",
        ",0\n0,1.5\n1,-2\n2,3\n",
        "a,1.5\nb,-2\nc,3",
        "0\n1.5\n-2.0\n3.0\n",
    ],
)
def test_vectors(text):
    problem = smoothsdp.validate(kind="trust_region", H=np.eye(3), g=text.encode(), radius=1)
    assert problem.g.tolist() == [1.5, -2, 3]


def test_years_as_headings():
    assert matrix_in(b"country,2019,2020\na,1,2\nb,3,4\n").tolist() == [[1, 2], [3, 4]]


def test_complex_cells_as_numpy_and_matlab_write_them():
    for text in [" (1+0j), (2-3.5j)\n (2+3.5j), (-1e-1+0j)\n", "1,2-3.5i\n2+3.5i,-0.1\n"]:
        assert matrix_in(text.encode()).tolist() == [[1, 2 - 3.5j], [2 + 3.5j, -0.1]]


def test_the_labels_of_a_matrix_name_the_answer():
    rounding = smoothsdp.solve(kind="qubo", Q=b",tea,jam\ntea,-1,3\njam,0,-2\n").rounding
    assert (rounding.nodes.tolist(), rounding.x.tolist()) == (["tea", "jam"], [0, 1])


def test_triplets_count_once_and_biq_mac_entries_twice():
    def Q(data, **fields):
        return dense(smoothsdp.validate(kind="qubo", Q=data, **fields).Q).tolist()

    assert Q(b"2 2\n1 1 -1\n1 2 4\n") == [[-1, 4], [4, 0]]
    assert Q(b"i,j,value\n0,0,-1\n0,1,4\n") == [[-1, 2], [2, 0]]
    assert Q(b"1 1 -1\n1 2 4\n", format="triplets") == [[-1, 2], [2, 0]]
    with pytest.raises(InvalidProblem, match="set format to triplets"):
        Q(text_of(LONG).encode())


@settings(max_examples=150)
@given(
    st.integers(0, 2**32),
    st.integers(6, 150),
    st.sampled_from(["{}", "n{}", "Ünï {}", "a rather long name, no. {}"]),
    st.sampled_from(",;\t"),
    st.booleans(),
    st.booleans(),
)
def test_any_edge_list_is_read_back(seed, count, pattern, separator, has_header, has_weights):
    generator = np.random.default_rng(seed)
    pairs = {
        tuple(sorted(generator.choice(count, 2, replace=False).tolist())) for _ in range(count)
    }
    pairs = sorted(pairs | {(k, k + 1) for k in range(count - 1)})
    name = (lambda k: k) if pattern == "{}" else pattern.format
    weights = np.round(generator.normal(size=len(pairs)), 2) + 0.0005
    edges = [
        (name(i), name(j), w)[: 2 + has_weights] for (i, j), w in zip(pairs, weights, strict=True)
    ]
    rows = [("source", "target", "weight")[: 2 + has_weights]] * has_header + edges
    cells = [[f'"{cell}"' if separator in str(cell) else cell for cell in row] for row in rows]
    assert edges_in(text_of(cells, separator).encode()) == expected(edges)


@settings(max_examples=1500)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [*'0123ab#%"', "", "", "1.5", "1,500", "from", "to", "w", "Total", "1j", "é"]
            ),
            max_size=5,
        ),
        max_size=6,
    ),
    st.sampled_from(",; \t"),
    st.sampled_from([("maxcut", "graph"), ("qubo", "Q"), ("cut_norm", "A"), ("z2_sync", "H")]),
    st.sampled_from([None] * 4 + ["table", "edge_list", "triplets", "gset", "metis"]),
    st.sampled_from([None, None, True, False]),
)
def test_any_cells_are_read_or_refused(rows, separator, field, format, header):
    request = {"kind": field[0], field[1]: text_of(rows, separator).encode(), "format": format}
    try:
        assert smoothsdp.validate(request, file_options={"header": header}).describe().n > 0
    except InvalidProblem as refusal:
        assert str(refusal).startswith(field[1])  # noqa: PT017

import copy
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import smoothsdp
from smoothsdp import InvalidProblem, archive
from smoothsdp.inputs.reading import Reading
from smoothsdp.problems import KINDS, from_document, read_request
from support import graphs
from support.checks import check_sdp, dense

UNIT = {"type": "diagonal"}
SWAP = [[0, 1], [1, 0]]
EXAMPLES = [example.request for kind in KINDS.values() for example in kind.examples]


def sdp(C=SWAP, constraints=UNIT, **fields):
    return {"C": C, "constraints": constraints, **fields}


def maxcut(*edges, **graph):
    return {"kind": "maxcut", "graph": {"edges": list(edges), **graph}}


def coo(**changes):
    return {"shape": [2, 2], "row": [0, 1], "col": [1, 0], "data": [1, 1]} | changes


def from_network(request):
    return read_request(request, Reading(opens_paths=False))


@pytest.mark.parametrize(
    "C",
    [
        SWAP,
        coo(),
        np.array(SWAP, bool),
        np.array(SWAP, np.uint8),
        sparse.csc_matrix(SWAP),
        {"real": coo(), "imag": [[0, 0], [0, 0]]},
    ],
)
def test_forms_of_a_matrix(C):
    assert dense(smoothsdp.validate(sdp(C)).C).tolist() == SWAP


def test_repeated_coordinates_add_up_with_a_warning():
    problem = smoothsdp.validate(sdp(coo(row=[0, 1, 1], col=[1, 0, 0], data=[3, 1, 2])))
    assert dense(problem.C).tolist() == [[0, 3], [3, 0]]
    assert [warning.code for warning in problem.warnings] == ["duplicates_summed"]


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize(("how", "entry"), [("mirror", 4), ("average", 2)])
def test_symmetrize(storage, how, entry):
    problem = smoothsdp.validate(sdp(storage([[1.0, 4], [0, 3]]), symmetrize=how))
    assert dense(problem.C).tolist() == [[1, entry], [entry, 3]]


def test_a_difference_of_rounding_is_not_asymmetry():
    C = smoothsdp.validate(sdp([[0, 0.3], [0.1 + 0.2, 0]])).C
    assert C[0, 1] == C[1, 0] == pytest.approx(0.3)


def test_constraints_over_row_ranges_join_up():
    C = graphs.symmetric_normal(5)
    constraints = [
        UNIT | {"rows": [0, 2], "values": 2},
        UNIT | {"rows": [2, 5], "values": [1, 4, 9]},
    ]
    check_sdp(smoothsdp.solve(C=C, constraints=constraints), C, [2, 2, 1, 4, 9])


@pytest.mark.parametrize(
    ("request_", "nodes"),
    [
        (maxcut([1000, 5], [5, -3]), [-3, 5, 1000]),
        (maxcut(["b", "a"], ["a", "ü"]), ["b", "a", "ü"]),
        (maxcut([7, "x"], ["x", 2]), [7, "x", 2]),
        (maxcut([1, 2], [2, 3], nodes=[3, 2, 1]), [3, 2, 1]),
        ({"kind": "maxcut", "graph": {"edges": np.array([[4.0, 6, 1], [6, 8, 1]])}}, [4, 6, 8]),
        ({"kind": "maxcut", "graph": {"adjacency": graphs.path(3), "nodes": [*"pqr"]}}, [*"pqr"]),
    ],
)
def test_answers_use_the_inputs_own_ids(request_, nodes):
    rounding = smoothsdp.solve(request_).rounding
    assert rounding.nodes.tolist() == nodes
    assert rounding.assignment.tolist() == [1, -1, 1]


def test_isolated_nodes_are_kept():
    assert smoothsdp.solve(maxcut([1, 2], nodes=[1, 2, 9])).rounding.nodes.tolist() == [1, 2, 9]


def test_one_triangle_of_an_adjacency_matrix_is_undirected_with_a_warning():
    problem = smoothsdp.validate(kind="maxcut", graph=[[0, 2], [0, 0]])
    assert dense(problem.graph.adjacency).tolist() == [[0, 2], [2, 0]]
    assert [warning.code for warning in problem.warnings] == ["directed_edges"]


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ([], "must be a JSON object"),
        ({"kind": "mincut"}, "kind: unknown kind 'mincut'; use one of"),
        ({"kind": "maxcut"}, "graph: it is missing"),
        ({"graph": SWAP}, "graph: unknown field.*set kind to maxcut"),
        ({"C": SWAP, "constraint": UNIT}, "constraint: unknown field; did you mean 'constraints'"),
        (sdp(tolerance=0.1), "tolerance: unknown field; it belongs in options"),
        (sdp(options={"tolerence": 1}), "options.tolerence: .*did you mean 'tolerance'"),
        (sdp(options={"tolerance": 0}), "options.tolerance: it must be greater than 0"),
        (sdp(options={"time_limit": float("nan")}), "options.time_limit: .*finite"),
        (sdp(options={"seed": True}), "options.seed: expected a number"),
        (sdp(options={"max_rank": 1.5}), "options.max_rank: .*integer"),
        (sdp(options={"initial_rank": 3, "max_rank": 2}), "initial_rank 3 is above max_rank 2"),
        (sdp(options={"warm_start": {"Y": [[1]]}}), "warm_start: its Y is 1×1, but .* 2 rows"),
        (sdp(options={"warm_start": {"Y": SWAP}, "max_rank": 1}), "its Y has 2 columns"),
        (sdp(options=3), "options: it must be a JSON object"),
        (sdp(sense="maximum"), "sense: it must be 'min' or 'max'"),
        (sdp([[0, 1], [0, 0]]), r"C: it is not symmetric: entry \(0, 1\).*symmetrize"),
        (sdp(coo(data=[1, 0])), r"C: it is not symmetric: entry \(0, 1\).*symmetrize"),
        (sdp([[0, 1], [2, 0]], symmetrize="mirror"), "C: it is not symmetric"),
        (sdp([[1, 2]]), "C: it must be square, but it is 1×2"),
        (sdp([]), "C: it is empty"),
        (sdp([[]]), "C: it is empty"),
        (sdp([1, 2]), r"C: entry \[0\] is 1, but a list of numbers is needed"),
        (sdp([[1, 2], [3]]), "C: row 1 has 1 numbers but row 0 has 2"),
        (sdp([[1, "2"], [2, 1]]), r"C: entry \[0\]\[1\] is '2', not a number"),
        (sdp([[1, 2], [None, 1]]), r"C: entry \[1\]\[0\] is null"),
        (sdp([[1, 2], [2, float("inf")]]), r"C: entry \[1\]\[1\] is infinite"),
        (sdp([[10**400]]), "C: a number is above"),
        (sdp([[1e-200]]), "C: its largest entry is 1e-200"),
        (sdp("/etc/hostname"), "C: expected numbers or a file, but got the text"),
        (sdp({"file": "/etc/hostname"}), "C: there is no file part named"),
        (sdp(coo(row=[0, 2])), r"C: row\[1\] = 2 is out of range"),
        (sdp(coo(col=[-1, 0])), r"C: col\[0\] = -1 is out of range"),
        (sdp(coo(col=[0.5, 0])), "not a whole number"),
        (sdp(coo(data=[1])), "must be one length"),
        (sdp(coo(shape=[10**12] * 2)), "above the limit"),
        (sdp(coo(rows=[])), "unknown field 'rows' in a sparse matrix"),
        (sdp(constraints=[]), "constraints: "),
        (sdp(constraints={"type": "diag"}), "constraints.type: .*one of .*diagonal"),
        (sdp(constraints=UNIT | {"value": 2}), "constraints.value: .*did you mean 'values'"),
        (sdp(constraints=UNIT | {"values": [1, 0]}), "constraints.values: entry 1 is 0.*positive"),
        (sdp(constraints=UNIT | {"values": [1, 2, 3]}), "3 values for 2 rows"),
        (sdp(constraints=UNIT | {"rows": [0, 3]}), r"constraints.rows: \[0, 3\] must have"),
        (sdp(constraints=UNIT | {"rows": [0, 1]}), "row 1 has no constraint"),
        (maxcut(), "graph: it is empty"),
        (maxcut([1]), r"graph: edges\[0\] is \[1\], but an edge is"),
        (maxcut([1, 2], [2, 2.5]), r"edges\[1\]: 2.5 is no node id"),
        (maxcut([1, 2**70]), r"edges\[0\]: \d+ is no node id"),
        (maxcut([1, 2, "3"]), r"the weight of edges \[0\] is '3', not a number"),
        (maxcut([1, 2], [2, 3, float("nan")]), r"the weight of edges \[1\] is NaN"),
        (maxcut(["a", "b", 1], ["b", "a", 2]), r"unequal weights.*\('a', 'b'\) is 1 \(edges\[0\]"),
        (maxcut([1, 2], ["1", 3]), 'both the number 1 and the string "1"'),
        (maxcut([1, 2], nodes=[1]), r"edges\[0\]: the node 2 is not in"),
        (maxcut([1, 2], nodes=[1, 2, 1]), r"nodes\[2\]: 1 is listed twice"),
        ({"kind": "maxcut", "graph": [[0, 1], [2, 0]]}, "unequal weights"),
        ({"kind": "maxcut", "graph": [[0, 1], [1, 2], [2, 0]]}, 'must be square.*"edges"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_by_its_cause(request_, message):
    with pytest.raises(InvalidProblem, match=message):
        from_network(request_)


WORDS = "shape row col data real imag file format edges nodes adjacency type values rows Y".split()  # noqa: SIM905
json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-2, 4)
    | st.integers()
    | st.floats()
    | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=8,
)


@settings(max_examples=600)
@given(st.sampled_from(EXAMPLES), st.lists(st.integers(0, 9), min_size=1, max_size=4), json_values)
def test_a_changed_request_is_solved_or_refused_but_never_crashes(example, steps, value):
    request = parent = copy.deepcopy(example)
    for depth, step in enumerate(steps):
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        key = keys[step % len(keys)]
        if depth == len(steps) - 1 or not isinstance(parent[key], dict | list):
            parent[key] = value
            break
        parent = parent[key]
    try:
        problem = from_network(request)
    except InvalidProblem as refusal:
        assert all(fault.field and fault.message for fault in refusal.faults)  # noqa: PT017
    else:
        if problem.describe().n < 100:
            assert smoothsdp.verify(problem, smoothsdp.solve(problem)).failures == []


@pytest.mark.parametrize("request_", [*EXAMPLES, maxcut([7, "x"], ["x", 7], ["x", "y"])])
def test_a_stored_problem_and_its_result_come_back_whole(request_):
    problem, file = smoothsdp.validate(request_), io.BytesIO()
    archive.write(file, "problem", problem.to_document(), {})
    loaded = from_document(archive.read(io.BytesIO(file.getvalue()), "problem"), Reading())
    assert loaded.describe() == problem.describe()
    result = smoothsdp.solve(loaded)
    np.testing.assert_array_equal(result.Y, smoothsdp.solve(problem).Y)
    reloaded = smoothsdp.Result.load(io.BytesIO(graphs.saved(result.save)))
    np.testing.assert_equal(reloaded.to_dict(), result.to_dict())


def test_a_later_format_is_refused_by_name(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "VERSION", archive.VERSION + 1)
        data = graphs.saved(smoothsdp.solve(sdp()).save)
    with pytest.raises(archive.UnreadableArchive, match="upgrade smoothsdp"):
        smoothsdp.Result.load(io.BytesIO(data))

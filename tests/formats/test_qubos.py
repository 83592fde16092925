"""Model files: every state has the value that the model's own library gives it."""

import gzip
import io
import json

import dimod
import numpy as np
import pytest
from dimod.serialization import coo
from hypothesis import given
from hypothesis import strategies as st

import smoothsdp
from smoothsdp import InvalidProblem, archive
from smoothsdp.formats import qubos
from smoothsdp.formats.hints import Hints
from smoothsdp.formats.source import Source
from smoothsdp.inputs.reading import Reading
from smoothsdp.limits import Limits
from smoothsdp.problems import from_document, read_request
from smoothsdp.result import Answer
from support.checks import all_signs
from support.solving import verified

sizes, seeds = st.integers(1, 6), st.integers(0, 10**6)
vartypes = st.sampled_from(["SPIN", "BINARY"])

QBSOLV = "c two\np qubo 0 2 2 1\n0 0 -1\n1 1 -2\nc couplers\n0 1 4\n"
QOBLIB = "# ObjectiveOffset 30\n# Vars Non-zeros\n2 3\n1 1 -1\n1 2 2\n2 2 -2\n"
ORLIB = "1\n2 3\n1 1 1\n1 2 -2\n2 2 2\n"
QPLIB = "two\nQBN\nmaximize\n2\n1\n2 1 -8\n1\n1\n2 2\n5\n1e30\n0\n0\n0\n0\n0\n0\n"
LP = "Maximize\n obj: a + 2 b - [ 8 a * b ] / 2 + 5\nSubject To\nBinary\n a b\nEnd\n"
SPINS = "# vartype=SPIN\n0 0 3\n0 1 -4\n"
FILES = {
    "qbsolv": QBSOLV, "qoblib": QOBLIB, "orlib": ORLIB, "qplib": QPLIB, "lp": LP,
    "dimod_coo": SPINS.replace("SPIN", "BINARY"),
    "dimod_json": json.dumps(dimod.BQM({"a": 1}, {"ab": -3}, 2, "BINARY").to_serializable()),
}  # fmt: skip


def request_for(model, vartype="BINARY", **fields):
    model = model.encode() if isinstance(model, str) else model
    main = {"kind": "ising", "J": model} if vartype == "SPIN" else {"kind": "qubo", "Q": model}
    return main | fields


def read(model, vartype="BINARY", **fields):
    return smoothsdp.validate(request_for(model, vartype, **fields))


def codes(problem):
    return [warning.code for warning in problem.warnings]


def random_model(n, seed, vartype, labels=range(6)):
    """In sixteenths, which six decimals hold. The last variable always has a term."""
    rng, labels = np.random.default_rng(seed), list(labels)[:n]
    Q = rng.integers(-99, 99, (n, n)) * (rng.random((n, n)) < 0.6) / 16
    Q[-1, -1] = Q[-1, -1] or 1
    pairs = {(labels[i], labels[j]): Q[i, j] for i, j in np.argwhere(np.triu(Q, 1))}
    linear = dict(zip(labels, Q.diagonal(), strict=True))
    return dimod.BQM(linear, pairs, rng.integers(-99, 99) / 16, vartype)


def assert_is(problem, bqm):
    """The problem, as it comes back from being stored, agrees with the model at every state."""
    archive.write(file := io.BytesIO(), "problem", problem.to_document(), {})
    problem = from_document(archive.read(io.BytesIO(file.getvalue()), "problem"), Reading())
    result, n = smoothsdp.solve(problem), bqm.num_variables
    nodes, by_name = result.rounding.nodes, {str(label): label for label in bqm.variables}
    labels = [by_name[str(node)] for node in (range(n) if nodes is None else nodes)]
    states = all_signs(n) if bqm.vartype is dimod.SPIN else (all_signs(n) + 1) // 2
    energies = bqm.energies((states, labels))
    assert [problem.evaluate(Answer(x=x)) for x in states] == energies.tolist()
    sign = 1 if problem.sense == "min" else -1
    assert sign * result.certificate.bound <= (sign * energies).min()
    assert sign * result.rounding.value == (sign * energies).min()
    assert problem.input.n == n
    assert smoothsdp.verify(problem, result).failures == []


@given(sizes, seeds, vartypes, st.booleans())
def test_dimod_coo(n, seed, vartype, has_header):
    bqm = random_model(n, seed, vartype)
    problem = read(coo.dumps(bqm, vartype_header=has_header), vartype, offset=bqm.offset)
    assert codes(problem) == ([] if has_header else ["vartype_assumed"])
    assert_is(problem, bqm)


@given(sizes, seeds, vartypes, st.sampled_from(["file", "inline", "object"]), st.randoms())
def test_dimod_json(n, seed, vartype, form, random):
    labels = random.sample([7, 0, -2, "é", "a b", ("x", 1), ((0, 1), 2), 2.5], n)
    bqm = random_model(n, seed, vartype, labels)
    text = json.dumps(bqm.to_serializable())
    problem = read({"file": text, "inline": json.loads(text), "object": bqm}[form], vartype)
    assert (problem.input.format, codes(problem)) == ("dimod_json", [])
    assert_is(problem, bqm)


@given(sizes, seeds)
def test_a_binary_model_of_dimod_in_spins_with_more_terms(n, seed):
    bqm = random_model(n, seed, "BINARY")
    problem = read(bqm, "SPIN", h=np.arange(n), offset=2)
    assert codes(problem) == ["read_as_spins"]
    more = dimod.BQM(dict(enumerate(range(n))), {}, 2, "SPIN")
    assert_is(problem, bqm.change_vartype("SPIN", inplace=False) + more)


@given(sizes, seeds, st.randoms())
def test_dimod_lp(n, seed, random):
    labels = random.sample(["x0", "bin", "st", "max", "y(1,2)", "a#b%", "z" * 70, "obj"], n)
    bqm = random_model(n, seed, "BINARY", labels)
    assert_is(read(dimod.lp.dumps(dimod.CQM.from_bqm(bqm))), bqm)


def lines_of(bqm, first, share):
    """The linear terms, and the quadratic ones times this share."""
    linear = [f"{i + first} {i + first} {q}" for i, q in bqm.linear.items()]
    pairs = [(*sorted(pair), q) for pair, q in bqm.quadratic.items()]
    return linear, [f"{i + first} {j + first} {q * share}" for i, j, q in pairs]


@given(sizes, seeds)
def test_qbsolv(n, seed):
    bqm = random_model(n, seed, "BINARY")
    nodes, couplers = lines_of(bqm, 0, 1)
    lines = ["c", f"p  qubo  0  {n} {n} {len(couplers)}", *nodes, "c ---", *couplers]
    assert_is(read("\n".join(lines), offset=bqm.offset), bqm)


@given(sizes, seeds, st.sampled_from([("#", "", 1), ("c", "p ", 1), ("#", "", 0)]))
def test_qoblib(n, seed, style):
    bqm, (comment, mark, first) = random_model(n, seed, "BINARY"), style
    linear, pairs = lines_of(bqm, first, 0.5)
    head = [f"{comment} ObjectiveOffset {bqm.offset - 3}", f"{mark}{n} {n + len(pairs)}"]
    assert_is(read("\n".join(head + linear + pairs), offset=3), bqm)


@given(sizes, seeds, st.integers(1, 3))
def test_orlib(n, seed, count):
    models, lines = [random_model(n, seed + k, "BINARY") for k in range(count)], [f" {count}"]
    for bqm in models:
        linear, pairs = lines_of(bqm, 1, 0.5)
        lines += [f" {n} {n + len(pairs)}", *linear, *pairs]
    text, k = "\n".join(lines), seed % count
    if count > 1:
        with pytest.raises(InvalidProblem, match=f"variable to one of problem1 to problem{count}"):
            read(text)
    problem = read(text, offset=models[k].offset, file_options={"variable": f"problem{k + 1}"})
    assert problem.sense == "max"
    assert_is(problem, models[k])


@given(sizes, seeds, st.sampled_from(["min", "max"]), st.booleans())
def test_qplib(n, seed, sense, is_named):
    bqm = random_model(n, seed, "BINARY")
    pairs = [f"{max(pair) + 1} {min(pair) + 1} {2 * q}" for pair, q in bqm.quadratic.items()]
    linear = [f"{i + 1} {q - 3 * (i == 0)}" for i, q in bqm.linear.items() if q != 1 or i == 0]
    names = [f"{i + 1} b{i}" for i in range(n * is_named)]
    lines = [
        "! a comment", "name", "QBN", f"{sense}imize", f"{n} variables", len(pairs) + 1, "1 1 6",
        *pairs, "1.0 # default", len(linear), *linear, bqm.offset, "1.79769313486232E+308",
        0, 1, "1 1", 0, 0, len(names), *names, 0,
    ]  # fmt: skip
    problem = read("\n".join(map(str, lines)))
    assert (problem.sense, codes(problem)) == (sense, [])
    assert_is(problem, bqm.relabel_variables({i: f"b{i}" for i in range(n * is_named)}))


def test_qplib_with_a_linear_objective():
    text = QPLIB.replace("QBN", "LBN").replace("1\n2 1 -8\n", "")
    assert verified(request_for(text)).rounding.value == 8


def test_lp_as_other_programs_write_it():
    text = (
        "\\ by hand\n\nMAXIMIZE cost: -a+2.5e0 b + [ 6 a^2 - 2 a*b\n + b ^ 2 ]/2 \\ rest\n"
        "s.t.\nbounds\n 0 <= a <= 1\n b <= 1\nbinaries\n a\n b\nend"
    )
    problem = read(text)
    assert problem.sense == "max"
    assert_is(problem, dimod.BQM({"a": 2, "b": 3}, {"ab": -1}, 0, "BINARY"))


def test_the_advice_for_an_lp_file_with_constraints_works(tmp_path):
    text = LP.replace("Maximize", "Minimize").replace("To\n", "To\n c: a + b >= 1\n")
    text = text.replace("- [ 8", "+ [ - 8")  # dimod takes no minus before a bracket.
    (path := tmp_path / "model.lp").write_text(text)
    with pytest.raises(InvalidProblem, match=r"line 4 of this LP file") as refusal:
        read(path)
    advice = str(refusal.value).rpartition("the JSON of ")[2]
    converted = json.dumps(eval(advice, {"dimod": dimod, "path": str(path)}))
    assert verified(request_for(converted)).rounding.value == 4


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_the_same_however_it_is_saved(name):
    text = FILES[name]
    value = verified(request_for(text, format=name)).rounding.value
    windows = text.replace("\n", " \r\n")
    for data in (
        windows.encode("utf-8-sig"),
        windows.encode("utf-16"),
        gzip.compress(text.encode()),
    ):
        problem = read(data)
        assert (problem.input.format, codes(problem)) == (name, [])
        assert smoothsdp.solve(problem).rounding.value == value


@given(st.sampled_from(list(FILES.values())), st.data())
def test_a_damaged_file_is_read_or_refused(text, data):
    start, length = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 9))
    patch = data.draw(st.sampled_from(["", "\n", " ", "-", "0", "9" * 25, "nan", "x", "[", "#"]))
    try:
        problem = read(text[:start] + patch + text[start + length :])
    except InvalidProblem as refusal:
        assert refusal.faults[0].field == "Q"  # noqa: PT017
    else:
        assert np.isfinite(problem.relax().offset)


def test_a_sense_against_the_file_is_pointed_out():
    assert codes(read(QPLIB, sense="max")) == codes(read(QBSOLV, sense="max")) == []
    result = verified(request_for(QPLIB, sense="min"))
    assert (result.rounding.value, codes(result)) == (4, ["sense_overridden"])


@pytest.mark.parametrize("text", [QBSOLV + "c offset: 7\n", FILES["dimod_coo"] + "# constant = -2"])
def test_a_constant_in_a_comment_is_pointed_out(text):
    assert codes(read(text)) == ["offset_ignored"]


@pytest.mark.parametrize("format_", [None, "triplets", "coo", "edge_list", "table", "qubo"])
def test_a_named_format_does_not_hide_what_a_file_declares(format_):
    with pytest.raises(InvalidProblem, match="set kind to ising, and send it as J"):
        read(SPINS, format=format_)
    with pytest.raises(InvalidProblem, match="set kind to qubo, and send it as Q"):
        read(FILES["dimod_coo"], "SPIN", format=format_)
    assert verified(request_for(SPINS, "SPIN", format=format_)).rounding.value == -7
    assert verified(request_for(QOBLIB, format=format_)).rounding.value == 28


def test_three_columns_as_J_are_terms_unless_they_are_square():
    assert verified(request_for("1 1 3\n1 2 -4\n", "SPIN")).rounding.value == -7
    assert read("0 1 0\n1 0 1\n0 1 0\n", "SPIN").input.format == "table"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1\n2 3\n3 4 5\n4 5\n", "graph"),
        ("1\n2 3\n4 5 6\n7 8 9 10\n", "qubo"),
        ("0 1 1.000000\n1 2 2.000000\n", "graph"),
        ("max min\nmin end\n", "graph"),
        ("p edge 2 1\ne 1 2\n", "graph"),
        ("2 3\n1 1 -1\n1 2 2\n2 2 -2\n", "qubo"),
        ("1\n1\n2\n1.0\n0 1 1 1 1\n", "program"),
        ("# vartype=BINARY\n1,2\n3,4\n", "qubo"),
        (f'{{"kind": "qubo", "Q": {FILES["dimod_json"]}}}', "matrix"),
    ],
)
def test_files_of_other_formats_are_not_claimed(text, wanted):
    source = Source(text.encode(), Limits(), Hints(wanted, "Q"))
    assert [name for name, each in qubos.FORMATS.items() if each.recognises(source)] == []


def changed(**fields):
    return json.dumps(json.loads(FILES["dimod_json"]) | fields)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (QBSOLV.removesuffix("0 1 4\n"), "says 3 terms, but only 2 follow"),
        (QBSOLV.replace("0 1 4", "0 2 4"), "line 6: variable 2 is out of range"),
        ("1 1 5\n" + QBSOLV, "line 1 is '1 1 5'"),
        (QOBLIB.replace("30", "many"), "line 1: the ObjectiveOffset 'many' is not a number"),
        (QOBLIB.replace("30", "1e200"), "its offset is 1e"),
        (QOBLIB + "# ObjectiveOffset 1\n", "line 7: ObjectiveOffset is given again"),
        ("2" + ORLIB[1:], "line 1 says 2 problem"),
        (ORLIB + "2 1 7\n", "line 6: the header on line 2 says 3 terms"),
        (QPLIB.replace("QBN", "QBL"), "QPLIB problem, of type QBL, has constraints"),
        (QPLIB.replace("QBN", "QCN"), "QCN, has variables that are not binary"),
        (QPLIB[:-6], "cut short"),
        (QPLIB + "1\n", "line 18: the QPLIB problem has ended"),
        (QPLIB.replace("2 1 -8\n", "2 1 -8\n1 1 1\n"), "line 7: a QPLIB file has the default"),
        (LP.replace(" a b\n", " a\n"), "line 2 of this LP file.*'b' is not binary"),
        (LP.replace("Binary", "Bounds\n a = 1\nBinary"), "line 5 .*section 'bounds'"),
        (LP.replace("Binary", "General"), "section 'general'"),
        (LP.replace(" / 2", ""), "line 2 .*expected terms"),
        (LP.replace("a + 2", "a 2"), "line 2 .*expected terms"),
        (LP.replace("End\n", ""), "cut short"),
        (SPINS.replace("SPIN", "INTEGER"), "line 1.*one vartype"),
        (SPINS + "# vartype=BINARY", "line 4.*one vartype"),
        (SPINS + "-1 0 2\n", "line 4: dimod's COO numbers"),
        ("# vartype=SPIN\n0,1\n1,0\n", "dimod's COO, of spin variables"),
        ("# vartype=BINARY\n", "it is empty"),
        (changed(variable_type="SPIN"), "set kind to ising"),
        (changed(quadratic_tail=[2]), r"quadratic_tail\[0\] is 2"),
        (changed(quadratic_tail=[0]), "joins a variable to itself"),
        (changed(variable_labels=["a", "a"]), "listed twice"),
        (changed(variable_labels=["a"]), "variable_labels gives 1"),
        (changed(linear_biases=[1, "2"]), "not a number"),
        (changed(linear_biases=[1, float("nan")]), r"linear_biases\[1\].*NaN"),
        (changed(scale=2), "unknown field 'scale'"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InvalidProblem, match=message):
        read(text)


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_the_limits_hold(text):
    with pytest.raises(InvalidProblem, match="above the limit of 1 rows"):
        read_request(request_for(text), Reading(limits=Limits(max_n=1)))


@pytest.mark.parametrize(
    ("name", "vartype", "sense", "value"),
    [
        ("dimod_spin.coo", "SPIN", None, -24),
        ("dimod_bqm.json", "SPIN", None, -24),
        ("dimod_bqm.json", "BINARY", None, -24),
        ("dimod.lp", "BINARY", None, -24),
        ("labs005.qs.xz", "BINARY", None, 2),
        ("bqp50_1.qubo", "BINARY", "max", 2098),
        ("qbsolv_unconstrained.qubo", "BINARY", None, -28),
        ("orlib_one.txt", "BINARY", "max", 32),
        ("small.qplib", "BINARY", None, 32),
    ],
)
def test_reported_files(data, name, vartype, sense, value):
    fields = {"sense": sense} if sense else {}
    rounding = verified(request_for(data / "reported" / name, vartype, **fields)).rounding
    assert rounding.value == value
    assert vartype != "SPIN" or rounding.x.tolist() == [-1, -1, 1, -1, 1, 1]


def test_the_reported_spins_are_no_qubo(data):
    with pytest.raises(InvalidProblem, match="set kind to ising"):
        read(data / "reported/dimod_spin.coo")

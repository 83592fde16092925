"""CBF files, against Clarabel on the problem as the file states it."""

import io
from dataclasses import dataclass

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import smoothsdp
from smoothsdp import InvalidProblem, archive
from smoothsdp.formats.programs import elimination
from smoothsdp.inputs.reading import Reading
from smoothsdp.limits import Limits
from smoothsdp.problems import from_document, read_request
from support.files import RESAVINGS
from support.reference import definite, hermitian

SIGNS = {"L+": 1, "L-": -1, "L=": 0}


@dataclass
class Conic:
    """Row 0 of F, A and b is the objective, and row i + 1 is constraint i."""

    sense: str
    variables: list
    constraints: list
    F: list
    A: np.ndarray
    b: np.ndarray
    H: list
    D: list

    def text(self):
        def lower(stacks):
            for block, stack in enumerate(stacks):
                for k, i, j in np.argwhere(np.tril(stack)):
                    yield k, block, i, j, stack[k, i, j]

        F, A, b = list(lower(self.F)), self.A, self.b
        lists = {
            "PSDVAR": [(each.shape[1],) for each in self.F],
            "PSDCON": [(len(each),) for each in self.D],
            "OBJFCOORD": [rest for k, *rest in F if not k],
            "OBJACOORD": [(j, A[0, j]) for j in np.flatnonzero(A[0])],
            "FCOORD": [(k - 1, *rest) for k, *rest in F if k],
            "ACOORD": [(i, j, A[i + 1, j]) for i, j in np.argwhere(A[1:])],
            "BCOORD": list(enumerate(b[1:])),
            "HCOORD": [(block, k, *rest) for k, block, *rest in lower(self.H)],
            "DCOORD": [rest for _, *rest in lower([each[None] for each in self.D])],
        }
        lines = ["VER", 3, "", "OBJSENSE", self.sense, ""]
        for name, cones in (("VAR", self.variables), ("CON", self.constraints)):
            lines += [name, f"{len(cones)} {len(cones)}", *(f"{cone} 1" for cone in cones), ""]
        for name, rows in lists.items():
            lines += [name, len(rows), *(" ".join(map(str, row)) for row in rows), ""] * bool(rows)
        return "\n".join(map(str, [*lines, "OBJBCOORD", b[0], ""]))

    def optimum(self):
        def packed(stack):
            i, j = np.tril_indices(stack.shape[-1])
            return stack[..., i, j] * np.where(i == j, 1, np.sqrt(2))

        G, k = np.hstack([self.A, *map(packed, self.F)]), len(self.variables)
        unit, parts = np.eye(G.shape[1]), []  # Each part says that Mz + v is in a cone.
        scalars = zip([*unit[:k], *G[1:]], [*np.zeros(k), *self.b[1:]], strict=True)
        for (row, constant), cone in zip(scalars, self.variables + self.constraints, strict=True):
            if cone != "F":
                kind, sign = clarabel.NonnegativeConeT, SIGNS[cone]
                kind, sign = (kind, sign) if sign else (clarabel.ZeroConeT, 1)
                parts.append((sign * row[None], [sign * constant], kind(1)))
        at = k
        for n in (each.shape[1] for each in self.F):
            rows = unit[at : (at := at + n * (n + 1) // 2)]
            parts.append((rows, np.zeros(len(rows)), clarabel.PSDTriangleConeT(n)))
        for H, D in zip(self.H, self.D, strict=True):
            parts.append((packed(H).T @ unit[:k], packed(D), clarabel.PSDTriangleConeT(len(D))))
        M, v, cones = zip(*parts, strict=True)
        options, sign = clarabel.DefaultSettings(), 1 if self.sense == "MIN" else -1
        options.verbose, options.max_threads = False, 1
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(unit.shape), sign * G[0], sparse.csc_matrix(-np.vstack(M)),
            np.concatenate(v), list(cones), options,
        ).solve()  # fmt: skip
        assert str(solution.status) in ("Solved", "AlmostSolved"), solution.status
        return sign * solution.obj_val + self.b[0]

    def values(self, x, Xs):
        return self.A @ x + self.b + sum(map(np.tensordot, self.F, Xs))


def generated(seed, variables, constraints, matrices, inequalities, density=1.0):
    """It and its dual are strictly feasible, at points that are drawn first."""
    rng, k, m = np.random.default_rng(seed), len(variables), len(constraints)

    def stack(count, n):
        kept = np.tril(rng.random((count, n, n)) < density)
        full = np.array([hermitian(rng, n, False) for _ in range(count)]).reshape(count, n, n)
        return full * (kept | kept.swapaxes(1, 2))

    def inside(cones, *, is_dual=False):
        free, signs = ("L=" if is_dual else "F"), [SIGNS.get(cone, 0) for cone in cones]
        points = np.array(signs) * rng.uniform(0.5, 2, len(cones))
        return points + rng.standard_normal(len(cones)) * [cone == free for cone in cones]

    F, H = [stack(m + 1, n) for n in matrices], [stack(k, n) for n in inequalities]
    A = rng.standard_normal((m + 1, k)) * (rng.random((m + 1, k)) < density)
    x, y = inside(variables), inside(constraints, is_dual=True)
    D = [definite(rng, each.shape[1], False) - np.tensordot(x, each, 1) for each in H]
    conic = Conic(["MIN", "MAX"][seed % 2], variables, constraints, F, A, np.zeros(m + 1), H, D)
    Xs, sign = [definite(rng, n, False) for n in matrices], 1 - 2 * (seed % 2)
    conic.b = np.r_[7.5, inside(constraints) - conic.values(x, Xs)[1:]]
    of_matrices = sum(np.tensordot(each, definite(rng, each.shape[1], False)) for each in H)
    A[0] = sign * (y @ A[1:] + inside(variables, is_dual=True) + of_matrices)
    for each in F:
        each[0] = sign * (np.tensordot(y, each[1:], 1) + definite(rng, each.shape[1], False))
    return conic


EVERY_CONE = ["F", "L+", "L-", "L=", "F", "L+"]
FORMS = {
    "standard": ([], ["L="] * 4, [4, 3], []),
    "inequalities": (["L+", "L-"], ["L+", "L-", "L=", "F"], [4], []),
    "lmi": (["F"] * 5, [], [], [4, 3]),
    "sparse lmi": (["F"] * 8, ["L+", "L-", "L=", "L+"], [], [6], 0.25),
    "linear": (EVERY_CONE, EVERY_CONE * 2, [], []),
    "mixed": (EVERY_CONE, EVERY_CONE, [3, 1], [3, 2], 0.7),
    "more variables than entries": (["F"] * 8, ["L+"], [], [3]),
}
MIXED = generated(0, *FORMS["mixed"]).text()


def cbf(body, sense="MIN"):
    """A file from its lines, written with | between them."""
    return f"VER|1|OBJSENSE|{sense}|{body}|".replace("|", "\n")


def solve(file, **fields):
    problem = smoothsdp.validate(kind="sdpa", problem=file, **fields)
    result = smoothsdp.solve(problem)
    assert smoothsdp.verify(problem, result).failures == []
    return problem, result


def check_solved(conic):
    """The value is Clarabel's, and the variables in the result attain it in the file's problem."""
    (_, result), best = solve(conic.text()), conic.optimum()
    assert result.status in ("optimal", "converged")
    assert result.sense == conic.sense.lower()
    assert result.objective == pytest.approx(best, rel=1e-5, abs=1e-5)
    if result.certificate.bound is not None:
        assert (best - result.certificate.bound) * (1 if conic.sense == "MIN" else -1) > -1e-6
    x, rows = result.variables, [result.Y[b.start :][: b.size] for b in result.blocks]
    blocks = [Y @ Y.T for Y in rows]
    values = conic.values(x, blocks[: len(conic.F)])
    assert values[0] == pytest.approx(result.objective, abs=1e-8)
    for value, cone in zip([*x, *values[1:]], conic.variables + conic.constraints, strict=True):
        assert cone == "F" or abs(value) < 1e-4 or np.sign(value) == SIGNS[cone]
    for H, D, block in zip(conic.H, conic.D, blocks[len(conic.F) :], strict=False):
        np.testing.assert_allclose(np.tensordot(x, H, 1) + D, block, atol=1e-4)
    return result


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", FORMS)
def test_each_form_agrees_with_clarabel(form, seed):
    result = check_solved(generated(seed, *FORMS[form]))
    assert "free_variables" not in [warning.code for warning in result.warnings]


def test_variables_that_are_too_much_work_to_eliminate_are_split(monkeypatch):
    monkeypatch.setattr(elimination, "_MOST_WORK", 1)
    result = check_solved(generated(0, *FORMS["lmi"]))
    assert "4 of the 5 free variables" in result.warnings[0].message


def test_a_repeated_equation_and_a_repeated_variable_change_nothing():
    conic = generated(2, ["F"] * 5, ["L=", "L+"], [], [4])
    best = conic.optimum()
    conic.A = np.c_[conic.A, 0.3 * conic.A[:, 0]]
    conic.A, conic.b = np.r_[conic.A, 0.7 * conic.A[1:2]], np.r_[conic.b, 0.7 * conic.b[1]]
    conic.H = [np.r_[conic.H[0], 0.3 * conic.H[0][:1]]]
    conic.variables, conic.constraints = ["F"] * 6, ["L=", "L+", "L="]
    assert solve(conic.text())[1].objective == pytest.approx(best, rel=1e-5)


def test_an_equation_that_is_repeated_to_twelve_digits_is_no_contradiction():
    equations = "CON|2 1|L= 2|ACOORD|2|0 0 3|1 0 1|BCOORD|2|0 -1|1 -0.333333333333"
    _, result = solve(cbf(f"{HYPERBOLA}|{SUM}|{equations}"))
    assert (result.status, result.objective) == ("converged", pytest.approx(3 + 1 / 3))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("size", [10, 1e6])
def test_bounds_on_the_variables_cost_no_accuracy(seed, size):
    conic = generated(seed, *FORMS["lmi"])
    conic.constraints = ["L+"] * 10
    conic.A, conic.b = np.r_[conic.A, np.eye(5), -np.eye(5)], np.r_[conic.b, np.full(10, size)]
    result = check_solved(conic)
    assert result.status == "optimal" or size > 10  # So loose a limit on the trace proves little.


# [[x, 1], [1, y]] ⪰ 0, which is to say x ≥ 0 and xy ≥ 1.
HYPERBOLA = "VAR|2 1|F 2|PSDCON|1|2|HCOORD|2|0 0 0 0 1|0 1 1 1 1|DCOORD|1|0 1 0 1"
SUM = "OBJACOORD|2|0 1|1 1"


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (cbf(f"{HYPERBOLA}|{SUM}", "MAX"), "unbounded"),
        (cbf(f"{HYPERBOLA}|{SUM}|CON|1 1|L- 1|ACOORD|2|0 0 1|0 1 1|BCOORD|1|0 -1"), "infeasible"),
        (cbf("VAR|1 1|F 1|OBJACOORD|1|0 1"), "unbounded"),
        (cbf("VAR|1 1|F 1|CON|2 1|L= 2|ACOORD|2|0 0 1|1 0 1|BCOORD|1|0 1"), "infeasible"),
        # Its dual is infeasible too, which must not make it unbounded.
        (cbf("VAR|2 2|F 1|L+ 1|CON|1 1|L- 1|OBJACOORD|1|0 1|ACOORD|1|0 1 1|BCOORD|1|0 1"),
         "infeasible"),
    ],
)  # fmt: skip
def test_a_status_without_an_optimum_is_that_of_the_files_own_problem(text, status):
    assert solve(text)[1].status == status


@pytest.mark.parametrize(
    ("body", "value", "x"),
    [
        (f"{HYPERBOLA}|{SUM}|OBJBCOORD|-2", 0, [1, 1]),
        (f"{HYPERBOLA.replace('0 1 0 1', '0 0 1 1')}|{SUM}", 2, [1, 1]),
        ("VAR|2 1|F 2|CON|1 1|L= 1|OBJACOORD|1|0 1|ACOORD|1|0 0 4|BCOORD|1|0 -1", 0.25, [0.25, 0]),
        ("VAR|1 1|F 1|CON|1 1|L+ 1|OBJACOORD|1|0 1|ACOORD|1|0 0 1|BCOORD|1|0 -3", 3, [3]),
        ("OBJBCOORD|4", 4, []),
    ],
)
def test_small_problems(body, value, x):
    problem, result = solve(cbf(body))
    assert result.status in ("optimal", "converged")
    assert result.objective == pytest.approx(value, abs=1e-6)
    np.testing.assert_allclose(problem.variables(result.Y), x, atol=1e-3)


def test_a_cut_has_its_constant_in_the_rounding_too():
    triangle = "PSDVAR|1|3|CON|3 1|L= 3|OBJFCOORD|3|0 1 0 -1|0 2 0 -1|0 2 1 -1|OBJBCOORD|6.5"
    diagonal = "FCOORD|3|0 0 0 0 1|1 0 1 1 1|2 0 2 2 1|BCOORD|3|0 -1|1 -1|2 -1"
    _, result = solve(cbf(f"{triangle}|{diagonal}", "MAX"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(9.5))
    assert (result.rounding.value, result.rounding.is_optimal) == (8.5, False)


def test_a_long_chain_of_equations_is_eliminated():
    """x₀ ≥ 0 and x_{i+1} = x_i + 1, so that the last is at least k − 1."""
    k = 20_000
    links = "|".join(f"{i} {i} 1|{i} {i - 1} -1" for i in range(1, k))
    ones = "|".join(f"{i} -1" for i in range(1, k))
    head = f"VAR|{k} 1|F {k}|CON|{k} 2|L+ 1|L= {k - 1}|OBJACOORD|1|{k - 1} 1"
    problem, result = solve(cbf(f"{head}|ACOORD|{2 * k - 1}|0 0 1|{links}|BCOORD|{k - 1}|{ones}"))
    assert len(result.Y) == 1
    np.testing.assert_allclose(problem.variables(result.Y), np.arange(k), atol=0.1)


@pytest.mark.parametrize(
    ("section", "name"),
    [("INT|1|0", "INT"), ("PSDCONRANK1|1|0", "PSDCONRANK1"), ("PSDVARRANK1|1|0", "PSDVARRANK1")],
)
def test_integers_and_ranks_are_refused_unless_relaxed(section, name):
    text = cbf(f"{section}|PSDVAR|1|1|{HYPERBOLA}|{SUM}")
    with pytest.raises(InvalidProblem, match=rf"\({name}, line 5\).*relax_integers"):
        smoothsdp.validate(kind="sdpa", problem=text)
    _, result = solve(text, relax_integers=True)
    assert result.objective == pytest.approx(2)
    assert result.warnings[0].code == "integers_relaxed"


def test_an_empty_list_of_integers_asks_for_nothing():
    assert smoothsdp.validate(kind="sdpa", problem=cbf(f"{HYPERBOLA}|INT|0")).warnings == []


def test_a_sequence_of_problems_is_refused_and_its_first_is_solved():
    text = cbf(f"{HYPERBOLA}|{SUM}|CHANGE|OBJACOORD|1|0 4")
    with pytest.raises(InvalidProblem, match=r"line 22: CHANGE .* delete this line and all"):
        smoothsdp.validate(kind="sdpa", problem=text)
    assert solve("\n".join(text.split("\n")[:21]))[1].objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cbf("VAR|3 1|Q 3"), "line 7: 'Q' is a second-order cone"),
        (cbf("CON|3 1|QR 3"), "line 7: 'QR' is a rotated"),
        (cbf("CON|3 1|EXP* 3"), "exponential cone"),
        (cbf("POWCONES|1 2|2|1.0|3.0|VAR|3 1|@0:POW 3"), "line 12: '@0:POW' is a power cone"),
        (cbf("VAR|3 1|SVECPSD 3"), "in vector form"),
        (cbf("VAR|3 1|Z 3"), "unknown cone"),
        (cbf("VAR|3 1|F 2"), "line 6: VAR declares 3 scalars in 1 cones, but 2 in 1 follow"),
        (cbf("VAR|1 1|F 1|VAR|1 1|F 1"), "line 8: there is already a section VAR, on line 5"),
        (cbf("QCOORD|0"), "line 5: 'QCOORD' is not a keyword"),
        (cbf("PSDVAR|1|0"), "line 7: the size of a matrix"),
        (cbf("PSDVAR"), "line 5: expected the number of lines after PSDVAR, but found nothing"),
        (cbf("PSDVAR|1|99999999999"), "above the limit"),
        (cbf("PSDCON|1|99999"), "each of which becomes a constraint"),
        (cbf("PSDVAR|1|2|OBJFCOORD|2|0 1 0 1|0 0 1 1"), "line 10 and line 11 give the same"),
        (cbf("PSDVAR|2|3|2|OBJFCOORD|1|1 2 0 1"), "line 11: 2 is not the index of a row"),
        (cbf("VAR|1 1|F 1|OBJACOORD|1|1 1"), "line 10: 1 is not the index of a VAR"),
        (cbf("VAR|2 1|F 2|OBJACOORD|2|1 1"), "says 2 lines of OBJACOORD, but only 1 follow"),
        (cbf("VAR|2 1|F 2|OBJACOORD|1|1 1|0 1"), "line 11: .* but 2 follow"),
        (cbf("VAR|1 1|F 1|OBJACOORD|1|0 inf"), "line 10: the value is infinite"),
        (cbf("OBJBCOORD|1|2"), "line 7: OBJBCOORD takes exactly one line"),
        (cbf("OBJBCOORD|1", "MIN MAX"), "line 4: expected MIN or MAX"),
        ("VER\n1\nVAR\n1 1\nF 1\n", "no section OBJSENSE"),
        ("VER\n9\nOBJSENSE\nMIN\n", "line 2: CBF version 9 is unknown"),
        ("OBJSENSE\nMIN\n", "line 1: a CBF file begins with VER"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InvalidProblem, match=message):
        smoothsdp.validate(kind="sdpa", problem=text)


def test_a_large_matrix_constraint_is_refused_before_it_takes_memory():
    request = {"kind": "sdpa", "problem": cbf("PSDCON|1|4000")}
    with pytest.raises(InvalidProblem, match="reading this file is predicted to need"):
        read_request(request, Reading(limits=Limits(max_predicted_bytes=1e8)))


def test_under_another_kind_it_is_pointed_to_sdpa():
    with pytest.raises(InvalidProblem, match="set kind to sdpa"):
        smoothsdp.validate(kind="maxcut", graph=MIXED.encode())


@pytest.mark.parametrize("way", RESAVINGS)
def test_however_it_is_saved(way):
    first, other = (
        smoothsdp.validate(kind="sdpa", problem=data) for data in (MIXED, RESAVINGS[way](MIXED))
    )
    assert other.describe().format == "cbf"
    np.testing.assert_equal(vars(first.problem), vars(other.problem))


def test_the_stored_problem_reopens():
    problem = smoothsdp.validate(kind="sdpa", problem=MIXED + "INT\n1\n0\n", relax_integers=True)
    archive.write(file := io.BytesIO(), "problem", problem.to_document(), {})
    file.seek(0)
    again = from_document(archive.read(file, "problem"), Reading())
    np.testing.assert_equal(vars(again.problem), vars(problem.problem) | {"left_out": ()})
    assert again.warnings == problem.warnings != []


@settings(max_examples=300)
@given(st.floats(0, 1), st.integers(0, 6), st.text("0123456789 \n-.eEFL+#", max_size=4))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(where, removed, inserted):
    at = int(where**2 * len(MIXED))
    try:
        problem = smoothsdp.validate(
            kind="sdpa", problem=MIXED[:at] + inserted + MIXED[at + removed :]
        )
    except InvalidProblem as refusal:
        assert str(refusal).startswith("problem")  # noqa: PT017
    else:
        assert np.isfinite(problem.problem.data).all()

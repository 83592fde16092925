"""What a result says, in a plain sentence or two and a few figures."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # A result prints itself by this module.
    from smoothsdp.result import Input, RoundingSummary, Status, Summary

# For each kind: what is chosen, and what it is judged by.
_WORDS = {
    "qubo": ("x", "a value"),
    "ising": ("choice of spins", "an energy"),
    "communities": ("split", "a score"),
    "z2_sync": ("choice of signs", "a value"),
    "phase_sync": ("choice of phases", "a value"),
    "rotation_sync": ("choice of rotations", "a cost"),
    "pose_graph": ("choice of poses", "a cost"),
    "permutation_sync": ("choice of permutations", "a cost"),
    "orthogonal_cut": ("choice of matrices", "a value"),
    "phase_retrieval": ("signal", "a squared residual"),
    "robust_pca": ("direction", "a value"),
    "cut_norm": ("submatrix", "an absolute sum"),
    "trust_region": ("step", "a value"),
}
_EARLY = {
    "time_limit": "the time ran out",
    "rank_limit": "the rank limit was reached",
    "stalled": "the solve stalled",
    "cancelled": "the job was cancelled",
    "memory_limit": "the search filled its memory",
    "precision_limit": "double precision cannot close the gap",
}
_DIGITS = 7
# An unfinished Y whose violation is below this is not worth a word of caution.
_MET = 1e-9


def verdict(summary: Summary) -> str:
    if summary.ray and summary.status in ("infeasible", "unbounded"):
        return _of_ray(summary.status, summary.ray.violation)
    if summary.status in ("infeasible", "unbounded"):  # The job's summary has no ray.
        return f"The problem appears to be {summary.status}; the result's ray says how surely."
    early, bound = _EARLY.get(summary.status), summary.certificate.bound
    if bound is None:
        state = early or "the residuals are small"
        found = f"The objective is {number(summary.objective)}{_miss(summary)}"
        return f"{found}; {state}, and no bound is proven."
    if search := summary.search:
        early, bound = _EARLY.get(search.status), search.bound
    sentence = _against_bound(summary, bound) + (f" ({early})." if early else ".")
    if summary.rounding and summary.rounding.is_optimal:
        return f"{sentence} This answer is {of_answer(summary.rounding)}."
    if summary.rounding and summary.rounding.is_optimal is False:
        is_solved = summary.status == "optimal" and not search
        state = "The relaxation is solved, but this" if is_solved else "This"
        return f"{sentence} {state} answer is not proven best."
    return sentence


def figures(summary: Summary) -> dict[str, str]:
    certificate, stats = summary.certificate, summary.stats
    scope = " (of the relaxation)" if summary.rounding else ""
    lines = {"status": summary.status.value + scope, "objective": number(summary.objective)}
    if certificate.bound is not None:
        bound = outward(certificate.bound, summary.sense == "max")
        lines["bound"] = f"{bound}, a relative gap of {certificate.relative_gap:.1e}"
    if summary.rounding:
        lines["answer"] = f"{number(summary.rounding.value)}, {of_answer(summary.rounding)}"
    if search := summary.search:
        bound, nodes = (
            outward(search.bound, summary.sense == "max"),
            _counted(search.nodes, "node", "nodes"),
        )
        lines["search"] = f"{search.status}, with the bound {bound}, after {nodes}"
    lines["lambda_min"] = f"{certificate.lambda_min:.2e} or more, by {certificate.method}"
    lines["rank"] = str(summary.rank)
    lines["seconds"] = f"{stats.solve_seconds + stats.rounding_seconds:.2f}"
    return lines


def as_text(summary: Summary, *further: tuple[str, str]) -> str:
    """The verdict, and under it the figures and any further rows."""
    rows = [
        f"  {name:<11}{printable(text)}" for name, text in (*figures(summary).items(), *further)
    ]
    return "\n".join([verdict(summary), *rows])


def as_html(summary: Summary, *further: tuple[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(printable(text))}</td></tr>"
        for name, text in (*figures(summary).items(), *further)
    )
    return f"<p><strong>{escape(verdict(summary))}</strong></p><table>{rows}</table>"


def printable(text: str) -> str:
    """A node's name must not reach the terminal as a control sequence."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def of_input(read: Input) -> str:
    """Its format and its counts, without the file's name."""
    if read.edges is not None:
        counts = [_counted(read.n, "node", "nodes"), _counted(read.edges, "edge", "edges")]
    else:
        counts = [f"n = {read.n:,}" if read.columns is None else f"{read.n:,}×{read.columns:,}"]
        counts += [] if read.entries is None else [_counted(read.entries, "entry", "entries")]
    return f"read as {read.format}: {', '.join(counts)}"


def named(read: Input) -> str:
    return f"{read.filename}, {of_input(read)}" if read.filename else of_input(read)


def _counted(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"


def standing(summary: Summary) -> str:
    """The status in a word or two, with `optimal` kept for an answer that is proven best."""
    if summary.search:
        return summary.search.status
    is_open = summary.rounding and not summary.rounding.is_optimal
    return "relaxation solved" if is_open and summary.status == "optimal" else summary.status


def of_answer(rounding: RoundingSummary) -> str:
    if rounding.is_optimal is None:  # A stored result may be from before this was judged.
        return f"within {_rounded_up(rounding.gap)} of the best"
    if rounding.is_optimal:
        return "proven best" if rounding.is_exact else "proven best to within the tolerance"
    return "not proven best"


def _of_ray(status: Status, violation: float) -> str:
    if status == "infeasible" and violation:
        return (
            f"No X with a trace below {outward(0.999999 / violation, False)} meets the "
            "constraints, as the result's ray shows. It is not exact, and so leaves larger X open."
        )
    if status == "infeasible":
        return "No X meets the constraints; the result has a ray that shows it."
    if violation:
        return (
            "The objective improves without end along the result's ray. That is not exact: it "
            f"moves a constraint by up to {_rounded_up(violation)} for each unit that it gains."
        )
    return "The objective has no finite optimum; the result has a ray along which it improves."


def _miss(summary: Summary) -> str:
    certificate = summary.certificate
    share = certificate.infeasibility if certificate.violation is None else certificate.violation
    if summary.status in ("optimal", "converged") or share <= _MET:
        return ""
    return f", but Y misses a constraint by {share:.1e} of its size"


def _against_bound(summary: Summary, bound: float) -> str:
    is_max, kind = summary.sense == "max", summary.kind
    limit, side = outward(bound, is_max), "above" if is_max else "below"
    if summary.rounding and kind == "maxcut":
        claim, value = f"No cut exceeds {limit}; this one is", summary.rounding.value
    elif summary.rounding and kind in _WORDS:
        thing, measure = _WORDS[kind]
        claim = f"No {thing} has {measure} {side} {limit}; this one has"
        value = summary.rounding.value
    else:
        claim, value = f"No feasible X has a value {side} {limit}; this one has", summary.objective
        if miss := _miss(summary):
            return f"{claim} {number(value)}{miss}"
    gap, size = abs(bound - value), max(abs(bound), abs(value))
    within = f"{_rounded_up(max(100 * gap / size, 1e-4))}%" if gap < size / 2 else _rounded_up(gap)
    return f"{claim} {number(value)}, " + (f"within {within}" if gap else "which is the optimum")


def number(value: float) -> str:
    return f"{value:.{_DIGITS if abs(value) < 10**_DIGITS else 12}g}"


def outward(bound: float, is_upper: bool) -> str:
    """The bound in a few digits, rounded so that it stays true."""
    digits = _DIGITS if abs(bound) < 10**_DIGITS else 12
    context = Context(digits, ROUND_CEILING if is_upper else ROUND_FLOOR)
    return number(float(context.plus(Decimal(bound))))


def beyond(bound: float, value: float) -> str:
    """As `outward`, for a bound of which only the value shows which side it is on."""
    return number(bound) if bound == value else outward(bound, bound > value)


def _rounded_up(value: float) -> str:
    return f"{float(Context(2, ROUND_CEILING).plus(Decimal(f'{value:.12g}'))):g}"

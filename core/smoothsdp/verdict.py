"""What a result says, in a plain sentence or two."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from smoothsdp.result import RoundingSummary, Status, Summary

# For each kind: what is chosen, and what it is judged by.
_WORDS = {
    "qubo": ("x", "a value"),
    "ising": ("choice of spins", "an energy"),
    "communities": ("split", "a score"),
    "z2_sync": ("choice of signs", "a value"),
    "phase_sync": ("choice of phases", "a value"),
    "rotation_sync": ("choice of rotations", "a cost"),
    "permutation_sync": ("choice of permutations", "a cost"),
    "orthogonal_cut": ("choice of matrices", "a value"),
    "phase_retrieval": ("signal", "a squared residual"),
    "robust_pca": ("direction", "a value"),
    "cut_norm": ("submatrix", "an absolute sum"),
    "trust_region": ("step", "a value"),
}
_EARLY = {
    Status.TIME_LIMIT: "the time ran out",
    Status.RANK_LIMIT: "the rank limit was reached",
    Status.STALLED: "the solve stalled",
    Status.CANCELLED: "the job was cancelled",
}
_DIGITS = 7
# An unfinished Y whose violation is below this is not worth a word of caution.
_MET = 1e-9


def verdict(summary: Summary) -> str:
    if summary.ray and summary.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return _of_ray(summary.status, summary.ray.violation)
    if summary.status in (Status.INFEASIBLE, Status.UNBOUNDED):  # The job's summary has no ray.
        return f"The problem appears to be {summary.status}; the result's ray says how surely."
    early, bound = _EARLY.get(summary.status), summary.certificate.bound
    if bound is None:
        state = early or "the residuals are small"
        found = f"The objective is {number(summary.objective)}{_miss(summary)}"
        return f"{found}; {state}, and no bound is proven."
    sentence = _against_bound(summary, bound) + (f" ({early})." if early else ".")
    if summary.rounding and summary.rounding.is_optimal:
        return f"{sentence} This answer is {of_answer(summary.rounding)}."
    if summary.rounding and summary.rounding.is_optimal is False:
        state = "The relaxation is solved, but this" if summary.status == Status.OPTIMAL else "This"
        return f"{sentence} {state} answer is not proven best."
    return sentence


def standing(summary: Summary) -> str:
    """The status in a word or two, with `optimal` kept for an answer that is proven best."""
    is_open = summary.rounding and not summary.rounding.is_optimal
    return "relaxation solved" if is_open and summary.status == Status.OPTIMAL else summary.status


def of_answer(rounding: RoundingSummary) -> str:
    if rounding.is_optimal is None:  # A stored result may be from before this was judged.
        return f"within {_rounded_up(rounding.gap)} of the best"
    if rounding.is_optimal:
        return "proven best" if rounding.is_exact else "proven best to within the tolerance"
    return "not proven best"


def _of_ray(status: Status, violation: float) -> str:
    if status == Status.INFEASIBLE and violation:
        return (
            f"No X with a trace below {outward(0.999999 / violation, False)} meets the "
            "constraints, as the result's ray shows. It is not exact, and so leaves larger X open."
        )
    if status == Status.INFEASIBLE:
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
    if summary.status in (Status.OPTIMAL, Status.CONVERGED) or share <= _MET:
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


def _rounded_up(value: float) -> str:
    return f"{float(Context(2, ROUND_CEILING).plus(Decimal(f'{value:.12g}'))):g}"

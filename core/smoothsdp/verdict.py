"""What a result says, in one plain sentence."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from smoothsdp.result import Status, Summary

# For each kind: what is chosen, and what it is judged by.
_WORDS = {
    "qubo": ("x", "a value"),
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


def verdict(summary: Summary) -> str:
    if summary.status == Status.INFEASIBLE:
        return "No X meets the constraints; the result has a ray that shows it."
    if summary.status == Status.UNBOUNDED:
        return "The objective has no finite optimum; the result has a ray along which it improves."
    early = _EARLY.get(summary.status)
    if summary.certificate.bound is None:
        state = early or "the residuals are small"
        return f"The objective is {number(summary.objective)}; {state}, and no bound is proven."
    return _against_bound(summary, summary.certificate.bound) + (f" ({early})." if early else ".")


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
        if summary.status != Status.OPTIMAL and summary.certificate.infeasibility > 1e-9:
            off = f"{summary.certificate.infeasibility:.1e}"
            return f"{claim} {number(value)}, but misses the constraints by {off}"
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

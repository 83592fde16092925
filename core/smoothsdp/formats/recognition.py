"""The choice between the formats that bear no mark: each that fits is tried on the whole file."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Content
from smoothsdp.formats.format import Fit
from smoothsdp.formats.source import Source

_CALLED = {
    "adjacency_list": "a list of each node's neighbours",
    "biqmac": "a Biq Mac file, which begins with the numbers of variables and entries",
    "edge_list": "an edge list",
    "gset": "a Gset file, which begins with the numbers of nodes and edges",
    "metis": "a METIS file",
    "table": "a matrix written out in full",
    "triplets": "a list of single entries (i, j, value)",
}


class _Attempt(NamedTuple):
    name: str
    fit: Fit
    outcome: Content | InvalidProblem
    warnings: dict[str, str]


def choose(
    source: Source, fits: Mapping[str, Fit], read: Callable[[str], Content]
) -> tuple[str, Content]:
    """Of equal fits, the first in `fits` explains a refusal."""
    best = max(fits.values())
    least = Fit.SURE if best == Fit.SURE else Fit.POSSIBLE
    attempts = [_attempt(source, name, fit, read) for name, fit in fits.items() if fit >= least]
    whole = [each for each in attempts if not isinstance(each.outcome, InvalidProblem)]
    leading = [each for each in whole if each.fit == best]
    if len(leading) > 1:
        raise InvalidProblem(
            f"the file may be {' or '.join(_CALLED[each.name] for each in leading)}; "
            f"set format to {' or to '.join(each.name for each in leading)}"
        )
    if not leading:
        remote = [name for name, fit in fits.items() if fit == Fit.REMOTE and best < Fit.SURE]
        attempts += [_attempt(source, name, Fit.REMOTE, read) for name in remote]
        raise _refusal(attempts)
    name, _, content, warnings = leading[0]
    assert not isinstance(content, InvalidProblem)
    source.warnings.update(warnings)
    if rivals := [each for each in whole if each.name != name]:
        source.warn("format_assumed", f"it was read as {_CALLED[name]}; {_offer(rivals)}")
    return name, content


def _attempt(source: Source, name: str, fit: Fit, read: Callable[[str], Content]) -> _Attempt:
    """Leaves the source's warnings as they were."""
    earlier = source.warnings.copy()
    outcome: Content | InvalidProblem
    try:
        outcome = read(name)
    except InvalidProblem as error:
        outcome = error
    warnings = source.warnings.copy()
    source.warnings.clear()  # Copies of the source share this dict.
    source.warnings.update(earlier)
    return _Attempt(name, fit, outcome, warnings)


def _refusal(attempts: list[_Attempt]) -> InvalidProblem:
    """The fault of the nearest format, and only such remedies as were seen to work."""
    failed = [each for each in attempts if isinstance(each.outcome, InvalidProblem)]
    working = [each for each in attempts if not isinstance(each.outcome, InvalidProblem)]
    cause = "the file's format is not clear"
    if nearest := max(failed, key=lambda each: each.fit, default=None):
        cause = f"{nearest.outcome} (the file seems to be {_CALLED[nearest.name]})"
    return InvalidProblem(f"{cause}; {_offer(working)}" if working else cause)


def _offer(attempts: list[_Attempt]) -> str:
    return "; ".join(f"if it is {_CALLED[a.name]}, set format to {a.name}" for a in attempts)

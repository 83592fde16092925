"""Which of the arrays in a .mat or .npz file is meant."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Source

_MOST_LISTED = 12
_BY_REFERENCE = (
    'give {"file": FILE, "variable": NAME} in place of the file, where FILE is a path in Python, '
    'and in a form the name of a further part, such as "upload" for curl -F upload=@PATH'
)

Shapes: TypeAlias = Mapping[str, tuple[int, ...]]


def choose_variable(shapes: Shapes, source: Source) -> str:
    names, named = sorted(shapes), source.options.variable
    if not names:
        raise InvalidProblem("the file holds no numeric array")
    if named is not None:
        _check_named(named, shapes, source)
        return named
    if source.field_name in shapes:
        return source.field_name
    if "Problem.A" in shapes and source.wanted != "vector":  # It is SuiteSparse's matrix.
        return "Problem.A"
    fitting = [name for name in names if _fits(shapes[name], source)] or names
    if len(fitting) > 1 and source.wanted == "vector":
        # A vector beside a matrix has an entry for each of its rows.
        heights = {shape[0] for shape in shapes.values() if _is_matrix(shape)}
        beside = [name for name in fitting if math.prod(shapes[name]) in heights]
        fitting = beside if len(beside) == 1 else fitting
    if len(fitting) > 1:
        raise InvalidProblem(
            f"the file holds {len(fitting)} arrays that could be meant, "
            f"{_listed(fitting, shapes)}; to name one, {_remedy(source)}"
        )
    if len(names) > 1:
        source.warn(
            "variable_assumed",
            f"of the arrays {_listed(names, shapes)}, {quoted(fitting[0])} was read; for another, "
            + _remedy(source),
        )
    return fitting[0]


def _check_named(named: str, shapes: Shapes, source: Source) -> None:
    if named not in shapes:
        raise InvalidProblem(
            f"the variable {quoted(named)} is not in the file, whose arrays are "
            + _listed(sorted(shapes), shapes)
        )
    own, size = shapes.get(source.field_name, ()), math.prod(shapes[named])
    if source.wanted == "matrix" and _is_matrix(own) and own[1] != own[0] == size:
        if not _is_matrix(shapes[named]):
            raise InvalidProblem(
                f"the variable {quoted(named)} is a vector that goes with the file's matrix "
                f"{quoted(source.field_name)}, but file_options applies to the main input only; "
                f"leave it out, and for the vector's own field {_BY_REFERENCE}"
            )


def _remedy(source: Source) -> str:
    if source.wanted == "vector":  # No kind has a vector as its main input.
        return _BY_REFERENCE
    return f"set file_options.variable if this is the kind's main input, or else {_BY_REFERENCE}"


def _listed(names: list[str], shapes: Shapes) -> str:
    listed = [
        f"{quoted(name)} ({'×'.join(map(str, shapes[name])) or 1})" for name in names[:_MOST_LISTED]
    ]
    return ", ".join(listed + ["…"] * (len(names) > _MOST_LISTED))


def _is_matrix(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) > max(shape, default=1)


def _fits(shape: tuple[int, ...], source: Source) -> bool:
    if math.prod(shape) <= 1:
        return False
    if source.wanted == "vector":
        return math.prod(shape) == max(shape)
    return _is_matrix(shape) and (source.wanted == "matrix" or len(set(shape)) == 1)

"""Which of the arrays in a .mat or .npz file is meant."""

import math
from collections.abc import Mapping

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Source


def choose_variable(shapes: Mapping[str, tuple[int, ...]], source: Source) -> str:
    names, named = sorted(shapes), source.options.variable
    if named is not None:
        if named not in shapes:
            raise InvalidProblem(
                f"file_options.variable: no array is {quoted(named)}; they are {quoted(names)}"
            )
        return named
    if not names:
        raise InvalidProblem("the file holds no numeric array")
    for name in (source.field_name, "Problem.A"):  # The second is SuiteSparse's.
        if name in shapes:
            return name
    fitting = [name for name in names if _fits(shapes[name], source)] or names
    if len(fitting) > 1:
        raise InvalidProblem(
            f"the file holds {len(fitting)} arrays, {quoted(fitting)}; name one in "
            "file_options.variable"
        )
    if len(names) > 1:
        source.warn(
            "variable_assumed",
            f"of the arrays {quoted(names)}, {quoted(fitting[0])} was read; for another, set "
            "file_options.variable",
        )
    return fitting[0]


def _fits(shape: tuple[int, ...], source: Source) -> bool:
    if math.prod(shape) <= 1:
        return False
    if source.wanted == "vector":
        return math.prod(shape) == max(shape)
    return math.prod(shape) > max(shape) and (source.wanted == "matrix" or len(set(shape)) == 1)

"""From an information matrix Ω to one weight for its rotation, and one for its translation.

For a block of k rows the weight is k / tr(Ω⁻¹), and half of that for a rotation in space. One
weight stands for all axes, and so the least certain axis decides it.
"""

from typing import Literal

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.poses.lines import Lines

# Files print about six digits, so an eigenvalue below this share of the largest may well be 0.
_PRINTED = 1e-6
_UNIT_WEIGHTS = 'to give every edge the weight 1, set file_options to {"weight": false}'
_OTHER_ORDER = (
    "EDGE_SE2 lists xx xy xθ yy yθ θθ, and EDGE2 xx xy yy θθ xθ yθ, so check that the tag fits"
)


def weights(lines: Lines, part: Literal["rotation", "translation"]) -> Reals:
    tag, source, count = lines.tag, lines.source, len(lines.lines)
    if part == "rotation" and not tag.turn:
        return np.zeros(count)
    if lines.information is None:
        if source.options.weight is not False:
            which = "edge" if tag.role == "edge" else f"{lines.name} line"
            source.warn(
                "weights_assumed", f"no {which} has an information matrix; each has weight 1"
            )
        return np.ones(count)
    places = np.zeros((tag.side, tag.side), int)
    upper = np.triu_indices(tag.side)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    block = slice(tag.d, None) if part == "rotation" else slice(tag.d)
    eigenvalues: Array = np.linalg.eigvalsh(lines.information[:, places[block, block]])
    size, least, noise = eigenvalues.shape[1], eigenvalues[:, 0], _PRINTED * eigenvalues[:, -1]
    hint = f"; {_OTHER_ORDER}" if tag.role == "edge" and tag.d == 2 else ""
    fault = "negative" if size == 1 else "not positive definite"
    lines.refuse_first(least < -abs(noise), f"the {part}'s information is {fault}{hint}")
    with np.errstate(divide="ignore", over="ignore"):
        found: Reals = size / (1 / np.where(eigenvalues > 0, eigenvalues, 0.0)).sum(axis=1)
    if tag.role == "edge" and not found.any():
        unknown = "the turn about" if part == "rotation" else "the move along"
        raise InvalidProblem(
            f"line {lines.numbers[0]}: the {part}'s information is singular, here and on every "
            f"other edge: it leaves {unknown} some axis unknown, which makes the weight 0{hint}; "
            + _UNIT_WEIGHTS
        )
    # A prior with no information on one of its two parts is the usual way to give only the other.
    is_singular = (least <= noise) & ((noise > 0) | (tag.role != "prior") | (not tag.turn))
    if is_singular.any():
        source.warn(
            "singular_information",
            f"the {part}'s information is singular, or nearly so, on {is_singular.sum()} "
            f"edge(s), the first on line {lines.numbers[is_singular.argmax()]}; the least certain "
            f"axis sets an edge's weight, which may make it tiny or 0; {_UNIT_WEIGHTS}",
        )
    if size == 1:
        return least.astype(float)
    return found / 2 if part == "rotation" else found

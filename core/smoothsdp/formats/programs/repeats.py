"""Entries that a file lists twice, on whose meaning solvers disagree."""

import numpy as np

from smoothsdp.arrays import Indices
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.text.numbers import Rows


def refuse_repeats(rows: Rows, keys: Indices) -> None:
    """Column k of `keys` says which entry row k gives."""
    order = np.lexsort(keys)
    if (is_repeat := (np.diff(keys[:, order]) == 0).all(axis=0)).any():
        k = int(is_repeat.argmax())
        raise InvalidProblem(
            f"{rows.locate(int(order[k]))} and {rows.locate(int(order[k + 1]))} give the same "
            "entry, or its mirror image; some solvers add them and others keep one, so list it once"
        )

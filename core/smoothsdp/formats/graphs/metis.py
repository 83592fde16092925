"""METIS graphs: a line `nodes edges [fmt [ncon]]`, then a line of neighbours for each node.

The three digits of fmt say whether a line begins with a size, whether ncon node weights follow,
and whether each neighbour has an edge weight after it. A node without neighbours has a blank line.
"""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from smoothsdp.arrays import Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Entries, Symmetry
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.notation import check_finite, read_numbers
from smoothsdp.formats.text.numbers import find_header

_HEADER = re.compile(r"(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?", re.ASCII)


def read(source: Source) -> Entries:
    source, header = find_header(source)
    if not header or not (sizes := _HEADER.fullmatch(header.text)):
        raise InvalidProblem("a METIS file begins with 'nodes edges [fmt [ncon]]'; this does not")
    n, count = int(sizes[1]), int(sizes[2])
    source.limits.check_shape((n,))
    source.limits.check_nonzeros(count)
    has_size, has_weights, is_weighted = (digit == "1" for digit in (sizes[3] or "").zfill(3))
    skipped = has_size + has_weights * int(sizes[4] or 1)
    values, lengths, numbers = _read_lines(source, header, n)

    def refuse(is_wrong: Indices, nodes: Indices, cause: Callable[[int], str]) -> None:
        if is_wrong.any():
            k = int(is_wrong.argmax())
            raise InvalidProblem(f"line {numbers[nodes[k]]}: {cause(k)}")

    is_short = (lengths < skipped) | ((lengths - skipped) % (1 + is_weighted) != 0)
    refuse(
        is_short, np.arange(n), lambda k: f"its {lengths[k]} numbers do not fit the header's fmt"
    )
    row = np.repeat(np.arange(n, dtype=np.int32), lengths)
    if skipped:
        is_kept = np.arange(len(values)) - (np.cumsum(lengths) - lengths)[row] >= skipped
        values, row = values[is_kept], row[is_kept]
        source.warn("columns_ignored", "the sizes and weights of the nodes play no part")
    weights = values[1::2] if is_weighted else np.ones(len(values))
    values, row = values[:: 1 + is_weighted], row[:: 1 + is_weighted]
    is_no_node = (values < 1) | (values > n) | (values != np.floor(values))
    refuse(is_no_node, row, lambda k: f"the neighbour {values[k]:.15g} is no node from 1 to {n}")
    if len(values) != 2 * count:
        raise InvalidProblem(
            f"the METIS header on line {header.number} says {count} edges, each listed at both of "
            f"its ends, but {len(values)} neighbours follow"
        )
    col = values.astype(np.int32) - 1
    keys, mirrored = row.astype(np.int64) * n + col, col.astype(np.int64) * n + row
    if not np.array_equal(np.sort(keys), np.sort(mirrored)):
        is_one_way = ~np.isin(keys, mirrored)
        refuse(is_one_way, row, lambda k: f"its neighbour {col[k] + 1} does not list it in turn")
    # With weights, both halves are kept for their comparison.
    symmetry: Symmetry = "general"
    if not is_weighted:
        is_kept, symmetry = row <= col, "symmetric"
        row, col, weights = row[is_kept], col[is_kept], weights[is_kept]
    return Entries(
        (n, n), row, col, weights, symmetry, 1, True, lambda k: f"line {numbers[row[k]]}"
    )


def _read_lines(source: Source, header: Line, n: int) -> tuple[Reals, Indices, Indices]:
    """All the numbers; how many each node's line has; and where each node's line is."""
    source.limits.check_memory(24 * len(source.text), "reading this file")
    body = source.text[header.end :] + "\n"
    if "%" in body or "#" in body:
        body = re.sub(r"\n[ \t]*[%#][^\n]*", "\n\0", body)  # It marks a line that is no node's.
        body = re.sub(r"[%#][^\n]*", "", body)
    letters = np.frombuffer(body.encode(errors="replace"), np.uint8)
    ends, is_word = np.flatnonzero(letters == ord("\n")), letters > ord(" ")
    words = np.flatnonzero(is_word[1:] & ~is_word[:-1])
    lengths = np.diff(np.searchsorted(words, ends))
    lines = np.flatnonzero(lengths)
    if len(lines) < n:
        lines = np.flatnonzero(letters[ends[:-1] + 1] != 0)
        if not lengths[lines[n:]].any():
            lines = lines[:n]
    if len(lines) != n:
        raise InvalidProblem(
            f"the METIS header on line {header.number} says {n} nodes, but {len(lines)} lines "
            "follow; a node without neighbours needs one blank line"
        )
    numbers, lengths, body = lines + header.number + 1, lengths[lines], body.replace("\0", "")

    def locate(k: int) -> str:
        return f"line {numbers[np.searchsorted(np.cumsum(lengths), k, 'right')]}: the value"

    values = np.zeros(0)
    for dtype in (int, float) if len(words) else ():  # Integers are parsed far faster.
        with suppress(ValueError):
            values = np.fromstring(body, dtype, sep=" ").astype(float)
            if abs(values).max(initial=0) < 2**53 or dtype is float:
                break
    if len(values) != len(words):
        cells = re.findall(r"[^\0- ]+", body)
        values = read_numbers(cells, source, locate)
        if np.iscomplexobj(values):
            raise InvalidProblem(f"a METIS file holds real numbers, not {quoted(values[0])}")
    check_finite(values, locate)
    return values, lengths, numbers

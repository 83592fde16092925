"""SDPA files, sparse and dense: max ⟨F₀,X⟩ over the block-diagonal X ⪰ 0 with ⟨F_i,X⟩ = c_i.

Both begin with m, the number of blocks, their sizes (negative for a diagonal one) and c. A sparse
file then has lines `matrix block i j value`, and a dense one all entries of F₀, F₁, … in turn.

SCIP-SDP adds sections that look like comments, such as `*INTEGER` with a line `*k` for each index.
It also marks a row of a diagonal block as an indicator constraint, by a negative matrix number.
"""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Program
from smoothsdp.formats.programs.repeats import refuse_repeats
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.notation import check_finite, is_number, read_numbers
from smoothsdp.formats.text.numbers import read_rows

_PUNCTUATION = str.maketrans("{}(),;", "      ")
_COLUMNS = ["matrix", "block", "row", "column", "value"]
_SECTIONS = {"INTEGER": "integer variables", "RANK1": "blocks of rank 1"}
_COMMENT_LINE = re.compile(r"^[^\S\n]*\*(.*)", re.MULTILINE)
_HEADING = re.compile(r"(INTEGER|RANK1).*|\s*([A-Za-z]\w*)[\s*:]*")
_INDEX = re.compile(r"\d.*|\s*\d[\d\s]*([*=].*)?")


def recognises(source: Source) -> bool:
    """Where a program is wanted, any text is one. Elsewhere it must be unmistakable."""
    if source.wanted == "program":
        return not source.text.lstrip().startswith("{")
    head = _tidied(source.with_text(source.text[:20_000]))
    lines = [_leading(line) for line in islice(head.lines(), 4)]
    if (
        len(lines) < 4
        or not all(lines)
        or not all(x.isdigit() and len(x) < 9 for x in lines[0] + lines[1])
    ):
        return False
    counts = [len(line) for line in lines]
    is_counted = counts == [1, 1, int(lines[1][0]), int(lines[0][0])]
    return (is_counted or counts[:2] == [1, 1] != counts[2:]) and max(counts) > 1


def read(source: Source) -> Program:
    given, source = source, _tidied(source)
    words, last = _take(source, None, 1, "the number of constraints")
    (m,) = _whole(words, last, "number of constraints")
    words, last = _take(source, last, 1, "the number of blocks")
    (count,) = _whole(words, last, "number of blocks")
    if m < 0 or count < 1:
        raise InvalidProblem(
            f"line {last.number}: there must be at least one block, and 0 or more constraints"
        )
    words, last = _take(source, last, count, "the sizes of the blocks")
    sizes = np.array(_whole(words, last, "size of a block"))
    if not sizes.all():
        raise InvalidProblem(f"line {last.number}: a block has the size 0")
    source.limits.check_shape((m, int(abs(sizes).sum())))
    words, last = _take(source, last, m, "the right-hand sides") if m else ([], last)
    c = _reals(words, source, f"line {last.number}: a right-hand side")
    left_out = _sections(given, last)
    if _is_dense(source, last, m, sizes):
        matrix, row, col, data = _read_dense(source, last, m, sizes)
    else:
        (matrix, row, col, data), indicators = _read_sparse(source, last, m, sizes)
        left_out += indicators
    off = row != col
    return Program(
        sizes, "max", c, np.r_[matrix, matrix[off]], np.r_[row, col[off]], np.r_[col, row[off]],
        np.r_[data, data[off]], left_out=tuple(left_out),
    )  # fmt: skip


def _sections(source: Source, header: Line) -> list[str]:
    """The sections that list an index. Below the header, those of unknown names count too."""
    if "*" not in source.text:
        return []
    text, found, heading, name = source.text.translate(_PUNCTUATION), [], 0, ""
    for comment in _COMMENT_LINE.finditer(text):
        if named := _HEADING.fullmatch(comment[1]):
            word = named[1] or named[2]
            if word.upper() in _SECTIONS or (
                not name and comment[1][0].isupper() and word.isupper()
            ):
                heading, name = comment.start(), word.upper()
        elif name and _INDEX.fullmatch(comment[1]):
            number = text.count("\n", 0, heading) + 1
            if name in _SECTIONS or number > header.number:
                found.append(
                    f"{_SECTIONS.get(name, 'an unknown section')} (*{name}, line {number})"
                )
            name = ""
    return found


def _tidied(source: Source) -> Source:
    text = source.text
    if '"' in text or "*" in text:
        text = re.sub(r'["*][^\n]*', "", text)
    return source.with_text(text.translate(_PUNCTUATION))


def _leading(line: Line) -> list[str]:
    """The numbers that a line begins with. What follows them, like `= mDIM`, is a comment."""
    words = line.text.partition("=")[0].split()
    return words[: next((k for k, word in enumerate(words) if not is_number(word)), len(words))]


def _take(source: Source, after: Line | None, count: int, what: str) -> tuple[list[str], Line]:
    words: list[str] = []
    for line in source.lines(after):
        if not (found := _leading(line)) and after is None:
            continue  # A title.
        words += found
        if len(words) == count:
            return words, line
        if len(words) > count or not found:
            raise InvalidProblem(
                f"line {line.number}: expected {what}, {count} number(s) in all, but found "
                f"{quoted(line.text)} (read as an SDPA file)"
            )
    raise InvalidProblem(f"the file ends before {what}, or is no SDPA, CBF or SeDuMi file")


def _whole(words: list[str], line: Line, what: str) -> list[int]:
    for word in words:
        if not re.fullmatch(r"[+-]?\d{1,12}(\.0*)?", word, re.ASCII):
            raise InvalidProblem(f"line {line.number}: the {what} {quoted(word)} is not whole")
    return [int(float(word)) for word in words]


def _reals(words: list[str], source: Source, what: str) -> Reals:
    values = read_numbers(words, source, lambda _: what)
    check_finite(values, lambda _: what)
    if np.iscomplexobj(values):
        raise InvalidProblem(f"{what} is complex, but SDPA files are real")
    return values


def _dense_count(m: int, sizes: Indices) -> int:
    return (m + 1) * int(np.where(sizes > 0, sizes**2, -sizes).sum())


def _is_dense(source: Source, header: Line, m: int, sizes: Indices) -> bool:
    """Sparse lines have five numbers, of which the first four are indices."""
    lines = [line.text.split() for line in islice(source.lines(header), 20)]
    like_entries = [len(x) == 5 and all(word.isdigit() for word in x[:4]) for x in lines]
    entries = [words for words, is_like in zip(lines, like_entries, strict=True) if is_like]
    if all(like_entries[:1]) and 2 * sum(1 <= float(x[1]) <= len(sizes) for x in entries) >= len(
        lines
    ):
        return False
    count = _dense_count(m, sizes)
    if count <= len(source.text) / 2:
        if sum(len(line.text.split()) for line in source.lines(header)) == count:
            return True
    return sum(len(words) == 5 for words in lines) < len(lines) / 2


def _read_sparse(
    source: Source, header: Line, m: int, sizes: Indices
) -> tuple[list[Array], list[str]]:
    """The entries, without the rows that are indicator constraints; and a note of those."""
    rows = read_rows(source, header, _COLUMNS)
    source.limits.check_nonzeros(2 * len(rows.values))
    block, numbers = rows.indices(1, len(sizes), "block"), rows.values[:, :1]
    is_indicator = (numbers[:, 0] < 0) & (sizes[block] < 0)
    numbers = np.where(is_indicator[:, None], -numbers, numbers)
    matrix = replace(rows, values=numbers).indices(0, m + 1, "matrix", 0)
    i, j = (rows.indices(k, int(abs(sizes).max()), _COLUMNS[k]) for k in (2, 3))
    for is_wrong, cause in [
        (np.maximum(i, j) >= abs(sizes)[block], "is outside its block"),
        ((sizes[block] < 0) & (i != j), "is off the diagonal of a diagonal block"),
    ]:
        if is_wrong.any():
            k = int(is_wrong.argmax())
            raise InvalidProblem(f"{rows.locate(k)}: the entry ({i[k] + 1}, {j[k] + 1}) {cause}")
    starts = (np.cumsum(abs(sizes)) - abs(sizes))[block]
    row, col = starts + np.minimum(i, j), starts + np.maximum(i, j)
    refuse_repeats(rows, np.stack([col, row, np.where(is_indicator, -matrix, matrix)]))
    entries = [matrix, row, col, rows.values[:, 4]]
    if not is_indicator.any():
        return entries, []
    is_kept, where = ~np.isin(row, row[is_indicator]), rows.locate(int(is_indicator.argmax()))
    note = f"indicator constraints (a negative matrix number, {where})"
    return [each[is_kept] for each in entries], [note]


def _read_dense(source: Source, header: Line, m: int, sizes: Indices) -> tuple[Array, ...]:
    source.limits.check_memory(40 * len(source.text), "reading this file", "send it as sparse")
    words = [word for line in source.lines(header) for word in line.text.split()]
    if len(words) != (count := _dense_count(m, sizes)):
        raise InvalidProblem(
            f"after line {header.number}, a dense SDPA file of these sizes has {count} numbers, "
            f"but {len(words)} follow; a sparse one has 'matrix block i j value' on each line"
        )
    values = _reals(words, source, f"after line {header.number}, an entry").reshape(m + 1, -1)
    pieces, at, start = [], 0, 0
    for number, size in enumerate(sizes.tolist(), 1):
        if size < 0:
            row = col = np.arange(-size)
            entries = values[:, at : (at := at - size)]
        else:
            stack = values[:, at : (at := at + size**2)].reshape(-1, size, size)
            if len(wrong := np.argwhere(abs(stack - stack.swapaxes(1, 2)) > 1e-12 * abs(stack))):
                k, i, j = wrong[0]
                raise InvalidProblem(
                    f"block {number} of F{k} is not symmetric at ({i + 1}, {j + 1})"
                )
            row, col = np.triu_indices(size)
            entries = stack[:, row, col]
        matrix, place = np.nonzero(entries)
        pieces.append((matrix, start + row[place], start + col[place], entries[matrix, place]))
        start += abs(size)
    return tuple(map(np.concatenate, zip(*pieces, strict=True)))

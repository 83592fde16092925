"""Node names as a file writes them: integers where all are, and else text."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from smoothsdp.arrays import Array, Indices
from smoothsdp.errors import quoted
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.notation import is_number

_INTEGER = re.compile(r"0|-?[1-9]\d{0,18}", re.A)
# As numpy.savetxt and pandas write the integers in a table of floats.
_WHOLE_FLOAT = re.compile(r"-?\d{1,15}[.,]0+|-?\d[.,]\d{1,30}e\+(0\d|1[0-4])", re.A | re.I)
_COMPOUND = re.compile(r"\[.*\]|\{.*\}|[^:]+:\d{1,3}(\.\d+)?")
# Among more names than this, building a set for one warning would show in the time.
_FEW = 100_000
_MIXERS = np.random.default_rng(0).integers(1, 2**63, 64, np.uint64) | np.uint64(1)
LONGEST_PACKED = 8 * len(_MIXERS)


def as_ids(names: Sequence[str], source: Source) -> Array:
    """An int64 array, or an object array of strings. `007` stays apart from `7`."""
    names = [name.strip() for name in names]
    if unusual := [k for k, name in enumerate(names) if not name.isascii()]:
        source.note_name(names[unusual[0]])
        for k in unusual:
            narrow = unicodedata.normalize("NFKC", names[k])
            is_digits = names[k].isdecimal() and narrow.isascii()
            names[k] = narrow if is_digits else unicodedata.normalize("NFC", names[k])
    if all(map(_INTEGER.fullmatch, names)):
        integers = list(map(int, names))
        if max(map(abs, integers), default=0) < 2**63:
            return np.array(integers, np.int64)
    if all(_INTEGER.fullmatch(name) or _WHOLE_FLOAT.fullmatch(name) for name in names):
        values = np.array([float(name.replace(",", ".")) for name in names])
        if (values == np.rint(values)).all() and abs(values).max() < 2**53:
            return values.astype(np.int64)
    return np.array(names, dtype=object)


def number_names(cells: Array, source: Source) -> tuple[Array, Indices]:
    """The distinct ids, and which of them each cell holds. Cells are strings, or UTF-8 bytes.

    Integers are sorted, and text stays in order of appearance.
    """
    if cells.dtype != object:
        distinct, codes = _group_packed(cells)
        integers = _plain_integers(distinct)
        if integers is None and _is_tidy(distinct):
            return np.array(_decoded(distinct), dtype=object), codes
        ids = as_ids(_decoded(distinct), source) if integers is None else integers
    else:
        names, codes = _group(cells.tolist())
        ids = as_ids(names, source)
    # Two spellings may have become one id.
    if ids.dtype != object:
        ids, merged = np.unique(ids, return_inverse=True)
    elif len(set(listed := ids.tolist())) < len(listed):
        names, merged = _group(listed)
        ids = np.array(names, dtype=object)
    else:
        return ids, codes
    return ids, merged.astype(np.int32)[codes]


def odd_names(names: list[str]) -> str | None:
    """What suggests a slip: a word among numbers, a list as a name, or two names nearly alike."""
    words = (
        [name for name in names if not name.isdigit()] if any(map(str.isdigit, names[:200])) else []
    )
    if 0 < len(words) < len(names) / 4:
        return f"most nodes are numbers, but {quoted(words[0])} is one too"
    known = set(names) if len(names) < _FEW else set()
    for name in names[:200]:
        parts = {part.strip() for part in re.split("[,;]", name)}
        if _COMPOUND.fullmatch(name) or (len(parts) > 1 and parts <= known):
            return f"{quoted(name)} looks like a list or a weighted neighbour, but is one node"
    joined = "\0" + "\0".join(names) + "\0"
    folded = unicodedata.normalize("NFKC", joined).casefold().replace(".\0", "\0")
    if " \0" in folded or "\0 " in folded or not folded.replace("\0", "").isprintable():
        folded = "\0".join(name.strip() for name in folded.split("\0"))
    if folded == joined or len(set(keys := folded.split("\0")[1:-1])) >= len(names):
        return None
    seen: dict[str, str] = {}
    for key, name in zip(keys, names, strict=False):
        if seen.setdefault(key, name) != name:
            return (
                f"{quoted(seen[key])} and {quoted(name)} are spelt nearly alike, but are two nodes"
            )
    return None


def _decoded(cells: Array) -> list[str]:
    return b"\0".join(cells.tolist()).decode().split("\0")


def _group(names: list[str]) -> tuple[list[str], Indices]:
    places: dict[str, int] = {}
    codes = np.array([places.setdefault(name, len(places)) for name in names], np.int32)
    return list(places), codes


def _group_packed(cells: Array) -> tuple[Array, Indices]:
    """The same by a table of each hash's first cell. The few cells that collide are sorted."""
    words, count = cells.view(np.uint64).reshape(len(cells), -1), len(cells)
    keys, bits = words[:, 0] * _MIXERS[0], count.bit_length() + 1
    for k in range(1, words.shape[1]):
        keys ^= words[:, k]
        keys *= _MIXERS[k]
    keys >>= np.uint64(64 - bits)
    table, positions = np.full(1 << bits, count, np.int32), np.arange(count, dtype=np.int32)
    np.minimum.at(table, keys.view(np.int64), positions)
    first = table.take(keys.view(np.int64))
    has_collided = np.zeros(count, bool)
    has_collided[np.flatnonzero(words.take(first, axis=0) != words) // words.shape[1]] = True
    if len(collided := np.flatnonzero(has_collided)):
        _, earliest, which = np.unique(cells[collided], return_index=True, return_inverse=True)
        first[collided] = collided[earliest[which]]
    is_first = first == positions
    return cells[is_first], (np.cumsum(is_first, dtype=np.int32) - 1)[first]


def _is_tidy(names: Array) -> bool:
    """Whether they are text that `as_ids` would leave as it is."""
    is_text = not is_number(names[0].decode()) and names.tobytes().isascii()
    return is_text and np.array_equal(np.strings.strip(names), names)


def _plain_integers(names: Array) -> Array | None:
    if not names[0].isdigit():
        return None
    lengths = np.strings.str_len(names)
    is_padded = np.strings.startswith(names, b"0") & (lengths > 1)
    if np.strings.isdigit(names).all() and lengths.max() <= 18 and not is_padded.any():
        return names.astype(np.int64)
    return None

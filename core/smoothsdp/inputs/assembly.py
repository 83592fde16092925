"""From listed entries to a sparse matrix: what repeats and mirror images mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Sparse, compact
from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Entries
from smoothsdp.formats.hints import Duplicates
from smoothsdp.inputs.dense import first_out_of_range, out_of_range
from smoothsdp.inputs.reading import FieldReading

# Two entries that should be equal may differ by this share of the largest, as roundoff makes them.
ROUNDOFF = 1e-12


def select(entries: Entries, kept: Indices) -> Entries:
    """The entries at these positions, which still know where they stood."""
    locate = entries.locate
    return replace(
        entries,
        row=entries.row[kept],
        col=entries.col[kept],
        data=entries.data[kept],
        locate=lambda k: locate(int(kept[k])),
    )


def position(entries: Entries, k: int) -> str:
    return f"({entries.row[k] + entries.first_index}, {entries.col[k] + entries.first_index})"


def check_values(entries: Entries) -> None:
    if (k := first_out_of_range(entries.data)) is not None:
        raise InvalidProblem(
            f"{entries.locate(k)}: the value at {position(entries, k)} "
            f"{out_of_range(entries.data[k])}"
        )


def _groups(entries: Entries, *, ordered: bool) -> tuple[Indices, Indices] | None:
    """If a position repeats: the first entry at each position, and the group of every entry."""
    row, col = entries.row, entries.col
    if not ordered:
        row, col = np.maximum(row, col), np.minimum(row, col)
    keys = row.astype(np.int64) * entries.shape[1] + col
    if (np.diff(np.sort(keys)) != 0).all():
        return None
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group


def add_repeats(entries: Entries, field: FieldReading) -> Entries:
    """Entries at one position add up, as they do in scipy and MATLAB."""
    if not (groups := _groups(entries, ordered=True)):
        return entries
    first, group = groups
    k = int((first[group] != np.arange(len(group))).argmax())
    field.warn(
        "duplicates_summed",
        f"{len(group) - len(first)} entries repeat a position and were added to it; "
        f"the first is {position(entries, k)}, {entries.locate(k)}",
    )
    sums = np.zeros(len(first), entries.data.dtype)
    np.add.at(sums, group, entries.data)
    return replace(select(entries, first), data=sums)


def options_for(field: FieldReading, value: Any = None) -> tuple[Duplicates | None, bool]:
    """The rule for duplicates, and whether weights count. They hold for a graph in any form.

    They stand in `file_options`, or beside the `file` in this value of the field.
    """
    is_reference = isinstance(value, Mapping) and "file" in value
    given = field.reading.settings.get(field.name, {}) | (dict(value) if is_reference else {})
    rule: Duplicates | None = given.get("duplicates")
    return rule if rule in get_args(Duplicates) else None, given.get("weight") is not False


def combine_repeats(entries: Entries, rule: Duplicates | None, field: FieldReading) -> Entries:
    """One entry for each pair, whichever way round it is listed. Under `merge`, all stay."""
    if (rule or ("sum" if entries.is_multigraph else "merge")) == "merge":
        return entries
    entries = replace(entries, symmetry="symmetric")
    if not (groups := _groups(entries, ordered=False)):
        return entries
    first, group = groups
    data = entries.data[first] if rule == "max" else np.zeros(len(first), entries.data.dtype)
    (np.maximum if rule == "max" else np.add).at(data, group, entries.data)
    if rule is None:
        field.warn(
            "duplicates_summed",
            f"this is a multigraph, so {len(group) - len(first)} parallel edge(s) were added to "
            "the others; file_options.duplicates has further rules",
        )
    return replace(
        select(entries, first), data=data / np.bincount(group) if rule == "mean" else data
    )


def _mirror_image(entries: Entries) -> Array:
    if entries.symmetry == "skew-symmetric":
        return -entries.data
    return entries.data.conj() if entries.symmetry == "hermitian" else entries.data


def keep_once(
    entries: Entries, names: Array | None = None, remedy: str = ""
) -> tuple[Entries, str | None]:
    """Keep one of the entries that say the same, and refuse those that contradict each other.

    Also returns a description of the repeats, if there were any. `names` are those of the rows.
    """
    is_ordered = entries.symmetry == "general"
    if not (groups := _groups(entries, ordered=is_ordered)):
        return entries, None
    first, group = groups
    earlier = first[group]
    values = np.where(entries.row >= entries.col, entries.data, _mirror_image(entries))

    def pair(k: int) -> str:
        if names is None:
            return position(entries, k)
        return "({!r:.40}, {!r:.40})".format(*names[[entries.row[k], entries.col[k]]].tolist())

    if (differs := abs(values - values[earlier]) > ROUNDOFF * abs(values)).any():
        k = int(differs.argmax())
        both = [
            f"{pair(at)} is {entries.data[at]:.15g} ({entries.locate(at)})"
            for at in (int(earlier[k]), k)
        ]
        raise InvalidProblem(
            f"unequal weights for one pair: {both[0]} but {both[1]}; "
            "make them equal, or list the pair once" + remedy
        )
    k = int((earlier != np.arange(len(group))).argmax())
    repeats = (
        f"{len(group) - len(first)} pair(s) listed again, in either direction, count once; "
        f"the first is {pair(k)}, {entries.locate(k)}"
    )
    return select(entries, first), repeats


def to_sparse(entries: Entries) -> Sparse:
    """The matrix of entries that do not repeat, with their mirror images."""
    row, col, data = entries.row, entries.col, entries.data
    if entries.symmetry != "general":
        off = row != col
        row, col = np.concatenate([row, col[off]]), np.concatenate([col, row[off]])
        data = np.concatenate([data, _mirror_image(entries)[off]])
    matrix = sparse.csr_array((data, (row, col)), shape=entries.shape)
    matrix.eliminate_zeros()
    return compact(matrix)


def assemble(entries: Entries, field: FieldReading) -> Sparse:
    """The matrix that these entries describe."""
    check_values(entries)
    if not entries.is_edge_list:
        entries = add_repeats(entries, field)
    elif entries.symmetry == "symmetric":
        entries = combine_repeats(entries, options_for(field)[0], field)
    if entries.is_edge_list or entries.symmetry != "general":
        entries, repeats = keep_once(entries)
        if repeats:
            field.warn("duplicates_merged", repeats)
    return to_sparse(entries)

"""What the words in a header say about their columns."""

import re

from smoothsdp.formats.tables.sheet import Row

# Best first.
_ENDS = [
    ("source", "target"),
    ("src", "dst|dest|tgt|trg|target"),
    ("from", "to"),
    ("source|origin|orig", "destination|dest|sink"),
    ("start", "end|stop"),
    ("tail", "head"),
    ("sender", "receiver|recipient"),
    ("parent", "child"),
    ("row", "col|column"),
    ("quelle|von", "ziel|nach"),
    ("origen", "destino"),
    ("u", "v"),
    ("i", "j"),
]
_NODE = "node|vertex|id|name|user|person|item|gene|protein|character|actor|author|city|endpoint"
_PAIRED = re.compile(rf"(?:{_NODE}|v|n)?(?:id)?", re.A)
_WEIGHTS = [
    "(edge)?weights?|w|wt|wgt|gewicht|poids|peso",
    "values?|val|data|coefficient|coef",
    "costs?|capacity|strength|count|score|distance|dist|length|similarity|rating|amount",
]
_NO_WEIGHT = re.compile(r".*id|index|no|nr|key|.*time(stamp)?|ts?|.*date|year|type|class|label|")
_INDEX = re.compile(r"|id|index|idx|no|nr|node|nodeid|vertex|name|label|row|unnamed0|sample")
_TOTAL = re.compile(r"(grand|row|column)?(totals?|sum|summe|gesamt)")


def _key(heading: str) -> str:
    """Without case, punctuation and a unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading[:100].casefold())


def find_ends(row: Row) -> tuple[int, int] | None:
    """The columns that this row calls the two ends of an edge."""
    if len(row.cells) > 200:
        return None
    keys = [_key(cell) for cell in row.cells]
    bare = [re.sub(rf"^({_NODE})+|({_NODE})+$", "", key) for key in keys]
    for words in _ENDS:
        first, second = ([k for k, key in enumerate(bare) if re.fullmatch(w, key)] for w in words)
        if first and second and (len(bare[first[0]]) > 1 or _is_all_header(keys)):
            return first[0], second[0]
    for k, key in enumerate(keys):
        for one, other in ("12", "ab"):
            if key.endswith(one) and _PAIRED.fullmatch(key[:-1]) and key[:-1] + other in keys:
                # Nodes are often called v1 and v2 themselves; a weight's heading settles it.
                if len(keys) > 2 and find_weight(row, []) is not None:
                    return k, keys.index(key[:-1] + other)
    return None


def is_time(heading: str) -> bool:
    return re.fullmatch(r".*time(stamp)?|ts?|.*date", _key(heading)) is not None


def is_an_end(heading: str) -> bool:
    return _key(heading) in ("source", "target", "from", "to", "src", "dst")


def _is_all_header(keys: list[str]) -> bool:
    """Among numbers or a whole alphabet, single letters are more likely the names of nodes."""
    return not any(key[:1].isdigit() for key in keys) and sum(len(key) == 1 for key in keys) < 7


def may_name_two_nodes(first: str, second: str) -> bool:
    """Whether two cells read like `node1` and `node2`, or like `person` and `friend`."""
    first, second = _key(first), _key(second)
    stems = re.fullmatch(r"(.+)[1a]", first), re.fullmatch(r"(.+)[2b]", second)
    if stems[0] and stems[1] and stems[0][1] == stems[1][1]:
        return True
    words = rf"({_NODE}|friend|follower|followee|neighbou?r)(id)?"
    return bool(re.fullmatch(words, first) or re.fullmatch(words, second))


def find_weight(header: Row, taken: list[int]) -> int | None:
    keys = [None if k in taken else _key(cell) for k, cell in enumerate(header.cells)]
    for words in _WEIGHTS:
        found = [k for k, key in enumerate(keys) if key and re.fullmatch(words, key)]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def find_column(header: Row | None, heading: str) -> int | None:
    cells = header.cells if header else []
    for k, cell in enumerate(cells):
        if cell == heading:
            return k
    return next((k for k, cell in enumerate(cells) if _key(cell) == _key(heading) != ""), None)


def may_be_weight(heading: str) -> bool:
    return not _NO_WEIGHT.fullmatch(_key(heading))


def is_index(heading: str) -> bool:
    return _INDEX.fullmatch(_key(heading)) is not None


def is_total(cell: str) -> bool:
    return _TOTAL.fullmatch(_key(cell)) is not None

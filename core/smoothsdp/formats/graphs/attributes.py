"""Which attribute of the edges is their weight, in the formats that give an edge several."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Source
from smoothsdp.formats.text.notation import check_finite, read_numbers

# Best first. Gephi calls it "Edge Weight".
_WEIGHTS = ["weight", "edgeweight", "value"]
_NO_WEIGHTS = {"id", "label", "graphics", "key", "source", "target", "edgeid", "edgelabel"}


def weight_attribute(keys: set[str], source: Source) -> str | None:
    chosen, keys = source.options.weight, set(map(str, keys))
    if chosen is False:
        return None
    for name in [str(chosen)] if chosen else _WEIGHTS:
        if found := [key for key in sorted(keys) if _bare(key) == _bare(name)]:
            return name if name in found else found[0]
    has = f"the edges have {quoted(sorted(keys))}"
    if chosen:
        raise InvalidProblem(f"file_options.weight: no attribute is {quoted(chosen)}; {has}")
    if set(map(_bare, keys)) - _NO_WEIGHTS - {"networkxkey"}:
        source.warn("weights_assumed", f"every weight is 1, but {has}; see file_options.weight")
    return None


def flattened(record: Mapping[str, Any]) -> dict[str, Any]:
    """With the fields of its nested objects, such as `properties`, beside its own."""
    nested = [each for each in record.values() if isinstance(each, Mapping)]
    own = {key: each for key, each in record.items() if not isinstance(each, Mapping)}
    return own | {key: each for inner in nested for key, each in inner.items() if key not in own}


def weights_of(
    edges: Sequence[Mapping[str, Any]], source: Source, locate: Callable[[int], str]
) -> Array:
    """`edges` are the attributes of each edge."""
    key = weight_attribute({key for edge in edges for key in edge}, source)
    given = [edge.get(key, 1) if key else 1 for edge in edges]
    words = [f"{value:.17e}" if isinstance(value, float) else str(value) for value in given]
    weights = read_numbers(words, source, lambda k: f"{locate(k)}: its weight")
    check_finite(weights, lambda k: f"{locate(k)}: its weight")
    return weights


def printed_weights(text: str, source: Source) -> Callable[[str], str]:
    """For a text with dicts as Python prints them: what takes the weight out of one."""
    key = weight_attribute(set(re.findall(r"'([^'\n]{1,100})': ", text)), source)
    pattern = re.compile(rf"'{re.escape(key or '')}': (?:np\.\w+\()?([^,}})]+)")
    return lambda attributes: found[1] if key and (found := pattern.search(attributes)) else "1"


def weights_in_dicts(dicts: list[str], source: Source) -> list[float]:
    words = list(map(printed_weights("\n".join(dicts), source), dicts))
    weights: list[float] = read_numbers(
        words, source, lambda k: f"in {dicts[k]}, the weight"
    ).tolist()
    return weights


def _bare(key: str) -> str:
    return re.sub(r"[\W_]", "", key.casefold()) or key

"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from smoothsdp.arrays import Array
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.source import Source

_GROUPED = "|".join(
    rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+(?:{mark}\d+)?"
    for gap, mark in [(",", r"\."), (r"\.", ","), ("[ ']", "[.,]")]
)
_PLAIN = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?(?:{_PLAIN}|{_GROUPED}|nan|inf(?:inity)?)", re.A)
_COMPLEX = re.compile(rf"\(?([+-]?{_PLAIN}(?= ?[+-]))? ?([+-]?) ?({_PLAIN})[ij]\)?", re.A)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\N{MINUS SIGN}\N{EN DASH}\xa0\u202f\u2009\u2019", "--   '"
)
_OTHER = {".": ",", ",": "."}


def is_number(word: str) -> bool:
    word = _tidy(word)
    return bool(_REAL.fullmatch(word) or _COMPLEX.fullmatch(word))


def is_ambiguous(word: str) -> bool:
    """Whether the mark in it may be decimal, and may group thousands."""
    return _EITHER.fullmatch(word) is not None


def shows_decimal_comma(text: str) -> bool:
    """Whether the text has a comma between digits that cannot be grouping thousands."""
    return re.search(r"\d,(\d{1,2}|\d{4,})(?!\d)|(?<![\d,])0,\d", text) is not None


def _tidy(word: str) -> str:
    if len(word) > 1000:
        return ""
    word = (word if word.isascii() else word.translate(_ASCII)).partition(" #")[0].strip().lower()
    if word[:1] == "(" and word[-1:] == ")" and word[-2] not in "ij":
        return "-" + word[1:-1]  # An accountant's negative.
    return word


def read_numbers(
    words: Sequence[str], source: Source, locate: Callable[[int], str], separator: str = " "
) -> Array:
    """The values of all the numbers in a file, which show between them what `1,500` means.

    `locate(k)` is like "line 3: the weight". `separator` is what stands between the file's cells.
    """
    values: list[complex] = []
    unsettled, decimal_marks, groupers = [], set(), set()
    for k, given in enumerate(words):
        word = _tidy(given)
        if not _REAL.fullmatch(word):
            values.append(_complex(word, given, locate, k))
            continue
        points, commas = word.count("."), word.count(",")
        if points + commas == 1 and is_ambiguous(word):
            unsettled.append(k)
        elif points + commas > 1:
            groupers.add(grouper := "." if 0 <= word.find(".") < (word + ",").find(",") else ",")
            word = word.replace(grouper, "")
        elif points or commas:
            decimal_marks.add("." if points else ",")
        values.append(_float(word))
    if unsettled:
        first = {("," if "," in _tidy(words[k]) else "."): k for k in reversed(unsettled)}
        for mark, k in first.items():
            others = {"decimal": decimal_marks, "grouping": groupers}
            if _groups_thousands(
                mark, others, separator, source, f"{locate(k)} {quoted(words[k])}"
            ):
                for at in unsettled:
                    if mark in (word := _tidy(words[at])):
                        values[at] = float(word.replace(mark, ""))
    return np.array(values)


def _float(word: str) -> float:
    return float(word.replace(",", ".").replace("d", "e").replace(" ", "").replace("'", ""))


def _complex(word: str, given: str, locate: Callable[[int], str], k: int) -> complex:
    if parts := _COMPLEX.fullmatch(word):
        return complex(_float(parts[1] or "0"), _float(parts[2] + parts[3]))
    if not given:
        raise InvalidProblem(f"{locate(k)} is empty; fill it in, with 0 if that is meant")
    raise InvalidProblem(f"{locate(k)} {quoted(given)} is not a number")


def _groups_thousands(
    mark: str, seen: dict[str, set[str]], separator: str, source: Source, what: str
) -> bool:
    """`seen` has the marks that other numbers in the file use beyond doubt, by their role."""
    if source.options.decimal:
        return mark != source.options.decimal
    other, usual = _OTHER[mark], {";": ",", ",": "."}.get(separator)
    is_decimal = mark in seen["decimal"] or other in seen["grouping"]
    is_grouping = mark in seen["grouping"] or (other in seen["decimal"] and other == usual)
    if is_decimal != is_grouping and (is_grouping or mark == "." or other not in seen["decimal"]):
        return is_grouping
    if not any(seen.values()):
        if mark == "." and usual != ",":
            return False
        if usual:
            groups = mark == "," and usual != ","
            name, role = (
                "comma" if mark == "," else "point",
                "grouping thousands" if groups else "a decimal mark",
            )
            source.warn(
                "decimal_assumed",
                f"{what}: the {name} was taken as {role}; if that is wrong, set "
                "file_options.decimal",
            )
            return groups
    raise InvalidProblem(
        f"{what} may have a decimal mark, or may group thousands; set file_options.decimal to "
        '"," or "."'
    )


def check_finite(values: Array, locate: Callable[[int], str]) -> None:
    if not (finite := np.isfinite(values)).all():
        k = int(finite.argmin())
        size = "NaN" if np.isnan(values.flat[k]) else "infinite"
        raise InvalidProblem(f"{locate(k)} is {size}; every number must be finite")

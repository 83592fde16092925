"""The lines of a pose graph, sorted by their tags, and the numbers on them."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.poses.tags import Tag
from smoothsdp.formats.source import Line, Source
from smoothsdp.formats.text.numbers import read_lines

_ID = r"[+-]?\d{1,19}"


def by_tag(source: Source) -> dict[str, list[Line]]:
    """Each line without its tag."""
    lines: dict[str, list[Line]] = {}
    for number, text, end in source.lines():
        tag, *rest = text.split(maxsplit=1)
        lines.setdefault(tag.upper(), []).append(Line(number, "".join(rest), end))
    return lines


def read_id(word: str, line: Line) -> int:
    if not re.fullmatch(_ID, word, re.ASCII) or abs(int(word)) >= 2**63:
        raise InvalidProblem(f"line {line.number}: the id {quoted(word)} is not a 64-bit integer")
    return int(word)


@dataclass(frozen=True)
class Lines:
    """Those of one tag. Their numbers are read only when they are asked for."""

    source: Source
    name: str
    tag: Tag
    lines: list[Line]

    @cached_property
    def _words(self) -> list[list[str]]:
        """The ids, and then the rest."""
        count = self.tag.ids
        return [(line.text.split(maxsplit=count) + [""] * (count + 1)) for line in self.lines]

    @cached_property
    def ids(self) -> Indices:
        count = self.tag.ids
        words = [word for each in self._words for word in each[:count]]
        if all(word.isdigit() and word.isascii() and len(word) < 19 for word in words):
            return np.array(list(map(int, words)), np.int64).reshape(-1, count)
        ids = [read_id(word, self.lines[k // count]) for k, word in enumerate(words)]
        return np.array(ids, np.int64).reshape(-1, count)

    @cached_property
    def numbers(self) -> Indices:
        """Those of the lines."""
        return np.array([line.number for line in self.lines])

    @cached_property
    def _values(self) -> Reals:
        tag, motion, count = self.tag, self.tag.motion, self.tag.ids
        pairs = zip(self.lines, self._words, strict=True)
        rest = [Line(line.number, words[count], line.end) for line, words in pairs]
        has_information = any(len(line.text.split()) > len(motion) for line in rest)
        entries = tag.side * (tag.side + 1) // 2 * has_information
        return read_lines(self.source, rest, motion + ["information"] * entries)

    @property
    def translations(self) -> Reals:
        return self._values[:, : self.tag.d]

    @cached_property
    def matrices(self) -> Reals:
        d, turn = self.tag.d, self._values[:, self.tag.d : len(self.tag.motion)]
        if self.tag.turn == "quaternion":
            return self._from_quaternions(turn)
        matrices: Reals = np.tile(np.eye(d), (len(turn), 1, 1))
        # Roll, pitch and yaw turn about the fixed x, y and z, in that order.
        for angles, (a, b) in zip(turn.T[::-1], [(0, 1), (2, 0), (1, 2)], strict=False):
            step = np.tile(np.eye(d), (len(turn), 1, 1))
            step[:, a, a] = step[:, b, b] = np.cos(angles)
            step[:, b, a], step[:, a, b] = np.sin(angles), -np.sin(angles)
            matrices = matrices @ step
        return matrices

    @cached_property
    def information(self) -> Reals | None:
        """The upper triangles, in g2o's order. None if there are none, or they are not wanted."""
        entries = self._values[:, len(self.tag.motion) :]
        if not entries.size or self.source.options.weight is False:
            return None
        return entries[:, self.tag.order] if self.tag.order else entries

    def refuse_first(self, is_wrong: Array, cause: str) -> None:
        if is_wrong.any():
            raise InvalidProblem(f"line {self.numbers[is_wrong.argmax()]}: {cause}")

    def _from_quaternions(self, quaternions: Reals) -> Reals:
        lengths = np.linalg.norm(quaternions, axis=1)
        self.refuse_first(lengths < 1e-6, "the quaternion is zero; no turn at all is 0 0 0 1")
        if (is_off := abs(lengths - 1) > 0.01).any():
            first = self.numbers[is_off.argmax()]
            what = f"{is_off.sum()} quaternion(s) far from length 1; the first is on line {first}"
            self.source.warn("quaternions_normalised", f"normalised {what}")
        # scipy's Rotation would load all of scipy.spatial for this one formula.
        quaternions = quaternions / lengths[:, None]
        vector, w = quaternions[:, :3], quaternions[:, 3, None, None]
        cross = np.cross(np.eye(3), vector[:, None, :])
        rotations: Reals = np.eye(3) + 2 * w * cross + 2 * cross @ cross
        return rotations

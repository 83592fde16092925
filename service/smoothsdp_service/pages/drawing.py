"""Small SVG drawings. Colours come from the style sheet, and text is always escaped."""

import math
import re
from collections.abc import Sequence
from xml.etree import ElementTree

import numpy as np
from markupsafe import Markup

from smoothsdp.arrays import Array

WIDTH, HEIGHT = 460, 290
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 16, 16, 42


class Drawing:
    def __init__(self, label: str, height: float = HEIGHT) -> None:
        box = f"0 0 {WIDTH} {height:.0f}"
        self._root = ElementTree.Element(
            "svg", {"viewBox": box, "role": "img", "aria-label": label}
        )

    def add(self, tag: str, style: str, text: str = "", **place: float | str) -> None:
        """The text of a shape is its tooltip."""
        attributes = {k: v if isinstance(v, str) else f"{v:.2f}" for k, v in place.items()}
        element = ElementTree.SubElement(self._root, tag, attributes | {"class": style})
        if text:
            holder = element if tag == "text" else ElementTree.SubElement(element, "title")
            holder.text = re.sub(r"[\0-\x1f]", " ", text)

    def segments(self, style: str, places: Array) -> None:
        """One path through the points of each row. A row of one point is a dot."""
        rows = (" ".join(f"{x:.1f},{y:.1f}" for x, y in row) for row in places.tolist())
        if len(places):
            self.add("path", style, d="".join(f"M{row}h0" for row in rows))

    def markup(self) -> Markup:
        return Markup(ElementTree.tostring(self._root, "unicode"))


class _Axis:
    def __init__(self, values: Array, start: float, end: float, is_log: bool) -> None:
        self._is_log, self._start, self._end = is_log, start, end
        values = np.log10(values) if is_log else values
        low, high = float(values.min()), float(values.max())
        if high - low <= 1e-9 * max(abs(low), abs(high), 1e-290):
            low, high = low - max(abs(low), 1) / 2, high + max(abs(high), 1) / 2
        rough = (high - low) / 5
        unit = 10.0 ** math.floor(math.log10(rough))
        step = next(unit * k for k in (1, 2, 5, 10) if unit * k >= rough * (1 - 1e-9))
        step = max(step, 1) if is_log or values.dtype.kind == "i" else step
        self._ticks = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)

    def __call__(self, values: Array) -> Array:
        return self._place(np.log10(values) if self._is_log else values)

    def ticks(self) -> list[tuple[float, str]]:
        labels = [f"1e{tick:.0f}" if self._is_log else f"{tick + 0:.6g}" for tick in self._ticks]
        return list(zip(self._place(self._ticks).tolist(), labels, strict=True))

    def _place(self, values: Array) -> Array:
        share = (values - self._ticks[0]) / (self._ticks[-1] - self._ticks[0])
        places: Array = self._start + share * (self._end - self._start)
        return places


class Chart(Drawing):
    """Axes that fit these values."""

    def __init__(self, label: str, x: Array, y: Array, x_name: str, *, log: bool = False) -> None:
        super().__init__(label)
        self.x = _Axis(x, _LEFT, WIDTH - _RIGHT, False)
        self.y = _Axis(y, HEIGHT - _BOTTOM, _TOP, log)
        for at, text in self.y.ticks():
            self.add("line", "grid", x1=_LEFT, x2=WIDTH - _RIGHT, y1=at, y2=at)
            self.add("text", "end", text, x=_LEFT - 6, y=at + 4)
        for at, text in self.x.ticks():
            self.add("text", "middle", text, x=at, y=HEIGHT - _BOTTOM + 16)
        self.add("text", "middle", x_name, x=(WIDTH + _LEFT) / 2, y=HEIGHT - 6)

    def line(self, x: Array, y: Array, style: str) -> None:
        points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(self.x(x), self.y(y), strict=True))
        self.add("polyline", f"line {style}", points=points)

    def dots(self, x: Array, y: Array, style: str, names: Sequence[object] = ()) -> None:
        for k, (a, b) in enumerate(zip(self.x(x), self.y(y), strict=True)):
            name = str(names[k]) if names else ""
            self.add("circle", style, name, cx=a, cy=b, r=3.5 if len(x) < 100 else 1.8)

    def mark(self, x: float, text: str, level: int) -> None:
        at = float(self.x(np.array([x]))[0])
        self.add("line", "mark", x1=at, x2=at, y1=_TOP, y2=HEIGHT - _BOTTOM)
        is_left = at > WIDTH - 80
        place = {"x": at + (-4 if is_left else 4), "y": _TOP + 11 + 13 * (level % 4)}
        self.add("text", "rank end" if is_left else "rank", text, **place)


def cells(label: str, values: Array) -> Drawing:
    """A matrix as squares: one colour for each sign, and stronger for a larger entry."""
    drawing, (rows, columns) = Drawing(label), values.shape
    side = min((WIDTH - 8) / columns, (HEIGHT - 8) / rows, 48)
    left, top = (WIDTH - side * columns) / 2, (HEIGHT - side * rows) / 2
    drawing.add("rect", "frame", x=left, y=top, width=side * columns, height=side * rows)
    largest, size = abs(values).max(), side * (0.92 if side > 8 else 1)
    for i, j in np.argwhere(values):
        place = {"x": left + side * (j + 0.5) - size / 2, "y": top + side * (i + 0.5) - size / 2}
        style, strength = "one" if values[i, j] > 0 else "two", abs(values[i, j]) / largest
        drawing.add("rect", style, "", width=size, height=size, opacity=strength, **place)
    return drawing

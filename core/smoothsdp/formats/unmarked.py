"""Files that bear no mark of their format: which readings to try on them."""

import re
from functools import cache

from smoothsdp.errors import InvalidProblem
from smoothsdp.formats.content import Content
from smoothsdp.formats.format import Fit, Format
from smoothsdp.formats.graphs import (
    counted,
    gset,
    json_graphs,
    metis,
    neighbours,
)
from smoothsdp.formats.recognition import choose
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables import meanings
from smoothsdp.formats.tables.delimited import Delimited
from smoothsdp.formats.tables.dense_table import SQUARE
from smoothsdp.formats.tables.frames import open_frame
from smoothsdp.formats.tables.layout import Layout, find_layout
from smoothsdp.formats.tables.sheet import Sheet
from smoothsdp.formats.tables.truths import with_truths_as_numbers
from smoothsdp.formats.text import json_text

FORMATS = {
    "adjacency_list": Format(neighbours.read, neighbours.recognises),
    "gset": Format(gset.read),
    "biqmac": Format(gset.read),
    "metis": Format(metis.read),
}


def read_text(source: Source) -> tuple[str, Content]:
    layout = cache(lambda: _layout(Delimited(source)))

    def read(name: str) -> Content:
        return FORMATS[name].read(source) if name in FORMATS else meanings.MEANINGS[name](layout())

    fits = counted.fits(source)
    if Fit.SURE in fits.values():
        return choose(source, fits, read)
    try:
        of_table, fault = meanings.fits(layout()), None
    except InvalidProblem as error:
        of_table, fault = {}, error
    has_header = of_table and layout().declares_ends and len(layout().above) <= 1
    if source.wanted == "graph" and not has_header:
        fits["adjacency_list"] = neighbours.fit(source)
    if any(fit >= Fit.POSSIBLE for fit in fits.values()):
        # A table's fits are relative to its other meanings, and outrank no other format.
        of_table = {name: min(fit, Fit.POSSIBLE) for name, fit in of_table.items()}
    elif fault:
        raise fault
    return choose(source, fits | of_table, read)


def _layout(sheet: Sheet) -> Layout:
    return find_layout(with_truths_as_numbers(sheet), sheet.source.options.header)


def read_sheet(sheet: Sheet, meaning: str | None) -> tuple[str, Content]:
    layout = _layout(sheet)
    if meaning in meanings.MEANINGS:
        return meaning, meanings.MEANINGS[meaning](layout)
    return choose(sheet.source, meanings.fits(layout), lambda name: meanings.MEANINGS[name](layout))


def read_json(source: Source, meaning: str | None) -> Content:
    """Our own forms stay a document, to be read as if they stood in the request."""
    if re.match(r"\s*\{.*\}\s*\n\s*\{", source.text):  # JSON Lines: one record a line.
        source = source.with_text("[" + re.sub(r"\}(\s*\n\s*)\{", r"},\1{", source.text) + "]")
    document = json_text.read(source)
    value, is_own = document.value, json_graphs.is_request_form(document.value)
    if meaning and is_own and isinstance(value, list):
        value = {"columns": [], "data": value}
        source.options = source.options.model_copy(update={"header": False})
    elif is_own or source.wanted not in SQUARE:
        return document
    if frame := open_frame(value, source):
        return read_sheet(frame, meaning)[1]
    return json_graphs.read(value, source) if source.wanted == "graph" else document

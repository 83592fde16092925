"""Readers of files, one format a module. A file's format is told from its content alone."""

import re

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats import poses, programs, qubos, unmarked
from smoothsdp.formats.arrays import matlab, matrix_market, npy, npz
from smoothsdp.formats.content import Content
from smoothsdp.formats.format import Format
from smoothsdp.formats.graphs import dimacs, neighbours, networks, pajek
from smoothsdp.formats.source import Source
from smoothsdp.formats.tables import meanings, printed, workbook
from smoothsdp.formats.tables.delimited import Delimited
from smoothsdp.formats.text import json_text

# In the order in which they are asked whether a file is theirs.
FORMATS = {
    "npy": Format(npy.read, npy.recognises),
    "npz": Format(npz.read, npz.recognises),
    "sedumi": programs.FORMATS["sedumi"],
    "mat": Format(matlab.read, matlab.recognises),
    "matrix_market": Format(matrix_market.read, matrix_market.recognises),
    **qubos.FORMATS,
    "json": Format(json_text.read, json_text.recognises),
    "graphml": Format(networks.read_graphml, networks.is_graphml),
    "gexf": Format(networks.read_gexf, networks.is_gexf),
    "gml": Format(networks.read_gml, networks.is_gml),
    **poses.FORMATS,
    "dimacs": Format(dimacs.read, dimacs.recognises),
    "pajek": Format(pajek.read, pajek.recognises),
    **programs.FORMATS,
    "multiline_adjacency_list": Format(neighbours.read_multiline, neighbours.has_multiline_form),
    **unmarked.FORMATS,
}
_ALIASES = {
    **dict.fromkeys(["mtx", "mm", "matrixmarket"], "matrix_market"),
    **dict.fromkeys(["edgelist", "edges", "snap", "konect"], "edge_list"),
    **dict.fromkeys(["dense", "matrix", "adjacency"], "table"),
    **dict.fromkeys(["tsv", "txt", "xlsx"], "csv"),
    "adjlist": "adjacency_list",
    "multiline_adjlist": "multiline_adjacency_list",
    "rudy": "gset",
    "biq_mac": "biqmac",
    "qubo": "biqmac",
    "matlab": "mat",
    "coo": "triplets",
}
NAMES = [*FORMATS, *meanings.MEANINGS, "csv", "printed"]

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file; save it as .xlsx or CSV",
    b"\x89HDF": "HDF5; save the array as .npy",
    b"PAR1": "Parquet; save it as CSV",
    b"DIMO": "dimod's binary format; send the JSON of its to_serializable()",
    b"%PDF": "a PDF; send the data itself",
    b"PK\x03\x04": "a zip archive of several files; send the one that is meant",
}
_FOREIGN_TEXT = {
    "<!doctype html|<html": "a web page; download the data itself",
    ">>(graph|sparse)6<<": "graph6 or sparse6; convert it to an edge list with networkx",
    r"(strict\s+)?(di)?graph\b[^\n\[,]*\s*\{\s": "Graphviz DOT; convert it to GML with gv2gml",
    r"# \S+\n(?:[^#\n].*\n)*?([^#\s]+)(?: \S+)?\n(?:[^#\n].*\n)*# \1\n": (
        "in the LGL format; convert it to an edge list with igraph"
    ),
    r"LEDA\.GRAPH": "a LEDA graph; convert it to an edge list with networkx",
    r"NAME *:[^\n]*\n(.*\n)*?TYPE *:": "a TSPLIB file; send its distances as a matrix",
}


def read_file(source: Source, format_name: str | None = None) -> tuple[str, Content]:
    """The name of a file's format, and what it holds."""
    name = None if format_name is None else _known(format_name)
    if not source.data or source.data.isspace():
        raise InvalidProblem("the file is empty")
    if name not in FORMATS and workbook.recognises(source):
        return "xlsx", unmarked.read_sheet(workbook.open_sheet(source), name)[1]
    name = evident_format(source) if name is None else qubos.declared_format(source) or name
    if name is None:
        return unmarked.read_text(source)
    container = _container(source) if name in meanings.MEANINGS else name
    if container == "printed":
        return container, unmarked.read_sheet(printed.open_printed(source), name)[1]
    if container == "json":
        return container, unmarked.read_json(source, None if name == "json" else name)
    if name in FORMATS:
        return name, FORMATS[name].read(source)
    return unmarked.read_sheet(Delimited(source), name)


def _container(source: Source) -> str | None:
    """What holds the rows of a table whose meaning is given, if it is not plain text."""
    if printed.recognises(source):
        return "printed"
    return "json" if json_text.recognises(source) else None


def _known(format_name: str) -> str:
    name = format_name.lower().replace("-", "_").replace(" ", "_").lstrip(".")
    name = _ALIASES.get(name, name)
    if name not in NAMES:
        raise InvalidProblem(f"unknown format {quoted(format_name)}; use one of {', '.join(NAMES)}")
    return name


def evident_format(source: Source) -> str | None:
    """The format, if it is one that a file shows whatever field it is for."""
    for name, (_, recognises) in FORMATS.items():
        if name == "matrix_market":  # The formats from here on are text.
            if workbook.recognises(source):
                return None
            _refuse_foreign(source)
        if name == "json" and printed.recognises(source):
            return "printed"
        if recognises and recognises(source):
            return name
    if source.text[:200].lstrip().startswith("<?xml"):
        raise InvalidProblem("the file is XML, but neither GraphML nor GEXF; save it as CSV")
    return None


def _refuse_foreign(source: Source) -> None:
    if what := _FOREIGN.get(source.data[:4]):
        raise InvalidProblem(f"the file is {what}")
    if source.data[257:262] == b"ustar":
        raise InvalidProblem("the file is a tar archive of several; send the file that is meant")
    if "\0" in source.text[:4096]:
        raise InvalidProblem(
            f"the file is binary, of an unknown format; those read are {', '.join(NAMES)} and xlsx"
        )
    for mark, what in _FOREIGN_TEXT.items():
        if re.match(mark, source.text[:500].lstrip(), re.IGNORECASE):
            raise InvalidProblem(f"the file is {what}")

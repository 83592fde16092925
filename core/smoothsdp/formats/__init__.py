"""Readers of files, one format a module. A file's format is told from its content alone."""

from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats import g2o, gset, json_text, matrix_market, npy, npz
from smoothsdp.formats.content import Content, Format
from smoothsdp.formats.source import Source

# In the order in which they are asked whether a file is theirs.
FORMATS: dict[str, Format] = {
    "npy": npy,
    "npz": npz,
    "matrix_market": matrix_market,
    "json": json_text,
    "g2o": g2o,
    "gset": gset,
}
_ALIASES = {"mtx": "matrix_market", "mm": "matrix_market", "matrixmarket": "matrix_market"}
_ALIASES["rudy"] = "gset"

_SUPPORTED = (
    "the formats read are Gset/rudy (a line 'nodes edges', then lines 'i j weight'), "
    "Matrix Market, numpy .npy, scipy .npz, g2o and JSON"
)


def read_file(source: Source, format_name: str | None = None) -> tuple[str, Content]:
    """The name of a file's format, and what it holds."""
    if format_name is None:
        name = _recognise(source)
    else:
        name = format_name.lower().replace("-", "_").replace(" ", "_").lstrip(".")
        name = _ALIASES.get(name, name)
        if name not in FORMATS:
            raise InvalidProblem(
                f"unknown format {quoted(format_name)}; use one of {', '.join(FORMATS)}"
            )
    return name, FORMATS[name].read(source)


def _recognise(source: Source) -> str:
    if not source.data.strip():
        raise InvalidProblem("the file is empty")
    for name, reader in FORMATS.items():
        if reader.recognises(source):
            return name
    if "\0" in source.text[:4096]:
        raise InvalidProblem(f"the file is binary, of an unknown format; {_SUPPORTED}")
    line = next(source.lines(), None)
    begins = f"line {line.number} is {quoted(line.text)}" if line else "it has only comments"
    raise InvalidProblem(f"the file's format is not recognised ({begins}); {_SUPPORTED}")

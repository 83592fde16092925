"""The formats of quadratic models in binary variables or spins."""

from smoothsdp.formats.format import Format
from smoothsdp.formats.qubos import dimod_coo, dimod_json, lp, orlib, qbsolv, qoblib, qplib
from smoothsdp.formats.source import Source

FORMATS = {
    "qbsolv": Format(qbsolv.read, qbsolv.recognises),
    "qplib": Format(qplib.read, qplib.recognises),
    "lp": Format(lp.read, lp.recognises),
    "dimod_json": Format(dimod_json.read, dimod_json.recognises),
    "dimod_coo": Format(dimod_coo.read, dimod_coo.recognises),
    "qoblib": Format(qoblib.read, qoblib.recognises),
    "orlib": Format(orlib.read, orlib.recognises),
}


def declared_format(source: Source) -> str | None:
    """The format of a model that says what it is in a line that other readers would pass over.

    It holds even against a format that the request names.
    """
    if source.wanted != "qubo":
        return None
    marks = {
        "qbsolv": qbsolv.recognises,
        "dimod_coo": dimod_coo.is_declared,
        "qoblib": qoblib.recognises,
    }
    return next((name for name, is_marked in marks.items() if is_marked(source)), None)

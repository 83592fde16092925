"""The formats of quadratic models in binary variables or spins."""

from smoothsdp.formats.format import Format

FORMATS: dict[str, Format] = {}

"""What the module of a format offers."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from smoothsdp.formats.content import Content
from smoothsdp.formats.source import Source


class Format(NamedTuple):
    read: Callable[[Source], Content]
    recognises: Callable[[Source], bool] | None = None
    """Whether the file bears this format's mark. None if it has none, and makes a `Fit` instead."""


class Fit(IntEnum):
    """How well the first lines of a file without a mark suit a format. Reading it all decides."""

    NONE = 0
    REMOTE = 1
    """It is never read so unasked, but a refusal offers this format if it would work."""
    POSSIBLE = 2
    """It is read so if that accounts for every line, and no other such reading does."""
    LIKELY = 3
    """Far likelier than the others. If it fails, the file has a fault, and is no other format."""
    SURE = 4
    """No other reading is worth trying."""

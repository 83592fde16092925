"""What the module of a format offers."""

from collections.abc import Callable
from typing import NamedTuple

from smoothsdp.formats.content import Content
from smoothsdp.formats.source import Source


class Format(NamedTuple):
    read: Callable[[Source], Content]
    recognises: Callable[[Source], bool] | None = None
    """Whether the file bears this format's mark. None if it has none."""

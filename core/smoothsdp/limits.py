"""The sizes beyond which an input is refused, before memory is spent on it."""

import math
from dataclasses import dataclass

from smoothsdp.errors import InvalidProblem


@dataclass(frozen=True)
class Limits:
    max_n: int = 10_000_000
    """Rows or columns of a matrix; nodes of a graph."""
    max_unpacked_bytes: int = 2 << 30
    """The size of one file's content, after decompression."""

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if max(shape, default=0) > self.max_n:
            raise InvalidProblem(
                f"the size {max(shape)} is above the limit of {self.max_n} rows or nodes"
            )

    def check_dense(self, shape: tuple[int, ...], entry_bytes: int) -> None:
        if math.prod(shape) * entry_bytes > self.max_unpacked_bytes:
            raise InvalidProblem(
                f"this field needs all {'×'.join(map(str, shape))} entries, which take more than "
                f"the limit of {self.max_unpacked_bytes} bytes"
            )

    def check_unpacked(self, size: int) -> None:
        if size > self.max_unpacked_bytes:
            raise InvalidProblem(
                f"the file unpacks to more than the limit of {self.max_unpacked_bytes} bytes"
            )

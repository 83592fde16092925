"""How a caller limits a solve and watches it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

Phase = Literal["starting", "warm_up", "trust_regions", "certificate", "rounding", "done"]


@dataclass(frozen=True)
class Progress:
    """Where a solve stands. Values are in the problem's own terms."""

    phase: Phase
    rank: int
    objective: float
    gradient_norm: float
    gap: float
    """The latest estimate of the relative gap. It proves nothing."""


@dataclass
class Control:
    """The solver consults this between short pieces of work."""

    deadline: float = math.inf
    """On the clock of `time.monotonic`."""
    on_progress: Callable[[Progress], None] = field(default=lambda progress: None)

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def expired(self) -> bool:
        return self.seconds_left() <= 0

    def reserving(self, seconds: float) -> "Control":
        """The same control with an earlier deadline, which leaves time for what follows."""
        return Control(self.deadline - seconds, self.on_progress)

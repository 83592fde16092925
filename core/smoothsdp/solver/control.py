"""How a caller limits a solve and watches it."""

import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

from smoothsdp import clock
from smoothsdp.arrays import Array

Phase = Literal[
    "starting", "warm_up", "trust_regions", "interior_point", "spectral",
    "certificate", "rounding", "search", "done",
]  # fmt: skip


@dataclass(frozen=True)
class Progress:
    """Where a solve stands. Values are in the problem's own terms."""

    phase: Phase
    rank: int
    objective: float
    gradient_norm: float
    gap: float
    """The latest estimate of the relative gap. It proves nothing."""
    bound: float | None = None
    nodes: int | None = None
    """In the phase `search`, where `objective` is the best answer's value and the gap is proven."""


Parcel = dict[str, Any]
"""A part of an exact search, or all of it, in plain values and arrays."""


@dataclass(frozen=True)
class Iterate:
    """What a solve needs to go on from where another stopped."""

    Y: Array
    multipliers: Array | None = None
    penalty: float = 1.0
    """Those of an augmented Lagrangian, if there is one."""
    method: str = ""
    """`interior_point` or `spectral`, if one of those made it."""
    search: Callable[[], Parcel] | None = None
    """Packs where an exact search stood. That takes a while, and is seldom needed."""


@dataclass(frozen=True)
class Checkpoint:
    iterate: Iterate
    seconds: float
    """How long it took to get there, which counts against the time limit."""


@dataclass
class Allowance:
    """The work that a method may do before another takes over. Unlike time, it repeats."""

    nanoseconds: float = math.inf


class Crew(Protocol):
    """Other workers, to which an exact search may lend open nodes. It asks many times a second."""

    def vacancies(self) -> int:
        """How many parcels would find a worker now."""

    def lend(self, parcel: Parcel) -> str:
        """Returns a key, which `returns` must give back in bounded time."""

    def returns(self, is_idle: bool) -> Iterable[tuple[str, str, Parcel | None]]:
        """Each key that is due, its worker's name, and what became of the parcel. None if lost.

        A search `is_idle` when all its open nodes are lent, and then wants some back soon.
        """


@dataclass
class Control:
    """The solver consults this between short pieces of work."""

    deadline: float = math.inf
    """As `clock.now` reads it."""
    on_progress: Callable[[Progress], None] = field(default=lambda progress: None)
    cancel: threading.Event = field(default_factory=threading.Event)
    """Once it is set, the time is up."""
    on_iterate: Callable[[Iterate], None] = field(default=lambda iterate: None)
    """Gets each new point, whose arrays nothing changes afterwards."""

    allowance: Allowance = field(default_factory=Allowance)
    memory: float = 4 * 2**30
    """The bytes that an exact search plans with."""
    crew: Crew | None = None

    def spend(self, nanoseconds: float) -> None:
        self.allowance.nanoseconds -= nanoseconds

    def seconds_left(self) -> float:
        return 0.0 if self.cancel.is_set() else self.deadline - clock.now()

    def expired(self) -> bool:
        return self.seconds_left() <= 0 or self.allowance.nanoseconds <= 0

    def reserving_up_to(self, seconds: float) -> "Control":
        """As `reserving`, but never more than half of the time that is left."""
        return self.reserving(min(seconds, max(self.seconds_left(), 0) / 2))

    def reserving(self, seconds: float) -> "Control":
        """The same control with an earlier deadline, which leaves time for what follows."""
        return replace(self, deadline=self.deadline - seconds)

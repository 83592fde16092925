"""The clock by which a solve measures its time. A worker stops it while a kernel is compiled."""

import math
import time

# The seconds for which it has stood so far, and the reading at which it stands now, if it does.
# They are one value, so that no thread sees one changed without the other.
_state = (0.0, math.inf)


def now() -> float:
    """In seconds. It equals `time.monotonic` in a process that never stops it."""
    lag, stopped_at = _state
    return min(time.monotonic() - lag, stopped_at)


def stop() -> None:
    global _state
    _state = _state[0], now()


def resume() -> None:
    global _state
    reading = now()
    _state = time.monotonic() - reading, math.inf

"""How a solve uses its threads.

Sparse work is split among Python threads, in kernels that release the GIL. Dense work is left to
the threads of BLAS. Those spin for a while after each call, so the two are never on together.
"""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike
from threadpoolctl import ThreadpoolController

from smoothsdp.arrays import (
    Array,
    Indices,
    aligned_empty,
    as_reals,
    gaussian,
    hermitian,
    is_complex,
)

Value = TypeVar("Value")

# Waking a thread takes tens of microseconds, so each part must take many times as long.
_LEAST_NANOSECONDS_A_PART = 1.5e5
_PARTS_A_THREAD = 6
_ROWS_A_STREAM = 8192


@dataclass(frozen=True)
class _Team:
    size: int
    helpers: ThreadPoolExecutor


_team: ContextVar[_Team | None] = ContextVar("team", default=None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def using(threads: int) -> Iterator[None]:
    """Within this, `split` has so many threads, and BLAS has one."""
    with _blas().limit(limits=1), ThreadPoolExecutor(max(threads - 1, 1)) as helpers:
        token = _team.set(_Team(threads, helpers) if threads > 1 else None)
        try:
            yield
        finally:
            _team.reset(token)


@contextmanager
def for_blas(work: float) -> Iterator[None]:
    """Hand the threads to BLAS, if dense work of so many nanoseconds is worth it."""
    if not (team := _team.get()) or work < 50 * _LEAST_NANOSECONDS_A_PART:
        yield
        return
    token = _team.set(None)
    try:
        with _blas().limit(limits=team.size):
            yield
    finally:
        _team.reset(token)


def parts_for(work: float) -> int:
    """Several for each thread, so that one that is late or slow leaves its share to the others."""
    team = _team.get()
    most = _PARTS_A_THREAD * team.size if team else 1
    return max(min(most, int(work / _LEAST_NANOSECONDS_A_PART)), 1)


def split(
    function: Callable[[int, int], Value], count: int, work: float, loads: Indices | None = None
) -> list[Value]:
    """Call function(start, stop) at once on parts of range(count), which takes `work` nanoseconds.

    `loads` has count + 1 running totals of the items' work, where that is uneven.
    """
    team, parts = _team.get(), parts_for(work)
    if not team or parts == 1:
        return [function(0, count)]
    if loads is None:
        cuts = [count * k // parts for k in range(parts + 1)]
    else:
        first, total = int(loads[0]), int(loads[-1] - loads[0])
        goals = [first + total * k // parts for k in range(1, parts)]
        cuts = [0, *loads.searchsorted(np.array(goals, loads.dtype)).tolist(), count]
    waiting, values = deque(range(parts)), dict[int, Value]()

    def take_parts(take: Callable[[], int]) -> None:
        while True:
            try:
                k = take()
            except IndexError:
                return
            values[k] = function(cuts[k], cuts[k + 1])

    # Working from opposite ends, a thread mostly meets the rows that are still in its cache.
    futures = [
        team.helpers.submit(take_parts, waiting.pop) for _ in range(1, min(team.size, parts))
    ]
    take_parts(waiting.popleft)
    for future in futures:
        if not future.cancel():
            future.result()
    return [values[k] for k in range(parts)]


def by_rows(function: Callable[..., Value], *arrays: Array) -> list[Value]:
    """Call a function that streams through these arrays, on matching parts of their rows."""
    if _team.get() is None:
        return [function(*arrays)]
    work = sum(array.nbytes for array in arrays) / 25
    return split(lambda a, b: function(*(array[a:b] for array in arrays)), len(arrays[0]), work)


def overlaps(A: Array, B: Array) -> Array:
    """AᴴB, for tall A and B."""
    first, *others = by_rows(lambda a, b: hermitian(a) @ b, A, B)
    total: Array = sum(others, first)
    return total


def combined(A: Array, small: Array) -> Array:
    """A·small, for a tall A."""
    out = aligned_empty((len(A), small.shape[1]), np.result_type(A, small))
    by_rows(lambda a, part: np.matmul(a, small, out=part), A, out)
    return out


def random_rows(generator: np.random.Generator, shape: tuple[int, int], dtype: DTypeLike) -> Array:
    """Normal numbers, which do not depend on the number of threads."""
    count = -(-shape[0] // _ROWS_A_STREAM)
    if count == 1:
        return gaussian(generator, shape, dtype)
    out, streams = aligned_empty(shape, dtype), generator.spawn(count)

    def fill(first: int, last: int) -> None:
        for k in range(first, last):
            rows = as_reals(out[k * _ROWS_A_STREAM : (k + 1) * _ROWS_A_STREAM])
            streams[k].standard_normal(out=rows)

    split(fill, count, 10.0 * out.size)
    return out * np.sqrt(0.5) if is_complex(out) else out


def copied(A: Array) -> Array:
    out = aligned_empty(A.shape, A.dtype)
    by_rows(np.copyto, out, A)
    return out

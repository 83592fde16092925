"""The Lanczos recurrence, for the two ends of a spectrum."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, lapack

from smoothsdp.arrays import Array, flat
from smoothsdp.solver.kernels.vectors import add_scaled, lanczos_back
from smoothsdp.solver.linalg import threads

Operator = Callable[[Array], Array]

_FEW_STEPS = 100
_EXHAUSTED = 1e-100


class Lanczos:
    """Three vectors and no reorthogonalization: the extreme Ritz values converge without it."""

    def __init__(self, apply: Operator, start: Array) -> None:
        self._apply = apply
        self._current = start
        self._length, self._previous_length = float(np.linalg.norm(start)), 1.0
        self._previous = np.zeros_like(start)
        self._diagonal: list[float] = []
        self._off_diagonal = [0.0]

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    @property
    def exhausted(self) -> bool:
        """Whether the Krylov space has stopped growing, so that more steps would change nothing."""
        return self.steps > 0 and self._off_diagonal[-1] < _EXHAUSTED

    def step(self) -> None:
        """The vectors are kept at any length, as scaling them would take one more pass."""
        following, length = self._apply(self._current), self._length
        vectors = flat(following), flat(self._current), flat(self._previous)
        back = partial(lanczos_back, 1 / length, self._off_diagonal[-1] / self._previous_length)
        diagonal = sum(threads.by_rows(back, *vectors)) / length
        squares = threads.by_rows(
            lambda f, c: add_scaled(1.0, f, -diagonal / length, c), *vectors[:2]
        )
        self._diagonal.append(diagonal)
        self._off_diagonal.append(math.sqrt(sum(squares)))
        self._previous, self._current = self._current, following
        self._previous_length, self._length = length, self._off_diagonal[-1]

    def run(self, steps: int) -> "Lanczos":
        for _ in range(steps):
            if not self.exhausted:
                self.step()
        return self

    def extremes(self) -> tuple[float, float]:
        """The least and the largest Ritz value. Both lie inside the spectrum."""
        diagonal, off_diagonal = np.array(self._diagonal), np.array(self._off_diagonal[1:-1])
        if self.steps > _FEW_STEPS:
            with suppress(np.linalg.LinAlgError):  # Bisection can fail on a tight cluster.
                least, largest = (
                    float(eigvalsh_tridiagonal(diagonal, off_diagonal, "i", (k, k))[0])
                    for k in (0, self.steps - 1)
                )
                return least, largest
        values = eigvalsh_tridiagonal(diagonal, off_diagonal, lapack_driver="sterf")
        return float(values[0]), float(values[-1])

    def log_growth(self, t: float) -> float:
        """log |p(t)|, where p is the polynomial that turns the start into the next unit vector.

        Its roots are the Ritz values, so it grows steadily as t falls below them. At any t that is
        not below them all, this is −∞.
        """
        # One more row, which is joined to no other, spares LAPACK a matrix of one entry.
        diagonal, joins = np.append(np.array(self._diagonal) - t, 1.0), self._off_diagonal[1:]
        pivots, _, failed = lapack.dpttrf(diagonal, np.append(joins[:-1], 0.0))
        if failed:
            return -math.inf
        return float(np.log(pivots).sum() - np.log(np.maximum(joins, _EXHAUSTED)).sum())

"""The Lanczos recurrence, for the two ends of a spectrum."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from smoothsdp.arrays import Array, flat, inner
from smoothsdp.solver.kernels.vectors import add_scaled

Operator = Callable[[Array], Array]

_FEW_STEPS = 100


class Lanczos:
    """Three vectors and no reorthogonalization: the extreme Ritz values converge without it."""

    def __init__(self, apply: Operator, start: Array) -> None:
        self._apply = apply
        self._current = start / np.linalg.norm(start)
        self._previous = np.zeros_like(start)
        self._diagonal: list[float] = []
        self._off_diagonal = [0.0]

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    @property
    def exhausted(self) -> bool:
        """Whether the Krylov space has stopped growing, so that more steps would change nothing."""
        return self.steps > 0 and self._off_diagonal[-1] < 1e-150

    def step(self) -> None:
        following = self._apply(self._current)
        add_scaled(1.0, flat(following), -self._off_diagonal[-1], flat(self._previous))
        self._diagonal.append(inner(following, self._current))
        length = math.sqrt(
            add_scaled(1.0, flat(following), -self._diagonal[-1], flat(self._current))
        )
        self._off_diagonal.append(length)
        if not self.exhausted:
            following /= length
            self._previous, self._current = self._current, following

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

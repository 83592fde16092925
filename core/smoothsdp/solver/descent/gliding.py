"""Nesterov's acceleration of whole sweeps, for the slow modes of meshes and other local graphs.

Around short odd cycles, the momentum within a sweep turns slow modes in circles. A sweep backwards
and then forwards without it is a symmetric map, which turns nothing. So Y can go on along its last
step between two such pairs, with a weight that nears 1. What k plain sweeps gain then takes about
√k pairs.
"""

from functools import partial

from smoothsdp.arrays import Array, aligned_copy
from smoothsdp.solver.kernels.singles.momentum import extrapolate
from smoothsdp.solver.linalg.threads import by_rows
from smoothsdp.solver.sweeps.sweepers import Reversible

# The weight after j pairs is j/(j + this). Nesterov's is 3; 4 took fewest sweeps on triangulations.
_FRICTION = 4
# The weight starts again from 0 once a step has shrunk by this power of it: Y has then passed the
# bottom of the slowest mode. With a power of 1, restarts came while many modes were still slow.
_RESTART = 3


class Glide:
    def __init__(self, sweeper: Reversible) -> None:
        self._sweeper, self._previous = sweeper, aligned_copy(sweeper.Y)
        self._pairs, self._least_length = 0, 0.0

    def sweep(self, pairs: int) -> list[float]:
        """The motion of each sweep, of which a pair has two."""
        motion: list[float] = []
        for _ in range(pairs):
            self._extrapolate(self._sweeper.Y)
            motion += 2 * [self._sweeper.sweep_both_ways() / 2]
        return motion

    def _extrapolate(self, Y: Array) -> None:
        """The rows leave their spheres by the square of the step, and the sweep puts them back."""
        if Y.dtype != self._previous.dtype:
            self._previous, self._pairs, self._least_length = aligned_copy(Y), 0, 0.0
        weight = self._pairs / (self._pairs + _FRICTION)
        arrays = [each.view(each.real.dtype) for each in (Y, self._previous)]
        step = partial(extrapolate, arrays[0].dtype.type(weight))
        length = sum(by_rows(step, *arrays)) ** 0.5
        if length < self._least_length:
            self._pairs, self._least_length = 0, 0.0
        else:
            self._pairs, self._least_length = self._pairs + 1, weight**_RESTART * length

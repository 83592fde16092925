"""Momentum sweeps, with the momentum chosen from how they converge.

With momentum β, no error shrinks by more than a factor β in a sweep, and slow modes (the long
waves of a grid) need β near 1. So β starts low, and rises while the sweeps fall short of that
rate, within two limits. After k sweeps it stays below 1 − 6/k, as a larger one could not yet have
paid for itself. And it nears 1 only for graphs that are nearly bipartite: around short odd cycles,
momentum turns the slow modes in circles instead of shrinking them. Where that limit holds the
sweeps back for long, `gliding.py` takes over.
"""

from smoothsdp.arrays import Array
from smoothsdp.solver.control import Control
from smoothsdp.solver.descent.gliding import Glide
from smoothsdp.solver.point import Point
from smoothsdp.solver.sweeps.sweepers import Reversible, Sweeper

# The damping is 1 − β. These are its first value and the two limits above.
_FIRST_DAMPING = 0.3
_DAMPING_TIMES_SWEEPS = 6.0
_DAMPING_PER_DISORDER = 0.15
# Momentum rises while the motion shrinks by less than β to this power in a sweep. Motion is a
# squared distance, so this is about a third of the best possible rate.
_WANTED_RATE = 0.7
# The fewest sweeps from which a rate is read, and the fewest after which Y is examined.
_LEAST_WINDOW, _LEAST_STRETCH = 6, 20
# A kernel cannot be interrupted, so one call lasts no longer than this.
_NANOSECONDS_A_CALL = 2e7
# Motion that has fallen to this share of the first is roundoff.
_AT_REST = 1e-27
# Sweeps that have run this long and no longer halve their motion give way to trust regions.
_PATIENCE = 2000
_LEAST_FALL_IN_A_DOUBLING = 2.0
# The glide begins after so many times 1/damping sweeps, if the latter half of them has shrunk the
# motion by less than the second factor. Meshes show about 10 there, and Gset's graphs thousands.
_BEFORE_GLIDE, _SLOW_FALL = 14, 100
# The gap seldom falls faster than this power of the number of sweeps: the cube on tori and meshes.
# Y is examined once it could be small enough by that, or when the sweeps have doubled.
_FALL, _MOST_STRETCH = 4, 1.0


class WarmUp:
    def __init__(self, sweeper: Sweeper, control: Control) -> None:
        self._sweeper, self._control = sweeper, control
        self._damping = _FIRST_DAMPING
        self.sweeps = 0

    def start(self, Y: Array) -> None:
        """Begin a floor. The momentum stays: it suits the matrix, whatever the rank."""
        self._sweeper.start(Y)
        self._motion: list[float] = []
        self._window_start = 0
        self._glide: Glide | None = None

    def advance(self, point: Point, shortfall: float) -> Point | None:
        """Sweep until the gap may have shrunk by `shortfall`, or for a share of the sweeps so far.

        Returns None when sweeps no longer pay.
        """
        motion = self._motion
        if self._has_slowed():
            return None
        # The gap shrinks like the gradient, and the motion like its square.
        goal = motion[-1] / shortfall**2 if motion else 0.0
        if not self._glide and isinstance(self._sweeper, Reversible) and self._is_held_back():
            self._glide, goal = Glide(self._sweeper), 0.0
        done, share = len(motion), min(shortfall ** (1 / _FALL) - 1, _MOST_STRETCH)
        limit = done + max(int(share * done), _LEAST_STRETCH, int(1 / self._damping))
        per_call = max(1, int(_NANOSECONDS_A_CALL / (point.cost.work * point.rank)))
        while len(motion) < limit:
            count = min(max(_LEAST_WINDOW, len(motion) // 16), per_call)
            self._sweep(count)
            if motion[-1] <= goal or self._control.expired():
                break
        point.lighten()
        return point.moved_to(self._sweeper.current())

    def _sweep(self, count: int) -> None:
        if self._glide:
            motion = self._glide.sweep((count + 1) // 2)
        else:
            motion = self._sweeper.sweep(1 - self._damping, count).tolist()
        self._motion += motion
        self.sweeps += len(motion)
        if not self._glide:
            self._adapt_momentum()

    def _is_held_back(self) -> bool:
        motion, damping = self._motion, self._damping
        is_limited = damping <= _DAMPING_PER_DISORDER * self._sweeper.disorder
        if not is_limited or len(motion) * damping < _BEFORE_GLIDE:
            return False
        return motion[-1] * _SLOW_FALL > motion[len(motion) // 2]

    def _adapt_momentum(self) -> None:
        window = self._motion[self._window_start :]
        if len(window) < max(_LEAST_WINDOW, 1 / self._damping):
            return
        self._window_start = len(self._motion)
        settled = window[len(window) // 3 :]
        if settled[-1] > settled[0] * (1 - self._damping) ** (_WANTED_RATE * (len(settled) - 1)):
            lowest = max(
                self._damping / 2,
                _DAMPING_TIMES_SWEEPS / self.sweeps,
                _DAMPING_PER_DISORDER * self._sweeper.disorder,
            )
            self._damping = min(self._damping, lowest)

    def _has_slowed(self) -> bool:
        motion = self._motion
        if not motion:
            return False
        if motion[-1] <= _AT_REST * motion[0]:
            return True
        if len(motion) < max(_PATIENCE, 100 / self._damping):
            return False
        return not motion[-1] * _LEAST_FALL_IN_A_DOUBLING < motion[len(motion) // 2]

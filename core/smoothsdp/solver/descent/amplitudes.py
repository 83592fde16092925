"""Descent for C = diagonal − UUᴴ under a fixed diagonal, in the few rows of Z = UᴴY.

The best Y for a Z has the directions of the rows of UZ. That leaves ‖Z‖² − 2·Σ radius_i·‖(UZ)_i‖
to minimise, without constraints. Half its gradient is (I − M)Z, for M = Uᴴ·diag(radii/lengths)·U,
and I − M has as many negative eigenvalues as S. The columns of Z differ in weight by as much as
signal and noise, which slows sweeps. Here L-BFGS divides each by its weight.
"""

import math

import numpy as np
from scipy import linalg

from smoothsdp.arrays import Array, Reals, gaussian, hermitian, inner, is_complex
from smoothsdp.solver.control import Control
from smoothsdp.solver.linalg.costs import LowRankCost
from smoothsdp.solver.manifolds.diagonal import row_dots

# L-BFGS remembers so many steps. Four take a tenth more of them.
_MEMORY = 8
# Shares of the typical eigenvalue of I − M. The first is added to each column's share of the
# weight, and took the fewest steps on Gaussian measurements. Below the second, a column has died.
_DAMPING, _DEAD = 0.3, 1e-5
# Above this typical eigenvalue, single precision leaves three digits of a change in the gradient.
_COARSE = 1e-4
_NEWTON_STEPS = 3
# A gradient below this share of Z is roundoff.
_NOISE = 1e-15


class Amplitudes:
    def __init__(
        self, cost: LowRankCost, radii: Reals, Y: Array, generator: np.random.Generator
    ) -> None:
        self._U = cost.factor * np.sqrt(-cost.weights)
        self._single = self._U.astype(np.complex64 if is_complex(Y) else np.float32)
        self._radii, self._generator = radii, generator
        self._history: list[tuple[Array, Array]] = []
        """The latest steps, each with the change that it made in the gradient."""
        self.steps = 0
        self._move_to(self._adjoint(Y))
        self.spread = self._measured_spread()
        """About the size of a typical eigenvalue of I − M."""

    @property
    def weakest_share(self) -> float:
        return float(self._axes()[0][0])

    def descend(self, fall: float, most_steps: int, control: Control) -> bool:
        """Whether so many steps shrink the gradient by this factor.

        Steps multiply only changes, mostly in single precision, and so it should be below 1e3.
        """
        floor = _NOISE**2 * inner(self._Z, self._Z)
        goal, first = max(inner(self._gradient, self._gradient) / fall**2, floor), self.steps
        while (is_short := inner(self._gradient, self._gradient) > goal) and not control.expired():
            if self.steps == first + most_steps or not self._step():
                break
        (shares, axes), self.spread = self._axes(), self._measured_spread()
        alive = axes[:, shares >= min(_DEAD * self.spread, shares[-1])][:, ::-1]
        self._history = [(step @ alive, change @ alive) for step, change in self._history]
        self._move_to(self._Z @ alive)
        return not is_short and self.steps > first

    def widen(self, most: int, harmless: float) -> bool:
        """Add columns along the eigenvectors of I − M that lie well below what Z itself shows.

        Returns whether there were any. A fall of the cost by `harmless` is not worth a column.
        """
        scaled = self._U * np.sqrt(self._radii / self._lengths)[:, None]
        gram = linalg.blas.zherk if is_complex(scaled) else linalg.blas.dsyrk
        k, rank = self._Z.shape
        values, vectors = linalg.eigh(
            gram(1.0, scaled.T).conj(), lower=False, subset_by_index=(max(k - most, 0), k - 1)
        )
        basis, weight = np.linalg.qr(self._Z)[0], inner(self._Z, self._Z)
        explained = 3 * np.linalg.norm(self._slack_times(basis), 2)
        is_new = values - 1 > max(explained, harmless / weight)
        if rank >= k or not is_new.any():
            return False
        columns = vectors[:, is_new] * np.sqrt((values[is_new] - 1) * weight / is_new.sum())
        self._history = []
        self._move_to(np.hstack([self._Z, columns]))
        return True

    def _move_to(self, Z: Array) -> None:
        self._Z = Z
        self._take(self._U @ Z)
        self._gradient = Z - self._adjoint(self.Y)

    def _measured_spread(self) -> float:
        probe = gaussian(self._generator, (len(self._Z), 1), self._Z.dtype)
        return float(np.linalg.norm(self._slack_times(probe)) / np.linalg.norm(probe))

    def _take(self, image: Array) -> None:
        self._image, self._lengths = image, np.sqrt(row_dots(image, image)) + 1e-100
        self.Y: Array = image * (self._radii / self._lengths)[:, None]
        """A row is 0 where that of U is."""

    def _adjoint(self, Y: Array) -> Array:
        return hermitian(hermitian(Y) @ self._U)

    def _slack_times(self, V: Array) -> Array:
        return V - self._adjoint((self._U @ V) * (self._radii / self._lengths)[:, None])

    def _axes(self) -> tuple[Reals, Array]:
        """The principal axes of Z, with their rising shares of its weight."""
        weights, axes = np.linalg.eigh(hermitian(self._Z) @ self._Z)
        return np.maximum(weights, 0) / (weights.sum() or 1), axes

    def _step(self) -> bool:
        direction, U = self._direction(), self._single if self.spread > _COARSE else self._U
        image = (U @ direction.astype(U.dtype)).astype(direction.dtype, copy=False)
        if not 0 < (length := self._length(direction, image)) < math.inf:
            return False
        step, before = length * direction, self.Y
        image *= length
        image += self._image
        self._take(image)
        change = step - hermitian(hermitian((self.Y - before).astype(U.dtype)) @ U)
        self._Z, self._gradient = self._Z + step, self._gradient + change
        self._history = [*self._history, (step, change)][-_MEMORY:]
        self.steps += 1
        return True

    def _direction(self) -> Array:
        shares, axes = self._axes()
        evener = axes / (shares + _DAMPING * self.spread + _NOISE) @ hermitian(axes)
        pairs = [(s, y, overlap) for s, y in self._history if (overlap := inner(s, y)) > 0]
        direction: Array = -self._gradient
        parts = []
        for step, change, overlap in reversed(pairs):
            parts.append(inner(step, direction) / overlap)
            direction -= parts[-1] * change
        direction = direction @ evener
        if pairs:
            _, change, overlap = pairs[-1]
            direction *= overlap / inner(change, change @ evener)
        for (step, change, overlap), part in zip(pairs, reversed(parts), strict=True):
            direction += (part - inner(change, direction) / overlap) * step
        return direction

    def _length(self, direction: Array, image: Array) -> float:
        """Near the lowest point on this line, by Newton's method in terms that do not cancel."""
        along, squares = row_dots(self._image, image), row_dots(image, image)
        first, size = inner(self._gradient, direction), inner(direction, direction)
        lengths, length = self._lengths, 0.0
        for _ in range(_NEWTON_STEPS):
            growth = length * (2 * along + length * squares)
            reached = np.sqrt(np.maximum(lengths**2 + growth, 1e-16 * lengths**2))
            turn = length * squares - along / lengths * growth / (reached + lengths)
            slope = first + length * size - float(self._radii @ (turn / reached))
            rates = (along + length * squares) / reached
            curvature = size - float(self._radii @ ((squares - rates**2) / reached))
            # Where the line bends down, the curvature of the fit alone keeps the step short.
            least = float(self._radii @ (rates**2 / reached)) / 2
            length -= slope / (max(curvature, min(least, size)) or math.inf)
        return length

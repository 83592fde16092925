"""Structured manifolds side by side, on disjoint rows that cover Y."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals, aligned_empty
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.manifolds.base import AtLatestPoint, Manifold
from smoothsdp.solver.manifolds.listed import Listed
from smoothsdp.solver.sweeps.sweepers import Sweeper


@dataclass(frozen=True)
class Part:
    """Constraint k of the manifold, times scales[k], is constraint constraints[k] of the list."""

    manifold: Manifold
    rows: Indices
    constraints: Indices
    scales: Reals

    @cached_property
    def index(self) -> Indices | slice:
        """The rows, as a slice if they are one, so that taking them copies nothing."""
        is_range = (np.diff(self.rows) == 1).all()
        return slice(int(self.rows[0]), int(self.rows[-1]) + 1) if is_range else self.rows


class Product(Listed):
    def __init__(self, equalities: Equalities, parts: list[Part], is_complex: bool) -> None:
        super().__init__(equalities, is_complex)
        self.parts, only = parts, parts[0].manifold if len(parts) == 1 else None
        self.name = only.name if only else "product"
        self.radii = only.radii if only else None
        self.least_rank = max(part.manifold.least_rank for part in parts)
        self._slices = AtLatestPoint(lambda Y: [Y[part.index] for part in parts])

    @property
    def trace_bound(self) -> float:
        bound = math.fsum(part.manifold.trace_bound for part in self.parts)
        # Dividing a right-hand side by its scale may have rounded it.
        is_exact = all((part.scales == 1).all() for part in self.parts)
        return bound if is_exact else bound * (1 + gamma(3))

    @property
    def enclosure(self) -> Reals | None:
        y = np.zeros(len(self.b))
        for part in self.parts:
            if (own := part.manifold.enclosure) is None:
                return None
            y[part.constraints] = own / part.scales
        return y

    def constraint_values(self, Y: Array) -> Reals:
        values = np.empty(len(self.b))
        for part in self.parts:
            values[part.constraints] = part.manifold.constraint_values(Y[part.index]) * part.scales
        return values

    def multipliers(self, Y: Array, G: Array) -> Reals:
        multipliers = np.zeros(len(self.b))
        for part, rows in zip(self.parts, self._slices(Y), strict=True):
            own = part.manifold.multipliers(rows, G[part.index])
            multipliers[part.constraints] = own / part.scales
        return multipliers

    def project(self, Y: Array, U: Array) -> Array:
        for part, rows in zip(self.parts, self._slices(Y), strict=True):
            U[part.index] = part.manifold.project(rows, U[part.index])
        return U

    def restore(self, Y: Array) -> Array:
        restored = aligned_empty(Y.shape, Y.dtype)
        for part in self.parts:
            restored[part.index] = part.manifold.restore(Y[part.index])
        return restored

    def row_lengths(self, Y: Array) -> Reals:
        lengths = np.empty(self.n)
        for part in self.parts:
            lengths[part.index] = part.manifold.row_lengths(Y[part.index])
        return lengths

    def sweeper(self, cost: Cost) -> Sweeper | None:
        first = self.parts[0]
        is_whole = len(self.parts) == 1 and isinstance(first.index, slice)
        return first.manifold.sweeper(cost) if is_whole else None

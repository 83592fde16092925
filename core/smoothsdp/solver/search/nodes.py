"""The parts into which the search divides the assignments, and what is known of each."""

from dataclasses import dataclass

from smoothsdp.arrays import Array, Indices, Reals

Ties = tuple[tuple[int, int], ...]
"""A tie (k, literal) makes s_k equal to that literal of an earlier sign."""


@dataclass(frozen=True)
class Cuts:
    """Rows of literals, each with its multiplier γ ≥ 0."""

    literals: Indices
    multipliers: Array

    @property
    def bytes(self) -> int:
        return self.literals.nbytes + self.multipliers.nbytes


@dataclass(frozen=True)
class Bound:
    """sᵀCs ≥ value for every s of a node, because sᵀ(C − diag(y) − Σγ·bbᵀ)s ≥ 0 for them."""

    value: float
    y: Reals
    cuts: Cuts


@dataclass(frozen=True)
class Start:
    """Where the work on a node, or on its parent, stopped."""

    Y: Array
    """A row for each sign that was free."""
    cuts: Cuts
    rounds: int = 0
    """Those that the node itself has had."""


@dataclass(frozen=True)
class Node:
    """The assignments that keep some ties."""

    ties: Ties
    bound: Bound
    start: Start | None = None
    """None for a node that is closed."""

    @property
    def bytes(self) -> int:
        own = self.bound.y.nbytes + self.bound.cuts.bytes
        return own + (self.start.Y.nbytes + self.start.cuts.bytes if self.start else 0)

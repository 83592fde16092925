"""What every method of proof offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from smoothsdp.arrays import Array
from smoothsdp.solver.linalg.costs import Cost


@dataclass(frozen=True)
class Proof:
    """λmin(S) ≥ lambda_min, for the floating-point matrix S."""

    lambda_min: float
    estimate: float
    """The lowest Ritz value seen, which lies above λmin(S)."""
    method: Literal["cholesky", "lanczos"]
    failure_probability: float = 0.0
    solve: Callable[[Array], Array] | None = None
    """Applies (S − lambda_min·I)⁻¹ nearly, where the proof left a factorization."""


class Prover(Protocol):
    def work(self, S: Cost, shift: float) -> float:
        """Nanoseconds that an attempt takes, roughly."""

    def attempt(self, S: Cost, shift: float, estimate: float) -> Proof | None:
        """Prove λmin(S) ≥ −shift or better, given an estimate from above; None if that fails."""

    def settle(self, S: Cost, shift: float, estimate: float, tight: bool) -> Proof:
        """Prove a bound on λmin(S) wherever it lies, and a close one if `tight`.

        None better than −shift is needed.
        """

"""What the manifolds share whose constraints were listed one by one."""

import math
from abc import abstractmethod

from smoothsdp.arrays import Array, Reals, Sparse, inner
from smoothsdp.solver.equalities import Equalities
from smoothsdp.solver.manifolds.base import Manifold


class Listed(Manifold):
    """S is formed from the constraints as they were given, whatever was recognised in them."""

    def __init__(self, equalities: Equalities, is_complex: bool) -> None:
        self.n, self.b, self.is_complex = equalities.n, equalities.b, is_complex
        self._equalities = equalities

    def equalities(self) -> Equalities:
        return self._equalities

    def adjoint(self, multipliers: Reals) -> Sparse:
        return self._equalities.adjoint(multipliers)

    def adjoint_error(self, multipliers: Reals) -> float:
        return self._equalities.adjoint_error(multipliers)


class Open(Listed):
    """Constraints that need not bound the trace. If they imply no bound, the user's word counts."""

    is_structured = False
    given_bound: float | None
    trace_margin = 1e-9
    """The share by which a Y may exceed the given bound, for being not quite feasible."""

    @property
    @abstractmethod
    def implied_bound(self) -> float:
        """Infinite if none was found."""

    @property
    def trace_bound(self) -> float:
        if math.isinf(self.implied_bound) and self.given_bound:
            return self.given_bound
        return self.implied_bound

    def bounds_trace_of(self, Y: Array) -> bool:
        if math.isfinite(self.implied_bound):
            return True
        return inner(Y, Y) <= (self.given_bound or -1) * (1 + self.trace_margin)

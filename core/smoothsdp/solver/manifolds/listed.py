"""What the manifolds share whose constraints were listed one by one."""

from smoothsdp.arrays import Reals, Sparse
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

"""What the kinds share that minimise Σ w‖R_j − R_i·R_ij‖² over the matrices of a group.

Slice i of Y stands for R_iᴴ, and C is the connection Laplacian of the measurements.
"""

from abc import abstractmethod

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, hermitian, is_complex
from smoothsdp.errors import inside
from smoothsdp.inputs.measurements import MeasuredGraph, Measurements
from smoothsdp.inputs.reading import FieldReading
from smoothsdp.problems.base import Problem
from smoothsdp.problems.constraints import identity_blocks
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.roundoff import gamma, long_gamma
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.manifolds.blocks import block_diagonal
from smoothsdp.solver.sdp import Sdp

# How far a measurement may be from its group, in the 2-norm, with no warning and at all.
NEAR, FAR = 1e-3, 0.1


def check_near_group(
    graph: MeasuredGraph, distances: Array, wanted: str, field: FieldReading
) -> None:
    with inside("measurements"):
        graph.refuse_first(
            distances > FAR,
            lambda k: f"the matrix is not {wanted}: the nearest is {distances[k]:.3g} away",
        )
    if (is_off := distances > NEAR).any():
        field.warn(
            "measurements_off_group",
            f"{is_off.sum()} matrices are up to {distances.max():.2g} from being {wanted}, and "
            f"count as given; the first is {graph.locate(int(is_off.argmax()))}",
        )


def from_rotations(matrices: Array) -> Array:
    """How far each real matrix is from the nearest rotation, in the 2-norm."""
    distances = abs(matrices @ matrices.mT - np.eye(matrices.shape[1])).sum(axis=(1, 2))
    is_reflection = np.linalg.slogdet(matrices)[0] < 0
    is_doubted = is_reflection | (distances > NEAR)  # Otherwise that is a bound, and a quicker one.
    sizes = np.linalg.svd(matrices[is_doubted], compute_uv=False)
    sizes[is_reflection[is_doubted], -1] *= -1
    distances[is_doubted] = abs(sizes - 1).max(axis=1)
    found: Array = distances
    return found


class Synchronization(Problem):
    main_input = "measurements"

    measurements: Measurements

    @property
    def is_complex(self) -> bool:
        return is_complex(self.measurements.matrices)

    @abstractmethod
    def distances(self) -> tuple[Array, str]:
        """How far each measurement is from the group, and what it should be."""

    @abstractmethod
    def into_group(self, matrices: Array) -> Array:
        """The nearest element of the group to each matrix."""

    def check(self, field: FieldReading) -> None:
        with inside("measurements"):
            distances, wanted = self.distances()
        check_near_group(self.measurements, distances, wanted, field)

    def manifold(self) -> Manifold:
        return identity_blocks(len(self.measurements.nodes), self.measurements.d, self.is_complex)

    def relax(self) -> Sdp:
        graph = self.measurements
        count, d, first, second = len(graph.nodes), graph.d, graph.first, graph.second
        # Sums over many measurements of one node or pair keep their digits in long doubles.
        matrices = graph.matrices.astype(np.result_type(graph.matrices, np.longdouble))
        weighted = graph.weights[:, None, None] * matrices
        rows = np.broadcast_to((d * first)[:, None, None] + np.arange(d)[:, None], matrices.shape)
        columns = np.broadcast_to((d * second)[:, None, None] + np.arange(d), matrices.shape)
        positions = rows.reshape(-1), columns.reshape(-1)
        half = sparse.csr_array((-weighted.reshape(-1), positions), (count * d,) * 2)
        own = np.zeros((count, d, d), matrices.dtype)
        np.add.at(own, first, weighted @ hermitian(matrices))
        np.add.at(own, second, graph.weights[:, None, None] * np.eye(d))
        half = (half + block_diagonal(own / 2)).astype(graph.matrices.dtype)
        laplacian = sparse.csr_array(half + half.conj().T)
        terms = 2 * int(np.bincount(np.r_[first, second]).max()) + d + 2
        # No entry of a feasible X is above 1 in size, and those inside a block are fixed.
        size = 2.5 * d * (1 + d**0.5) * float(graph.weights.sum())
        error = (long_gamma(terms) + gamma(2)) * size
        cost, manifold = as_cost(laplacian), self.manifold()
        return Sdp(cost, manifold, error=error, guess=self._chordal, is_sum_of_squares=True)

    def _chordal(self, sdp: Sdp) -> Array | None:
        """Least squares with each component's first node held, then moved into the group."""
        factorizer, cost, graph = sdp.factorizer, sdp.scaled_cost, self.measurements
        if factorizer is None or not (factorizer.stays_sparse or factorizer.work < 2e7):
            return None  # A factor fills in on well-connected graphs, where any start will do.
        held: Array = np.zeros((len(graph.nodes), graph.d, graph.d), sdp.manifold.dtype)
        held[graph.anchors] = np.eye(graph.d)
        springs = held.diagonal(axis1=1, axis2=2).real.reshape(-1) + 1e-14 * cost.diagonal()
        if not (factor := factorizer.factor(cost, springs)):
            return None
        blocks = factor.solve(held.reshape(-1, graph.d)).reshape(held.shape)
        return self.into_group(blocks).reshape(-1, graph.d)

    def cost_of(self, matrices: Array) -> float:
        graph = self.measurements
        misfits = matrices[graph.second] - matrices[graph.first] @ graph.matrices
        return float(graph.weights @ (abs(misfits) ** 2).sum(axis=(1, 2)))

    def slices(self, Y: Array) -> Array:
        return Y.reshape(len(self.measurements.nodes), self.measurements.d, -1)

    def anchored(self, matrices: Array) -> Array:
        """The same solution with the first node of each component as the identity."""
        graph = self.measurements
        anchored: Array = hermitian(matrices[graph.anchors])[graph.component] @ matrices
        anchored[graph.anchors] = np.eye(graph.d)
        return anchored

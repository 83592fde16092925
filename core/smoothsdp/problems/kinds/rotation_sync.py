"""Rotation averaging: the matrices of SO(d), O(d) or U(d) that best fit relative measurements."""

from typing import Literal

import numpy as np

from smoothsdp.arrays import Array, hermitian, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.problems.answers import orthonormal_rows, require, require_nodes
from smoothsdp.problems.base import Example
from smoothsdp.problems.kinds.synchronization import Synchronization
from smoothsdp.result import Answer
from smoothsdp.solver.manifolds.blocks import nearest_orthonormal
from smoothsdp.solver.rounding.relaxed import Relaxed

_QUARTER_TURN = [[0, -1], [1, 0]]


class RotationSync(Synchronization):
    """Minimise Σ w‖R_j − R_i·R_ij‖², with a bound that no matrices of the group go below."""

    examples = (
        Example(
            "rotation_sync",
            "Two quarter turns, and a half turn measured across both: the cost is 0",
            {
                "kind": "rotation_sync",
                "measurements": [
                    {"i": "a", "j": "b", "matrix": _QUARTER_TURN},
                    {"i": "b", "j": "c", "matrix": _QUARTER_TURN},
                    {"i": "a", "j": "c", "matrix": [[-1, 0], [0, -1]], "weight": 2},
                ],
            },
        ),
    )

    kind: Literal["rotation_sync"]
    group: Literal["SO", "O", "U"] = "SO"
    """Rotations, all orthogonal matrices, or unitary ones."""

    @property
    def is_complex(self) -> bool:
        return self.group == "U"

    def distances(self) -> tuple[Array, str]:
        graph = self.measurements
        if is_complex(graph.matrices) and self.group != "U":
            raise InvalidProblem('the matrices are complex; set group to "U"')
        distances = abs(np.linalg.svd(graph.matrices, compute_uv=False) - 1).max(axis=1)
        if self.group == "SO":
            graph.refuse_first(
                (np.linalg.slogdet(graph.matrices)[0] < 0) & (distances < 0.5),
                lambda k: 'the matrix is a reflection, and no rotation; set group to "O" for those',
            )
        return distances, {"SO": "a rotation", "O": "orthogonal", "U": "unitary"}[self.group]

    def into_group(self, matrices: Array) -> Array:
        nearest = nearest_orthonormal(matrices)
        if self.group == "SO" and (is_reflection := np.linalg.det(nearest) < 0).any():
            left, _, right = np.linalg.svd(matrices[is_reflection])
            left[:, :, -1] *= np.linalg.det(left @ right).round()[:, None]
            nearest[is_reflection] = left @ right
        return nearest

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        first = self._truncated(relaxed.Y)
        # A descent is continuous, and so it keeps each determinant.
        polished = relaxed.polish(first)
        candidates = [polished.Y]
        if self.group != "SO" and not relaxed.is_unbeatable(polished):
            candidates.append(relaxed.round().best)
        best = min(map(self._matrices, candidates), key=self.cost_of)
        nodes = self.measurements.nodes
        return Answer(nodes=nodes, matrices=best), Answer(
            nodes=nodes, matrices=self._matrices(first)
        )

    def _matrices(self, Y: Array) -> Array:
        return self.anchored(hermitian(self.slices(Y)))

    def _truncated(self, Y: Array) -> Array:
        """Each component on its own d leading axes, turned so that most blocks are rotations."""
        graph, slices = self.measurements, self.slices(Y)
        members = np.argsort(graph.component, kind="stable")
        blocks = np.empty((len(slices), graph.d, graph.d), Y.dtype)
        for own in np.split(members, np.cumsum(np.bincount(graph.component))[:-1]):
            rows = slices[own].reshape(-1, Y.shape[1])
            axes = np.linalg.eigh(hermitian(rows) @ rows)[1][:, -graph.d :]
            blocks[own] = (rows @ axes).reshape(-1, graph.d, graph.d)
        if self.group == "SO":
            votes = np.bincount(graph.component, np.sign(np.linalg.det(blocks)))
            blocks[votes[graph.component] < 0, :, -1] *= -1
        return self.into_group(blocks).reshape(-1, graph.d)

    def evaluate(self, answer: Answer) -> float:
        graph = self.measurements
        require_nodes(answer, graph.nodes)
        shape, dtype = (len(graph.nodes), graph.d, graph.d), complex if self.is_complex else float
        matrices = orthonormal_rows(answer.matrices, shape, dtype)
        require(
            self.group != "SO" or (np.linalg.det(matrices) > 0).all(), "a matrix is a reflection"
        )
        return self.cost_of(matrices)

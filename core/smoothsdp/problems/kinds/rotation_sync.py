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
from smoothsdp.solver.rounding.rotations import nearest_rotations, truncated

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
        return (nearest_rotations if self.group == "SO" else nearest_orthonormal)(matrices)

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        graph = self.measurements
        first = truncated(self.slices(relaxed.Y), graph.component, is_special=self.group == "SO")
        first = first.reshape(-1, graph.d)
        # A descent is continuous, and so it keeps each determinant.
        polished = relaxed.polish(first)
        candidates = [polished.Y]
        if self.group != "SO" and not relaxed.is_unbeatable(polished):
            candidates.append(relaxed.round().best)
        best = min(map(self._matrices, candidates), key=self.cost_of)
        nodes = graph.nodes
        return Answer(nodes=nodes, matrices=best), Answer(
            nodes=nodes, matrices=self._matrices(first)
        )

    def _matrices(self, Y: Array) -> Array:
        return self.anchored(hermitian(self.slices(Y)))

    def evaluate(self, answer: Answer) -> float:
        graph = self.measurements
        require_nodes(answer, graph.nodes)
        shape, dtype = (len(graph.nodes), graph.d, graph.d), complex if self.is_complex else float
        matrices = orthonormal_rows(answer.matrices, shape, dtype)
        require(
            self.group != "SO" or (np.linalg.det(matrices) > 0).all(), "a matrix is a reflection"
        )
        return self.cost_of(matrices)

"""Multi-way matching: the permutations that best fit matchings measured between pairs."""

from typing import Literal

import numpy as np
import scipy

from smoothsdp.arrays import Array, Reals, is_complex
from smoothsdp.errors import InvalidProblem
from smoothsdp.problems.answers import are_whole, array_in, require, require_nodes
from smoothsdp.problems.base import Example
from smoothsdp.problems.kinds.synchronization import Synchronization
from smoothsdp.result import Answer
from smoothsdp.solver.rounding.relaxed import Relaxed

_REFERENCES = 8
_MAX_SWEEPS = 30
_SHIFT = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]


class PermutationSync(Synchronization):
    """Minimise Σ w‖P_j − P_i·P_ij‖², with a bound that no permutations go below."""

    examples = (
        Example(
            "permutation_sync",
            "Three cyclic shifts that close a loop: the cost is 0",
            {
                "kind": "permutation_sync",
                "measurements": [{"i": k, "j": (k + 1) % 3, "matrix": _SHIFT} for k in range(3)],
            },
        ),
    )

    kind: Literal["permutation_sync"]

    def distances(self) -> tuple[Array, str]:
        matrices = self.measurements.matrices
        if is_complex(matrices):
            raise InvalidProblem("the matrices are complex, and so no permutations")
        differences = matrices - self.into_group(matrices)
        return np.linalg.norm(differences, 2, axis=(1, 2)), "a permutation matrix"

    def into_group(self, matrices: Array) -> Array:
        identity, columns = np.eye(matrices.shape[1]), matrices.argmax(axis=2)
        # Where the rows prefer different columns, that is the best assignment already.
        for k in np.flatnonzero((identity[columns].sum(axis=1) != 1).any(axis=1)):
            columns[k] = scipy.optimize.linear_sum_assignment(matrices[k], maximize=True)[1]
        nearest: Array = identity[columns]
        return nearest

    def answers(self, relaxed: Relaxed) -> tuple[Answer, Answer]:
        """Y_rY_iᵀ stands for P_rᵀP_i whatever the axes of Y, for any node r of i's component."""
        graph, slices = self.measurements, self.slices(relaxed.Y)
        candidates, references = [], graph.anchors
        for _ in range(_REFERENCES):
            candidates.append(self.into_group(slices[references][graph.component] @ slices.mT))
            shuffled = relaxed.generator.permutation(len(graph.nodes))
            references = shuffled[np.unique(graph.component[shuffled], return_index=True)[1]]
        first = min(candidates, key=self.cost_of)
        return self._answer(self._polished(first.copy(), relaxed)), self._answer(first)

    def _polished(self, matrices: Reals, relaxed: Relaxed) -> Reals:
        """Give one node after another its best permutation, until none changes."""
        graph, cost = self.measurements, relaxed.sdp.scaled_cost
        d, entries = graph.d, cost.explicit()
        Y = np.ascontiguousarray(matrices.mT).reshape(-1, d)
        rows = np.arange(len(Y)).reshape(-1, d)
        own = np.asarray(entries[np.repeat(rows, d, axis=1).ravel(), np.tile(rows, d).ravel()])
        own, blocks = own.reshape(-1, d, d), self.slices(Y)
        for _ in range(_MAX_SWEEPS):
            pulls = own @ blocks - self.slices(cost.apply(Y))
            gains = ((self.into_group(pulls) - blocks) * pulls).sum(axis=(1, 2))
            unsettled = np.flatnonzero(gains > 1e-12 * abs(pulls).sum(axis=(1, 2)))
            if not len(unsettled) or relaxed.control.expired():
                break
            for i in unsettled.tolist():
                pull = own[i] @ blocks[i] - entries[d * i : d * (i + 1)] @ Y
                blocks[i] = self.into_group(pull[None])[0]
        return blocks.mT

    def _answer(self, matrices: Reals) -> Answer:
        permutations = self.anchored(matrices).argmax(axis=2)
        return Answer(nodes=self.measurements.nodes, permutations=permutations)

    @property
    def has_whole_values(self) -> bool:
        return are_whole(self.measurements.matrices) and are_whole(self.measurements.weights)

    def evaluate(self, answer: Answer) -> float:
        graph = self.measurements
        require_nodes(answer, graph.nodes)
        columns = array_in(answer.permutations, (len(graph.nodes), graph.d), int)
        require((np.sort(columns) == np.arange(graph.d)).all(), "a row is no permutation")
        return self.cost_of(np.eye(graph.d)[columns])

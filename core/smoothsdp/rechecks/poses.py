"""The claims of a `pose_graph`, whose C is the Schur complement of a sparse matrix."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smoothsdp.arrays import Array, Indices, Reals, Sparse, diagonal_matrix
from smoothsdp.problems.answers import NotFeasible
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.rechecks import descriptions, roundings
from smoothsdp.rechecks.form import NOISE, differs
from smoothsdp.rechecks.spectra import symmetric_factor
from smoothsdp.result import Answer, Result, Status
from smoothsdp.solver.judge import status
from smoothsdp.solver.judge.status import Gap
from smoothsdp.solver.linalg.roundoff import gamma
from smoothsdp.solver.poses.network import Network

_REFINEMENTS = 8
# The objective and the gradient are compared to this share, as both rest on a linear solve.
_SOLVED = 1e-9


def failures(problem: PoseGraph, result: Result) -> Iterator[str]:
    manifold, certificate, Y = problem.manifold(), result.certificate, result.Y
    numbers = [Y, certificate.multipliers, np.array(certificate.lambda_min)]
    if (
        (result.kind, result.sense) != (problem.kind, "min")
        or Y.shape != (manifold.n, result.rank)
        or certificate.multipliers.shape != manifold.b.shape
        or not all(np.isrealobj(each) and (np.abs(each) < 1e300).all() for each in numbers)
    ):
        yield "kind, Y or multipliers: they do not fit this problem"
        return
    if result.rounding is None or certificate.bound is None or result.ray:
        yield "rounding: a pose graph always has one and a bound, and never a ray"
        return
    try:
        network = problem.kept(result.rounding)
    except NotFeasible as error:
        yield f"rounding: {error}"
        return
    yield from _of_feasibility(problem, result, network.d)
    squares = _Squares(network, Y)
    yield from _of_slack(squares, result, manifold.adjoint(certificate.multipliers))
    yield from _of_bound(result, certificate.multipliers[manifold.b != 0])
    yield from _of_status(result, Gap(result.objective, certificate.bound), problem, network)
    yield from _of_anchors(squares, result.rounding, problem)
    yield from descriptions.of_Y(problem, manifold, result)
    yield from roundings.failures(problem, result, network.precision, None)


def _of_feasibility(problem: PoseGraph, result: Result, d: int) -> Iterator[str]:
    blocks, certificate = result.Y.reshape(-1, d, result.rank), result.certificate
    violation = float(abs(blocks @ blocks.mT - np.eye(d)).max())
    yield from differs("violation", certificate.violation, violation, NOISE)
    yield from differs("infeasibility", certificate.infeasibility, violation, NOISE)
    if result.status == Status.OPTIMAL:
        if not violation <= status.allowed_violation(problem.options.tolerance):
            yield "status: it is optimal, but Y is not feasible"
    if result.theory.smooth is False:
        yield "theory.smooth: it is not False"


def _of_slack(squares: "_Squares", result: Result, adjoint: Sparse) -> Iterator[str]:
    certificate, Y, terms = result.certificate, result.Y, squares.network.precision.terms
    misfits = squares.fit(Y)[1]
    value, forces = (
        float(squares.weights @ (misfits**2).sum(axis=1)),
        squares.weights[:, None] * misfits,
    )
    yield from differs("objective", result.objective, value, _SOLVED * value + NOISE / 10 * terms)
    residual = squares.turns.T @ forces - adjoint @ Y
    norm, sizes = 2 * float(np.linalg.norm(residual)), squares.terms[: len(Y)]
    noise = 1e-6 * norm + _SOLVED * float(np.linalg.norm(sizes) + squares.lever)
    yield from differs("gradient_norm", certificate.gradient_norm, norm, noise)
    if not squares.is_above(adjoint + diagonal_matrix(np.full(len(Y), certificate.lambda_min))):
        yield f"lambda_min: S has an eigenvalue below {certificate.lambda_min:g}"
    if not certificate.lambda_min_estimate >= certificate.lambda_min:
        yield "lambda_min_estimate: it is below lambda_min"
    if (certificate.method, certificate.failure_probability) != ("cholesky", 0):
        yield "failure_probability: a pose graph is proven by cholesky, for certain"


def _of_bound(result: Result, terms: Reals) -> Iterator[str]:
    certificate, R, bound = result.certificate, len(result.Y), result.certificate.bound
    assert bound is not None
    if not (certificate.trace_bound or 0) >= R:
        yield f"trace_bound: the constraints allow a trace of {R}"
    dual = math.fsum([*terms.tolist(), R * min(certificate.lambda_min, 0)])
    if not bound <= max(dual + gamma(4) * abs(dual), 0):
        yield f"bound: the multipliers and lambda_min prove {dual:.15g}, not {bound:.15g}"
    gap = Gap(result.objective, bound)
    yield from differs("gap_bound", certificate.gap_bound, gap.width, 1e-12 * gap.width)
    yield from differs("relative_gap", certificate.relative_gap, gap.relative, 1e-12)


def _of_status(result: Result, gap: Gap, problem: PoseGraph, network: Network) -> Iterator[str]:
    tolerance, precision = problem.options.tolerance * (1 + 1e-9), network.precision
    if result.status in (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED):
        yield f"status: a pose graph is never {result.status}"
    elif result.status == Status.OPTIMAL:
        is_warned = any(each.code == "precision_limited" for each in result.warnings)
        if not gap.is_within(tolerance, precision.resolution):
            yield f"status: it is optimal, but the gap is {gap.width:g}"
        elif not is_warned and status.is_precision_limited(gap, tolerance, precision):
            yield "warnings: the gap is above the tolerance, but precision_limited is missing"


def _of_anchors(squares: "_Squares", answer: Answer, problem: PoseGraph) -> Iterator[str]:
    network, listed = squares.network, answer.anchors
    rows = np.setdiff1d(squares.hubs[squares.hubs < network.poses], network.fixed)
    if listed is None or listed.tolist() != problem.measurements.nodes[rows].tolist():
        yield "rounding.anchors: they are not the first poses of the components that nothing places"
        return
    with suppress(NotFeasible):  # The check of the rounding names that fault.
        matrices, positions = problem.placed(answer)
        if (matrices[rows] != np.eye(network.d)).any() or positions[rows].any():
            yield "rounding.anchors: one of them is not the identity"


class _Squares:
    """The cost as Σ weights·‖turns·Y + moves·s‖², a row at a time.

    Each position is written as s + R_hub·t̂, for one pose of its component and any t̂. That changes
    no minimum over s. With t̂ near the best, no entry depends on the size of the map.
    """

    def __init__(self, network: Network, Y: Array) -> None:
        self.network, d = network, network.d
        self._first, self._second = network.ends.T
        has_move = network.translation_weights > 0
        self._hub = self._heads(has_move | (network.weights > 0))
        self.hubs = np.unique(self._hub[: network.frames])
        free = np.flatnonzero(self._heads(has_move) != np.arange(network.nodes))
        self.weights = np.r_[network.weights.repeat(d), network.translation_weights]
        rows, ones = d * len(self._first) + np.arange(len(self._first)), np.ones(len(self._first))
        entries = np.r_[ones, -ones], (np.r_[rows, rows], np.r_[self._second, self._first])
        self.moves = sparse.csr_array(entries, (len(self.weights), network.nodes))[:, free]
        self._laplacian = laplacian = self._gram(self.moves, self.moves)
        self._of_moves = symmetric_factor(laplacian + diagonal_matrix(1e-15 * laplacian.diagonal()))
        places = np.zeros((network.nodes, d))
        places[self._heads(has_move) == network.poses] = network.centre
        places[network.fixed] = network.fixed_translations
        self.turns = self._turns(places)
        blocks = Y.reshape(-1, d, Y.shape[1])
        present = np.einsum("kij,kj->ki", blocks[self._hub[free]], self.fit(Y)[0])
        places[free] += present
        self.turns = self._turns(places)
        self._misfits = sparse.hstack([self.turns, self.moves], "csr")
        sizes = abs(self._misfits)
        length = math.sqrt(self.weights[rows] @ network.reaches / (self.weights[rows].sum() or 1))
        units = np.r_[np.ones(len(Y)), np.full(len(free), length or 1.0)]
        self.terms = sizes.T @ (self.weights * (sizes @ units)) / units
        self.lever = float(self.terms[len(Y) :] @ (present**2).sum(axis=1)) * NOISE / _SOLVED
        """What the roundoff in the positions can add to the gradient, over `_SOLVED`."""

    def _heads(self, is_used: Array) -> Indices:
        """For each node, the world if these edges join it to that, or else the first they do."""
        network = self.network
        ends = self._first[is_used], self._second[is_used]
        links = sparse.coo_array((np.ones(len(ends[0])), ends), (network.nodes,) * 2)
        component = connected_components(links, directed=False)[1]
        heads = np.unique(component, return_index=True)[1]
        if network.has_world:
            heads[component[network.poses]] = network.poses
        return heads[component]

    def _turns(self, places: Reals) -> Sparse:
        network, d, count = self.network, self.network.d, len(self._first)
        held = np.tile(np.eye(d), (network.nodes, 1, 1))
        held[network.fixed] = network.fixed_matrices
        starts, ends = held[network.first], held[network.second]
        from_world = network.is_from_world[:, None]
        shift = places[network.second] - np.where(
            from_world, network.translations, places[network.first]
        )
        moved = np.where(from_world, 0.0, network.translations)
        of_turns, of_moves = (
            np.arange(d * count).reshape(count, d),
            d * count + np.arange(count)[:, None],
        )
        parts = [
            (of_turns, self._second, ends.mT),
            (of_turns, self._first, -(starts @ network.matrices).mT),
            (of_moves, self._second, (ends @ network.offsets[..., None]).mT),
            (of_moves, self._first, -(starts @ moved[..., None]).mT),
            (of_moves, self._hub[self._first], shift[:, None]),
        ]
        total = sparse.csr_array((len(self.weights), d * network.nodes))
        for rows, nodes, blocks in parts:
            row, column = np.broadcast_arrays(
                rows[..., None], d * nodes[:, None, None] + np.arange(d)
            )
            total = total + sparse.csr_array(
                (blocks.ravel(), (row.ravel(), column.ravel())), total.shape
            )
        return total[:, : d * network.frames]

    def _gram(self, left: Sparse, right: Sparse) -> Sparse:
        weights = diagonal_matrix(self.weights.astype(np.longdouble))
        return sparse.csr_array(left.T @ (weights @ right)).astype(float)

    def fit(self, Y: Array) -> tuple[Array, Array]:
        """The best s, and the misfits there."""
        turned, s = self.turns @ Y, np.zeros((self.moves.shape[1], Y.shape[1]))
        for _ in range(_REFINEMENTS if self._of_moves else 0):
            assert self._of_moves
            s -= self._of_moves.solve(
                self.moves.T @ (self.weights[:, None] * (turned + self.moves @ s))
            )
        return s, turned + self.moves @ s

    def is_above(self, blocks: Sparse) -> bool:
        """Whether C − blocks is semidefinite, but for roundoff in each row's own terms.

        The rows of the hubs are dense, and so are eliminated last, all components at once.
        """
        n, d = len(self.terms), self.network.d
        blocks = sparse.csr_array(sparse.block_diag([blocks, 0 * self._laplacian]))
        sizes = self.terms + abs(blocks) @ np.ones(n)
        scales = diagonal_matrix(1 / np.sqrt(np.where(sizes > 0, sizes, 1.0)))
        S = scales @ (self._gram(self._misfits, self._misfits) - blocks) @ scales
        S = sparse.csr_array(S + diagonal_matrix(np.full(n, NOISE)))
        hubs = self.hubs
        is_hub = np.isin(np.arange(n), d * hubs[:, None] + np.arange(d))
        side, each = S[~is_hub][:, is_hub], np.tile(np.eye(d), (len(hubs), 1))
        corners = S[is_hub][:, is_hub] @ each
        if not is_hub.all():
            factor = symmetric_factor(S[~is_hub][:, ~is_hub])
            if not (factor and (factor.U.diagonal() > 0).all()):
                return False
            corners -= side.T @ factor.solve(side @ each)
        return bool((np.linalg.eigvalsh(corners.reshape(-1, d, d)) >= 0).all())

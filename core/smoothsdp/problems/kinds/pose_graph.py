"""Pose graphs: the positions and orientations, in the plane or in space, that fit best."""

import re
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from smoothsdp.arrays import Array, Reals
from smoothsdp.errors import InvalidProblem, inside, quoted
from smoothsdp.inputs import schemas
from smoothsdp.inputs.nodes import read_nodes
from smoothsdp.inputs.pose_graphs import PoseMeasurements, Priors, Sightings, joined, rows_of
from smoothsdp.inputs.reading import FieldReading, read_by
from smoothsdp.inputs.stacks import read_stack
from smoothsdp.options import Fields, Number
from smoothsdp.problems.answers import array_in, orthonormal_rows, require, require_nodes
from smoothsdp.problems.base import Example, Found, Options, Problem, WarmStart
from smoothsdp.problems.constraints import identity_blocks
from smoothsdp.problems.kinds.synchronization import FAR, check_near_group, from_rotations
from smoothsdp.problems.networks import free_anchors, landmarks_in, network_of, notes_on_anchors
from smoothsdp.result import Answer, Notice, Rounding
from smoothsdp.solver.control import Control, Iterate
from smoothsdp.solver.judge import status
from smoothsdp.solver.judge.theory import theory_of
from smoothsdp.solver.manifolds.base import Manifold
from smoothsdp.solver.poses.floors import solve_poses
from smoothsdp.solver.poses.layout import Layout
from smoothsdp.solver.poses.network import Network
from smoothsdp.solver.poses.reduced import Poses, Reduced
from smoothsdp.solver.poses.robust import Sieve, Sifted
from smoothsdp.solver.rounding.relaxed import Relaxed
from smoothsdp.solver.sdp import Sdp

_QUARTER_TURN = [[0, -1], [1, 0]]
# The share of a time limit that the search for outliers leaves for solving the rest.
_AFTER_SIFTING = 0.3
# Up to so many nodes, even a dense factor needs only 1 GB, and so its size is not predicted.
_SURE_TO_FIT = 4000


class Robust(Fields):
    threshold: Number = Field(default=20.0, gt=0, le=1e140)
    """A loop closure whose own cost is above this counts as false."""


class PoseStart(WarmStart):
    """A job's answer is matched by the ids of its poses, and so may be for a smaller graph."""

    nodes: Annotated[
        Any,
        read_by(lambda ids, _: ids if ids is None else read_nodes(ids), list[schemas.Node] | None),
    ] = None
    matrices: Annotated[
        Any,
        read_by(
            lambda value, field: value if value is None else read_stack(value, field),
            schemas.Stack | None,
        ),
    ] = None
    """With `nodes`, in place of `Y` or `job`: those of an earlier answer."""

    @model_validator(mode="after")
    def _fetch(self, info: ValidationInfo) -> Self:
        given = [each is not None for each in (self.Y, self.job, self.nodes, self.matrices)]
        if sum(given[:3]) != 1 or given[2] != given[3]:
            raise InvalidProblem('give either "Y", or "job", or "nodes" and "matrices"')
        if self.job is not None:
            answer = self.result_of_job(info, '{"nodes": …, "matrices": …}').rounding
            if not answer or answer.nodes is None or answer.matrices is None:
                raise InvalidProblem("its answer has no poses or rotations to start from", "job")
            self.job, self.nodes, self.matrices = None, answer.nodes, answer.matrices
        return self


class PoseOptions(Options):
    warm_start: PoseStart | None = None


class PoseGraph(Problem):
    """Find the poses and landmarks that best fit measured motions, with a bound on the best fit.

    The cost is Σ κ‖R_j − R_i·R_ij‖² + τ‖t_j − t_i − R_i·t_ij‖².
    """

    main_input = "measurements"
    examples = (
        Example(
            "pose_graph",
            "A drive around a square, whose last side seems too long, with a tree seen twice",
            {
                "kind": "pose_graph",
                "measurements": [
                    {"i": k, "j": (k + 1) % 4, "matrix": _QUARTER_TURN, "translation": [side, 0]}
                    for k, side in enumerate([1, 1, 1, 1.2])
                ],
                "sightings": [
                    {"i": k, "landmark": "tree", "translation": [0.5, 0.5]} for k in (0, 2)
                ],
            },
        ),
    )

    kind: Literal["pose_graph"]
    options: PoseOptions = Field(default_factory=PoseOptions)
    measurements: PoseMeasurements
    sightings: Sightings = None
    """Of landmarks, beside those in the file."""
    priors: Priors = None
    """What is known of poses and landmarks in the world, beside what the file says."""
    robust: Annotated[
        Robust | None,
        BeforeValidator(
            lambda value: {} if value is True else None if value is False else value,
            json_schema_input_type=bool | Robust | None,
        ),
    ] = None
    """True drops the loop closures that do not fit the rest."""

    @cached_property
    def landmarks(self) -> Array:
        return landmarks_in(self.sightings, self.priors)

    @cached_property
    def network(self) -> Network:
        return network_of(self.measurements, self.sightings, self.priors, self.landmarks)

    @property
    def is_loop_closure(self) -> Array:
        """For each measurement. The others join a pose and the next, and are the odometry."""
        graph, places = self.measurements, np.arange(len(self.measurements.nodes))
        if graph.nodes.dtype.kind != "i":  # Names are listed as they came, x2 perhaps before x1.
            names = [re.fullmatch(r"(\D*)(\d{1,30})", str(node)) for node in graph.nodes]
            keys = [(name[1], int(name[2])) for name in names if name]
            if len(keys) == len(names):
                places = np.argsort(sorted(places, key=keys.__getitem__))
        is_closure: Array = abs(places[graph.first] - places[graph.second]) != 1
        return is_closure

    def check(self, field: FieldReading) -> None:
        graph = self.measurements
        self.sightings = joined([*graph.sightings, self.sightings])
        self.priors = joined([*graph.priors, self.priors])
        self.measurements = replace(graph, sightings=[], priors=[])
        check_near_group(graph, from_rotations(graph.matrices), "a rotation", field)
        if self.priors and (is_off := from_rotations(self.priors["matrix"]) > FAR).any():
            node = quoted(self.priors["i"].tolist()[is_off.argmax()])
            raise InvalidProblem(f"the matrix for the pose {node} is not a rotation", "priors")
        if self.options.method not in ("auto", "low_rank"):
            raise InvalidProblem("only the staircase solves a pose_graph", "options.method")
        layout = Layout(self.network)
        for code, message in notes_on_anchors(self.network, layout, graph.nodes):
            field.warn(code, message)
        if self.network.nodes > _SURE_TO_FIT:
            with inside("measurements"):
                field.reading.limits.check_dense_solve(
                    12 * (graph.d + 1) ** 2 * layout.plan.entries,
                    "the factorization",
                    "loop closures between distant parts make it large, so send fewer of those",
                )
        if (start := self.options.warm_start) and start.nodes is not None:
            with inside("options.warm_start"):
                start.Y = self._by_id(start.nodes, start.matrices)
            start.nodes = start.matrices = None

    def _by_id(self, nodes: Array, matrices: Array) -> Array:
        """A Y whose blocks are 0 where the pose is new. The solve finds those from the others."""
        d, rows = self.measurements.d, rows_of(nodes, self.measurements.nodes)
        if matrices.shape != (len(nodes), d, d) or np.iscomplexobj(matrices):
            raise InvalidProblem(f"it must have a real {d}×{d} matrix for each of its nodes")
        if (rows < 0).all():
            raise InvalidProblem("none of its nodes is a pose of this graph")
        blocks = np.zeros((self.network.frames, d, d))
        blocks[rows[rows >= 0]] = matrices[rows >= 0].mT
        return blocks.reshape(-1, d)

    def manifold(self) -> Manifold:
        return identity_blocks(self.network.frames, self.network.d, False)

    def relax(self) -> Sdp:
        raise TypeError("the C of a pose graph is dense, and so `solve_directly` never forms it")

    def answers(self, relaxed: Relaxed) -> None:
        """`solve_directly` rounds as well."""

    def solve_directly(self, control: Control, start: Iterate | None) -> Found:
        network, outliers, Y = self.network, np.zeros(0, np.int64), start.Y if start else None
        warnings: list[Notice] = []
        if self.robust:
            sifted, listener = self._sift(self.robust, control, start), control.on_iterate
            network, Y = network.weighted(sifted.is_kept), sifted.iterate.Y
            outliers = np.flatnonzero(~sifted.is_kept)
            # A checkpoint has to tell which edges were kept.
            control = replace(
                control, on_iterate=lambda at: listener(replace(sifted.iterate, Y=at.Y))
            )
            warnings += [_dropped(len(outliers))] * bool(len(outliers))
            warnings += [_UNSETTLED] * (not sifted.is_settled)
        reduced = Reduced(network)
        solved = solve_poses(reduced, self.options, control, Y)
        for code, message in notes_on_anchors(network, reduced.layout, self.measurements.nodes):
            if len(outliers) and not any(message in each.message for each in self.warnings):
                warnings.append(Notice(code=code, message=f"without the outliers, {message}"))
        warnings += [_LIMITED] * solved.solution.is_precision_limited
        answer = self._answer(solved.answer, outliers)
        value, bound = self.evaluate(answer), solved.solution.certificate.bound or 0.0
        is_polished, gap = solved.unpolished is not solved.answer, status.Gap(value, bound)
        rounding = Rounding(
            value=value,
            gap=gap.width,
            is_optimal=status.is_best(gap, self.options.tolerance, False, network.precision),
            is_exact=status.is_exactly_best(gap, False),
            value_before_polish=max(value, is_polished * solved.unpolished.value),
            **dict(answer),
        )
        solution = solved.solution
        theory = theory_of(reduced.manifold, solution.Y, solution.Y)
        return Found(
            solution, solution.Y, theory, "min", rounding, warnings, solved.rounding_seconds
        )

    def _sift(self, robust: Robust, control: Control, start: Iterate | None) -> Sifted:
        is_doubted = np.zeros(len(self.network.first), bool)
        is_doubted[: len(self.measurements.first)] = self.is_loop_closure
        if control.deadline < np.inf:
            control = control.reserving(_AFTER_SIFTING * control.seconds_left())
        sieve = Sieve(self.network, is_doubted, robust.threshold, control)
        return sieve.run(start, np.random.default_rng([self.options.seed, 1]))

    def _answer(self, point: Poses, outliers: Array) -> Answer:
        network, nodes = point.reduced.network, self.measurements.nodes
        matrices, positions = point.placed()
        return Answer(
            nodes=nodes,
            matrices=matrices[: network.poses],
            translations=positions[: network.poses],
            landmarks=self.landmarks,
            landmark_positions=positions[network.frames :],
            outliers=outliers,
            anchors=nodes[free_anchors(network, point.reduced.layout)],
        )

    def kept(self, answer: Answer) -> Network:
        """The network without the answer's outliers. Raises `NotFeasible`."""
        shares, listed = np.ones(len(self.network.first)), answer.outliers
        outliers = [] if listed is None else listed.ravel().tolist()
        allowed = np.flatnonzero(self.is_loop_closure & bool(self.robust)).tolist()
        require(set(outliers) <= set(allowed), "an outlier is no loop closure that may be dropped")
        shares[np.array(outliers, int)] = 0
        return self.network.weighted(shares)

    def placed(self, answer: Answer) -> tuple[Reals, Reals]:
        """The matrix and the position of each node of the network. Raises `NotFeasible`."""
        network, d = self.network, self.network.d
        require_nodes(answer, self.measurements.nodes)
        listed = None if answer.landmarks is None else answer.landmarks.tolist()
        require(listed == self.landmarks.tolist(), "the landmarks are not those of the problem")
        matrices, positions = (
            np.tile(np.eye(d), (network.nodes, 1, 1)),
            np.zeros((network.nodes, d)),
        )
        matrices[: network.poses] = orthonormal_rows(answer.matrices, (network.poses, d, d))
        require((np.linalg.det(matrices) > 0).all(), "a matrix is a reflection")
        positions[: network.poses] = array_in(answer.translations, (network.poses, d))
        if network.landmarks:
            positions[network.frames :] = array_in(
                answer.landmark_positions, (network.landmarks, d)
            )
        is_held = (matrices[network.fixed] == network.fixed_matrices).all()
        is_held &= (positions[network.fixed] == network.fixed_translations).all()
        require(is_held, "a fixed node has moved")
        return matrices, positions

    def evaluate(self, answer: Answer) -> float:
        return float(self.kept(answer).costs(*self.placed(answer)).sum())


def _dropped(count: int) -> Notice:
    return Notice(
        code="outliers_dropped",
        message=f"{count:,} loop closure(s) did not fit and were dropped; the cost and the bound "
        "are for the other measurements, and the choice of outliers is not itself proven",
    )


_UNSETTLED = Notice(
    code="outliers_unsettled",
    message="the search for false loop closures was stopped before it had settled, so the outliers "
    "are only a first guess",
)
_LIMITED = Notice(
    code="precision_limited",
    message="the gap is above the tolerance, and the status is optimal only because double "
    "precision resolves no more beside the largest weights; ask for a larger tolerance, or make "
    "the data less stiff",
)

"""Solve whole pose graphs on one thread, with gtsam's two solvers beside ours.

    scripts/bench pose_graphs [SECONDS]

The rows are the files of $SMOOTHSDP_TEST_DATA/poses/optimal.csv, two of them with false loop
closures added, and a generated graph of 100,000 poses. Times are seconds of the processor, without
the reading of the file. gtsam's certifiable solver gets SECONDS for each file, 30 by default.
The exit code is 1 if a target is missed.
"""

import csv
import multiprocessing
import resource
import signal
import statistics
import sys
import tempfile
import time
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import gtsam
import numpy as np

import smoothsdp
from harness import data_folder, print_header, print_row, report
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.solver.poses.reduced import Poses, Reduced
from smoothsdp.solver.poses.starts import start_from
from smoothsdp.trajectories import g2o_pieces
from support import poses

_FALSE_CLOSURES = {"intel": 300, "CSAIL": 50}
_REPEATS = 3
_REFUSALS = (RuntimeError, ValueError, IndexError)


def timed(request: dict, repeats: int = 1) -> tuple[PoseGraph, smoothsdp.Result, float]:
    problem, times = smoothsdp.validate(request | {"options": {"threads": 1}}), []
    for _ in range(repeats):
        began = time.process_time()
        result = smoothsdp.solve(problem)
        times.append(time.process_time() - began)
    return problem, result, min(times)


def chordal(path: Path, d: int) -> tuple:
    """The graph with its first pose held, a linear start for it, and the seconds of that.

    gtsam's own starts fail on most full information matrices. It then gets ours.
    """
    graph, _ = gtsam.readG2o(str(path), d == 3)
    noise = gtsam.noiseModel.Isotropic.Sigma(3 * (d - 1), 1e-3)
    prior, pose = (
        (gtsam.PriorFactorPose2, gtsam.Pose2) if d == 2 else (gtsam.PriorFactorPose3, gtsam.Pose3)
    )
    graph.add(prior(min(graph.keyVector()), pose(), noise))
    began = time.process_time()
    with suppress(*_REFUSALS):
        start = gtsam.lago.initialize(graph) if d == 2 else gtsam.InitializePose3.initialize(graph)
        return graph, start, time.process_time() - began
    problem, start = smoothsdp.validate(kind="pose_graph", measurements=path), gtsam.Values()
    began, reduced = time.process_time(), Reduced(problem.network)
    matrices, positions = Poses(reduced, start_from(reduced, None)).placed()
    seconds = time.process_time() - began
    for key, matrix, position in zip(problem.measurements.nodes, matrices, positions, strict=True):
        start.insert(key, pose(_rotation(matrix), position))
    return graph, start, seconds


def _rotation(matrix: np.ndarray):
    return gtsam.Rot2.fromCosSin(*matrix[:, 0]) if len(matrix) == 2 else gtsam.Rot3(matrix)


def levenberg_marquardt(path: Path, d: int) -> float | None:
    """None if gtsam refuses the file."""
    times = []
    for _ in range(_REPEATS):
        try:
            graph, start, seconds = chordal(path, d)
            began = time.process_time()
            gtsam.LevenbergMarquardtOptimizer(graph, start).optimize()
        except _REFUSALS:
            return None
        times.append(seconds + time.process_time() - began)
    return min(times)


def certifiable(path: Path, d: int, patience: float) -> str:
    """gtsam's staircase on our cost, from the same start as its Levenberg–Marquardt."""
    from gtsam.symbol_shorthand import R, T

    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    _, start, seconds = chordal(path, d)
    for key in start.keys():  # noqa: SIM118
        pose = start.atPose2(key) if d == 2 else start.atPose3(key)
        values.insert(R(key), pose.rotation().matrix().T)
        values.insert(T(key), pose.translation()[None, :])
    turn, move = (
        getattr(gtsam, f"{name}{d}")
        for name in ("FrobeniusBetweenFactorRot", "RelativeTranslationFactor")
    )
    (edges,) = poses.edges_in(path.read_text()).values()
    for each in poses.records(edges):
        i, j, matrix = each["i"], each["j"], np.array(each["matrix"])
        rotation = _rotation(matrix)
        graph.add(
            turn(R(i), R(j), rotation, gtsam.noiseModel.Isotropic.Precision(d * d, each["weight"]))
        )
        graph.add(move(R(i), T(i), T(j), np.array(each["translation"]), each["translation_weight"]))
    parameters = gtsam.RiemannianStaircaseParams()
    parameters.pMin = d
    signal.setitimer(signal.ITIMER_PROF, patience)  # This ends the process.
    began = time.process_time()
    found = gtsam.RiemannianStaircaseOptimizer(graph, values, parameters).optimize()
    seconds += time.process_time() - began
    return f"{seconds:.3f}" + ", not certified" * (not found.certified)


def large() -> tuple[smoothsdp.Result, float, float]:
    """With the peak of its process's memory, in GB."""
    _, result, seconds = timed(poses.sphere(316, 317))
    unit = 1 if sys.platform == "darwin" else 1024
    return result, seconds, unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def patiently(path: Path, d: int, patience: float) -> str:
    began = time.monotonic()
    try:
        return apart(certifiable, path, d, patience)
    except (BrokenProcessPool, *_REFUSALS):
        return f"over {patience:g}" if time.monotonic() - began > patience else "fails"


def is_read_by_gtsam(problem: PoseGraph, result: smoothsdp.Result) -> bool:
    """Whether it finds the edges and the poses of the answer in our g2o file."""
    answer, d = result.rounding, problem.measurements.d
    with tempfile.NamedTemporaryFile(suffix=".g2o") as file:
        file.writelines(g2o_pieces(problem, result))
        file.flush()
        graph, values = gtsam.readG2o(file.name, d == 3)
    read = [(values.atPose2 if d == 2 else values.atPose3)(key).matrix() for key in answer.nodes]
    is_same = np.allclose(np.array(read)[:, :d], np.dstack([answer.matrices, answer.translations]))
    return is_same and graph.size() >= problem.input.edges - len(answer.outliers)


def row(name: str, result: smoothsdp.Result, seconds: float, *others: str) -> bool:
    """Prints it, and returns whether the answer is proven best."""
    answer, gap = result.rounding, result.certificate.relative_gap
    print_row(
        name,
        len(answer.nodes),
        result.status,
        f"{answer.value:.9g}",
        f"{gap:.0e}",
        f"{seconds:.3f}",
        *others,
    )
    return result.status == "optimal" and answer.is_optimal


def main() -> int:
    folder, patience = data_folder("poses"), float(sys.argv[1]) if sys.argv[1:] else 30
    print_header(
        "graph",
        "poses",
        "status",
        "cost",
        "gap",
        "seconds",
        "gtsam LM",
        "gtsam certifiable",
        "note",
    )
    misses, ratios = [], []
    for known in csv.DictReader((folder / "optimal.csv").read_text().splitlines()):
        path, d = folder / known["file"], int(known["d"])
        problem, result, seconds = timed({"kind": "pose_graph", "measurements": path}, _REPEATS)
        error, others = abs(result.rounding.value / float(known["cost"]) - 1), ["refuses", ""]
        if int(known["landmarks"]):
            others = ["skips the landmarks", ""]
        elif theirs := levenberg_marquardt(path, d):
            ratios.append(theirs / seconds)
            others = [f"{theirs:.3f}", patiently(path, d, patience)]
        is_proven = row(path.stem, result, seconds, *others, f"{error:.0e} from the known cost")
        if not (is_proven and error <= 1e-6 and seconds <= 1 and smoothsdp.verify(problem, result)):
            misses.append(path.stem)
        if not is_read_by_gtsam(problem, result):
            misses.append(f"answer.g2o of {path.stem}")
    mean = statistics.geometric_mean(ratios)
    print_row(
        "geometric mean", *[""] * 7, f"{mean:.2f} times as fast as LM, on {len(ratios)} files"
    )
    misses += ["the geometric mean"] * (mean <= 1)

    for name, count in _FALSE_CLOSURES.items():
        text, false = poses.with_false_closures((folder / f"../g2o/{name}.g2o").read_text(), count)
        _, result, seconds = timed(
            {"kind": "pose_graph", "measurements": text.encode(), "robust": True}
        )
        found = int(np.isin(dropped := result.rounding.outliers, false).sum())
        note, name = (
            f"drops {found} false and {len(dropped) - found} true",
            f"{name} with {count} false",
        )
        if not (
            row(name, result, seconds, "", "", note) and dropped.tolist() == false and seconds <= 3
        ):
            misses.append(name)

    result, seconds, memory = apart(large)
    if not (
        row("generated sphere", result, seconds, "", "", f"{memory:.2f} GB")
        and seconds <= 60
        and memory <= 3
    ):
        misses.append("generated sphere")
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

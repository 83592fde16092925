"""Send a folder of g2o files to a fresh service, and time gtsam's Shonan averaging beside it.

    scripts/bench rotations [FOLDER]

FOLDER is $SMOOTHSDP_TEST_DATA/g2o by default. The exit code is 1 if an answer is not optimal, has a
determinant that is not 1, differs by over 1e-4 from the folder's rotation_optima.csv, or takes
over a second.
"""

import csv
import multiprocessing
import sys
import time
from pathlib import Path

import gtsam
import numpy as np

from harness import data_folder, fresh_service, print_header, print_row

_SHONAN_SECONDS = 60


def shonan(path: Path, d: int) -> str:
    """Its seconds from a random start, as in gtsam's own example. Reading is not counted."""
    try:
        averaging = (gtsam.ShonanAveraging2 if d == 2 else gtsam.ShonanAveraging3)(str(path))
    except (RuntimeError, ValueError, IndexError):
        return "refuses the file"
    began = time.perf_counter()
    try:
        averaging.run(averaging.initializeRandomly(), d, 30)
    except (RuntimeError, ValueError, IndexError):
        return f"fails after {time.perf_counter() - began:.1f}"
    return f"{time.perf_counter() - began:.3f}"


def timed_shonan(path: Path, d: int) -> str:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(shonan, (path, d)).get(_SHONAN_SECONDS)
        except multiprocessing.TimeoutError:
            return f"over {_SHONAN_SECONDS}"


def main() -> int:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else data_folder("g2o")
    table = folder / "rotation_optima.csv"
    lines = table.read_text().splitlines() if table.exists() else []
    optima = {row["name"]: float(row["cost"]) for row in csv.DictReader(lines)}
    print_header("file", "rotations", "status", "cost", "error", "seconds", "round trip", "Shonan")
    misses = []
    with fresh_service(threads=1) as service:
        for path in sorted(folder.glob("*.g2o")):
            began = time.perf_counter()
            job = service.solve("kind=rotation_sync", f"measurements=@{path}")
            round_trip, summary = time.perf_counter() - began, job["summary"]
            matrices, cost = service.arrays(job)["matrices"], summary["rounding"]["value"]
            seconds = summary["stats"]["solve_seconds"] + summary["stats"]["rounding_seconds"]
            error = abs(cost / optima[path.stem] - 1) if path.stem in optima else np.nan
            are_rotations = np.allclose(np.linalg.det(matrices), 1)
            if summary["status"] != "optimal" or not are_rotations or error > 1e-4 or seconds > 1:
                misses.append(path.stem)
            print_row(
                path.stem, len(matrices), summary["status"], f"{cost:.7g}", f"{error:.0e}",
                f"{seconds:.3f}", f"{round_trip:.2f}", timed_shonan(path, matrices.shape[1]),
            )  # fmt: skip
    if misses:
        print("Missed:", *misses)
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())

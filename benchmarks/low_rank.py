"""The memory of large problems whose cost is sparse plus low rank, each on a fresh service.

    scripts/bench low_rank

The exit code is 1 if one is not optimal, or the whole service takes over 2 GB.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from harness import fresh_service, print_header, print_row
from support import planted


def communities(folder: Path, inside: int, across: int, tolerance: float):
    graph, labels = planted.block_model(100_000, inside, across)
    sparse.save_npz(folder / "graph.npz", graph, compressed=False)
    options = json.dumps({"tolerance": tolerance})
    return (
        f"`communities`, 100,000 nodes, degrees {inside} + {across}, tolerance {tolerance:g}",
        ["kind=communities", f"graph=@{folder}/graph.npz", f"options={options}"],
        lambda arrays: (
            f"{(1 + abs(arrays['assignment'] @ labels) / len(labels)) / 2:.1%} of labels"
        ),
    )


def phase_retrieval(folder: Path, unknowns: int):
    request, truth = planted.magnitudes(5000, unknowns, is_complex=True)
    for field in ("A", "magnitudes"):
        np.save(folder / field, request[field])
    return (
        f"`phase_retrieval`, 5,000 magnitudes, {unknowns} complex unknowns",
        ["kind=phase_retrieval", f"A=@{folder}/A.npy", f"magnitudes=@{folder}/magnitudes.npy"],
        lambda arrays: f"x to {planted.distance_up_to_phase(arrays['x'], truth):.0e}",
    )


CASES = [(communities, 25, 2, 1e-6), (communities, 8, 2, 1e-3), (phase_retrieval, 500)]


def main() -> int:
    print_header("problem", "status", "recovered", "seconds", "GB, solve", "GB, service")
    missed = False
    for make, *arguments in CASES:
        with tempfile.TemporaryDirectory() as folder, fresh_service(threads=1) as service:
            name, form, recovered = make(Path(folder), *arguments)
            with service.watching_memory() as peak:
                job = service.solve(*form)
            status, seconds = job["summary"]["status"], job["summary"]["stats"]["solve_seconds"]
            print_row(
                name, status, recovered(service.arrays(job)), f"{seconds:.1f}",
                f"{peak.largest:.2f}", f"{peak.total:.2f}",
            )  # fmt: skip
            missed |= status != "optimal" or peak.total > 2
    return missed


if __name__ == "__main__":
    sys.exit(main())

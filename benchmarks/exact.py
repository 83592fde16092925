"""The exact search on the Biq Mac instances through the service, on one thread, beside its peers.

Each instance must be proven at the optimum in the folder's optimal.csv, and its tree verified.
"""

import argparse
import csv
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse

import smoothsdp
from harness import data_folder, fresh_service, print_header, print_row, report

SMALL, SOON, LIMIT = 150, 60, 600
BASELINE_NODES, PEER_SECONDS, SCIP_NODES = 264, 60, 60
LEAST_ROUNDED = 43
FLAGS = "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fno-aggressive-loop-optimizations"


def built(source, folder):
    """Its vectors have 16 lanes, and are ten times too slow on a machine that has only 8."""
    text, program = source.read_text(), Path(folder) / "baseline"
    if "avx512f" not in Path("/proc/cpuinfo").read_text():
        for wide in ("vector_size(64)", "j += 16", "K / 16", "16 * h"):
            text = text.replace(wide, wide.replace("64", "32").replace("16", "8"))
    command = ["gcc", *FLAGS.split(), "-w", "-x", "c", "-", "-o", program, "-lm"]
    subprocess.run(command, input=text, text=True, check=True)
    return program


def by_baseline(program, path):
    try:
        output = subprocess.check_output([program, path], text=True, timeout=PEER_SECONDS)
    except subprocess.TimeoutExpired:
        return PEER_SECONDS
    return float(re.search(r"cpu (\S+)", output)[1])


def by_scip(path):
    """On the quadratic form, which SCIP linearises by itself."""
    from pyscipopt import Model, quicksum

    edges = sparse.triu(smoothsdp.validate(path, kind="maxcut").graph.adjacency).tocoo()
    model, began = Model(), time.perf_counter()
    model.hideOutput()
    model.setParam("limits/time", PEER_SECONDS)
    x, cut = [model.addVar(vtype="B") for _ in range(edges.shape[0])], model.addVar()
    terms = zip(*edges.coords, edges.data.tolist(), strict=True)
    model.addCons(cut <= quicksum(w * (x[i] + x[j] - 2 * x[i] * x[j]) for i, j, w in terms))
    model.setObjective(cut, "maximize")
    model.optimize()
    seconds, gap = time.perf_counter() - began, model.getGap()
    return f"{seconds:.1f}" if model.getStatus() == "optimal" else f"gap {gap:.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--baseline", type=Path, help="the C source of a search to time too")
    arguments, misses, pairs, rounded = parser.parse_args(), [], [], 0
    folder = arguments.folder or data_folder("biqmac")
    rows = list(csv.DictReader((folder / "optimal.csv").read_text().splitlines()))
    print_header("instance", "n", "optimum", "default", "nodes", "seconds", "baseline", "SCIP")
    with (
        tempfile.TemporaryDirectory() as scratch,
        fresh_service(threads=1) as service,
        smoothsdp.Client(service.url, trust_env=False) as client,
    ):
        baseline = arguments.baseline and built(arguments.baseline, scratch)
        for row in rows:
            name, n, optimum = row["file"], int(row["n"]), float(row["optimum"])
            is_cut, path = row["kind"] == "maxcut", folder / name
            request = {"kind": row["kind"], "graph" if is_cut else "Q": path}
            default = client.solve(request).rounding.value
            result = client.solve(
                request := request | {"options": {"exact": True, "time_limit": LIMIT}}
            )
            seconds, peer = result.stats.solve_seconds + result.stats.rounding_seconds, ""
            faults = smoothsdp.verify(request, result).failures
            faults += ["value"] * (result.rounding.value != optimum)
            faults += ["not proven"] * (not result.rounding.is_exact or not result.search.tree)
            faults += ["slow"] * (n <= SMALL and seconds > SOON)
            misses, rounded = (
                misses + [f"{name}: {x}" for x in faults],
                rounded + (default == optimum),
            )
            if baseline and is_cut and n <= BASELINE_NODES:
                pairs.append((seconds, by_baseline(baseline, path)))
                peer = f"{pairs[-1][1]:.2f}"
            scip = by_scip(path) if is_cut and n <= SCIP_NODES else ""
            print_row(
                name,
                n,
                row["optimum"],
                f"{default:.0f}",
                result.search.nodes,
                f"{seconds:.2f}",
                peer,
                scip,
            )
    print(f"\nThe default rounding finds {rounded} of {len(rows)} optima.")
    misses += ["the default rounding"] * (len(rows) - rounded > 45 - LEAST_ROUNDED)
    if pairs:
        ours, theirs = np.sum(pairs, axis=0)
        print(f"On {len(pairs)} instances: {ours:.1f} s, and {theirs:.1f} s for the baseline.")
        misses += ["slower than the baseline"] * int(ours > theirs)
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

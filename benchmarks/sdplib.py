"""A folder of SDPA files through the service, on one thread, with CSDP timed beside it.

Values are judged by the folder's optimal.csv: to 1e-5, or to the digits that it gives.
"""

import argparse
import csv
import re
import shutil
import subprocess
import sys
import time
from decimal import Decimal
from pathlib import Path

import smoothsdp
from harness import data_folder, fresh_service, print_header, print_row, report

MUST_MATCH = re.compile(r"mcp|maxG|qpG|theta|gpp|truss")
MUST_WIN = re.compile(r"mcp500|maxG|qpG|theta4|theta6|thetaG11")
WITHOUT_OPTIMUM = {"dual infeasible": "infeasible", "primal infeasible": "unbounded"}


def csdp_seconds(path, limit):
    """Infinite if it takes longer than the limit; None without CSDP."""
    if not shutil.which("csdp"):
        return None
    began, one_thread = time.perf_counter(), {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    try:
        command = [shutil.which("csdp"), path]
        subprocess.run(command, env=one_thread, capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return float("inf")
    return time.perf_counter() - began


def judge(name, result, published):
    """The error to show, and the faults."""
    if published in WITHOUT_OPTIMUM:
        return "", [] if result.status == WITHOUT_OPTIMUM[published] else ["status"]
    if not published:
        return "", [] if result.status == "optimal" else ["status"]
    value, bound, faults = float(published), result.certificate.bound, []
    # Some of the published values are cut off and not rounded, so a whole last digit is allowed.
    digit = 10.0 ** Decimal(published).as_tuple().exponent
    matches = abs(result.objective - value) <= max(1e-5 * abs(value), digit)
    if not matches and result.status in ("optimal", "converged"):
        faults.append("false claim")
    if result.ray or (bound is not None and bound < value - digit):
        faults.append("false bound")
    if not matches and MUST_MATCH.match(name):
        faults.append("value")
    return f"{abs(result.objective / value - 1):.0e}" + ("" if matches else " (off)"), faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solver")
    parser.add_argument("--only", default="", help="a pattern for the names")
    arguments = parser.parse_args()
    folder, limit, misses = arguments.folder or data_folder("sdplib"), arguments.limit, []
    with (folder / "optimal.csv").open() as file:
        problems = [row for row in csv.DictReader(file) if re.match(arguments.only, row["name"])]
    columns = ["status", "objective", "error", "gap", "infeasibility", "rank", "seconds", "CSDP"]
    print_header("problem", "m", "n", *columns)
    with (
        fresh_service(threads=1) as service,
        smoothsdp.Client(service.url, trust_env=False) as client,
    ):
        for row in problems:
            name, path = row["name"], folder / f"{row['name']}.dat-s"
            request = {"kind": "sdpa", "problem": path, "options": {"time_limit": limit}}
            result, theirs = client.solve(request), csdp_seconds(path, limit)
            error, faults = judge(name, result, row["optimal"])
            ours, certificate = result.stats.solve_seconds, result.certificate
            faults += ["slower"] * bool(theirs and MUST_WIN.match(name) and ours > theirs)
            faults += smoothsdp.verify(request, result).failures
            misses += [f"{name}: {fault}" for fault in faults]
            print_row(
                name, row["m"], row["n"], result.status, f"{result.objective:.8g}", error,
                "" if certificate.relative_gap is None else f"{certificate.relative_gap:.0e}",
                f"{certificate.infeasibility:.0e}", result.rank, f"{ours:.2f}",
                "" if theirs is None else f"over {limit:g}" if theirs > limit else f"{theirs:.2f}",
            )  # fmt: skip
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

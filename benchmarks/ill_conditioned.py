"""Time noisy PhaseCut and two QUBOs of penalties, with this checkout and with an earlier commit.

    scripts/bench ill_conditioned COMMIT [--unknowns 250]

Each commit runs in a process of its own, on one thread, with default options. The seconds of the
solve include those of the proof, and no seconds include compiling. The exit code is 1 unless this
checkout solves each problem, three times as fast, and rounds it to as low a value.
"""

import argparse
import pickle
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from earlier import ROOT, copy_of, solve, solver_in
from harness import print_header, print_row, report
from support import penalised, planted

WANTED_SPEEDUP = 3
SOLVER = """
import json, pathlib, pickle, sys, smoothsdp
for line in sys.stdin:
    request = pickle.loads(pathlib.Path(json.loads(line)[0]).read_bytes())
    result = smoothsdp.solve(request, options={"threads": 1})
    stats = result.stats
    print(json.dumps({
        "status": result.status,
        "value": result.rounding.value,
        "seconds": stats.solve_seconds + stats.rounding_seconds,
        "parts": [stats.solve_seconds, stats.certificate_seconds, stats.rounding_seconds],
        "counts": [stats.sweeps, stats.hessian_products, sum(f.iterations for f in stats.floors)],
    }), flush=True)
"""


def problems(unknowns, measurements=5000, items=200, assets=300):
    signal = planted.magnitudes(measurements, unknowns, is_complex=True, noise=0.1)[0]
    return {
        f"PhaseCut, {measurements} noisy magnitudes of {unknowns} unknowns": signal,
        f"knapsack of {items} items": penalised.knapsack(items, penalty=0.05),
        f"portfolio of {assets // 10} from {assets}": penalised.portfolio(assets, assets // 10),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--unknowns", type=int, default=250, help="of the phase retrieval")
    arguments, misses = parser.parse_args(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        roots, file = (ROOT, copy_of(arguments.commit, folder)), folder / "request"
        solvers = [stack.enter_context(solver_in(root, SOLVER)) for root in roots]

        def solved(request):
            offset = request.pop("offset", 0)  # Earlier commits do not take one.
            file.write_bytes(pickle.dumps(request))
            answers = [solve(each, file) for each in solvers]
            return [answer | {"value": answer["value"] + offset} for answer in answers]

        for request in problems(20, 300, 20, 40).values():  # These compile the kernels.
            solved(request)
        print_header(
            "problem", "status", "solve", "proof", "rounding", "sweeps", "Hessian products",
            "other steps", "value", "seconds", arguments.commit, "its value", "times as fast",
        )  # fmt: skip
        for name, request in problems(arguments.unknowns).items():
            ours, theirs = solved(request)
            speedup = theirs["seconds"] / ours["seconds"]
            is_worse = ours["value"] > theirs["value"] + 1e-6 * abs(theirs["value"])
            misses += [f"{name} is {ours['status']}"] * (ours["status"] != "optimal")
            misses += [f"the rounding of {name}"] * is_worse
            misses += [f"the time of {name}"] * (speedup < WANTED_SPEEDUP)
            print_row(
                name, ours["status"], *(f"{part:.2f}" for part in ours["parts"]), *ours["counts"],
                f"{ours['value']:.7g}", f"{ours['seconds']:.2f}", f"{theirs['seconds']:.2f}",
                f"{theirs['value']:.7g}", f"{speedup:.1f}",
            )  # fmt: skip
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

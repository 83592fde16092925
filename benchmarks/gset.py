"""Send a folder of Gset graphs to a fresh service with curl, and print how each was solved.

    scripts/bench gset [FOLDER] [--rounding-seconds 5]

Each graph is solved with default options, with a tolerance of 1e-12 and, if asked, with more time
for the cut. FOLDER is $SMOOTHSDP_TEST_DATA/gset by default. Where it has a table1.csv, answers are
compared with the published bound and the best known cut. The exit code is 1 if a target is missed.
"""

import argparse
import json
import sys
from pathlib import Path
from statistics import mean

from harness import (
    data_folder,
    fresh_service,
    graphs_in,
    print_header,
    print_row,
    published_values,
    report,
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--rounding-seconds", type=float, default=0)
    arguments = parser.parse_args()
    folder, extra = arguments.folder or data_folder("gset"), arguments.rounding_seconds
    published = published_values(folder)

    print_header(
        "graph", "nodes", "bound", "paper", "rank", "seconds", "proof", "seconds, 1e-12",
        "λmin, 1e-12", "hyperplane", "cut", "of best known", f"with {extra:g} s more",
    )  # fmt: skip
    times, fine_times, shares, long_shares, misses = [], [], [], [], []
    with fresh_service(threads=1) as service:
        for graph in graphs_in(folder):

            def solve(graph: Path = graph, **options: float) -> dict:
                parts = "kind=maxcut", f"graph=@{graph}", f"options={json.dumps(options)}"
                return service.solve(*parts)["summary"]

            usual, fine = solve(), solve(tolerance=1e-12)
            bound, least = usual["certificate"]["bound"], fine["certificate"]["lambda_min"]
            cut, paper, compared = usual["rounding"], "", ["", ""]
            times.append(usual["stats"]["solve_seconds"])
            fine_times.append(fine["stats"]["solve_seconds"])
            is_right = usual["status"] == fine["status"] == "optimal" and least >= -1e-10
            if row := published.get(graph.name):
                paper, best = row["cut_bound"], float(row["best_known_cut"])
                shares.append(cut["value"] / best)
                compared[0] = f"{shares[-1]:.2%}"
                is_right &= abs(bound - float(paper)) <= 0.1 and shares[-1] >= 0.98
                if extra:
                    long_shares.append(solve(rounding_seconds=extra)["rounding"]["value"] / best)
                    compared[1] = f"{long_shares[-1]:.2%}"
            if not is_right:
                misses.append(graph.name)
            print_row(
                graph.name, usual["theory"]["m"], f"{bound:.2f}", paper, usual["rank"],
                f"{times[-1]:.3f}", f"{usual['stats']['certificate_seconds']:.3f}",
                f"{fine_times[-1]:.3f}", f"{least:.0e}", f"{cut['value_before_polish']:g}",
                f"{cut['value']:g}", *compared,
            )  # fmt: skip
    print(f"\n{len(times)} graphs: {sum(times):.1f} s in total, {max(times):.2f} s at most.")
    print(f"At 1e-12: {sum(fine_times):.1f} s, or {sum(fine_times) / sum(times):.1f} times that.")
    if sum(fine_times) > 10 * sum(times):
        misses.append("the time at 1e-12")
    for name, values in (("Cuts", shares), (f"With {extra:g} s more", long_shares)):
        if values:
            print(f"{name}: {mean(values):.2%} on average, {min(values):.2%} at least.")
    if extra >= 5 and long_shares and (mean(long_shares) < 0.998 or min(long_shares) < 0.993):
        misses.append("the cuts with more time")
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

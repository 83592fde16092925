"""Send a folder of Gset graphs to a fresh service with curl, and print how each was solved.

    scripts/bench gset [FOLDER]

FOLDER is $SMOOTHSDP_TEST_DATA/gset by default. Where it has a table1.csv, each answer is compared
with the published bound, the best known cut and the fastest solver's time in the paper. The exit
code is 1 if an answer is not optimal, is over 0.1 from that bound, or cuts under 98% of the best.
"""

import csv
import re
import sys
from pathlib import Path

from harness import data_folder, fresh_service, print_header, print_row


def main() -> int:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else data_folder("gset")
    graphs = [path for path in folder.iterdir() if path.is_file() and path.suffix != ".csv"]
    graphs.sort(key=lambda path: [int(number) for number in re.findall(r"\d+", path.name)])
    table = folder / "table1.csv"
    lines = table.read_text().splitlines() if table.exists() else []
    published = {row["graph"]: row for row in csv.DictReader(lines)}

    columns = ["graph", "nodes", "status", "bound", "paper", "rank", "seconds", "proof"]
    columns += ["paper's best", "hyperplane", "cut", "of best known"]
    print_header(*columns)
    times, shares, misses = [], [], []
    with fresh_service(threads=1) as service:
        for graph in graphs:
            summary = service.solve("kind=maxcut", f"graph=@{graph}")["summary"]
            row = published.get(graph.name)
            bound, stats, cut = (
                summary["certificate"]["bound"],
                summary["stats"],
                summary["rounding"],
            )
            times.append(stats["solve_seconds"])
            is_right, paper, fastest, share = summary["status"] == "optimal", "", "", ""
            if row:
                shares.append(cut["value"] / float(row["best_known_cut"]))
                paper, share = row["cut_bound"], f"{shares[-1]:.2%}"
                fastest = min(float(v) for k, v in row.items() if k.startswith("seconds") and v)
                is_right &= abs(bound - float(paper)) <= 0.1 and shares[-1] >= 0.98
            if not is_right:
                misses.append(graph.name)
            print_row(
                graph.name, summary["theory"]["m"], summary["status"], f"{bound:.2f}", paper,
                summary["rank"], f"{times[-1]:.3f}", f"{stats['certificate_seconds']:.3f}", fastest,
                f"{cut['value_before_polish']:g}", f"{cut['value']:g}", share,
            )  # fmt: skip
    print(f"\n{len(times)} graphs: {sum(times):.1f} s in total, {max(times):.2f} s at most.")
    if shares:
        print(f"Cuts: {sum(shares) / len(shares):.2%} on average, {min(shares):.2%} at least.")
    if misses:
        print("Missed:", *misses)
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())

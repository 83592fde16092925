"""How far a minute of the exact search narrows the gap of a cut on graphs of 800 nodes."""

import argparse
import sys
from pathlib import Path

import smoothsdp
from harness import data_folder, fresh_service, print_header, print_row, report

SECONDS = 60
# The share of the plain gap that may be left.
GRAPHS = {"G11": 0.25, "G14": 1, "G1": 1}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder, misses = parser.parse_args().folder or data_folder("gset"), []
    print_header("graph", "plain cut", "plain gap", "cut", "gap", "status", "nodes", "seconds")
    with (
        fresh_service(threads=1) as service,
        smoothsdp.Client(service.url, trust_env=False) as client,
    ):
        for name, share in GRAPHS.items():
            request = {"kind": "maxcut", "graph": folder / name}
            plain = client.solve(request).rounding
            request["options"] = {"exact": True, "time_limit": SECONDS}
            result = client.solve(request)
            found, search = result.rounding, result.search
            faults = smoothsdp.verify(request, result).failures
            faults += ["the gap is too wide"] * (found.gap >= share * plain.gap)
            misses += [f"{name}: {fault}" for fault in faults]
            print_row(
                name, f"{plain.value:g}", f"{plain.gap:.1f}", f"{found.value:g}", f"{found.gap:g}",
                search.status, search.nodes, f"{search.seconds:.1f}",
            )  # fmt: skip
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

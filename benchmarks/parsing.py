"""Seconds from the bytes of a graph of 10⁶ nodes and 3·10⁶ edges to a validated problem."""

import sys
import time

import numpy as np
from scipy import sparse

import smoothsdp
from harness import print_header, print_row, report

NODES, EDGES, TARGET_SECONDS = 1_000_000, 3_000_000, 3.0


def files():
    generator = np.random.default_rng(0)
    ends = np.unique(np.sort(generator.integers(1, NODES + 1, (EDGES + 100, 2))), axis=0)
    ends = generator.permutation(ends[ends[:, 0] != ends[:, 1]])[:EDGES]
    edges = list(zip(*ends.T.tolist(), generator.integers(1, 999, EDGES).tolist(), strict=True))

    def text(head, line):
        return head + "".join(line.format(*edge) for edge in edges)

    yield "Gset", text(f"{NODES} {EDGES}\n", "{} {} {}\n")
    banner = "%%MatrixMarket matrix coordinate real symmetric"
    yield "Matrix Market", text(f"{banner}\n{NODES} {NODES} {EDGES}\n", "{1} {0} 0.{2}\n")
    yield "DIMACS", text(f"c a graph\np edge {NODES} {EDGES}\n", "e {} {}\n")
    yield "SNAP", text("# FromNodeId\tToNodeId\n", "{}\t{}\r\n")
    yield "CSV", text("source,target,weight\n", "{},{},0.{}\n")
    yield "CSV, named nodes", text("from,to,weight,type\n", "user_{},user_{},{},friend\n")
    yield "CSV, decimal commas", text("von;nach;Gewicht\n", "{};{};0,{}\n")
    upper = sparse.csr_array((np.ones(EDGES), tuple(ends.T)), (NODES + 1,) * 2)
    rows = (upper + upper.T).tolil().rows[1:]
    yield "METIS", f"{NODES} {EDGES}\n" + "".join(" ".join(map(str, row)) + "\n" for row in rows)


def main():
    smoothsdp.validate(kind="maxcut", graph=b"a,b,1\n")
    print_header("file", "MB", "seconds")
    misses = []
    for name, text in files():
        data, began = text.encode(), time.perf_counter()
        problem = smoothsdp.validate(kind="maxcut", graph=data)
        seconds = time.perf_counter() - began
        print_row(name, f"{len(data) / 1e6:.0f}", f"{seconds:.2f}")
        if seconds > TARGET_SECONDS or problem.graph.adjacency.nnz != 2 * EDGES:
            misses.append(name)
    return report(misses)


if __name__ == "__main__":
    sys.exit(main())

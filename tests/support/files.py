"""Files in many formats, and the ways in which people save them."""

import bz2
import gzip
import io
import lzma
import re
import unicodedata
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import scipy.io
from scipy import sparse

import smoothsdp
from smoothsdp.inputs.matrices import read_matrix, to_dense
from smoothsdp.inputs.reading import FieldReading, Reading
from support.checks import dense
from support.graphs import saved


def matrix_in(data, **reading):
    return to_dense(read_matrix(data, FieldReading(Reading(**reading), "C")))


def graph_in(data, **fields):
    return smoothsdp.validate(kind="maxcut", graph=data, **fields)


def edges_in(data, **fields):
    graph = graph_in(data, **fields).graph
    return weights_by_pair(graph.adjacency, graph.nodes.tolist())


def weights_by_pair(adjacency, nodes):
    entries = sparse.coo_array(adjacency)
    pairs = (frozenset([nodes[i], nodes[j]]) for i, j in zip(*entries.coords, strict=True))
    return dict(zip(pairs, entries.data.tolist(), strict=True))


def codes(problem):
    return sorted(warning.code for warning in problem.warnings)


def text_of(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    return saved(book.save)


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def graph_files(adjacency):
    """A connected graph in each of the formats that a library or a few lines can write.

    By name: the format, the bytes, and the id of the first node.
    """
    A, graph = dense(adjacency), nx.from_scipy_sparse_array(adjacency)
    n, edges = len(A), [(i, j, float(w)) for i, j, w in graph.edges(data="weight")]
    from_one = [(i + 1, j + 1, w) for i, j, w in edges]
    neighbours = [[x for j in np.flatnonzero(row) for x in (j + 1, row[j])] for row in A]
    texts = {
        "gset": ("gset", text_of([(n, len(edges)), *from_one], " "), 1),
        "metis": ("metis", text_of([(n, len(edges), "001"), *neighbours], " "), 1),
        "dimacs": (
            "dimacs",
            text_of([("c x",), ("p edge", n, len(edges)), *(("e", *e) for e in from_one)], " "),
            1,
        ),
        "pajek": ("pajek", text_of([("*Vertices", n), ("*Edges",), *from_one], " "), 1),
        "snap": ("edge_list", "# Nodes: 12\n# FromNodeId\tToNodeId\n" + text_of(edges, "\t"), 0),
        "konect": ("edge_list", f"% sym weighted\n% 9 {n} {n}\n" + text_of(from_one, " "), 1),
        "edge csv": ("edge_list", text_of([("source", "target", "weight"), *edges]), 0),
        "networkx": ("edge_list", saved(lambda file: nx.write_edgelist(graph, file)).decode(), 0),
        "savetxt edges": ("edge_list", saved(np.savetxt, edges).decode(), 0),
        "savetxt": ("table", saved(np.savetxt, A).decode(), 0),
        "csv": ("table", text_of(A), 0),
        "pandas": ("table", text_of([("", *range(n)), *((k, *A[k]) for k in range(n))]), 0),
        "gml": ("gml", "\n".join(nx.generate_gml(graph)), 0),
        "graphml": ("graphml", "\n".join(nx.generate_graphml(graph)), 0),
        "json": ("json", str(A.tolist()), 0),
    }
    files = {name: (format, text.encode(), first) for name, (format, text, first) in texts.items()}
    for name, matrix in [("mtx", adjacency), ("mtx array", A)]:
        for symmetry in ["symmetric", "general"]:
            data = saved(scipy.io.mmwrite, matrix, symmetry=symmetry)
            files[f"{name} {symmetry}"] = ("matrix_market", data, 1)
    for layout in ["csr", "csc", "coo", "bsr", "dia"]:
        data = saved(sparse.save_npz, adjacency.asformat(layout), compressed=False)
        files[f"npz {layout}"] = ("npz", data, 0)
    suite = {"Problem": {"A": adjacency.tocsc(), "name": "test", "b": np.ones((n, 2))}}
    return files | {
        "npy": ("npy", saved(np.save, A), 0),
        "npy big-endian": ("npy", saved(np.save, np.asfortranarray(A).astype(">f8")), 0),
        "npz dense": ("npz", saved(np.savez, A=A), 0),
        "mat": ("mat", saved(scipy.io.savemat, {"W": A}), 0),
        "mat suite": ("mat", saved(scipy.io.savemat, suite), 0),
        "mat compressed": ("mat", saved(scipy.io.savemat, suite, do_compression=True), 0),
    }


PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(file=data)]

# From a text to bytes that mean the same.
RESAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "blank rows": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "comments": lambda text: ("# Grüße, 2026\n" + text.replace("\n", "\n# a note\n")).encode(),
    "markdown": lambda text: f"```text\n{text}\n```\n".encode(),
}


def _each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines()).encode()


# The same for a text with commas between its cells.
TABLE_RESAVINGS = RESAVINGS | {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ",").encode(),
    "bars": lambda text: text.replace(",", " | ").encode(),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "padded": lambda text: text.replace(",", " , ").encode(),
    "quoted": _each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "trailing separators": _each_line(lambda line: line + ",,"),
    "empty first column": _each_line(lambda line: "," + line),
    "title": lambda text: ("Survey of 2026\n\n" + text).encode(),
    "padded title": lambda text: ("Survey,,,\nExported:,2026-01-02,,\n,,,\n" + text).encode(),
    "footer": lambda text: (text + "\nSource: the survey office\n").encode(),
    "true minus": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
    "accountant": lambda text: re.sub(r"-([\d.]+)", r"(\1)", text).encode(),
}

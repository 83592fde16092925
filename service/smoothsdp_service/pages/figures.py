"""The figures of a report: the course of the solve, Y's spectrum, and the answer."""

import math
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from smoothsdp.arrays import Array, Sparse
from smoothsdp.problems.base import Problem
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.result import Result, Sample
from smoothsdp_service.pages.drawing import HEIGHT, WIDTH, Chart, Drawing, cells
from smoothsdp_service.pages.maps import trajectory

_MOST_POINTS, _MOST_CELLS_A_SIDE = 1500, 48
_MOST_NODES, _MOST_EDGES, _MOST_NAMES = 150, 1200, 40
# A longer name would leave the drawing. Its dot has all of it as a tooltip.
_MOST_LETTERS = 12
# Until λmin(S) has first been estimated, the gap is mere roundoff, which stays below this.
_ROUNDOFF = 1e-13


class Figure(NamedTuple):
    title: str
    caption: str
    svg: Markup


def convergence(history: list[Sample], proven_gap: float | None = None) -> Figure | None:
    if len(history) > 1 and history[-1].gap == proven_gap != history[-2].gap:
        history = history[:-1]  # A stored result may end with that, which is no estimate.
    samples = [s for s in history if math.isfinite(s.gap) and math.isfinite(s.gradient_norm)]
    if not samples:
        return None
    seconds = np.array([sample.seconds for sample in samples])
    gaps, gradients = np.maximum([[s.gap, s.gradient_norm] for s in samples], 1e-16).T
    first = int(np.argmax(gaps > _ROUNDOFF))
    gaps = gaps[first:]
    chart = Chart("Convergence", np.r_[0, seconds], np.r_[gaps, gradients], "seconds", log=True)
    steps = [k for k in range(len(samples)) if not k or samples[k].rank != samples[k - 1].rank]
    for level, k in enumerate(steps[:: math.ceil(len(steps) / 12)]):
        chart.mark(seconds[k], f"rank {samples[k].rank}", level)
    for times, values, style in ((seconds, gradients, "two"), (seconds[first:], gaps, "one")):
        chart.line(times, values, style)
        chart.dots(times[-1:], values[-1:], style)
    caption = "The estimated relative gap (blue) and the gradient's norm (orange), with each rank."
    return Figure("Convergence", caption, chart.markup())


def spectrum(singular_values: list[float], numerical_rank: int) -> Figure | None:
    if not any(singular_values):
        return None
    values = np.maximum(singular_values, 1e-9 * singular_values[0])
    places = np.arange(1, len(values) + 1)
    chart = Chart("Singular values of Y", np.r_[0, places], values, "index", log=True)
    chart.dots(places[:numerical_rank], values[:numerical_rank], "one")
    chart.dots(places[numerical_rank:], values[numerical_rank:], "faint")
    caption = f"{numerical_rank} of {len(values)} are above a thousandth of the largest."
    return Figure("Singular values of Y", caption, chart.markup())


def _corner(result: Result) -> Figure | None:
    if not len(top := result.Y[:_MOST_CELLS_A_SIDE]):
        return None
    X, part = (top @ top.conj().T).real, np.zeros(len(top))
    for block in result.blocks or []:  # Between the blocks, YYᴴ means nothing.
        rows = np.arange(block.start, min(block.start + block.size, len(top)))
        part[rows] = rows if block.is_diagonal else block.start
    caption = f"The first {len(top)} rows and columns of X: blue is positive, orange negative."
    return _figure(caption, cells("X", X * (part[:, None] == part)))


def picture(result: Result, problem: Problem | None) -> Figure | None:
    """The problem and Y may be missing or empty, where they are too large to load for a page."""
    if result.ray:
        return None
    if (answer := result.rounding) is None:
        return _corner(result)
    if answer.assignment is not None and answer.nodes is not None:
        adjacency = dict(problem)["graph"].adjacency if problem else None
        return _sides(answer.assignment, answer.nodes, adjacency)
    if answer.translations is not None:
        return _figure(*trajectory(answer, problem if isinstance(problem, PoseGraph) else None))
    if answer.rows is not None and answer.columns is not None:
        return _submatrix(answer.rows, answer.columns)
    if answer.components is not None:
        return _vectors(answer.components[:2], "The entries of the first component (blue)")
    if answer.permutations is not None:
        shown = answer.permutations[:8, :_MOST_CELLS_A_SIDE]
        gap = np.zeros((shown.shape[1], 1))
        blocks = [part for row in shown for part in (row[:, None] == np.arange(len(row)), gap)]
        signs = np.hstack([block * (-1) ** (k // 2) for k, block in enumerate(blocks[:-1])])
        return _figure(
            f"The first {len(shown)} permutations, side by side.", cells("Answer", signs)
        )
    if answer.matrices is not None:
        return _headings(answer.matrices, answer.nodes)
    return None if answer.x is None else _entries(answer.x)


def _figure(caption: str, drawing: Drawing) -> Figure:
    return Figure("The answer", caption, drawing.markup())


def _some(count: int) -> Array:
    return np.arange(0, count, math.ceil(count / _MOST_POINTS))


def _sides(signs: Array, nodes: Array, adjacency: Sparse | None) -> Figure:
    sizes = f"{(signs > 0).sum():,} nodes on one side (blue) and {(signs < 0).sum():,} on the other"
    if adjacency is None:
        return _figure(f"{sizes}, in the order of the nodes.", _strip(signs))
    edges, n = adjacency.tocoo(), len(signs)
    if n <= _MOST_NODES and edges.nnz <= 2 * _MOST_EDGES:
        return _figure(f"{sizes}. Dark edges cross between them.", _graph(signs, nodes, adjacency))
    side = min(n, _MOST_CELLS_A_SIDE)
    band = np.empty(n, int)
    band[np.argsort(-signs, kind="stable")] = np.arange(n) * side // n
    counts = np.zeros((side, side))
    np.add.at(counts, (band[edges.row], band[edges.col]), -signs[edges.row] * signs[edges.col])
    caption = (
        f"{sizes.replace(' (blue)', '')}. The adjacency matrix, sorted by side: edges that cross "
        "are blue, and those within a side orange."
    )
    return _figure(caption, cells("Adjacency by side", counts))


def _graph(signs: Array, nodes: Array, adjacency: Sparse) -> Drawing:
    import networkx  # It is slow to import, and seldom needed.

    graph, drawing = networkx.from_scipy_sparse_array(adjacency), Drawing("The graph")
    layout = networkx.spring_layout(graph, weight=None, seed=0, iterations=150)
    x, y = (np.array([layout[k] for k in graph]) * [WIDTH / 2 - 50, HEIGHT / 2 - 18]).T
    x, y = x + WIDTH / 2, y + HEIGHT / 2
    for i, j in graph.edges:
        style = "crossing" if signs[i] != signs[j] else "grid"
        drawing.add("line", style, x1=x[i], y1=y[i], x2=x[j], y2=y[j])
    for k, node in enumerate(nodes.tolist()):
        drawing.add("circle", "one" if signs[k] > 0 else "two", str(node), cx=x[k], cy=y[k], r=5)
        if len(nodes) <= _MOST_NAMES:
            drawing.add("text", "middle name", _shortened(str(node)), x=x[k], y=y[k] - 8)
    return drawing


def _shortened(name: str) -> str:
    return name if len(name) <= _MOST_LETTERS else name[: _MOST_LETTERS - 1] + "…"


def _strip(values: Array) -> Drawing:
    """A vector, folded into rows."""
    values = values[_some(len(values))]
    columns = len(values) if len(values) <= 12 else math.ceil(math.sqrt(1.6 * len(values)))
    return cells("Answer", np.r_[values, np.zeros(-len(values) % columns)].reshape(-1, columns))


def _entries(x: Array) -> Figure:
    if x.ndim == 2:
        return _headings(x[: len(x) // x.shape[1] * x.shape[1]].reshape(-1, *x.shape[1:] * 2), None)
    if np.iscomplexobj(x):
        shown, drawing = x[_some(len(x))] / (abs(x).max() or 1), Drawing("x")
        radius = HEIGHT / 2 - 14
        drawing.add("circle", "frame", cx=WIDTH / 2, cy=HEIGHT / 2, r=radius)
        for z in shown * radius:
            drawing.add("circle", "one", cx=WIDTH / 2 + z.real, cy=HEIGHT / 2 - z.imag, r=3.5)
        return _figure("The entries of x in the complex plane, around 0.", drawing)
    if np.isin(x, (-1, 0, 1)).all() and len(x) > 1:
        caption = f"The entries of x, row by row: {(x == 1).sum():,} of {len(x):,} are 1 (blue)."
        return _figure(caption, _strip(x))
    return _vectors(x[None], "The entries of x")


def _vectors(vectors: Array, caption: str) -> Figure:
    places = _some(vectors.shape[1])
    chart = Chart("Answer", places, np.r_[0, vectors[:, places].ravel()], "index")
    for vector, style in zip(vectors, ("one", "two"), strict=False):
        chart.dots(places, vector[places], style)
    return _figure(caption + (" and of the second." if len(vectors) > 1 else "."), chart)


def _headings(matrices: Array, nodes: Array | None) -> Figure:
    places, first = _some(len(matrices)), matrices[:, :, 0]
    turned = first[:, 0] if first.shape[1] == 1 else first[:, 0].real + 1j * first[:, 1].real
    chart = Chart("Headings", places, np.array([-180.0, 180.0]), "node, in order")
    names = [] if nodes is None else nodes[places].tolist()
    chart.dots(places, np.degrees(np.angle(turned[places])), "one", names)
    return _figure("The angle by which each matrix turns the first axis, in degrees.", chart)


def _submatrix(rows: Array, columns: Array) -> Figure:
    sizes = [min(int(chosen.max(initial=0)) + 1, _MOST_CELLS_A_SIDE) for chosen in (rows, columns)]
    is_chosen = np.outer(np.isin(np.arange(sizes[0]), rows), np.isin(np.arange(sizes[1]), columns))
    caption = f"The {len(rows):,} rows and {len(columns):,} columns chosen, from the top left."
    return _figure(caption, cells("Submatrix", is_chosen.astype(float)))

"""From the inputs of a pose graph to its network, with what the user should know of its anchors."""

from collections.abc import Iterator

import numpy as np

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import InvalidProblem, quoted
from smoothsdp.formats.content import Columns
from smoothsdp.inputs.dense import LARGEST
from smoothsdp.inputs.nodes import number_nodes, to_ids
from smoothsdp.inputs.pose_graphs import MeasuredPoses, rows_of
from smoothsdp.solver.poses.layout import Layout
from smoothsdp.solver.poses.network import Network

# A fixed matrix that is further than this from a rotation is replaced by the nearest.
_EXACT = 1e-13


def landmarks_in(sightings: Columns | None, priors: Columns | None) -> Array:
    ids = [] if sightings is None else sightings["landmark"].tolist()
    ids += [] if priors is None else priors["i"][priors["is_landmark"]].tolist()
    return number_nodes(to_ids(ids, "landmark {}"), None, "")[0]


def network_of(
    graph: MeasuredPoses, sightings: Columns | None, priors: Columns | None, landmarks: Array
) -> Network:
    """Its edges are the measurements, then the sightings, then the priors that are not fixed."""
    d, poses = graph.d, len(graph.nodes)
    frames = poses + (priors is not None)
    edges = [
        (
            graph.first, graph.second, graph.matrices, graph.translations,
            0 * graph.translations, graph.weights, graph.translation_weights,
        )
    ]  # fmt: skip
    fixed: tuple[Array, Array, Array] = np.zeros(0, int), np.zeros((0, d, d)), np.zeros((0, d))
    if sightings:
        first = _poses(sightings["i"], graph, "sightings")
        second, count = frames + rows_of(sightings["landmark"], landmarks), len(first)
        moves, unturned = sightings["translation"], np.tile(np.eye(d), (count, 1, 1))
        weights = np.zeros(count), sightings["translation_weight"]
        edges.append((first, second, unturned, moves, 0 * moves, *weights))
    if priors:
        is_landmark, is_fixed = priors["is_landmark"], priors["fixed"]
        second = frames + rows_of(priors["i"], landmarks)
        second[~is_landmark] = _poses(priors["i"][~is_landmark], graph, "priors")
        keys = "matrix", "translation", "offset", "weight", "translation_weight"
        columns = np.full(len(second), poses), second, *(priors[key] for key in keys)
        edges.append(tuple(column[~is_fixed] for column in columns))  # type: ignore[arg-type]
        fixed = _fixed(second[is_fixed], {key: each[is_fixed] for key, each in priors.items()})
    arrays = [*map(np.concatenate, zip(*edges, strict=True)), *fixed]
    network = Network(poses, priors is not None, len(landmarks), *arrays)
    _check_sizes(network)
    return network


def _poses(ids: Array, graph: MeasuredPoses, field: str) -> Indices:
    rows = rows_of(ids, graph.nodes)
    if (rows < 0).any():
        raise InvalidProblem(
            f"no measurement names the pose {quoted(ids.tolist()[rows.argmin()])}; correct the id, "
            'or give the measurements by column and list it in their "nodes"',
            field,
        )
    return rows


def _fixed(nodes: Indices, priors: Columns) -> tuple[Indices, Reals, Reals]:
    if len(repeated := np.flatnonzero(np.bincount(nodes)[nodes] > 1)):
        node = quoted(priors["i"].tolist()[repeated[0]])
        raise InvalidProblem(f"the node {node} is fixed twice; fix it once", "priors")
    left, sizes, right = np.linalg.svd(matrices := priors["matrix"])
    is_off = abs(sizes - 1).max(axis=1, initial=0) > _EXACT
    return nodes, np.where(is_off[:, None, None], left @ right, matrices), priors["translation"]


def _check_sizes(network: Network) -> None:
    lengths = network.translations, network.offsets, network.fixed_translations
    longest = max(float(abs(each).max(initial=0)) for each in lengths)
    if longest > (LARGEST / max(float(network.translation_weights.max()), 1)) ** 0.5:
        raise InvalidProblem(
            f"a translation of {longest:g} is too large: its square, times the largest "
            f"translation_weight, is above {LARGEST:g}; rescale the data",
            "measurements",
        )


def free_anchors(network: Network, layout: Layout) -> Indices:
    """The poses that are the identity only because something has to be."""
    anchors = layout.anchors[layout.anchors < network.poses]
    return anchors[~np.isin(anchors, network.fixed)]


def notes_on_anchors(network: Network, layout: Layout, nodes: Array) -> Iterator[tuple[str, str]]:
    """The codes and messages of warnings about what the measurements leave open."""
    anchors = nodes[free_anchors(network, layout)].tolist()
    if len(anchors) == 1 and not network.has_world:
        yield (
            "anchor_assumed",
            f"nothing is fixed and there is no prior, so the first pose, {quoted(anchors[0])}, is "
            "the identity",
        )
    elif anchors:
        yield (
            "disconnected",
            f"nothing relates {len(anchors)} component(s) of the graph to "
            f"{'the priors and fixed nodes' if network.has_world else 'one another'}; each is "
            f"solved with its first pose as the identity, and those are {quoted(anchors)}",
        )
    if loose := len(layout.by_moves.heads) - len(layout.components.heads):
        yield (
            "underdetermined",
            f"no translation with a weight above 0 places {loose} part(s) of the graph; the first "
            "position of each is 0",
        )
    if _lacks_heading(network):
        yield (
            "underdetermined",
            f"no prior gives a rotation, and fewer than {network.d} nodes have a known position, "
            "so the whole answer can be turned about them at no cost",
        )


def _lacks_heading(network: Network) -> bool:
    is_prior = network.is_from_world
    has_heading = network.weights[is_prior].any() or (network.fixed < network.poses).any()
    placed = np.r_[network.second[is_prior & (network.translation_weights > 0)], network.fixed]
    return not has_heading and 0 < len(np.unique(placed)) < network.d

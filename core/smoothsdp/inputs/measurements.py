"""Measurements of the matrices that relate pairs of nodes, from JSON or from a pose graph."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smoothsdp.arrays import Array, Indices, Reals
from smoothsdp.errors import InvalidProblem, inside
from smoothsdp.formats.content import Poses
from smoothsdp.inputs import schemas
from smoothsdp.inputs.dense import LARGEST, describe, is_sequence, to_array
from smoothsdp.inputs.matrices import read_vector
from smoothsdp.inputs.nodes import number_nodes, read_nodes, to_ids
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, expect_keys, read_by
from smoothsdp.inputs.stacks import read_stack
from smoothsdp.inputs.symmetry import check_scale

_FORMS = 'a g2o or TORO file, or a list of {"i", "j", "matrix", "weight"}'


@dataclass(frozen=True)
class MeasuredGraph:
    """Measurement k says that R[second[k]] ≈ R[first[k]]·matrices[k]."""

    nodes: Array
    first: Indices
    second: Indices
    matrices: Array
    weights: Reals
    locate: Callable[[int], str]

    @property
    def d(self) -> int:
        return int(self.matrices.shape[1])

    @cached_property
    def component(self) -> Indices:
        """For each node, the number of its connected component."""
        used, shape = self.weights > 0, (len(self.nodes),) * 2
        links = sparse.csr_array((self.weights[used], (self.first[used], self.second[used])), shape)
        component: Indices = connected_components(links, directed=False)[1]
        return component

    @cached_property
    def anchors(self) -> Indices:
        """The first node of each component."""
        return np.unique(self.component, return_index=True)[1]

    def refuse_first(self, is_wrong: Array, cause: Callable[[int], str]) -> None:
        if is_wrong.any():
            k = int(is_wrong.argmax())
            i, j = self.nodes[[self.first[k], self.second[k]]].tolist()
            raise InvalidProblem(f"{self.locate(k)}, from {i!r:.40} to {j!r:.40}: {cause(k)}")

    def check_weights(self, weights: Reals, name: str) -> None:
        self.refuse_first(
            ~((weights >= 0) & (weights <= LARGEST)),
            lambda k: f"the {name} is {weights[k]:g}, but it must be from 0 to {LARGEST:g}",
        )
        check_scale(weights)

    def as_request(self) -> dict[str, Any]:
        ends = {"i": self.nodes[self.first], "j": self.nodes[self.second]}
        return {**ends, "matrix": self.matrices, "weight": self.weights, "nodes": self.nodes}


def read_measured(value: Any, field: FieldReading) -> MeasuredGraph:
    """From what `field.open` gave."""
    if isinstance(value, Poses):
        graph = _from_poses(value)
    elif isinstance(value, Mapping):
        graph = _from_columns(value, field, "matrix[{}]")
    elif is_sequence(value):
        graph = _from_columns(_as_columns(value), field, "[{}].matrix")
    else:
        what = describe(value) if isinstance(value, str | float | int | None) else "a matrix file"
        raise InvalidProblem(f"expected {_FORMS}, but got {what}")
    field.reading.limits.check_shape((len(graph.nodes) * graph.d,))
    graph.check_weights(graph.weights, "weight")
    return graph


def _read_measurements(value: Any, field: FieldReading) -> MeasuredGraph:
    graph = read_measured(field.open(value), field)
    if len(graph.anchors) > 1:
        which = "measurements" if graph.weights.all() else "measurements with a weight above 0"
        field.warn(
            "disconnected",
            f"the {which} fall into {len(graph.anchors)} components, which nothing relates; "
            "each is solved, with its first node as the identity",
        )
    return graph


def _from_poses(poses: Poses) -> MeasuredGraph:
    nodes = np.union1d(poses.ends, poses.vertices)
    first, second = np.searchsorted(nodes, poses.ends.T)
    return MeasuredGraph(nodes, first, second, poses.matrices, poses.weights, poses.locate)


def _as_columns(items: Any) -> dict[str, list[Any]]:
    if not len(items):
        raise InvalidProblem("it is empty; give at least one measurement")
    for k, item in enumerate(items):
        with inside(f"[{k}]"):
            if not isinstance(item, Mapping):
                raise InvalidProblem(f'expected {{"i", "j", "matrix"}}, but got {describe(item)}')
            expect_keys(item, "a measurement", ["i", "j", "matrix"], ["weight"])
    columns = {key: [item[key] for item in items] for key in ("i", "j", "matrix")}
    weights = [item.get("weight", 1.0) for item in items]
    return columns | {"weight": to_array(weights, 1, "the weight of measurement").tolist()}


def _from_columns(value: Mapping[Any, Any], field: FieldReading, where: str) -> MeasuredGraph:
    expect_keys(value, "measurements given by column", ["i", "j", "matrix"], ["weight", "nodes"])
    if not (is_sequence(value["i"]) and is_sequence(value["j"])):
        raise InvalidProblem(f"expected {_FORMS}; put a single measurement in a list too")
    matrices = read_stack(value["matrix"], field, where)
    count, d, columns = matrices.shape
    if d != columns or not matrices.size:
        raise InvalidProblem(f"it is {d}×{columns}, but it must be square", where.format(0))
    weights = np.ones(count) if value.get("weight") is None else read_vector(value["weight"], field)
    if not len(value["i"]) == len(value["j"]) == len(weights) == count or np.iscomplexobj(weights):
        raise InvalidProblem("i, j, matrix and weight must be one length, and the weights real")
    pairs: Array | list[Any]
    if all(isinstance(value[key], np.ndarray) and value[key].dtype == np.int64 for key in "ij"):
        pairs = np.c_[value["i"], value["j"]].ravel()
    else:
        pairs = [end for pair in zip(value["i"], value["j"], strict=True) for end in pair]
    listed = None if value.get("nodes") is None else read_nodes(value["nodes"])
    nodes, rows = number_nodes(to_ids(pairs, "measurement {}", 2), listed, "measurement {}")
    return MeasuredGraph(nodes, rows[::2], rows[1::2], matrices, weights, "measurement {}".format)


Measurements = Annotated[
    MeasuredGraph,
    read_by(_read_measurements, schemas.Measurements),
    PlainSerializer(MeasuredGraph.as_request),
    TAKES_FILE,
]

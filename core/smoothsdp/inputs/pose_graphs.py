"""The inputs of a pose graph: measurements between poses, sightings of landmarks, and priors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer

from smoothsdp.arrays import Array, Reals, is_complex
from smoothsdp.errors import InvalidProblem, inside
from smoothsdp.formats.content import Columns, Poses
from smoothsdp.inputs import schemas
from smoothsdp.inputs.dense import describe, is_sequence, to_array
from smoothsdp.inputs.measurements import MeasuredGraph, read_measured
from smoothsdp.inputs.nodes import to_ids
from smoothsdp.inputs.reading import TAKES_FILE, FieldReading, expect_keys, read_by

# The axes of each numeric field of one record, all of the length d.
_AXES = {"matrix": 2, "translation": 1, "offset": 1, "weight": 0, "translation_weight": 0}
_FURTHER = ("translation", "translation_weight", "information")
_SIGHTING = ["i", "landmark", "translation", "translation_weight"]
_PRIOR = ["i", "is_landmark", "fixed", *_AXES]


@dataclass(frozen=True)
class MeasuredPoses(MeasuredGraph):
    """Measurement k also says that t[second[k]] ≈ t[first[k]] + R[first[k]]·translations[k]."""

    translations: Reals
    translation_weights: Reals
    information: Reals | None
    """The upper triangles that the weights came from, in g2o's order."""
    sightings: list[Columns]
    priors: list[Columns]
    """Those of the same file. The kind moves them into its own fields."""

    def as_request(self) -> dict[str, Any]:
        further = self.translations, self.translation_weights, self.information
        return super().as_request() | dict(zip(_FURTHER, further, strict=True))


def _read_poses(value: Any, field: FieldReading) -> MeasuredPoses:
    value, further = _split(field.open(value, "poses"))
    graph = read_measured(value, field)
    d, count = graph.d, len(graph.first)
    if d not in (2, 3) or is_complex(graph.matrices):
        raise InvalidProblem(f"the matrices must be real, and 2×2 or 3×3; these are {d}×{d}")
    if further.get("translation") is None:
        raise InvalidProblem("it needs the field 'translation'; without, set kind to rotation_sync")
    translations = _numbers(further["translation"], "translation", (count, d))
    weights, information = np.ones(count), None
    if further.get("translation_weight") is not None:
        weights = _numbers(further["translation_weight"], "translation_weight", (count,))
    if further.get("information") is not None:
        information = _numbers(further["information"], "information", (count, 6 if d == 2 else 21))
    graph.check_weights(weights, "translation_weight")
    ties = (value.sightings, value.priors) if isinstance(value, Poses) else ([], [])
    shared = graph.nodes, graph.first, graph.second, graph.matrices, graph.weights, graph.locate
    return MeasuredPoses(*shared, translations, weights, information, *ties)


def _split(value: Any) -> tuple[Any, Mapping[str, Any]]:
    """What `rotation_sync` would be given, and the columns beyond that."""
    if isinstance(value, Poses):
        return value, value.further
    if isinstance(value, Mapping):
        expect_keys(
            value,
            "measurements given by column",
            ["i", "j", "matrix"],
            ["weight", "nodes", *_FURTHER],
        )
        return {key: item for key, item in value.items() if key not in _FURTHER}, value
    if not is_sequence(value):
        return value, {}
    items = _records(
        value,
        "a measurement",
        ["i", "j", "matrix", "translation"],
        ["weight", "translation_weight"],
    )
    further = {
        "translation": [item["translation"] for item in items],
        "translation_weight": [item.get("translation_weight", 1.0) for item in items],
    }
    return [{k: v for k, v in item.items() if k not in _FURTHER} for item in items], further


def _records(
    value: Any, what: str, required: list[str], optional: list[str]
) -> list[dict[str, Any]]:
    """Without their fields that are null."""
    if not is_sequence(value):
        raise InvalidProblem(f"expected a list, but got {describe(value)}")
    records = []
    for k, item in enumerate(value):
        with inside(f"[{k}]"):
            if not isinstance(item, Mapping):
                raise InvalidProblem(f"expected {what} as an object, but got {describe(item)}")
            records.append({key: each for key, each in item.items() if each is not None})
            expect_keys(records[-1], what, required, optional)
    return records


def _numbers(value: Any, name: str, shape: tuple[int, ...]) -> Reals:
    """A column of real numbers."""
    for k, item in enumerate(value if isinstance(value, list | tuple) and shape[1:] else ()):
        if not is_sequence(item) or len(item) != shape[1]:
            size = "×".join(map(str, shape[1:]))
            raise InvalidProblem(
                f"expected {size} numbers, but got {describe(item)}", f"[{k}].{name}"
            )
    array = to_array(value, len(shape), name)
    if array.shape != shape or is_complex(array):
        raise InvalidProblem(f"{name} must be real, and of the shape {shape}, not {array.shape}")
    return array


def _read_sightings(value: Any, field: FieldReading) -> Columns | None:
    if value is not None and not _is_stored(value):
        items = _records(value, "a sighting", _SIGHTING[:3], _SIGHTING[3:])
        value = {key: [item.get(key, 1.0) for item in items] for key in _SIGHTING}
    return _checked(value, _SIGHTING, field)


def _read_priors(value: Any, field: FieldReading) -> Columns | None:
    if value is not None and not _is_stored(value) and "measurements" in field.earlier:
        items = _records(value, "a prior", [], ["i", "landmark", *_AXES, "fixed"])
        for k, item in enumerate(items):
            with inside(f"[{k}]"):
                items[k] = _completed(item, field.earlier["measurements"].d)
        value = {key: [item[key] for item in items] for key in _PRIOR}
    return _checked(value, _PRIOR, field)


def _is_stored(value: Any) -> bool:
    """A stored problem has these by column."""
    return isinstance(value, Mapping) and isinstance(value.get("i"), np.ndarray)


def _completed(prior: dict[str, Any], d: int) -> dict[str, Any]:
    """With every field. What is not known has the weight 0."""
    is_landmark, is_fixed = "landmark" in prior, prior.get("fixed", False)
    if is_landmark == ("i" in prior):
        raise InvalidProblem('give either "i", for a pose, or "landmark"')
    if not isinstance(is_fixed, bool | np.bool_):
        raise InvalidProblem(f"expected true or false, but got {describe(is_fixed)}", "fixed")
    if is_landmark and prior.keys() & {"matrix", "offset"}:
        raise InvalidProblem('a landmark has only a position, so give it only a "translation"')
    if not prior.keys() & {"matrix", "translation"}:
        raise InvalidProblem('it needs a "matrix", a "translation", or both')
    if "weight" in prior and "matrix" not in prior:
        raise InvalidProblem(
            '"weight" is for a "matrix"; that of a position is "translation_weight"'
        )
    if "translation" not in prior and prior.keys() & {"offset", "translation_weight"}:
        raise InvalidProblem('"offset" and "translation_weight" need a "translation"')
    needed = {"translation"} if is_landmark else {"translation", "matrix"}
    if is_fixed and prior.keys() & {"matrix", "translation", "offset"} != needed:
        raise InvalidProblem(
            'a fixed pose needs a "matrix" and a "translation", and no "offset"; to hold only one '
            "of the two, give it a large weight"
        )
    absent = {"matrix": np.eye(d).tolist(), "translation": [0.0] * d, "offset": [0.0] * d}
    weights = {"weight": "matrix" in prior, "translation_weight": "translation" in prior}
    known = {"i": prior.get("landmark"), "is_landmark": is_landmark, "fixed": False}
    return absent | weights | known | prior


def _checked(value: Any, keys: list[str], field: FieldReading) -> Columns | None:
    """None without records, and where the measurements have a fault to be named first."""
    if value is None or "measurements" not in field.earlier or not (count := len(value["i"])):
        return None
    expect_keys(value, "a list given by column", keys, [])
    columns, d = {}, field.earlier["measurements"].d
    for key in keys:
        if key in _AXES:
            columns[key] = _numbers(value[key], key, (count, *[d] * _AXES[key]))
        elif key in ("i", "landmark"):
            columns[key] = to_ids(value[key], "item {}")
        else:
            columns[key] = np.array(value[key], bool)
        if key.endswith("weight") and (is_negative := columns[key] < 0).any():
            raise InvalidProblem("it must not be negative", f"[{is_negative.argmax()}].{key}")
    return columns


def joined(parts: Sequence[Columns | None]) -> Columns | None:
    given = [part for part in parts if part]
    return (
        {key: np.concatenate([part[key] for part in given]) for key in given[0]} if given else None
    )


def rows_of(ids: Array, nodes: Array) -> Array:
    """Where each id stands among the nodes, or −1."""
    row_of = {node: row for row, node in enumerate(nodes.tolist())} if len(ids) else {}
    return np.array([row_of.get(each, -1) for each in ids.tolist()], int)


PoseMeasurements = Annotated[
    MeasuredPoses,
    read_by(_read_poses, schemas.PoseMeasurements),
    PlainSerializer(MeasuredPoses.as_request),
    TAKES_FILE,
]
_AS_IT_IS = PlainSerializer(lambda columns: columns)
Sightings = Annotated[
    Columns | None, read_by(_read_sightings, list[schemas.Sighting] | None), _AS_IT_IS
]
Priors = Annotated[Columns | None, read_by(_read_priors, list[schemas.Prior] | None), _AS_IT_IS]

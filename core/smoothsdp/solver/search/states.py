"""Where a search stands, and that as arrays: for a checkpoint, another worker or the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smoothsdp.arrays import Array, Reals
from smoothsdp.solver.control import Parcel
from smoothsdp.solver.search.nodes import Bound, Cuts, Node, Start


@dataclass(frozen=True)
class State:
    signs: Reals
    """The best that are known."""
    open: Sequence[Node]
    leaves: Sequence[Node] | None = ()
    """The closed nodes. None once they are too many to keep."""
    closed_bound: float = math.inf
    """The least bound of a closed node."""
    visits: int = 0
    """The nodes whose bound has been worked on."""
    helpers: Sequence[str] = ()
    """The other workers that have done some of that."""
    seconds: float = 0.0
    relief: Reals | None = None
    """What is taken off the cost while multipliers are sought. See `rounding.penalties`."""

    def packed(self) -> Parcel:
        starts = [node.start for node in self.open if node.start]
        return vars(self) | {
            "open": packed_nodes(self.open),
            "leaves": None if self.leaves is None else packed_nodes(self.leaves),
            "closed_bound": np.array([self.closed_bound]),  # JSON has no infinity.
            "starts": {
                "entries": _joined([start.Y.ravel() for start in starts]),
                "shapes": [[*start.Y.shape, start.rounds] for start in starts],
                **_packed_cuts([start.cuts for start in starts]),
            },
        }

    @classmethod
    def of(cls, parcel: Parcel) -> "State":
        fields = dict(parcel)
        starts, leaves = fields.pop("starts"), parcel["leaves"]
        entries = _parts(starts["entries"], [rows * rank for rows, rank, _ in starts["shapes"]])
        each = zip(_nodes(parcel["open"]), entries, starts["shapes"], _cuts(starts), strict=True)
        fields["open"] = [
            replace(node, start=Start(Y.reshape(rows, rank), cuts, rounds))
            for node, Y, (rows, rank, rounds), cuts in each
        ]
        fields["leaves"] = None if leaves is None else _nodes(leaves)
        fields["closed_bound"] = float(parcel["closed_bound"][0])
        return cls(**fields)


def packed_nodes(nodes: Sequence[Node]) -> Parcel:
    """Their ties and bounds, under the names of the fields of `result.Tree`."""
    return {
        "tie_counts": np.array([len(node.ties) for node in nodes], np.int64),
        "ties": np.array([tie for node in nodes for tie in node.ties], np.int32).reshape(-1, 2),
        "bounds": np.array([node.bound.value for node in nodes]),
        "y": np.array([node.bound.y for node in nodes]),
        **_packed_cuts([node.bound.cuts for node in nodes]),
    }


def _nodes(packed: Parcel) -> list[Node]:
    ties = (
        tuple(map(tuple, each.tolist())) for each in _parts(packed["ties"], packed["tie_counts"])
    )
    bounds = map(Bound, packed["bounds"].tolist(), map(np.copy, packed["y"]), _cuts(packed))
    return list(map(Node, ties, bounds))


def _packed_cuts(cuts: Sequence[Cuts]) -> Parcel:
    return {
        "cut_counts": np.array([len(each.multipliers) for each in cuts], np.int64),
        "cuts": _joined([each.literals for each in cuts]),
        "cut_multipliers": _joined([each.multipliers for each in cuts]),
    }


def _cuts(packed: Parcel) -> list[Cuts]:
    parts = (_parts(packed[name], packed["cut_counts"]) for name in ("cuts", "cut_multipliers"))
    return list(map(Cuts, *parts))


def _joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate(arrays) if arrays else np.zeros(0)


def _parts(array: Array, counts: Sequence[int]) -> list[Array]:
    """Copies, since a view would keep all of the array alive."""
    return [part.copy() for part in np.split(array, np.cumsum(counts, dtype=int))[:-1]]

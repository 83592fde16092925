"""What a reader returns, before it is understood as a matrix or as a graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from smoothsdp.arrays import Array, Indices

Symmetry = Literal["general", "symmetric", "hermitian", "skew-symmetric"]
Columns: TypeAlias = dict[str, Array]
"""A list of records, as an array for each of their fields in a request."""


def _by_position(k: int) -> str:
    return f"entry {k}"


@dataclass(frozen=True)
class Entries:
    """The entries of a sparse matrix as they were listed, repeats included. Indices start at 0."""

    shape: tuple[int, int]
    row: Indices
    col: Indices
    data: Array
    symmetry: Symmetry = "general"
    """Unless it is general, an entry stands for its mirror image too."""
    first_index: int = 0
    """What the input calls the first row."""
    is_edge_list: bool = False
    """Whether a repeated entry says the same thing again, where a matrix would add it."""
    locate: Callable[[int], str] = _by_position
    """Where the k-th entry stands in the input, for messages."""
    nodes: Array | None = None
    """The input's names for the rows, where it has some."""
    is_multigraph: bool = False
    """Whether the input declares that it has parallel edges, which then add up."""


@dataclass(frozen=True)
class Table:
    """A dense array."""

    values: Array
    first_index: int = 0
    names: Array | None = None
    """The labels of the rows, where it has some."""


@dataclass(frozen=True)
class Document:
    """A JSON value, to be read as if it stood in the request."""

    value: Any


@dataclass(frozen=True)
class Poses:
    """What a pose graph measures: R_j ≈ R_i·matrices[k] for (i, j) = ends[k].

    The last three fields are empty unless whole poses are wanted.
    """

    ends: Indices
    matrices: Array
    weights: Array
    vertices: Indices
    """The ids of the poses that are declared, with or without a measurement."""
    locate: Callable[[int], str]
    further: Columns
    """The other columns of the measurements."""
    sightings: list[Columns]
    priors: list[Columns]


@dataclass(frozen=True)
class Program:
    """A whole SDP over a block-diagonal X. Matrix 0 is the cost, and ⟨matrix i, X⟩ = b[i − 1].

    Any further matrices give the file's scalar variables, as ⟨matrix, X⟩ + `variable_offsets`.
    Rows and columns are those of X, from 0. Both triangles are listed, and repeats add up.
    """

    block_sizes: Indices
    """Negative for a diagonal block."""
    sense: Literal["min", "max"]
    b: Array
    matrix: Indices
    row: Indices
    col: Indices
    data: Array
    offset: float = 0.0
    """The constant of the objective."""
    offset_error: float = 0.0
    """How far roundoff can have moved it from the file's."""
    variable_offsets: Array | None = None
    left_out: tuple[str, ...] = ()
    """What the file asks for beyond this SDP, such as integer variables, and where it does so."""


@dataclass(frozen=True)
class Model:
    """offset + Σ data[k]·x[row[k]]·x[col[k]] over binary x, where row = col marks a linear term."""

    terms: Entries
    variables: Literal["binary", "spin"]
    offset: float = 0.0
    sense: Literal["min", "max"] | None = None
    """None where the file does not say."""


Content: TypeAlias = Entries | Table | Document | Poses | Program | Model

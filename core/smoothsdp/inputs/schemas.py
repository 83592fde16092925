"""The JSON forms of matrices and graphs, for the OpenAPI document.

Requests are not validated against these: the readers beside this file are far faster on large
arrays, and name the entry at fault.
"""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from smoothsdp.formats.hints import FileOptions
from smoothsdp.options import Fields


class FileReference(FileOptions):
    """A file part of the same multipart form."""

    file: str
    """The name of the part."""
    format: str | None = None
    """Such as `gset`, `metis`, `edge_list` or `table`. Told from the content by default."""


class SparseMatrix(Fields):
    """Coordinates, counted from 0. Entries at one position add up."""

    shape: tuple[int, int]
    row: list[int]
    col: list[int]
    data: list[float]


RealMatrix: TypeAlias = list[list[float]] | SparseMatrix | FileReference


class ComplexMatrix(Fields):
    real: RealMatrix
    imag: RealMatrix


RealVector: TypeAlias = list[float] | FileReference


class ComplexVector(Fields):
    real: RealVector
    imag: RealVector


class LowRankMatrix(Fields):
    """sparse + factor·diag(weights)·factorᴴ."""

    sparse: RealMatrix | ComplexMatrix | None = None
    factor: RealMatrix | ComplexMatrix
    weights: RealVector | None = None
    """One for each column of `factor`; 1 by default."""


Matrix: TypeAlias = RealMatrix | ComplexMatrix | LowRankMatrix
Vector: TypeAlias = RealVector | ComplexVector
Stack: TypeAlias = list[list[list[float]]] | FileReference


class ComplexStack(Fields):
    real: Stack
    imag: Stack


class SparseStack(Fields):
    """Coordinates in a list of matrices, counted from 0."""

    shape: tuple[int, int, int]
    index: list[int]
    """Which matrix each entry belongs to."""
    row: list[int]
    col: list[int]
    data: list[float] | ComplexVector
    factor: RealMatrix | ComplexMatrix | None = None
    """Its column k, v, adds weights[k]·v·vᴴ to the matrix owner[k]."""
    weights: RealVector | None = None
    owner: list[int] | None = None


MatrixList: TypeAlias = list[Matrix] | ComplexStack | SparseStack | FileReference
BlockValues: TypeAlias = float | Matrix | list[Matrix] | ComplexStack
Node: TypeAlias = int | str


class EdgeList(Fields):
    edges: list[tuple[Node, Node] | tuple[Node, Node, float]]
    """Each is [u, v] or [u, v, weight]; the weight is 1 by default."""
    nodes: list[Node] | None = None
    """All nodes, isolated ones too, in the order for the answer."""


class NamedAdjacency(Fields):
    adjacency: RealMatrix
    nodes: Annotated[list[Node], Field(description="A name for each row.")]


Graph: TypeAlias = EdgeList | NamedAdjacency | RealMatrix | LowRankMatrix


class ProgramEntries(Fields):
    """Entry k puts data[k] at (row[k], col[k]) of the cost if matrix[k] is 0, and else of that
    constraint, counted from 1. Rows are those of the whole X, and both triangles are listed."""

    block_sizes: list[int]
    sense: Literal["min", "max"]
    b: list[float]
    matrix: list[int]
    row: list[int]
    col: list[int]
    data: list[float]
    offset: float = 0
    """A constant that is added to the objective."""
    offset_error: float = 0
    variable_offsets: list[float] | None = None


Program: TypeAlias = (
    FileReference
    | Annotated[str, Field(description="The text of an SDPA or CBF file.")]
    | ProgramEntries
)


class Measurement(Fields):
    """It says that R_j ≈ R_i·matrix."""

    i: Node
    j: Node
    matrix: Matrix
    weight: float = 1.0


class MeasurementColumns(Fields):
    """The same as a list of measurements, with a list for each field."""

    i: list[Node]
    j: list[Node]
    matrix: Stack | ComplexStack
    weight: RealVector | None = None
    nodes: list[Node] | None = None
    """All nodes, unmeasured ones too, in the order for the answer."""


Measurements: TypeAlias = list[Measurement] | MeasurementColumns | FileReference


class PoseMeasurement(Measurement):
    """It also says that t_j ≈ t_i + R_i·translation."""

    translation: list[float]
    translation_weight: float = 1.0


class PoseColumns(MeasurementColumns):
    """The same as a list of measurements, with a list for each field."""

    translation: list[list[float]]
    translation_weight: list[float] | None = None
    information: list[list[float]] | None = None
    """For each, the numbers that end its line in g2o. They are only copied into `answer.g2o`."""


PoseMeasurements: TypeAlias = list[PoseMeasurement] | PoseColumns | FileReference


class Sighting(Fields):
    """The landmark is at about t_i + R_i·translation. Landmarks have ids of their own."""

    i: Node
    landmark: Node
    translation: list[float]
    translation_weight: float = 1.0


class Prior(Fields):
    """Where the pose `i`, or the landmark, is in the world."""

    i: Node | None = None
    landmark: Node | None = None
    matrix: list[list[float]] | None = None
    """The pose's rotation, if it is known."""
    translation: list[float] | None = None
    """Its position, if that is known."""
    offset: list[float] | None = None
    """The point whose position that is, such as an antenna, in the pose's own axes."""
    weight: float = 1.0
    translation_weight: float = 1.0
    fixed: bool = False
    """True holds it exactly there, whatever the weights."""

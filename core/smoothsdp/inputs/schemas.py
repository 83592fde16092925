"""The JSON forms of matrices and graphs, for the OpenAPI document.

Requests are not validated against these: the readers beside this file are far faster on large
arrays, and name the entry at fault.
"""

from typing import Annotated, TypeAlias

from pydantic import Field

from smoothsdp.options import Fields


class FileReference(Fields):
    """A file part of the same multipart form."""

    file: str
    """The name of the part."""
    format: str | None = None
    """`gset`, `matrix_market`, `npy`, `npz` or `json`. Told from the content by default."""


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


Matrix: TypeAlias = RealMatrix | ComplexMatrix
Vector: TypeAlias = list[float] | FileReference
Node: TypeAlias = int | str


class EdgeList(Fields):
    edges: list[tuple[Node, Node] | tuple[Node, Node, float]]
    """Each is [u, v] or [u, v, weight]; the weight is 1 by default."""
    nodes: list[Node] | None = None
    """All nodes, isolated ones too, in the order for the answer."""


class NamedAdjacency(Fields):
    adjacency: RealMatrix
    nodes: Annotated[list[Node], Field(description="A name for each row.")]


Graph: TypeAlias = EdgeList | NamedAdjacency | RealMatrix

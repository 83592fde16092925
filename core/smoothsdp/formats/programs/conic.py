"""A problem with scalar variables and matrix inequalities, restated over one block-diagonal X.

It stays the same problem, and never becomes its dual, so that a bound is on the right side and a
ray means what it says. Each inequality gets a slack in X, and free variables are eliminated.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, Sparse
from smoothsdp.formats.content import Program
from smoothsdp.formats.programs.elimination import eliminate
from smoothsdp.formats.source import Source

# The cone of a scalar is its sign, 1, −1 or 0, or else this.
FREE = 2


class Terms(NamedTuple):
    """Term k adds value[k] times unknown[k] to function[k].

    The functions are the objective, the scalar constraints, and the lower triangles of the matrix
    constraints. The unknowns are the number 1, the scalar variables, and the lower triangles of the
    matrix variables. Triangles go row by row.
    """

    function: Indices
    unknown: Indices
    value: Reals


@dataclass(frozen=True)
class Conic:
    sense: Literal["min", "max"]
    variable_cones: Indices
    constraint_cones: Indices
    variable_sizes: Indices
    """Of the semidefinite variables."""
    constraint_sizes: Indices
    """Of the semidefinite constraints."""
    terms: Terms


def triangle_starts(sizes: Indices) -> Indices:
    """Where the lower triangle of each block begins in a list of them all, and where that ends."""
    return np.cumsum(np.r_[0, sizes * (sizes + 1) // 2])


def to_program(conic: Conic, source: Source) -> Program:
    """X has the matrix variables, the matrix constraints' values, and then a diagonal block."""
    cones, k = conic.variable_cones, len(conic.variable_cones)
    blocks = np.r_[conic.variable_sizes, conic.constraint_sizes]
    functions, unknowns = _as_equations(conic)
    matrix_slacks, scalar_slacks = 1 + k + triangle_starts(blocks)[[len(conic.variable_sizes), -1]]
    is_free = np.isin(unknowns, 1 + np.flatnonzero(cones == FREE))
    left = eliminate(functions, 1 + k, is_free, unknowns >= matrix_slacks, source.limits)

    # Rows with nothing left in them say 0 = 0.
    equations = 1 + k + np.flatnonzero(np.diff(left.matrix.indptr)[1 + k :])
    functions = left.matrix[np.r_[0, equations, 1 : 1 + k]]
    is_split = is_free & np.isin(np.arange(len(unknowns)), functions[: 1 + len(equations)].indices)
    _tell_of_free_variables(source, int(is_free.sum()), int(is_split.sum()))

    signs = np.r_[0, cones, np.zeros(len(unknowns) - 1 - k)]
    signs = np.where(unknowns >= scalar_slacks, 1, np.where(is_free, 0, signs))
    diagonal = np.r_[np.flatnonzero(signs), np.tile(np.flatnonzero(is_split), 2)]
    factors = np.r_[signs[signs != 0], np.repeat([1, -1], is_split.sum())]
    inner = np.flatnonzero((unknowns > k) & (unknowns < scalar_slacks))
    row, col = _positions(unknowns[inner] - 1 - k, blocks)
    places = blocks.sum() + np.arange(len(diagonal))
    row, col = np.r_[row, places], np.r_[col, places]
    listed = sparse.coo_array(functions[:, np.r_[inner, diagonal]])
    halves = listed.data * np.r_[np.ones(len(inner)), factors][listed.col] / 2
    source.limits.check_nonzeros(2 * len(halves))

    row, col, constants = row[listed.col], col[listed.col], functions[:, [0]].toarray().ravel()
    sizes = np.r_[blocks, -len(diagonal)]
    return Program(
        sizes[sizes != 0] if sizes.any() else np.array([-1]),  # X needs a row, even an idle one.
        conic.sense,
        -constants[1 : 1 + len(equations)],
        np.tile(listed.row, 2),
        np.r_[row, col],
        np.r_[col, row],
        np.tile(halves, 2),
        offset=float(constants[0]),
        offset_error=_offset_error(left.terms[0, 0], left.rounds),
        variable_offsets=constants[1 + len(equations) :],
    )


def _as_equations(conic: Conic) -> tuple[Sparse, Indices]:
    """Rows for the objective, each scalar variable, and each constraint less its slack.

    The columns are the unknowns that occur, which are also returned. The slacks are numbered after
    the problem's own unknowns: those of the matrix constraints, and then those of the scalar ones.
    """
    cones, k, m = conic.constraint_cones, len(conic.variable_cones), len(conic.constraint_cones)
    function, unknown, value = conic.terms
    entries = np.arange(triangle_starts(conic.constraint_sizes)[-1])
    signed, scalars = np.flatnonzero(abs(cones) == 1), 1 + np.arange(k)
    slacks = 1 + k + triangle_starts(conic.variable_sizes)[-1]
    slacks += np.arange(len(entries) + len(signed))
    row = np.r_[function + k * (function > 0), scalars, 1 + k + np.r_[m + entries, signed]]
    unknown = np.r_[unknown, scalars, slacks]
    value = np.r_[value, np.ones(k), -np.ones(len(entries)), -cones[signed]]
    is_void = np.isin(row, 1 + k + np.flatnonzero(cones == FREE))
    is_void |= np.isin(unknown, scalars[conic.variable_cones == 0]) | (value == 0)
    unknowns, column = np.unique(np.r_[0, unknown], return_inverse=True)
    row, column, value = row[~is_void], column[1:][~is_void], value[~is_void]
    shape = (1 + k + m + len(entries), len(unknowns))
    return sparse.csr_array((value, (row, column)), shape), unknowns


def _positions(places: Indices, sizes: Indices) -> tuple[Array, Array]:
    """The row and column in X of these places in the list of its blocks' lower triangles."""
    firsts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    starts = np.cumsum(np.r_[0, np.arange(len(firsts)) - firsts + 1])
    row = np.searchsorted(starts, places, "right") - 1
    return row, firsts[row] + places - starts[row]


def _offset_error(terms: float, rounds: int) -> float:
    """Each round divides, multiplies and adds, and each of these may be off by half a unit."""
    return float(2 * rounds * np.finfo(float).eps * terms)


def _tell_of_free_variables(source: Source, count: int, split: int) -> None:
    if split:
        source.warn(
            "free_variables",
            f"{split} of the {count} free variables could not be eliminated, so each of those is "
            "the difference of two diagonal entries of X, which may slow the solve",
        )

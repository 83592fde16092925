"""Sparse Gaussian elimination of free variables (Kobayashi, Nakata and Kojima, 2007).

An equation that holds a free variable is solved for it, and the solution is put into every other
row. Each round does so for many variables at once, whose equations do not involve one another.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Indices, Reals, Sparse, diagonal_matrix
from smoothsdp.limits import Limits

# A pivot is at least this share of the best in its column, the usual threshold of sparse LU.
_THRESHOLD = 0.1
# A sum below this share of its terms is roundoff, and stands for an exact 0.
_CANCELLED = 1e-14
# A sum below this share of its terms is no pivot, as it would magnify roundoff by the inverse.
_DOUBTFUL = 1e-5
# Up to this share a sum may thus be magnified roundoff, or may not. Either guess could turn a
# repeated equation into a contradiction, or the reverse, and so the elimination stops before it.
_UNCLEAR = 1e-10
# The entries that all rounds together may pass over, which takes several seconds. It is no measure
# of time, so that a file always gives the same problem. A round has a fixed cost too.
_MOST_WORK, _WORK_A_ROUND = 2e7, 2e4
# The entries that the substitutions may add. Beyond that the solve suffers more than it gains.
_MOST_FILL = 5_000_000
_BYTES_AN_ENTRY = 100


@dataclass(frozen=True)
class Eliminated:
    matrix: Sparse
    """The columns of the eliminated variables are empty, as are the rows that were solved."""
    terms: Sparse
    """What each entry would be if nothing had cancelled in it."""
    rounds: int


@np.errstate(over="ignore", invalid="ignore")
def eliminate(
    matrix: Sparse, first_equation: int, is_free: Array, is_slack: Array, limits: Limits
) -> Eliminated:
    """Each row is a linear function, which from `first_equation` on must be 0.

    A free variable stays if no equation gives it accurately, or if the work grows too large.
    """
    terms, rounds, work, most = abs(matrix), 0, 0.0, matrix.nnz + _MOST_FILL
    while work < _MOST_WORK:
        rows, columns = _pivots(matrix, terms, first_equation, is_free, is_slack)
        if not len(rows):
            break
        users, solutions = matrix[:, columns], matrix[rows]
        fill = np.bincount(users.indices, minlength=len(rows)) @ np.diff(solutions.indptr)
        if (size := terms.nnz + int(fill)) > most + matrix.nnz:
            break
        limits.check_memory(_BYTES_AN_ENTRY * size, "eliminating the free variables")
        solutions.data /= np.repeat(matrix[rows, columns], np.diff(solutions.indptr))
        sums, sizes = matrix - users @ solutions, terms + abs(users) @ abs(solutions)
        is_kept, is_clear = (abs(sums) > share * sizes for share in (_CANCELLED, _UNCLEAR))
        if is_kept.nnz != is_clear.nnz or not np.isfinite(sizes.data).all():
            break
        matrix, terms = sums * is_kept, _without(sizes, rows, columns)
        rounds, work = rounds + 1, work + size + matrix.shape[0] + _WORK_A_ROUND
    return Eliminated(matrix, terms, rounds)


def _without(matrix: Sparse, rows: Indices, columns: Indices) -> Sparse:
    left, right = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    left[rows], right[columns] = 0, 0
    return diagonal_matrix(left) @ matrix @ diagonal_matrix(right)


def _pivots(
    matrix: Sparse, terms: Sparse, first_equation: int, is_free: Array, is_slack: Array
) -> tuple[Indices, Indices]:
    """For each variable the shortest equation in which it weighs enough, if no other clashes."""
    free = np.flatnonzero(is_free)
    sizes = abs(matrix[first_equation:][:, free])
    sound = sparse.coo_array(sizes * (sizes > _DOUBTFUL * terms[first_equation:][:, free]))
    row, column = sound.row + first_equation, free[sound.col]
    if not len(row):
        return row, column
    weights, best = sound.data / _row_sizes(matrix, is_slack)[row], np.zeros(matrix.shape[1])
    np.maximum.at(best, column, weights)
    is_large = weights >= _THRESHOLD * best[column]
    row, column, weights = row[is_large], column[is_large], weights[is_large]
    order = np.lexsort((-weights, np.diff(matrix.indptr)[row]))
    chosen = order[np.unique(column[order], return_index=True)[1]]
    return _independent(matrix, row[chosen], column[chosen])


def _row_sizes(matrix: Sparse, is_slack: Array) -> Reals:
    """A slack has the row's units, whatever they are. The constant counts, since x = s − 10⁶ from
    a loose bound would bury x under the digits of s."""
    sizes: Reals = abs(matrix[:, np.flatnonzero(~is_slack)]).max(axis=1).toarray().ravel()
    return sizes


def _independent(matrix: Sparse, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """The pivots that go before all they clash with. Short rows go first, and ties are shuffled,
    which resolves a chain of equations in few rounds."""
    shuffled = np.random.default_rng(0).random(len(rows))
    turns = np.diff(matrix.indptr)[rows] + shuffled
    clashes, is_first = sparse.coo_array(matrix[rows][:, columns]), np.ones(len(rows), bool)
    one, other = (each[clashes.row != clashes.col] for each in (clashes.row, clashes.col))
    is_first[np.where(turns[one] > turns[other], one, other)] = False
    return rows[is_first], columns[is_first]

"""The natural length of each row of Y: the unit of that variable, as the data itself shows it.

Under a change of units X → DXD, with any positive factors on the constraints and on C, the natural
lengths change by D and by nothing else. Dividing them out gives the same problem from any units.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import cg

from smoothsdp.arrays import Array, Indices, Reals, Sparse, diagonal_matrix
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.linalg.costs import Cost
from smoothsdp.solver.manifolds.base import Manifold

# The weights of the evidence, beside 1 for a constraint. Each sort settles only what the stronger
# sorts leave open: a fixed diagonal entry is certain, and a limit that X = 0 meets may be far off.
_FIXED, _COST, _LOOSE = 1e3, 1e-2, 1e-4
# A term that is more than this many powers of two below the others pulls no harder for it.
_OUTLIER = 2.0
# The fit is repeated until no length moves by more than this share of a power of two.
_SETTLED, _MOST_FITS = 0.1, 12
# Larger data is sampled, and a fit ends after about this many operations: some tenths of a second.
_MOST_TERMS, _MOST_WORK = 200_000, 1e8
# So many bounds or targets on entries are enough for the length of one row.
_SINGLES_A_ROW = 20
# Up to so many operations a dense factor is quicker, with this share of its diagonal added.
_MOST_DENSE, _RIDGE = 1e8, 1e-13
# 2^±200 leaves the squares of all numbers of a solve within double precision.
_WIDEST = 200


def natural_lengths(cost: Cost, manifold: Manifold) -> Reals:
    if manifold.radii is not None:
        return manifold.radii
    constraints = manifold.constraints()
    limits = _upper_limits(constraints, manifold.is_structured)
    if manifold.is_structured:
        return limits
    exponents = np.clip(_fit(cost, _informative(constraints)), -_WIDEST, _WIDEST)
    return np.minimum(np.exp2(exponents), limits)


def _informative(constraints: ConstraintSet) -> ConstraintSet:
    """Of very many constraints on single entries, a sample. Where b_i is 0 they say nothing."""
    A, m = constraints.entries, len(constraints.b)
    is_single = np.bincount(A.owner, 1 + 2 * (A.row == A.col), m) == 2
    is_single &= np.bincount(constraints.owner, minlength=m) == 0
    chance = _SINGLES_A_ROW * A.n / (int(is_single.sum()) or 1)
    if chance >= 1:
        return constraints
    is_drawn = (np.random.default_rng(0).random(m) < chance) & (A.b != 0)
    return constraints.subset(is_drawn | ~is_single)


def _upper_limits(constraints: ConstraintSet, are_definite: bool) -> Reals:
    """√(b_i / A_i,jj) for the tightest sum of diagonal entries that holds row j; else infinite."""
    A, m = constraints.entries, len(constraints.b)
    is_sum = np.bincount(constraints.owner, minlength=m) == 0
    is_sum &= (constraints.signs * constraints.b <= 0) & ~constraints.are_soft
    is_diagonal = A.row == A.col
    is_positive = is_diagonal & (A.data.real * A.b[A.owner] > 0)
    is_sum &= (np.bincount(A.owner, ~is_positive, m) == 0) | are_definite
    used, squares = is_positive & is_sum[A.owner], np.full(A.n, np.inf)
    np.minimum.at(squares, A.row[used], A.b[A.owner[used]] / A.data[used].real)
    limits: Reals = np.sqrt(squares)
    return limits


def _fit(cost: Cost, constraints: ConstraintSet) -> Reals:
    """The logarithms of the lengths that make the terms of each constraint alike in size.

    The first fit is Curtis and Reid's (1972): least squares on the logarithms of the entries and
    of b. Its misfits are the same in any units. A term that is far too small, such as
    roundoff, does no harm, so the later fits lower its weight, as Huber's loss does.
    """
    design, logarithms, weights = _equations(cost, constraints)
    n, unknowns, trust = cost.n, np.zeros(design.shape[1]), weights
    for _ in range(_MOST_FITS):
        step = _least_squares(design, trust, design @ unknowns + logarithms, n)
        unknowns -= step
        previous, misfits = trust, design @ unknowns + logarithms
        trust = weights * _OUTLIER / np.maximum(-misfits, _OUTLIER)
        if (trust == previous).all() or (previous is not weights and abs(step).max() < _SETTLED):
            break
    is_used = (abs(design).T @ weights)[:n] > 0
    return np.where(is_used, unknowns[:n], np.median(unknowns[:n][is_used]) if any(is_used) else 0)


def _least_squares(design: Sparse, weights: Reals, wanted: Reals, n: int) -> Reals:
    """What the equations leave open stays as small as it can, with either way of solving them."""
    scaled = design.data * np.repeat(weights, np.diff(design.indptr))
    weighted = sparse.csc_array((scaled, design.indices, design.indptr), design.shape[::-1])
    normal, pull = weighted @ design, weighted @ wanted
    diagonal = np.where(diagonal := normal.diagonal(), diagonal, 1)
    if n**2 * len(pull) <= _MOST_DENSE:
        # No equation has two factors, so those are eliminated at once.
        columns, of_factors = normal[:, :n].toarray(), (1 + _RIDGE) * diagonal[n:]
        links = columns[n:].T / of_factors
        reduced = columns[:n] + np.diag(_RIDGE * diagonal[:n]) - links @ columns[n:]
        factor = cho_factor(reduced, check_finite=False)
        lengths = cho_solve(factor, pull[:n] - links @ pull[n:], check_finite=False)
        return np.concatenate([lengths, (pull[n:] - columns[n:] @ lengths) / of_factors])
    steps = int(min(5 * len(pull), 50 + _MOST_WORK / (normal.nnz + 3e4)))
    jacobi = diagonal_matrix(1 / diagonal)
    return np.asarray(cg(normal, pull, rtol=1e-10, atol=1e-12, maxiter=steps, M=jacobi)[0])


def _equations(cost: Cost, constraints: ConstraintSet) -> tuple[Sparse, Reals, Reals]:
    """One for each term: the logarithms of its size, its two lengths and its factor sum to 0.

    The unknowns are the n lengths, then a factor for each constraint, and one for C.
    """
    A, n, m = constraints.entries, cost.n, len(constraints.b)
    C = sparse.coo_array(cost.explicit())
    pieces = [
        _sampled(A.owner, A.row, A.col, A.data),
        _sampled(*_diagonals(constraints.factor, constraints.weights, constraints.owner)),
        _sampled(np.full(C.nnz, m), C.row, C.col, C.data),
        _sampled(*_diagonals(cost.factor, cost.weights, np.full(len(cost.weights), m))),
    ]
    owner, row, col, sizes = map(np.concatenate, zip(*pieces, strict=True))
    counts = np.maximum(np.bincount(owner, minlength=m + 1), 1)
    is_loose = constraints.signs * A.b < 0
    is_fixed = (counts[:m] == 1) & constraints.are_plain & (A.b != 0)
    is_fixed &= np.bincount(owner, row == col, m + 1)[:m] == 1
    strengths = np.where(is_fixed, _FIXED, 1.0)
    given = np.flatnonzero(A.b)
    weights = np.r_[
        (np.r_[strengths, _COST] / counts)[owner], np.where(is_loose, _LOOSE, strengths)[given]
    ]
    terms, rights = np.arange(len(owner)), len(owner) + np.arange(len(given))
    places = np.r_[terms, terms, terms, rights], np.r_[row, col, n + owner, n + given]
    design = sparse.csr_array((np.ones(len(places[0])), places), (len(weights), n + m + 1))
    return design, np.log2(np.r_[sizes, abs(A.b[given])]), weights


def _diagonals(factor: Array, weights: Reals, owner: Indices) -> tuple[Array, ...]:
    """The diagonal entries of terms of rank one, which stand for all their entries."""
    row, term = np.nonzero(factor)
    return owner[term], row, row, weights[term] * abs(factor[row, term]) ** 2


def _sampled(owner: Indices, row: Indices, col: Indices, data: Array) -> tuple[Array, ...]:
    """The sizes in the upper triangle. Of a large matrix some are drawn, more from short rows."""
    kept = np.flatnonzero((row <= col) & (data != 0))
    if len(kept) > _MOST_TERMS:
        rarity = sum(1 / np.bincount(each[kept])[each[kept]] for each in (owner, row, col))
        chances = np.maximum(_MOST_TERMS / len(kept), 4 * rarity)
        kept = kept[np.random.default_rng(0).random(len(kept)) < chances]
    return owner[kept], row[kept], col[kept], abs(data[kept])

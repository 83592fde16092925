"""Finds fixed diagonals, blocks and traces among listed equalities, in any order and scaling."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smoothsdp.arrays import Array, Indices, hermitian, power_of_two
from smoothsdp.solver.constraints.constraint_sets import ConstraintSet
from smoothsdp.solver.constraints.equalities import Equalities
from smoothsdp.solver.linalg.costs import as_cost
from smoothsdp.solver.linalg.definiteness import least_eigenvalue
from smoothsdp.solver.manifolds.blocks import FixedBlocks
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.manifolds.product import Part, Product
from smoothsdp.solver.manifolds.traces import FixedTraces

_LARGEST_KEPT_BLOCK = 32
# An ellipsoid whose weights differ by more than this is too curved to be worth keeping.
_SKEWED = 1e4


class _NotStructured(Exception):
    pass


def _require(condition: object) -> None:
    if not condition:
        raise _NotStructured


def recognise(equalities: Equalities, is_complex: bool) -> Product | None:
    """The product of structured manifolds that the equalities describe, if they describe one."""
    owner, row, col = equalities.owner, equalities.row, equalities.col
    upper = row <= col
    counts = np.bincount(owner[upper], minlength=len(equalities.b))
    try:
        _require(counts.all())
        parts = _blocks(equalities, np.flatnonzero(upper & (counts[owner] == 1)), is_complex)
        if (counts > 1).any():
            parts.append(_traces(equalities, np.flatnonzero(counts[owner] > 1), is_complex))
        rows = np.concatenate([part.rows for part in parts])
        _require((np.bincount(rows, minlength=equalities.n) == 1).all())
    except _NotStructured:
        return None
    return Product(equalities, parts, is_complex)


def recognise_some(constraints: ConstraintSet, is_complex: bool) -> list[Part]:
    """Structured manifolds on disjoint rows, for some of the constraints.

    Fixed diagonal entries come first, with the blocks that they are in; then diagonal traces.
    """
    A, m = constraints.entries, len(constraints.b)
    upper = np.flatnonzero((A.row <= A.col) & constraints.are_plain[A.owner])
    counts = np.bincount(A.owner[upper], minlength=m)
    single = upper[counts[A.owner[upper]] == 1]
    is_positive = (A.row == A.col) & (A.data.real * A.b[A.owner] > 0)
    diagonal = single[is_positive[single]]
    diagonal = diagonal[np.unique(A.row[diagonal], return_index=True)[1]]
    is_taken = np.zeros(A.n, bool)
    is_taken[A.row[diagonal]] = True
    links = single[(A.row != A.col)[single] & is_taken[A.row[single]] & is_taken[A.col[single]]]
    try:
        parts = _blocks(A, np.r_[diagonal, _filling_blocks(A, links, is_complex)], is_complex)
    except _NotStructured:
        parts = _blocks(A, diagonal, is_complex)

    is_trace = (counts > 1) & (np.bincount(A.owner[upper], is_positive[upper], m) == counts)
    entries = upper[is_trace[A.owner[upper]]]
    entries = entries[np.lexsort([A.owner[entries], -counts[A.owner[entries]]])]
    chosen = []
    for own in np.split(entries, np.flatnonzero(np.diff(A.owner[entries])) + 1):
        sizes = abs(A.data[own])
        if len(own) and not is_taken[A.row[own]].any() and sizes.max() <= _SKEWED * sizes.min():
            is_taken[A.row[own]] = True
            chosen.append(own)
    return [*parts, _traces(A, np.concatenate(chosen), is_complex)] if chosen else parts


def _filling_blocks(A: Equalities, links: Indices, is_complex: bool) -> Indices:
    """Those of these entries off the diagonal that between them fill small blocks."""
    graph = sparse.csr_array((np.ones(len(links)), (A.row[links], A.col[links])), (A.n, A.n))
    block = connected_components(graph, directed=False)[1]
    sizes, own = np.bincount(block), block[A.row[links]]
    needed = sizes * (sizes - 1) // (1 if is_complex else 2)
    is_full = (np.bincount(own, minlength=len(sizes)) == needed) & (sizes <= _LARGEST_KEPT_BLOCK)
    return np.asarray(links[is_full[own]])


def are_definite(stack: Array) -> Array:
    """Whether each Hermitian block is positive definite, by more than its roundoff in any units."""
    scales = 1 / power_of_two(np.sqrt(abs(stack.diagonal(axis1=1, axis2=2))))
    eigenvalues = np.linalg.eigvalsh(stack * scales[:, :, None] * scales[:, None, :])
    definite: Array = eigenvalues[:, 0] > 1e-14 * eigenvalues[:, -1]
    return definite


def _blocks(equalities: Equalities, entries: Indices, is_complex: bool) -> list[Part]:
    """Each of these entries is a constraint that fixes one number of X. They must fill blocks."""
    n, owner = equalities.n, equalities.owner[entries]
    row, col, data = equalities.row[entries], equalities.col[entries], equalities.data[entries]
    is_imaginary = data.imag != 0
    _require(not (is_imaginary & (data.real != 0)).any())
    scales = np.where(is_imaginary, data.imag, data.real) * np.where(row == col, 1, 2)
    values = equalities.b[owner] / scales

    links = sparse.csr_array((np.ones(len(row)), (row, col)), (n, n))
    block = connected_components(links, directed=False)[1]
    sizes = np.bincount(block)[block[row]]
    parts = []
    for d in np.unique(sizes).tolist():
        own = np.flatnonzero(sizes == d)
        rows = np.unique(np.r_[row[own], col[own]])
        if d > 1:
            rows = rows[np.argsort(block[rows], kind="stable")]
        position = np.empty(n, np.int64)
        position[rows] = np.arange(len(rows))
        which, first, second = (
            position[row[own]] // d,
            position[row[own]] % d,
            position[col[own]] % d,
        )
        # This is the order of the constraints of FixedBlocks.
        keys = ((which * 2 + is_imaginary[own]) * d + first) * d + second
        needed = d * d if is_complex else d * (d + 1) // 2
        _require(len(np.unique(keys)) == len(keys) == needed * len(rows) // d)
        stack = np.zeros((len(rows) // d, d, d), complex)
        np.add.at(stack, (which, first, second), values[own] * np.where(is_imaginary[own], 1j, 1))
        stack = stack + hermitian(np.triu(stack, 1))
        stack = stack if stack.imag.any() else stack.real
        _require((stack.real > 0).all() if d == 1 else are_definite(stack).all())
        own = own[np.argsort(keys)]
        manifold = (
            FixedDiagonal(stack.reshape(-1), is_complex)
            if d == 1
            else FixedBlocks(stack, is_complex)
        )
        parts.append(Part(manifold, rows, owner[own], scales[own]))
    return parts


def _traces(equalities: Equalities, entries: Indices, is_complex: bool) -> Part:
    """The constraints of these entries must be definite on their rows, which no two may share."""
    constraints, group = np.unique(equalities.owner[entries], return_inverse=True)
    rows, row = np.unique(equalities.row[entries], return_inverse=True)
    groups = np.empty(len(rows), np.int64)
    groups[row] = group
    signs = np.sign(equalities.b[constraints])
    _require((groups[row] == group).all() and signs.all())
    col = np.searchsorted(rows, equalities.col[entries])
    data = equalities.data[entries] * signs[group]
    matrix = sparse.csr_array((data, (row, col)), (len(rows), len(rows)))

    least = np.full(len(constraints), np.inf)
    np.minimum.at(least, groups, matrix.diagonal().real)
    _require((least > 0).all())
    for g in np.unique(group[row != col]):
        own = np.flatnonzero(groups == g)
        least[g] = least_eigenvalue(as_cost(matrix[own][:, own]))
        _require(least[g] > 0)
    values = abs(equalities.b[constraints])
    return Part(FixedTraces(matrix, groups, values, least, is_complex), rows, constraints, signs)

"""Finds fixed diagonals, blocks and traces among listed equalities, in any order and scaling."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from smoothsdp.arrays import Array, Indices, hermitian
from smoothsdp.solver.costs import as_cost
from smoothsdp.solver.definiteness import least_eigenvalue
from smoothsdp.solver.equalities import Equalities
from smoothsdp.solver.manifolds.blocks import FixedBlocks
from smoothsdp.solver.manifolds.diagonal import FixedDiagonal
from smoothsdp.solver.manifolds.product import Part, Product
from smoothsdp.solver.manifolds.traces import FixedTraces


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


def are_definite(stack: Array) -> Array:
    """Whether each Hermitian block is positive definite, by more than its rounding."""
    eigenvalues = np.linalg.eigvalsh(stack)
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

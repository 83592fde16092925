"""The claims of an exact search: its leaves cover all signs, and each leaf's bound holds."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from smoothsdp.arrays import Array, Reals, diagonal_matrix
from smoothsdp.low_rank import LowRank
from smoothsdp.rechecks.form import NOISE, Form
from smoothsdp.rechecks.spectra import Method, is_semidefinite
from smoothsdp.result import Result, Tree

_MAX_DENSE = 2500
# Huge multipliers that cancel would hide a flaw in their roundoff. A search's add up to about
# n·‖C‖∞ at most, and so many times that is allowed.
_LARGEST = 30


def failures(form: Form, result: Result, method: Method) -> Iterator[str]:
    """`method` is that for the slack matrices which are too large for their eigenvalues."""
    search, rounding, plain = result.search, result.rounding, result.certificate.bound
    if search is None:
        return
    if rounding is None or plain is None or not form.problem.is_over_signs:
        yield "search: it needs an answer of signs, and the relaxation's bound"
        return
    if search.status == "optimal" and not rounding.is_optimal:
        yield "search.status: it is optimal, but the answer is not proven best"
    sign, blur = math.copysign(1.0, form.sdp.factor), form.precision(result.Y).resolution
    bounds = np.array([each.bound for each in search.history])
    if not (sign * (bounds - search.bound) <= blur).all():
        yield "search.history: a bound in it is tighter than the last one"
    if not (tree := search.tree):
        return
    if flaw := _misfit(tree, form.constraints.n) or _hole(_parts(tree.ties, tree.tie_counts)):
        yield f"search.tree: {flaw}"
        return
    cuts, multipliers = (
        _parts(each, tree.cut_counts) for each in (tree.cuts, tree.cut_multipliers)
    )
    leaves = zip(
        _parts(tree.ties, tree.tie_counts), tree.y, cuts, multipliers, tree.bounds, strict=True
    )
    C = form.C * (1 / tree.scale)
    row_terms = form.sdp.cost.row_terms(np.ones(form.constraints.n)) / tree.scale
    most = _LARGEST * form.constraints.n * form.sdp.scale / tree.scale
    for number, leaf in enumerate(leaves):
        if not abs(leaf[1]).sum() + leaf[3].sum(dtype=float) <= most:
            yield f"search.tree: in leaf {number}, the multipliers are too large to be checked"
            return
        if flaw := _unproven(C, row_terms, method, *leaf):
            yield f"search.tree: in leaf {number}, {flaw}"
            return
    gap = min(_gap(form, tree, rounding.value), sign * (rounding.value - plain))
    if not sign * (rounding.value - search.bound) >= gap - NOISE / 100 * abs(rounding.value):
        proven = rounding.value - sign * gap
        yield f"search.bound: the tree proves {proven:.15g}, not {search.bound:.15g}"


def _parts(array: Array, counts: Array) -> list[Array]:
    return np.split(array, np.cumsum(counts))[:-1]


def _misfit(tree: Tree, n: int) -> str | None:
    whole = tree.tie_counts, tree.ties, tree.cut_counts, tree.cuts
    if not all(each.dtype.kind == "i" for each in whole) or not tree.bounds.size:
        return "it has no leaf, or a count or literal that is not a whole number"
    leaves, ties, cuts = tree.bounds.size, tree.tie_counts.sum(), tree.cut_counts.sum()
    arrays = *whole, tree.bounds, tree.y, tree.cut_multipliers
    shapes = (leaves,), (ties, 2), (leaves,), (cuts, 5), (leaves,), (leaves, n), (cuts,)
    if (
        tuple(each.shape for each in arrays) != shapes
        or min(tree.tie_counts.min(), tree.cut_counts.min()) < 0
    ):
        return "its arrays do not fit each other, or this problem"
    numbers = [*arrays[4:], np.array([tree.scale, tree.step])]
    if not all(each.dtype.kind == "f" and np.isfinite(each).all() for each in numbers):
        return "a number is not finite"
    if math.frexp(tree.scale)[0] != 0.5 or tree.step < 0:
        return "its scale is not a power of two, or its step is negative"
    tied, other = tree.ties[:, 0], abs(tree.ties[:, 1].astype(float))
    if not ((other > 0) & (other < tied) & (tied <= n)).all():
        return "a tie does not join a sign to an earlier one"
    if (abs(tree.cuts.astype(float)) > n).any() or not (
        np.count_nonzero(tree.cuts, axis=1) % 2
    ).all():
        return "a cut is not an odd number of this problem's signs"
    return "a cut has a negative multiplier" if (tree.cut_multipliers < 0).any() else None


def _hole(ties: list[Array]) -> str | None:
    """Two leaves that differ only in the sign of their last tie together cover their parent."""
    covered = {tuple(map(tuple, each.tolist())) for each in ties}
    for depth in range(max(map(len, covered)), 0, -1):
        for *parent, (k, literal) in [path for path in covered if len(path) == depth]:
            if (*parent, (k, -literal)) in covered:
                covered.add(tuple(parent))
    return None if () in covered else "its leaves do not cover every assignment"


def _unproven(
    C: LowRank,
    row_terms: Reals,
    method: Method,
    ties: Array,
    y: Reals,
    cuts: Array,
    multipliers: Array,
    bound: float,
) -> str | None:
    """For the leaf's signs s = Pt, sᵀCs ≥ Σy + Σγ if Pᵀ(C − diag(y) − Σγ·bbᵀ)P is semidefinite."""
    n, gammas = len(y), multipliers.astype(float)
    if not bound <= math.fsum([*y.tolist(), *gammas.tolist()]):
        return "the multipliers do not add up to the bound"
    roots, signs = np.arange(n), np.ones(n)
    for k, literal in sorted(ties.tolist()):
        roots[k - 1], signs[k - 1] = (
            roots[abs(literal) - 1],
            np.sign(literal) * signs[abs(literal) - 1],
        )
    P = sparse.csr_array((signs, (np.arange(n), np.unique(roots, return_inverse=True)[1])))
    t, a = np.nonzero(cuts)
    B = sparse.csr_array(
        (np.sign(cuts[t, a]) * 1.0, (t, abs(cuts[t, a].astype(int)) - 1)), (len(cuts), n)
    )
    S: Any = P.T @ (C.sparse - B.T @ diagonal_matrix(gammas) @ B - diagonal_matrix(y)) @ P
    terms = abs(P).T @ (row_terms + abs(y) + abs(B).T @ (gammas * np.count_nonzero(cuts, axis=1)))
    method = "eigenvalues" if P.shape[1] <= _MAX_DENSE or isinstance(S, np.ndarray) else method
    is_proven = is_semidefinite(LowRank(S, P.T @ C.factor, C.weights), 0.0, terms, method)
    return None if is_proven else "the slack matrix is not semidefinite"


def _gap(form: Form, tree: Tree, value: float) -> float:
    """How much better than this value the tree lets an answer be."""
    sdp, sign = form.sdp, math.copysign(1.0, form.sdp.factor)
    gap = sign * (value - sdp.offset - sdp.factor * tree.scale * tree.bounds.min()) + sdp.error
    if tree.step:
        blur = _blur(form, tree.step)
        gap = min(gap, tree.step * np.floor((gap + blur) / tree.step) + blur)
    return float(np.floor(gap) if form.problem.has_whole_values else gap)


def _blur(form: Form, step: float) -> float:
    """How far the difference of two answers' values can be from a multiple of the step.

    It is one if the entries off the diagonal are multiples of a quarter of the step, or else
    multiples of an eighth that have an even sum in each row.
    """
    C, worth, blurs = form.C, abs(form.sdp.factor), []
    entries = sparse.coo_array(C.toarray() if len(C.weights) else C.sparse)
    rows, sizes = (each[entries.row != entries.col] for each in (entries.row, worth * entries.data))
    for divisor in (step / 4, step / 8):
        multiples = np.rint(sizes / divisor)
        if divisor == step / 4 or not (np.bincount(rows, multiples % 2) % 2).any():
            blurs.append(2 * float(abs(sizes - multiples * divisor).sum()))
    return min(blurs) + 2 * form.sdp.error

"""SDPs as plain dense matrices, solved by Clarabel. Nothing here imports the product."""

import clarabel
import numpy as np
from scipy import sparse


def gaussian(rng, shape, is_complex):
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def hermitian(rng, n, is_complex):
    matrix = gaussian(rng, (n, n), is_complex)
    return matrix + matrix.conj().T


def definite(rng, n, is_complex):
    root = gaussian(rng, (n, 2 * n), is_complex)
    matrix = root @ root.conj().T / n
    return (matrix + matrix.conj().T) / 2


def entry(n, i, j, part=1):
    """The A for which ⟨A,X⟩ is Re X_ij, or Im X_ij if `part` is 1j."""
    A = np.zeros((n, n), type(part * 1.0))
    A[i, j] += part / 2
    A[j, i] += np.conj(part) / 2
    return A


def as_equalities(constraints, n, is_complex):
    """The (A_i, b_i) of a request's constraints, in the documented order of the multipliers."""
    pairs = []
    for each in constraints if isinstance(constraints, list) else [constraints]:
        start, stop = each.get("rows", (0, n))
        if each["type"] == "linear":
            pairs += zip(each["A"], each["b"], strict=True)
        elif each["type"] == "trace":
            matrix = each.get("matrix", np.eye(stop - start))
            pairs.append((np.pad(matrix, (start, n - stop)), each.get("value", 1)))
        elif each["type"] == "diagonal":
            values = np.broadcast_to(each.get("values", 1), stop - start)
            pairs += [(entry(n, start + k, start + k), value) for k, value in enumerate(values)]
        else:
            d = each["block_size"]
            values = np.broadcast_to(each.get("values", np.eye(d)), ((stop - start) // d, d, d))
            for at, B in zip(range(start, stop, d), values, strict=True):
                for i, j in zip(*np.triu_indices(d), strict=True):
                    pairs.append((entry(n, at + i, at + j), B[i, j].real))
                for i, j in zip(*np.triu_indices(d * is_complex, 1), strict=True):
                    pairs.append((entry(n, at + i, at + j, 1j), B[i, j].imag))
    return np.array([A for A, _ in pairs]), np.array([b for _, b in pairs], float)


def optimum(C, A, b, signs=()):
    """min ⟨C,X⟩ with ⟨A_i,X⟩ = b_i, as the value of its dual: max bᵀy with C − Σy_iA_i ⪰ 0.

    signs[i] is 1 for ≥ and −1 for ≤, and y_i then has that sign.
    """
    signed = -np.diag(signs)[np.flatnonzero(signs)].reshape(-1, len(b))
    matrices = np.array([C, *A])
    if np.iscomplexobj(matrices):
        matrices = np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])
    rows, columns = np.tril_indices(matrices.shape[1])
    vectors = matrices[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
    settings.chordal_decomposition_enable = False
    # Its accuracy suffers unless the cost and the solution are of modest size.
    size, trace = np.linalg.norm(C), np.linalg.norm(b)
    cones = [clarabel.NonnegativeConeT(len(signed)), clarabel.PSDTriangleConeT(matrices.shape[1])]
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((len(b), len(b))), -b / trace,
        sparse.csc_matrix(np.vstack([signed, vectors[1:].T])),
        np.r_[np.zeros(len(signed)), vectors[0] / size], cones, settings,
    ).solve()  # fmt: skip
    assert str(solution.status) in ("Solved", "AlmostSolved"), solution.status
    return -solution.obj_val * size * trace

"""Requests with a planted answer, for the tests and the benchmarks."""

import numpy as np
from scipy import sparse
from scipy.stats import ortho_group, special_ortho_group, unitary_group

from support.reference import gaussian, hermitian

GROUPS = {"SO": special_ortho_group, "O": ortho_group, "U": unitary_group}


def block_model(n, inside, across, seed=0):
    """A graph of two equal communities with these mean degrees, and each node's community."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.repeat([1, -1], n // 2))
    count = rng.poisson(n * inside)
    first, second = rng.integers(n, size=(2, count))
    kept = (first != second) & (
        (labels[first] == labels[second]) | (rng.random(count) < across / inside)
    )
    half = sparse.csr_array((np.ones(kept.sum()), (first[kept], second[kept])), (n, n))
    return (half + half.T).astype(bool).astype(float), labels


def noisy_products(n, noise, is_complex, seed=0):
    """H = xxᴴ + noise·W for signs or phases x."""
    rng = np.random.default_rng(seed)
    x = gaussian(rng, n, is_complex)
    x /= abs(x)
    W = hermitian(rng, n, is_complex) / (2 if is_complex else np.sqrt(2))
    H = np.outer(x, x.conj()) + noise * W
    return (H + H.conj().T) / 2, x


def magnitudes(m, k, is_complex, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    A, x = gaussian(rng, (m, k), is_complex), gaussian(rng, k, is_complex)
    b = abs(abs(A @ x) + noise * np.linalg.norm(x) * rng.standard_normal(m))
    return {"kind": "phase_retrieval", "A": A, "magnitudes": b}, x


def distance_up_to_phase(x, truth):
    overlap = np.vdot(x, truth)
    return np.linalg.norm(x * overlap / abs(overlap) - truth) / np.linalg.norm(truth)


def connected_pairs(n, extra, rng):
    """A chain through all nodes, and so many more random pairs."""
    pairs = [(k, k + 1) for k in range(n - 1)]
    return pairs + [tuple(rng.choice(n, 2, replace=False).tolist()) for _ in range(extra)]


def rotations(n, d, group, extra, noise=0.0, outliers=0.0, seed=0):
    """Measurements of random matrices of a group, and those matrices relative to the first."""
    rng = np.random.default_rng(seed)
    truth = GROUPS[group].rvs(d, n, rng).reshape(n, d, d)
    measurements = []
    for i, j in connected_pairs(n, extra, rng):
        skew = gaussian(rng, (d, d), group == "U") * noise / 2
        skew = (skew - skew.conj().T) / np.sqrt(2)
        matrix = truth[i].conj().T @ truth[j] @ np.linalg.solve(np.eye(d) - skew, np.eye(d) + skew)
        if rng.random() < outliers:
            matrix = GROUPS[group].rvs(d, random_state=rng)
        measurements.append({"i": i, "j": j, "matrix": matrix, "weight": rng.uniform(0.5, 2)})
    request = {"kind": "rotation_sync", "group": group, "measurements": measurements}
    return request, truth[0].conj().T @ truth


def permutations(n, d, extra, outliers=0.0, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.array([np.eye(d)[rng.permutation(d)] for _ in range(n)])
    measurements = [
        {
            "i": i,
            "j": j,
            "matrix": np.eye(d)[rng.permutation(d)]
            if rng.random() < outliers
            else truth[i].T @ truth[j],
        }
        for i, j in connected_pairs(n, extra, rng)
    ]
    return {"kind": "permutation_sync", "measurements": measurements}, truth[0].T @ truth

"""Generated graphs, as symmetric sparse matrices, and their files."""

import io

import numpy as np
from scipy import sparse, spatial


def from_edges(n, first, second, weights=1.0):
    first, second = np.asarray(first), np.asarray(second)
    weights = np.broadcast_to(weights, first.shape).astype(float)
    half = sparse.csr_array((weights, (first, second)), shape=(n, n))
    return half + half.T


def path(n):
    return from_edges(n, np.arange(n - 1), np.arange(1, n))


def cycle(n):
    return from_edges(n, np.arange(n), (np.arange(n) + 1) % n)


def complete(n):
    return sparse.csr_array(np.ones((n, n)) - np.eye(n))


def random_graph(n, degree, seed=0, weights="unit"):
    rng = np.random.default_rng(seed)
    pairs = np.unique(np.sort(rng.integers(n, size=(int(n * degree / 2), 2))), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    values = {
        "unit": np.ones(len(pairs)),
        "signs": rng.choice([-1.0, 1.0], len(pairs)),
        "normal": rng.standard_normal(len(pairs)),
        "wide": 10 ** rng.uniform(-6, 6, len(pairs)),
    }[weights]
    return from_edges(n, *pairs.T, values)


def torus(side, seed=0):
    """A spin glass on a grid, like G11."""
    index = np.arange(side * side).reshape(side, side)
    neighbours = np.concatenate([np.roll(index, 1, axis).ravel() for axis in (0, 1)])
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], len(neighbours))
    return from_edges(side * side, np.tile(index.ravel(), 2), neighbours, signs)


def triangulation(n, seed=0):
    """Delaunay's, of random points in a square."""
    corners = spatial.Delaunay(np.random.default_rng(seed).random((n, 2))).simplices
    return from_edges(n, corners.ravel(), corners[:, [1, 2, 0]].ravel()).sign()


def nearest_neighbours(n, count, seed=0):
    points = np.random.default_rng(seed).random((n, 2))
    nearest = spatial.KDTree(points).query(points, count + 1)[1][:, 1:]
    return from_edges(n, np.repeat(np.arange(n), count), nearest.ravel()).sign()


def symmetric_normal(n, seed=0):
    matrix = np.random.default_rng(seed).standard_normal((n, n))
    return matrix + matrix.T


def gset_text(adjacency):
    edges = sparse.triu(adjacency).tocoo()
    lines = [
        f"{i + 1} {j + 1} {w:.17g}"
        for i, j, w in zip(edges.row, edges.col, edges.data, strict=True)
    ]
    return "\n".join([f"{adjacency.shape[0]} {edges.nnz}", *lines, ""]).encode()


def read_gset(path):
    n = int(path.read_text().split()[0])
    edges = np.loadtxt(path, skiprows=1)
    return from_edges(n, edges[:, 0].astype(int) - 1, edges[:, 1].astype(int) - 1, edges[:, 2])


def saved(save, *arguments, **keywords):
    """The bytes that a function like `numpy.save` writes."""
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def power_law(n, degree, seed=0):
    """Chung and Lu's model, with a share k^−2.5 of the nodes at degree k."""
    rng = np.random.default_rng(seed)
    weights = rng.permutation(np.arange(1, n + 1) ** (-1 / 1.5))
    pairs = np.sort(rng.choice(n, (int(n * degree / 2), 2), p=weights / weights.sum()))
    pairs = np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)
    return from_edges(n, *pairs.T)

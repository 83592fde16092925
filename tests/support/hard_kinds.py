"""Small requests of every kind on data that is scaled, graded or ill-conditioned.

Each comes with its standard form, made again in fractions as docs/kinds.md defines it.
"""

from fractions import Fraction

import numpy as np

from support import planted, poses
from support.exact import embedded, exact, outside_range, schur_complement
from support.hard_programs import in_units, with_optimum
from support.programs import sdpa_text
from support.reference import as_equalities, gaussian
from support.trials import Trial

HARDSHIPS = ["scaled", "graded", "ill_conditioned"]


def _matrix(rng, shape, hardship, is_complex=False):
    matrix = gaussian(rng, shape, is_complex)
    if hardship == "scaled":
        return matrix * 10 ** rng.uniform(-20, 20)
    if hardship == "graded":
        rows, columns = (10 ** rng.uniform(-4, 4, size) for size in shape)
        return np.round(matrix * np.outer(rows, columns), rng.choice([0, 30]))
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left * np.geomspace(1, 10 ** -rng.uniform(4, 17), min(shape)) @ right


def _hermitian(rng, n, hardship, is_complex=False):
    half = _matrix(rng, (n, n), hardship, is_complex)
    half = half @ half.conj().T if hardship == "ill_conditioned" else half
    return (half + half.conj().T) * rng.choice([-1, 1])


def _graph(rng, hardship):
    n = rng.integers(4, 10)
    upper = np.triu(abs(_matrix(rng, (n, n), hardship)) * (rng.random((n, n)) < 0.7), 1)
    upper[0, 1] = upper[0, 1] or 1
    return upper + upper.T


def _trial(request, C, is_complex=False, d=1, **facts):
    n = len(C) // (1 + is_complex)
    A, b = as_equalities({"type": "block_diagonal", "block_size": d}, n, is_complex)
    return Trial(request, C, A.astype(complex if is_complex else float), b, trace=n, **facts)


def _bordered(matrix, column):
    return np.block([[matrix, column[:, None]], [column[None, :], exact([[0]])]])


def maxcut(rng, hardship):
    graph = _graph(rng, hardship)
    signs = np.sign(rng.random(graph.shape) - rng.choice([0, 0.3]))
    graph *= signs * signs.T
    A, request = exact(graph), {"kind": "maxcut", "graph": graph}
    return _trial(request, A, offset=A.sum() / 4, factor=Fraction(-1, 4), is_on_signs=True)


def communities(rng, hardship):
    graph, model = _graph(rng, hardship), rng.choice(["sbm", "modularity"])
    A, n, request = exact(graph), len(graph), {"kind": "communities", "graph": graph}
    if model == "sbm":
        return _trial(request, A.sum() / (n * (n - 1)) - A, factor=-1, is_on_signs=True)
    C = np.outer(A.sum(axis=0), A.sum(axis=0)) / A.sum() - A
    return _trial(request | {"model": "modularity"}, C, factor=-1 / A.sum() / 2, is_on_signs=True)


def _offset(rng, matrix):
    """None, one that all but cancels the terms, or one that dwarfs them."""
    return float(rng.choice([0, -matrix.sum() / 4, 1e9 * abs(matrix).max()]))


def qubo(rng, hardship):
    given, sign = _matrix(rng, (rng.integers(2, 9),) * 2, hardship), int(rng.choice([1, -1]))
    request = {"kind": "qubo", "Q": given, "sense": "min" if sign > 0 else "max"}
    Q = (exact(given) + exact(given.T)) / 2
    C = sign * _bordered(Q, Q.sum(axis=0))
    request["offset"] = _offset(rng, given)
    offset = Q.sum() / 4 + Fraction(request["offset"])
    return _trial(request, C, offset=offset, factor=Fraction(sign, 4), is_on_signs=True)


def ising(rng, hardship):
    n, sign = rng.integers(1, 9), int(rng.choice([1, -1]))
    given = _matrix(rng, (n + 1, n), hardship)
    J, h, offset = given[:n], given[n] * rng.integers(2), _offset(rng, given)
    sense = "min" if sign > 0 else "max"
    request = {"kind": "ising", "J": J, "h": h, "offset": offset, "sense": sense}
    C = sign * _bordered((exact(J) + exact(J.T)) / 2, exact(h) / 2)
    return _trial(request, C, offset=Fraction(offset), factor=sign, is_on_signs=True)


def z2_sync(rng, hardship):
    H = _hermitian(rng, rng.integers(2, 10), hardship)
    return _trial({"kind": "z2_sync", "H": H}, exact(-H), factor=-1, is_on_signs=True)


def phase_sync(rng, hardship):
    H = _hermitian(rng, rng.integers(2, 8), hardship, True)
    return _trial({"kind": "phase_sync", "H": H}, embedded(-H, True), True, factor=-1)


def orthogonal_cut(rng, hardship):
    is_complex = bool(rng.integers(2))
    C = _hermitian(rng, 2 * rng.integers(2, 5), hardship, is_complex)
    request = {"kind": "orthogonal_cut", "C": C, "block_size": 2}
    return _trial(request, embedded(-C, is_complex), is_complex, 2, factor=-1)


def _synchronization(request, rng, hardship):
    measurements, d = request["measurements"], len(request["measurements"][0]["matrix"])
    weights = abs(_matrix(rng, (len(measurements),) * 2, "graded")[0]) + 1e-8
    if hardship == "scaled":
        weights = rng.uniform(1, 2, len(weights)) * 10 ** rng.uniform(-20, 20)
    if hardship == "ill_conditioned":
        weights = 10 ** rng.choice([0.0, rng.uniform(6, 14)], len(weights))
    n = 1 + max(max(each["i"], each["j"]) for each in measurements)
    C = exact(np.zeros((n * d, n * d)))
    for each, weight in zip(measurements, weights, strict=True):
        each["weight"], misfit = weight, np.zeros((n * d, d))
        misfit[d * each["j"] :][:d], misfit[d * each["i"] :][:d] = np.eye(d), -each["matrix"]
        C += Fraction(weight) * (exact(misfit) @ exact(misfit.T))
    return _trial(request, C, d=d, is_sum_of_squares=True)


def rotation_sync(rng, hardship):
    noise, seed = rng.choice([0, 1e-7, 0.1, 1]), rng.integers(2**32)
    request = planted.rotations(4, int(rng.integers(2, 4)), "SO", 3, noise, seed=seed)[0]
    return _synchronization(request, rng, hardship)


def pose_graph(rng, hardship):
    """In any unit of length, far from the world's origin, in parts, and with weights of 0."""
    d, noise = int(rng.integers(2, 4)), rng.choice([0, 1e-7, 0.05, 1])
    request, R, t = poses.walk(4, d, int(rng.integers(4)), noise, rng.integers(2**32))
    request |= poses.ties(rng, R, t, noise, rng.choice([0, 1e6]))
    unit, size = 10 ** rng.uniform(-20, 20, 2) if hardship == "scaled" else (1, 1)
    spread = {"scaled": [0, 0.3], "graded": rng.uniform(-4, 4, 9), "ill_conditioned": [0, 6, 14]}
    for each in (
        record for key in ("measurements", "sightings", "priors") for record in request[key]
    ):
        for key in each.keys() & {"translation", "offset"}:
            each[key] = unit * np.array(each[key])
        for key, part, factor in [
            ("weight", "matrix", 1),
            ("translation_weight", "translation", unit**-2),
        ]:
            if part in each:
                each[key] = (
                    size * factor * 10.0 ** rng.choice(spread[hardship]) * (rng.random() > 0.1)
                )
    frames = 4 + bool(request["priors"])
    rows = exact(np.eye((d + 1) * frames + 2))
    R = [rows[:, d * k : d * k + d] for k in range(frames)]
    t, points = list(rows[d * frames : -2]), dict(zip("ab", rows[-2:], strict=True))
    whole = 0 * rows
    for weight, misfit in poses.misfits(*poses.in_world(request, R, t, points, exact)):
        misfit = misfit.reshape(len(rows), -1)
        whole += Fraction(weight) * (misfit @ misfit.T)
    return _trial(request, schur_complement(whole, d * frames), d=d, is_sum_of_squares=True)


def permutation_sync(rng, hardship):
    request = planted.permutations(4, 3, 3, rng.choice([0, 0.4]), rng.integers(2**32))[0]
    return _synchronization(request, rng, hardship)


def phase_retrieval(rng, hardship):
    is_complex, k = rng.random() < 0.3, rng.integers(1, 4)
    A = _matrix(rng, (rng.integers(k, 3 * k + 1), k), hardship, is_complex)
    if k > 1 and rng.random() < 0.2:
        A[:, 0] = A[:, 1] * rng.choice([1, 3, 0])
    noise = rng.choice([0, 1e-8, 0.2]) * rng.standard_normal(len(A))
    b = abs(A @ gaussian(rng, k, is_complex) * (1 + noise))
    sizes = exact(np.tile(b, 1 + is_complex))
    C = sizes[:, None] * outside_range(embedded(A, is_complex)) * sizes
    request = {"kind": "phase_retrieval", "A": A, "magnitudes": b}
    facts = {"is_sum_of_squares": True, "is_on_signs": not is_complex, "value_unit": b @ b}
    return _trial(request, C, is_complex, **facts)


def robust_pca(rng, hardship):
    data = _matrix(rng, (rng.integers(2, 10), rng.integers(2, 5)), hardship)
    request = {"kind": "robust_pca", "data": data, "components": int(rng.integers(1, 3))}
    return _trial(request, -exact(data) @ exact(data.T), factor=-1, is_on_signs=True)


def cut_norm(rng, hardship):
    A = _matrix(rng, rng.integers(1, 5, 2), hardship)
    B = np.c_[exact(A), -exact(A).sum(axis=1)]
    B = np.r_[B, -B.sum(axis=0, keepdims=True)]
    C = -np.block([[0 * B @ B.T, B], [B.T, 0 * B.T @ B]])
    return _trial({"kind": "cut_norm", "A": A}, C, factor=Fraction(-1, 8), is_on_signs=True)


def trust_region(rng, hardship):
    n, has_slack = rng.integers(1, 8), int(rng.integers(2))
    H, radius = _hermitian(rng, n, hardship), 10 ** rng.uniform(-8, 8)
    g = rng.standard_normal(n) * (abs(H).max() or 1) * rng.choice([0, 1e-6, 1, 1])
    request = {"kind": "trust_region", "H": H, "g": g, "radius": radius, "boundary": not has_slack}
    C = _bordered(
        exact(np.pad(H, (0, has_slack))), exact(np.pad(g, (0, has_slack))) / exact(radius)
    )
    last = np.diag(np.arange(len(C)) == len(C) - 1) * 1.0
    A = np.array([np.eye(len(C)) - last, last])
    return Trial(request, C, A, np.ones(2), factor=Fraction(radius) ** 2 / 2, trace=2)


def sdp(rng, hardship):
    """A diagonal, a definite trace and definite blocks side by side, each in units of its own."""
    is_complex = rng.random() < 0.3

    def definite(n):
        half = _matrix(rng, (n, n), hardship, is_complex)
        square = half @ half.conj().T
        square = square + square.conj().T
        return square + np.diag(
            10 ** rng.uniform(-9, 0) * square.diagonal() + (square.diagonal() == 0)
        )

    constraints = [
        {"type": "diagonal", "values": definite(2).diagonal().real, "rows": [0, 2]},
        {"type": "trace", "matrix": definite(3), "rows": [2, 5]},
        {"type": "block_diagonal", "block_size": 2, "values": definite(2), "rows": [5, 7]},
    ]
    C = _hermitian(rng, 7, hardship, is_complex)
    request = {"kind": "sdp", "C": C, "constraints": constraints}
    return Trial(request, embedded(C, is_complex), *as_equalities(constraints, 7, is_complex))


def sdpa(rng, hardship):
    while (found := with_optimum(rng)).signs.any() or np.iscomplexobj(found.A):
        pass
    trial = in_units(found, rng, {"scaled": 1, "graded": 4, "ill_conditioned": 8}[hardship])
    text = sdpa_text([len(trial.C)], trial.request["C"], trial.A, trial.b)
    facts = {"request": {"kind": "sdpa", "problem": text}, "factor": -1, "optimum": -trial.optimum}
    return Trial(**vars(trial) | facts)


KINDS = [
    maxcut, communities, qubo, ising, z2_sync, phase_sync, orthogonal_cut, rotation_sync,
    pose_graph, permutation_sync, phase_retrieval, robust_pca, cut_norm, trust_region, sdp, sdpa,
]  # fmt: skip

"""Pose graphs with known poses, their text in g2o, and their cost by its definition."""

import numpy as np
from scipy.spatial.transform import Rotation

_ARRAYS = {"matrix", "translation", "offset"}


def turns(rng, count, d, spread):
    """Rotations by normal angles of this size."""
    vectors = spread * rng.standard_normal((count, 3)) * [d == 3, d == 3, 1]
    return Rotation.from_rotvec(vectors).as_matrix()[:, :d, :d]


def measured(rng, R, t, pairs, noise):
    """By column, with the weights that suit the noise in each angle and coordinate."""
    (i, j), d = np.asarray(pairs).T, t.shape[1]
    moves = np.einsum("kji,kj->ki", R[i], t[j] - t[i]) + noise * rng.standard_normal((len(i), d))
    weights = np.full(len(i), 1 / (noise or 1) ** 2)
    matrices = R[i].mT @ R[j] @ turns(rng, len(i), d, noise)
    columns = {"i": i, "j": j, "matrix": matrices, "translation": moves}
    return columns | {"weight": weights / 2, "translation_weight": weights}


def walk(count, d, closures, noise, seed=0):
    """A request for a random walk from the identity, and its true matrices and positions."""
    rng = np.random.default_rng(seed)
    R, t = [np.eye(d)], [np.zeros(d)]
    for turn in turns(rng, count - 1, d, 0.5):
        t.append(t[-1] + R[-1][:, 0])
        R.append(R[-1] @ turn)
    R, t = np.array(R), np.array(t)
    pairs = [(k, k + 1) for k in range(count - 1)] + list(far_pairs(rng, count, closures))
    return {"kind": "pose_graph", "measurements": records(measured(rng, R, t, pairs, noise))}, R, t


def ties(rng, R, t, noise, far):
    """Two landmarks, and a random choice of priors, in a world whose origin is so far away."""
    d, count = t.shape[1], len(t)
    turn, origin = turns(rng, 1, d, 2)[0], far * rng.uniform(1, 5, d)
    points = dict(zip("ab", rng.standard_normal((2, d)), strict=True))

    def blurred(vector):
        return vector + noise * rng.standard_normal(d)

    sightings = [
        {"i": int(i), "landmark": name, "translation": blurred(R[i].T @ (point - t[i]))}
        for name, point in points.items()
        for i in rng.choice(count, 2)
    ]
    offset, places, matrices = rng.standard_normal(d), origin + t @ turn.T, turn @ R
    priors = [
        {"i": 0, "matrix": matrices[0], "translation": places[0], "fixed": True},
        {"i": 1, "matrix": matrices[1], "translation": blurred(places[1]), "fixed": True},
        {"i": 1, "matrix": matrices[1] @ turns(rng, 1, d, noise)[0]},
        {"i": 2, "matrix": matrices[2], "translation": blurred(places[2])},
        {"i": 2, "translation": blurred(places[2] + matrices[2] @ offset), "offset": offset},
        {"i": count - 1, "translation": blurred(places[-1])},
        {"landmark": "a", "translation": blurred(origin + turn @ points["a"])},
        {"landmark": "b", "translation": blurred(origin + turn @ points["b"]), "fixed": True},
    ]
    chosen = rng.random(len(priors)) < rng.choice([0, 0.3, 0.7])
    return {"sightings": sightings, "priors": [priors[k] for k in np.flatnonzero(chosen)]}


def in_world(request, R, t, points, convert):
    """The arguments of `misfits`, where the world is the last pose and not the identity."""
    request = {
        key: [
            each | {name: convert(np.array(each[name], float)) for name in each.keys() & _ARRAYS}
            for each in request[key]
        ]
        for key in ("measurements", "sightings", "priors")
    }
    for each in request["priors"]:
        if "matrix" in each:
            each["matrix"] = R[-1] @ each["matrix"]
        if "translation" in each:
            each["translation"] = t[-1] + R[-1] @ each["translation"]
        if each.get("fixed") and "i" in each:
            R[each["i"]], t[each["i"]] = each["matrix"], each["translation"]
        elif each.get("fixed"):
            points[each["landmark"]] = each["translation"]
    return request, R, t, points


def far_pairs(rng, nodes, count):
    first = rng.integers(nodes, size=count)
    return np.c_[first, (first + rng.integers(2, nodes - 1, size=count)) % nodes]


def sphere(rings, length, noise=0.02, seed=0):
    """A spiral around a sphere, in which each pose also sees its neighbour on the ring before."""
    k, rng = np.arange(rings * length), np.random.default_rng(seed)
    angles = np.c_[2 * np.pi * k / length, np.pi * (k + length) / (len(k) + 2 * length)]
    R = Rotation.from_euler("ZY", angles).as_matrix()
    pairs = np.r_[np.c_[k[:-1], k[1:]], np.c_[k[:-length], k[length:]]]
    columns = measured(rng, R, R[:, :, 2] * length / (2 * np.pi), pairs, noise)
    return {"kind": "pose_graph", "measurements": columns}


def records(columns):
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def with_false_closures(text, count, seed=0):
    """A planar g2o file with edges added between random poses, and those edges' numbers.

    Each claims that its poses are close, and takes the information of a true loop closure.
    """
    rng = np.random.default_rng(seed)
    edges = [line.split() for line in text.splitlines() if line.startswith("EDGE_SE2 ")]
    closures = [words for words in edges if abs(int(words[1]) - int(words[2])) > 1]
    poses = 1 + max(int(node) for words in edges for node in words[1:3])
    for i, j in far_pairs(rng, poses, count):
        x, y, angle = rng.uniform(-1, 1, 3) * [5, 5, np.pi]
        information = " ".join(closures[rng.integers(len(closures))][6:])
        text += f"\nEDGE_SE2 {i} {j} {x} {y} {angle} {information}"
    return text, list(range(len(edges), len(edges) + count))


def edges_in(text):
    """The columns of the edges of a plain g2o file, by tag, read as its definition says."""
    edges, lines = {}, text.splitlines()
    for tag, (d, side) in {
        "EDGE_SE2": (2, 3),
        "EDGE_SE3:QUAT": (3, 6),
        "LANDMARK2": (2, 2),
    }.items():
        if not (own := [line[len(tag) :] for line in lines if line.startswith(tag + " ")]):
            continue
        numbers, upper = np.loadtxt(own, ndmin=2), np.triu_indices(side)
        information = np.zeros((len(own), side, side))
        information[:, *upper] = information[:, *upper[::-1]] = numbers[:, -len(upper[0]) :]
        i, j = numbers[:, :2].T.astype(int)
        edges[tag] = {"i": i, "j": j, "translation": numbers[:, 2 : 2 + d]}
        edges[tag]["translation_weight"] = d / _inverse_trace(information[:, :d, :d])
        if side > d:
            turn = (
                Rotation.from_euler("z", numbers[:, 4:5]) if d == 2 else Rotation(numbers[:, 5:9])
            )
            edges[tag]["matrix"] = turn.as_matrix()[:, :d, :d]
            edges[tag]["weight"] = (1 if d == 2 else 1.5) / _inverse_trace(information[:, d:, d:])
    return edges


def _inverse_trace(matrices):
    return np.linalg.trace(np.linalg.inv(matrices))


def cost_in_file(text, answer):
    R, t, total = answer.matrices, answer.translations, 0
    for edges in edges_in(text).values():
        i = np.searchsorted(answer.nodes, edges["i"])
        if "matrix" in edges:
            j = np.searchsorted(answer.nodes, edges["j"])
            total += edges["weight"] @ ((R[j] - R[i] @ edges["matrix"]) ** 2).sum(axis=(1, 2))
            ends = t[j]
        else:
            ends = answer.landmark_positions[np.searchsorted(answer.landmarks, edges["j"])]
        moves = ends - t[i] - np.einsum("kij,kj->ki", R[i], edges["translation"])
        total += edges["translation_weight"] @ (moves**2).sum(axis=1)
    return total


def misfits(request, R, t, points, dropped=()):
    """Each weight with its misfit, for mappings from ids to matrices, positions and landmarks."""
    for k, each in enumerate(request["measurements"]):
        if k not in dropped:
            i, j = each["i"], each["j"]
            yield each.get("weight", 1), R[j] - R[i] @ each["matrix"]
            yield each.get("translation_weight", 1), t[j] - t[i] - R[i] @ each["translation"]
    for each in request.get("sightings", ()):
        i, point = each["i"], points[each["landmark"]]
        yield each.get("translation_weight", 1), point - t[i] - R[i] @ each["translation"]
    for each in request.get("priors", ()):
        if "matrix" in each:
            yield each.get("weight", 1), R[each["i"]] - each["matrix"]
        if "translation" in each:
            place = t[each["i"]] if "i" in each else points[each["landmark"]]
            arm = R[each["i"]] @ each["offset"] if "offset" in each else 0
            yield each.get("translation_weight", 1), place - each["translation"] + arm


def cost(request, answer):
    ids = answer.nodes.tolist()
    R, t = (dict(zip(ids, each, strict=True)) for each in (answer.matrices, answer.translations))
    points = dict(zip(answer.landmarks.tolist(), answer.landmark_positions, strict=True))
    terms = misfits(request, R, t, points, set(answer.outliers.tolist()))
    return sum(weight * np.sum(misfit**2) for weight, misfit in terms)

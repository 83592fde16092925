"""Malformed fields of each kind and class of constraints are refused by name."""

import numpy as np
import pytest

import smoothsdp

I2, SWAP, TURN = np.eye(2), [[0, 1], [1, 0]], [[0, -1], [1, 0]]


def sdp(**constraint):
    return {"C": SWAP, "constraints": constraint}


def linear(A=(I2,), b=(1,), **fields):
    return sdp(type="linear", A=list(A), b=list(b), **fields)


def measured(*matrices, kind="rotation_sync", **changes):
    items = [{"i": k, "j": k + 1, "matrix": each} for k, each in enumerate(matrices)]
    return {"kind": kind, "measurements": [*items[:-1], items[-1] | changes]}


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (sdp(type="trace", value=0), "constraints.value: "),
        (sdp(type="trace", matrix=[[1, 2], [2, 1]]), "matrix: it is not positive definite"),
        (sdp(type="trace", matrix=np.eye(3)), "matrix: it is 3×3, not 2×2"),
        (sdp(type="block_diagonal", block_size=3), "block_size: 3 does not divide the 2 rows"),
        (sdp(type="block_diagonal", block_size=2, values=SWAP), "block 0 is not positive def"),
        (sdp(type="block_diagonal", block_size=2, values=[[2, 1], [0, 2]]), "not symmetric"),
        (sdp(type="block_diagonal", block_size=2) | {"options": {"max_rank": 1}}, "block size, 2"),
        (linear(b=[1, 2]), "constraints.b: give 1 real"),
        (linear(A=[np.eye(3)]), "A: its matrices are 3×3, but C is 2×2"),
        (linear(A=[I2, np.eye(3)], b=[1, 1]), r"A\[1\]"),
        (linear(A=[[[1, 1], [0, 1]]]), r"A\[0\].*not symmetric"),
        (linear(A=[0 * I2]), r"A\[0\]: it is zero and its b is not"),
        (linear(relations=["=", "="]), "relations: there are 2 for 1"),
        (linear() | {"options": {"warm_start": {"job": "x"}}}, "only the service has jobs"),
        ({"C": {"factor": I2, "weights": [1]}, "constraints": {"type": "trace"}}, "C.*weights"),
        (measured(I2, 2 * I2), "measurement 1, from 1 to 2: .*not a rotation"),
        (measured(I2, SWAP), "measurement 1, .*a reflection"),
        (measured(I2, np.eye(3)), r"\[1\]"),
        (measured(1j * I2), 'set group to "U"'),
        (measured(I2, weight=-1), "measurement 0, .*weight"),
        (measured(I2, TURN, kind="permutation_sync"), "measurement 1, .*not a permutation"),
        ({"kind": "rotation_sync", "measurements": []}, "measurements: "),
        ({"kind": "qubo", "Q": [[1, 2]]}, "Q: it must be square"),
        ({"kind": "z2_sync", "H": [[0, 1j], [-1j, 0]]}, "set kind to phase_sync"),
        ({"kind": "phase_sync", "H": [[0, 1j], [1j, 0]]}, "H: it is not (symmetric|Hermitian)"),
        ({"kind": "orthogonal_cut", "C": np.eye(3), "block_size": 2}, "does not divide"),
        ({"kind": "phase_retrieval", "A": I2, "magnitudes": [1, -1]}, "entry 1 is -1"),
        ({"kind": "phase_retrieval", "A": I2, "magnitudes": [1]}, "there are 1, but A has 2"),
        ({"kind": "robust_pca", "data": I2, "components": 3}, "above the 2 columns"),
        ({"kind": "cut_norm", "A": [[1j]]}, "A: it is complex"),
        ({"kind": "trust_region", "H": I2, "g": [1]}, "g: it has 1 entries, but H is 2×2"),
        ({"kind": "trust_region", "H": I2, "g": [1, 1], "radius": 0}, "radius: "),
        ({"kind": "communities", "graph": -np.array(SWAP), "model": "modularity"}, "weights of 0"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_by_its_cause(request_, message):
    with pytest.raises(smoothsdp.InvalidProblem, match=message):
        smoothsdp.validate(request_)

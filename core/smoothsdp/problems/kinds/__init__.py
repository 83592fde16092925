"""One module for each kind of problem: its fields, its SDP and its rounding."""

from smoothsdp.problems.base import Problem
from smoothsdp.problems.kinds.communities import Communities
from smoothsdp.problems.kinds.cut_norm import CutNorm
from smoothsdp.problems.kinds.general import GeneralSdp
from smoothsdp.problems.kinds.ising import Ising
from smoothsdp.problems.kinds.maxcut import MaxCut
from smoothsdp.problems.kinds.orthogonal_cut import OrthogonalCut
from smoothsdp.problems.kinds.permutation_sync import PermutationSync
from smoothsdp.problems.kinds.phase_retrieval import PhaseRetrieval
from smoothsdp.problems.kinds.phase_sync import PhaseSync, Z2Sync
from smoothsdp.problems.kinds.pose_graph import PoseGraph
from smoothsdp.problems.kinds.qubo import Qubo
from smoothsdp.problems.kinds.robust_pca import RobustPca
from smoothsdp.problems.kinds.rotation_sync import RotationSync
from smoothsdp.problems.kinds.sdpa import Sdpa
from smoothsdp.problems.kinds.trust_region import TrustRegion

KINDS: dict[str, type[Problem]] = {
    "sdp": GeneralSdp,
    "maxcut": MaxCut,
    "qubo": Qubo,
    "ising": Ising,
    "communities": Communities,
    "z2_sync": Z2Sync,
    "phase_sync": PhaseSync,
    "rotation_sync": RotationSync,
    "pose_graph": PoseGraph,
    "permutation_sync": PermutationSync,
    "orthogonal_cut": OrthogonalCut,
    "phase_retrieval": PhaseRetrieval,
    "robust_pca": RobustPca,
    "cut_norm": CutNorm,
    "trust_region": TrustRegion,
    "sdpa": Sdpa,
}

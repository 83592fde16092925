"""What each line of a g2o or TORO file holds, by its first word.

The layouts are those that g2o, TORO, gtsam, hdl_graph_slam and CPL-SLAM write. A line has its ids,
its motion, and then the upper triangle of an information matrix, row by row and translation first.
"""

import re
from typing import Literal, NamedTuple

Role = Literal["edge", "pose", "landmark", "sighting", "prior", "landmark_prior", "offset"]
Turn = Literal["angle", "quaternion", "euler"]


class Tag(NamedTuple):
    role: Role
    d: int
    turn: Turn | None = None
    """How the rotation is written, if there is one."""
    has_offset: bool = False
    """Whether the last id is that of a line which places a sensor on the pose."""
    order: tuple[int, ...] | None = None
    """Where the entries of the upper triangle stand, if not in their usual places."""

    @property
    def ids(self) -> int:
        return 1 + (self.role in ("edge", "sighting")) + self.has_offset

    @property
    def motion(self) -> list[str]:
        turns = {"angle": ["angle"], "quaternion": ["quaternion"] * 4, "euler": ["angle"] * 3}
        return ["x", "y", "z"][: self.d] + (turns[self.turn] if self.turn else [])

    @property
    def side(self) -> int:
        """That of the information matrix."""
        if self.role in ("pose", "landmark", "offset"):
            return 0
        return self.d * (self.d + 1) // 2 if self.turn else self.d


G2O = {
    "EDGE_SE2": Tag("edge", 2, "angle"),
    "VERTEX_SE2": Tag("pose", 2, "angle"),
    **dict.fromkeys(["VERTEX_XY", "POINT2"], Tag("landmark", 2)),
    **dict.fromkeys(["EDGE_SE2_XY", "LANDMARK2"], Tag("sighting", 2)),
    "EDGE_PRIOR_SE2": Tag("prior", 2, "angle"),
    "EDGE_PRIOR_SE2_XY": Tag("prior", 2),
    "EDGE_PRIOR_XY": Tag("landmark_prior", 2),
    "EDGE_SE2_POINTXY_OFFSET": Tag("sighting", 2, has_offset=True),
    "PARAMS_SE2OFFSET": Tag("offset", 2, "angle"),
    "EDGE_SE3:QUAT": Tag("edge", 3, "quaternion"),
    "VERTEX_SE3:QUAT": Tag("pose", 3, "quaternion"),
    **dict.fromkeys(["VERTEX_TRACKXYZ", "POINT3"], Tag("landmark", 3)),
    "EDGE_SE3_TRACKXYZ": Tag("sighting", 3, has_offset=True),
    "LANDMARK3": Tag("sighting", 3),
    **dict.fromkeys(["EDGE_SE3_PRIOR", "EDGE_SE3_PRIOR:QUAT"], Tag("prior", 3, "quaternion", True)),
    "EDGE_SE3_XYZ_PRIOR": Tag("prior", 3, has_offset=True),
    "EDGE_SE3_PRIORXYZ": Tag("prior", 3),
    "EDGE_POINTXYZ_PRIOR": Tag("landmark_prior", 3),
    "PARAMS_SE3OFFSET": Tag("offset", 3, "quaternion"),
}
TORO = {
    # Its entries are xx, xy, yy, θθ, xθ and yθ.
    **dict.fromkeys(["EDGE2", "EDGE"], Tag("edge", 2, "angle", order=(0, 1, 4, 2, 5, 3))),
    **dict.fromkeys(["VERTEX2", "VERTEX"], Tag("pose", 2, "angle")),
    "EDGE3": Tag("edge", 3, "euler"),
    "VERTEX3": Tag("pose", 3, "euler"),
}

# Without one of these, the answer would be that of another graph. All other words are skipped.
RELATES_POSES = re.compile(r"EDGE(_SE[23](_OFFSET|:\S*)?|_SIM3\S*|[23])?|ODOMETRY")

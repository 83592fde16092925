"""What the solver returns, by either method."""

from dataclasses import dataclass

from smoothsdp.arrays import Array
from smoothsdp.result import Certificate, Floor, Ray, Status


@dataclass(frozen=True)
class Solution:
    status: Status
    Y: Array
    objective: float
    certificate: Certificate
    floors: list[Floor]
    certificate_seconds: float
    ray: Ray | None = None

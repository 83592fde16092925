"""Semidefinite programs, solved by the Burer–Monteiro method and returned with a certificate.

>>> import smoothsdp
>>> triangle = {"edges": [["a", "b", 1], ["b", "c", 2], ["a", "c", 3]]}
>>> result = smoothsdp.solve(kind="maxcut", graph=triangle)
>>> print(result.status, result.rounding.value)
optimal 5.0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from smoothsdp.moved import forward_earlier_paths

if TYPE_CHECKING:
    from smoothsdp.client import AsyncClient, Client, JobFailed, ServiceError
    from smoothsdp.errors import InvalidProblem
    from smoothsdp.jobs import Job
    from smoothsdp.problems import validate
    from smoothsdp.result import Result, Status
    from smoothsdp.solving import solve
    from smoothsdp.verification import Verification, verify

forward_earlier_paths()

__version__ = "0.1.0"
__all__ = [
    "AsyncClient",
    "Client",
    "InvalidProblem",
    "Job",
    "JobFailed",
    "Result",
    "ServiceError",
    "Status",
    "Verification",
    "solve",
    "validate",
    "verify",
]

# Names load on first use, so that reading a result does not import the compiler.
_MODULES = {
    "AsyncClient": "client",
    "Client": "client",
    "InvalidProblem": "errors",
    "Job": "jobs",
    "JobFailed": "client",
    "ServiceError": "client",
    "Result": "result",
    "Status": "result",
    "Verification": "verification",
    "solve": "solving",
    "validate": "problems",
    "verify": "verification",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'smoothsdp' has no attribute '{name}'")
    return getattr(import_module(f"smoothsdp.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]

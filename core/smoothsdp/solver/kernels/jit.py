"""The decorators that compile kernels, with a disk cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# numba checks only the file that defines a kernel, not the helpers inlined into it. Its cache
# files are named after the kernel, so a digest of the whole folder goes into that name.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_REORDERED_SUMS = {"reassoc", "contract", "nsz"}


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ += f"_{_SOURCES}"
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", **options)
    return cast(Function, compiler(function))


def kernel(function: Function) -> Function:
    """Compile a function whose floating-point sums may run in any order."""
    return _compile(function, fastmath=_REORDERED_SUMS)


def strict_kernel(function: Function) -> Function:
    """Compile a function with IEEE arithmetic exactly as written, as a proof needs."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile a helper that allocates nothing and is merged into the kernels that call it."""
    # Without reference counting, passing arrays to the helper costs nothing in a hot loop.
    return _compile(function, fastmath=_REORDERED_SUMS, forceinline=True, _nrt=False)

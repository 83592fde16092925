"""The decorators that compile kernels, with a disk cache that cannot go stale."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning.
_REORDERED_SUMS = {"reassoc", "contract", "nsz"}


def _reader(locator: type) -> Any:
    """numba's class of cache for one of its folders, without the demand that it be writable."""
    lenient = type("Locator", (locator,), {"ensure_cache_path": lambda self: None})
    details = type("Details", (CompileResultCacheImpl,), {"_locator_classes": [lenient]})
    return type("Reader", (FunctionCache,), {"_impl_class": details})


_READERS = [_reader(locator) for locator in CompileResultCacheImpl._locator_classes]


class _Cache:
    """numba uses the first of its folders that is writable, and fails if none is.

    This also reads those that numba passes over. What cannot be saved stays in memory.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._writable: list[Any] = []
        self._read_only: list[Any] = []
        with suppress(RuntimeError):  # How numba says that no folder suits.
            self._writable.append(FunctionCache(function))
        self.cache_path = self._writable[0].cache_path if self._writable else None
        for reader in _READERS:
            with suppress(RuntimeError):
                if (cache := reader(function)).cache_path == self.cache_path:
                    break
                self._read_only.append(cache)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for cache in self._writable + self._read_only:
            with suppress(OSError):
                if (compiled := cache.load_overload(signature, context)) is not None:
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for cache in self._writable:
            with suppress(OSError):
                cache.save_overload(signature, compiled)

    def flush(self) -> None:
        for cache in self._writable:
            cache.flush()


@functools.cache
def _digest(*folders: Path) -> str:
    paths = sorted({path for folder in folders for path in folder.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]


def _compile(function: Function, **options: Any) -> Function:
    # numba checks only the file that defines a kernel, not the helpers inlined into it. Its cache
    # files are named after the kernel, so a digest of its folder and this one goes into that name.
    folders = (Path(file).parent for file in (__file__, function.__code__.co_filename))
    function.__qualname__ += f"_{_digest(*folders)}"
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)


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

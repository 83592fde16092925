"""How many cores, and how much memory, this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_cores() -> int:
    """Those that it may run on, or fewer where a container's CPU limit allows fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min([cores or 1, *_own_quotas()])), 1)


@cache
def _own_quotas() -> list[float]:
    return list(cpu_quotas(_MEMBERSHIP, _MOUNT))


def available_memory() -> int:
    """The machine's bytes, or fewer where a container's limit allows fewer."""
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([machine, *memory_quotas(_MEMBERSHIP, _MOUNT)])


def cpu_quotas(membership: Path, mount: Path) -> Iterator[float]:
    """The CPU limits, in cores, of the control groups (version 1 or 2) around a process."""
    for folder, is_old in _groups(membership, mount, "cpu"):
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if is_old else ["cpu.max"]
        with suppress(OSError, ValueError):  # No limit reads as "max", or as -1.
            quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
            if quota > 0:
                yield quota / period


def memory_quotas(membership: Path, mount: Path) -> Iterator[int]:
    for folder, is_old in _groups(membership, mount, "memory"):
        with suppress(OSError, ValueError):
            yield int((folder / ("memory.limit_in_bytes" if is_old else "memory.max")).read_text())


def _groups(membership: Path, mount: Path, controller: str) -> Iterator[tuple[Path, bool]]:
    """The folder of each group around a process, and whether it is of version 1."""
    lines = []
    with suppress(OSError):
        lines = membership.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            for each in (group, *group.parents):
                yield mount / controllers / each, bool(controllers)

"""How many cores this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def available_cores() -> int:
    """Those that it may run on, or fewer where a container's CPU limit allows fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min([cores or 1, *_own_quotas()])), 1)


@cache
def _own_quotas() -> list[float]:
    return list(cpu_quotas(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")))


def cpu_quotas(membership: Path, mount: Path) -> Iterator[float]:
    """The CPU limits, in cores, of the control groups (version 1 or 2) around a process."""
    lines = []
    with suppress(OSError):
        lines = membership.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for folder in (mount / controllers / each for each in (group, *group.parents)):
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            with suppress(OSError, ValueError):  # No limit reads as "max", or as -1.
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield quota / period

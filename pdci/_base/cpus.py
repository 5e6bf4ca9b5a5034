"""How many CPUs this process may use."""

import contextlib
import functools
import math
import os
from pathlib import Path


def usable() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min(count or 1, quota())))


@functools.cache
def quota(groups: str = "/proc/self/cgroup", root: str = "/sys/fs/cgroup") -> float:
    """A container sees every CPU of its host, but gets only so much of their time."""
    found, lines = math.inf, []
    with contextlib.suppress(OSError):
        lines = Path(groups).read_text().splitlines()
    for _, controllers, name in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):  # a container may see its own group as the root
            with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
                folder = Path(root, "cpu" * bool(controllers), group)
                time, period = " ".join((folder / file).read_text() for file in files).split()
                found = min(found, int(time) / int(period)) if int(time) > 0 else found
    return found

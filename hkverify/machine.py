"""The cores and the memory that this process may use: in a container or a job, not the host's."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ROOT = Path("/")


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control groups, v1 and v2, and of all that hold them."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount, path = root / "sys/fs/cgroup" / controllers, Path(group.lstrip("/"))
                yield from (mount / part for part in (path, *path.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """The whole numbers in these files; none if one is missing, or says that there is no limit."""
    try:
        numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if min(numbers, default=0) > 0 else []


@cache
def usable_cores() -> int:
    """The least of the machine's cores, the process's affinity and every quota, rounded up."""
    import loky  # slow to import

    # loky knows affinities, Windows and a container's own quota, but no nested group's.
    limits = [loky.cpu_count()]
    for folder in _control_groups(_ROOT, "cpu"):
        version_2 = _numbers(folder, "cpu.max")
        found = version_2 or _numbers(folder, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if found:
            quota, period = found[0], found[1]
            limits.append(math.ceil(quota / period))
    return min(limits)


def usable_memory() -> float:
    """The least of the physical memory and every limit on it, in bytes; infinite if unknown."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind in resource.RLIMIT_AS, resource.RLIMIT_DATA:  # ulimit -v and -d
            limit, _ = resource.getrlimit(kind)
            if limit > 0:
                limits.append(limit)
    return min(*limits, _memory_of_groups(_ROOT))


@cache
def _memory_of_groups(root: Path) -> float:
    """The least limit of the control groups. Reading them takes a tenth of a small run's time."""
    limits = [math.inf]
    for folder in _control_groups(root, "memory"):
        limits += _numbers(folder, "memory.max") + _numbers(folder, "memory.limit_in_bytes")
    return min(limits)

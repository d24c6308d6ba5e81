"""The memory that this process may use, within the limits of its container."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

from .errors import ModelError

GIGABYTE = 2**30
HARMLESS = 2**25  # bytes, for which asking takes longer than using them
CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The limit, the use, and the statistics' prefix; in versions 2 and 1 of control groups.
MEMORY_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))
RECLAIMABLE = ("active_file", "inactive_file", "slab_reclaimable")  # as for the kernel's MemAvailable


def free_memory() -> float:
    """In bytes, within the limits on this process's address space and on its control groups."""
    return float(min([psutil.virtual_memory().available, free_addresses(), *_room_in_groups()]))


def free_addresses() -> float:
    """In bytes. A cluster's queue often limits the address space, in which what is only reserved counts too."""
    process = psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        return float(limit - process.memory_info().vms)
    return float("inf")


def check_room(needed: float, subject: str) -> None:
    """Refuse what would exhaust the memory."""
    if needed > HARMLESS and needed > (free := free_memory()):
        amounts = f"about {needed / GIGABYTE:.3g} GB of memory, and {free / GIGABYTE:.3g} GB are free"
        raise ModelError(f"{subject} would need {amounts}. Use a coarser mesh.")


def _room_in_groups() -> Iterator[int]:
    for group in _groups("memory", CONTROL_GROUPS, OWN_GROUPS):
        for limit, use, prefix in MEMORY_FILES:
            words = _words(group / limit) + _words(group / use)
            if len(words) == 2 and all(map(str.isdigit, words)):
                lines = iter(_words(group / "memory.stat"))
                statistics = dict(zip(lines, lines))
                yield int(words[0]) - int(words[1]) + sum(int(statistics.get(prefix + name, 0)) for name in RECLAIMABLE)


@cache
def _groups(controller: str, root: Path, membership: Path) -> list[Path]:
    """The process's group and all above it, since the limit of each holds. A container sees its own as the root."""
    groups = []
    for line in _words(membership):
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(name.lstrip("/"))
            groups += [root / controllers / folder for folder in (own, *own.parents)]
    return [group for group in groups if group.is_dir()]


def _words(file: Path) -> list[str]:
    try:
        return file.read_text().split()
    except OSError:
        return []

"""How much memory the machine, its control groups and `ulimit` leave to this run."""

import math
import os
import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PROC = Path("/proc")

#: For each version of cgroups: the file with the limit, and the use that cannot be reclaimed.
_CGROUPS = {"cgroup2": ("memory.max", "anon"), "cgroup": ("memory.limit_in_bytes", "total_rss")}


def free_on_machine() -> float:
    """Bytes that the processes of this job on this machine can still take, all together."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    free = 1024 * _entry(_PROC / "meminfo", "MemAvailable") or physical
    for group, (limit, used) in _control_groups():
        with suppress(OSError, ValueError):  # no such file, or "max"
            free = min(free, int((group / limit).read_text()) - _entry(group / "memory.stat", used))
    return max(free, 0)


def free_in_process() -> float:
    """Bytes that `ulimit -v` and `ulimit -d` still allow this process."""
    free = math.inf
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            free = min(free, limit - 1024 * _entry(_PROC / "self/status", used))
    return max(free, 0)


def _control_groups() -> Iterator[tuple[Path, tuple[str, str]]]:
    """The folders of our group and of those above it: Slurm limits the job, not the task."""
    ours = {}
    for controllers, path in re.findall(r"^\d+:(.*?):(.*)$", _text(_PROC / "self/cgroup"), re.M):
        if not controllers or "memory" in controllers.split(","):
            ours["cgroup" if controllers else "cgroup2"] = Path(path)
    mounts = re.findall(
        r"^(?:\S+ ){3}(\S+) (\S+) .* - (\S+)", _text(_PROC / "self/mountinfo"), re.M
    )
    for root, mounted_at, version in mounts:
        if version in ours:
            # A container has only its own part of the tree mounted.
            below = (
                ours[version].relative_to(root) if ours[version].is_relative_to(root) else Path()
            )
            for group in (below, *below.parents):
                yield mounted_at / group, _CGROUPS[version]


def _entry(file: Path, name: str) -> int:
    """The number after `name` in one of the kernel's tables; 0 if there is none."""
    found = re.search(rf"^{name}:?\s+(\d+)", _text(file), re.M)
    return int(found[1]) if found else 0


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""

"""The memory that is left, under made-up control groups and a real ulimit."""

import resource
from pathlib import Path

from mpi4py import MPI

import pytest

from hybrid_stokes.support import memory
from hybrid_stokes.support.parallel import available_memory

GB = 10**9
STEP = "slurm/job_7/step_0"


@pytest.mark.parametrize(
    ("kind", "member", "root", "files", "free"),
    [
        (
            "cgroup2",
            f"0::/{STEP}/task_0",
            "/",
            {
                "slurm/memory.max": 50 * GB,
                "slurm/job_7/memory.max": 4 * GB,
                "slurm/job_7/memory.stat": f"anon {GB}\nfile {2 * GB}\nanon_thp 0",
                "slurm/job_8/memory.max": GB,
                f"{STEP}/memory.max": 8 * GB,
                f"{STEP}/task_0/memory.max": "max",
            },
            3 * GB,
        ),
        (
            "cgroup",
            f"5:cpu:/other\n4:memory:/{STEP}\n0::/",
            "/",
            {
                "other/memory.limit_in_bytes": GB,
                "slurm/job_7/memory.limit_in_bytes": 2 * GB,
                f"{STEP}/memory.limit_in_bytes": 2**63 - 4096,
            },
            2 * GB,
        ),
        ("cgroup", "4:memory:/docker/a1", "/docker/a1", {"memory.limit_in_bytes": GB}, GB),
        ("cgroup2", "0::/", "/", {"memory.max": GB}, GB),
        ("cgroup2", "0::/", "/", {"memory.max": "max"}, 64 * GB),
    ],
    ids=["slurm 2", "slurm 1", "docker 1", "docker 2", "no limit"],
)
def test_the_least_limit_above_us_holds(monkeypatch, tmp_path, kind, member, root, files, free):
    mount = f"36 32 0:33 {root} {tmp_path}/groups rw,relatime shared:9 - {kind} cgroup rw"
    files = {f"groups/{name}": text for name, text in files.items()} | {
        "meminfo": f"MemFree: 1 kB\nMemAvailable:   {64 * GB // 1024} kB",
        "self/cgroup": member,
        "self/mountinfo": f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mount}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    assert available_memory(MPI.COMM_SELF) == free


@pytest.mark.parallel
@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="needs Linux")
def test_ulimit_holds_for_each_rank():
    mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (mapped + GB // 5, before[1]))
    try:
        found = available_memory(MPI.COMM_WORLD)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
    assert found == pytest.approx(MPI.COMM_WORLD.size * GB / 5, rel=0.05)

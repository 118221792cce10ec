"""Fixtures for all tests, and what keeps a test run under mpirun from hanging."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import pytest

# Before NumPy loads: the tests start more ranks than there are cores.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

ROOT = Path(__file__).resolve().parents[1]
COMM = MPI.COMM_WORLD


def pytest_collection_modifyitems(items):
    """The run on three ranks comes last, when the other workers have left the cores to it."""
    items.sort(key=lambda item: item.name == "test_marked_tests_hold_on_three_ranks")


def pytest_runtest_logreport(report):
    """The other ranks may be waiting for the one that failed, so show why and end them all."""
    if report.failed and COMM.size > 1:
        message = f"\nFAILED on rank {COMM.rank}: {report.nodeid}\n{report.longreprtext}\n"
        print(message, report.capstderr, file=sys.stderr, flush=True)
        time.sleep(0.5)  # for the launcher to pass the text on
        COMM.Abort(1)


@pytest.fixture
def shared_tmp(tmp_path_factory):
    """An empty folder, the same on all ranks."""
    return COMM.bcast(tmp_path_factory.mktemp("shared") if COMM.rank == 0 else None)


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party meshes and figures beside the checkout; skips if it is absent."""
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("no ../shared folder beside the checkout")
    return folder


@pytest.fixture(scope="session")
def run_python():
    """run_python(*arguments, ranks=1, cwd=None, env=None, timeout=300) -> CompletedProcess.

    The arguments are Python's: a script, or "-c" and its text. `env` adds to the environment.
    """
    return _run_python


@pytest.fixture(scope="session")
def run_command():
    """The same as run_python, with the arguments of `hybrid-stokes`."""
    return lambda *arguments, **options: _run_python("-m", "hybrid_stokes", *arguments, **options)


def _run_python(*arguments, ranks=1, cwd=None, env=None, timeout=300):
    assert COMM.size == 1, "a test that starts processes cannot be marked `parallel`"
    command = [*_launcher(ranks), sys.executable, *map(str, arguments)]
    process = subprocess.Popen(
        command,
        cwd=cwd,
        env={**os.environ, **_OVERSUBSCRIBE, **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        stdout, stderr = _end(process)
        pytest.fail(f"no end after {timeout} s: {command}\n{stdout}\n{stderr}", pytrace=False)
    except BaseException:
        _end(process)
        raise
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


# Let MPICH and Open MPI run more ranks than cores, with waiting ranks giving way.
_OVERSUBSCRIBE = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "20",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def _launcher(ranks):
    if ranks == 1:
        return []
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    assert mpirun, "mpirun was not found"
    return [mpirun, "-n", str(ranks)]


def _end(process):
    """Ask first, since only the launcher can end its ranks."""
    process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        return process.communicate(timeout=5)
    os.killpg(process.pid, signal.SIGKILL)
    return process.communicate()

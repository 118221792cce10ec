"""What the package needs of the machine. This module imports even where all of it is missing."""

import functools
import importlib
import os
import shlex
import shutil
import sys
import sysconfig
import warnings
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from .errors import InputError

DOLFINX_SERIES = "0.11"

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# Where Open MPI, MPICH and Slurm tell a process how many were started, and which one it is.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}

_INSTALL = (
    f"Activate an environment with DOLFINx {DOLFINX_SERIES} and a real PETSc, or, on Linux x86-64, "
    "install this package with its dependencies in a new virtual environment."
)


def use_one_thread() -> None:
    """One BLAS thread per rank, unless the user chose a number. Call before NumPy is imported."""
    if not any(os.environ.get(name) for name in _THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))


def launcher() -> tuple[str, int, int]:
    """The variable by which a launcher announced itself, its count, and this process's number."""
    for size, rank in _LAUNCHERS.items():
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            copies, number = int(os.environ[size]), int(os.environ[rank])
            if size.startswith("SLURM") and _below_slurm_shell():
                # Task 0 is the one with the terminal, and what is typed there runs once. Any other
                # comes from an srun typed there, and the first of those must say what is wrong.
                return (size, copies, number - 1) if number else ("", 1, 0)
            return size, copies, number
    return "", 1, 0


def _below_slurm_shell() -> bool:
    """Whether this process descends from `srun --pty`, and is not itself a task of Slurm's."""
    return "SLURM_PTY_PORT" in os.environ and os.environ.get("SLURM_TASK_PID") != str(os.getpid())


def start_mpi() -> None:
    """Load MPI, which must come before PETSc and DOLFINx. If that fails, `require_mpi` says why."""
    with suppress(ImportError, RuntimeError), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "suspicious MPI")
        import mpi4py

        # MPICH aborts as it starts under Open MPI's launcher, so first see which MPI this is.
        wary = "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules
        if wary:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI

        if wary and MPI.get_vendor()[0] == "Open MPI" and not MPI.Is_initialized():
            MPI.Init_thread()


@functools.cache
def require_environment() -> None:
    """Refuse to go on where a solve could only fail obscurely. Initialises PETSc."""
    require_mpi()
    _require_real_petsc()
    _require_dolfinx()
    _require_compiler()


def require_mpi() -> None:
    """Refuse to run without MPI, or as one of several copies that cannot see each other."""
    MPI = _load("mpi4py.MPI")
    variable, copies, _ = launcher()
    if variable and (not MPI.Is_initialized() or copies > MPI.COMM_WORLD.size == 1):
        own = Path(sys.executable).with_name("mpirun")
        mpirun = own if own.exists() else "the mpirun that came with DOLFINx"
        cause, cure = "belongs to another MPI than", f"Use {mpirun}."
        if variable.startswith("SLURM"):
            cause = "does not speak to"
            cure = f"Use srun --mpi=pmi2 for MPICH, srun --mpi=pmix for Open MPI, or {mpirun}."
        raise InputError(
            f"the launcher {cause} this environment's {MPI.get_vendor()[0]}, so it starts "
            f"separate copies and not one job ({variable} is {copies}). {cure}"
        )


def _require_real_petsc() -> None:
    scalar = _load("petsc4py.PETSc").ScalarType.__name__
    if scalar != "float64":
        raise InputError(
            f"this PETSc computes with {scalar}, and a real, double-precision build is needed. "
            "Install DOLFINx with one (conda: 'petsc=*=real*'; Docker: source dolfinx-real-mode)."
        )


def _require_dolfinx() -> None:
    version = _load("dolfinx").__version__
    if version.split(".")[:2] != DOLFINX_SERIES.split("."):
        raise InputError(f"found DOLFINx {version}, and need {DOLFINX_SERIES}. {_INSTALL}")


def compiler() -> Path:
    """The program that compiles C here."""
    command = os.environ.get("CC", sysconfig.get_config_var("CC") or "cc")
    with suppress(ValueError, IndexError):
        command = shlex.split(command)[0]
    found = shutil.which(command)
    if found is None:
        raise InputError(
            f"the C compiler {command!r} was not found, and FFCx needs it to compile forms. "
            "Install it (Debian, Ubuntu: apt install gcc libc6-dev), or name another in CC."
        )
    return Path(found).resolve()


def _require_compiler() -> None:
    compiler()
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise InputError(
            "Python's C headers were not found, and FFCx needs them to compile forms. Install "
            f"them (Debian, Ubuntu: apt install python{sysconfig.get_python_version()}-dev)."
        )


def _load(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        package = name.partition(".")[0]
        raise InputError(f"cannot import {package} ({cause}). {_INSTALL}") from error

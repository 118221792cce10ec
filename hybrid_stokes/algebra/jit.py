"""A cache of compiled code that neither an interrupted nor a concurrent run can block.

FFCx marks a compilation in progress with a file, which a killed run leaves behind. Here each
module is built in a private folder, which one rename then publishes.
"""

import hashlib
import os
import platform
import re
import shutil
import sysconfig
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from ..support.environment import compiler
from ..support.errors import InputError, SolveError
from ..support.parallel import together
from ..support.progress import stage

#: These follow the user's CFLAGS, which must not let the compiler assume away NaN or reorder sums.
FLAGS = ["-g0", "-fno-fast-math"]

#: What setuptools, and so cffi, reads from the environment as it builds a C module.
_BUILD_VARIABLES = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")


def cached[T](comm: MPI.Comm, key: str, load: Callable[[Path], T]) -> T:
    """Call `load` on the folder for `key`; `load` compiles into it if it is empty. Collective."""
    results = []
    for turn in (comm.rank == 0, comm.rank != 0):
        with together(comm):
            if turn:
                results.append(_load_or_build(_folder(key), load))
    return results[0]


def _folder(key: str) -> Path:
    settings = [os.environ.get(name, sysconfig.get_config_var(name)) for name in _BUILD_VARIABLES]
    build = str([key, sysconfig.get_config_var("SOABI"), str(compiler()), settings])
    if "=native" in str(settings):  # such code may crash on another node that shares the cache
        build += processor()
    root = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(root).absolute() / "hybrid_stokes" / hashlib.sha1(build.encode()).hexdigest()


def processor() -> str:
    """Its features, or else the name of the machine."""
    with suppress(OSError, IndexError):
        return re.findall(r"^(?:flags|Features)\b.*", Path("/proc/cpuinfo").read_text(), re.M)[0]
    return platform.node()


def _load_or_build[T](folder: Path, load: Callable[[Path], T]) -> T:
    if os.path.isdir(folder) and _runs_code(folder):
        # A cleaner may have emptied the folder in part, and FFCx would wait on what is left.
        if any(folder.glob("*.so")) and any(folder.glob("*.cached")):
            with suppress(ImportError, OSError):
                return load(folder)
        shutil.rmtree(folder, ignore_errors=True)
    private = _private_folder(folder.parent)
    try:
        with stage("compiling forms"):
            result = _build(private, load)
        with suppress(OSError):  # another run was first, or the cache cannot be used
            private.chmod(0o755)
            private.rename(folder)
        return result
    finally:
        shutil.rmtree(private, ignore_errors=True)


def _private_folder(cache: Path) -> Path:
    """A new folder in the cache, or else among the temporary files."""
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
        if _runs_code(cache):
            return Path(tempfile.mkdtemp(prefix="building-", dir=cache))
    if not _runs_code(Path(tempfile.gettempdir())):
        raise InputError(
            f"compiled code cannot run from {str(cache)!r}, which is read-only or mounted noexec, "
            f"nor from {tempfile.gettempdir()!r}, which is mounted noexec. "
            "Set XDG_CACHE_HOME to a folder where you may write and run programs."
        )
    return Path(tempfile.mkdtemp(prefix="hybrid_stokes-"))


def _runs_code(folder: Path) -> bool:
    return not os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)


def _build[T](folder: Path, load: Callable[[Path], T]) -> T:
    from cffi import VerificationError

    try:
        return load(folder)
    except VerificationError as error:
        raise SolveError(
            f"the C compiler failed on a form ({error}). Check CC and CFLAGS, that Python's "
            f"headers are installed, and that there is room in {folder.parent}."
        ) from error
    except ImportError as error:
        if not str(error.path).startswith(str(folder)):
            raise
        cause = str(error).removeprefix(f"{error.path}: ")
        raise SolveError(
            f"compiled code cannot be loaded from {str(folder.parent)!r} ({cause}). Check CC and "
            "CFLAGS, or set XDG_CACHE_HOME to a folder where you may run programs."
        ) from error

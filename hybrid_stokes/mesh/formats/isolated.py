"""Running another library's reader in a child process.

On a damaged file, HDF5 and meshio may print, exit, crash, loop or allocate without end.
"""

import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from ...support.errors import InputError

# Limits of the child: a fixed part, and a part for each byte of the file.
SECONDS, SECONDS_PER_BYTE = 5.0, 2e-6  # of processor time, so a busy machine does not matter
MEMORY, MEMORY_PER_BYTE = 2**31, 200


def isolated[T](reader: Callable[[], T], path: Path, failure: str) -> T:
    """What `reader` returns for the file, or a refusal that begins with `failure`."""
    size = path.stat().st_size
    source, sink = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # MPI's threads: the child needs none
        pid = os.fork()
    if pid == 0:
        os.close(source)
        _serve(reader, sink, size)
    os.close(sink)
    try:
        with open(source, "rb") as pipe:
            answer = pipe.read()
    except BaseException:
        os.kill(pid, signal.SIGKILL)
        raise
    finally:
        status = os.waitpid(pid, 0)[1]
    if status:
        raise InputError(
            f"{failure}: its reader failed, or ran out of time or memory. "
            "If the file is complete, save the mesh as .msh or .vtu."
        )
    result = pickle.loads(answer)
    if isinstance(result, InputError):
        raise result
    return result


def _serve(reader: Callable[[], object], sink: int, size: int) -> NoReturn:
    """Send the result and leave at once, so that none of the parent's clean-up runs twice."""
    status = 1
    try:
        _confine(size)
        try:
            result = reader()
        except InputError as error:
            result = error
        with open(sink, "wb") as pipe:
            pickle.dump(result, pipe)
        status = 0
    finally:
        os._exit(status)


def _confine(size: int) -> None:
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    # PETSc's handlers would answer a crash of the child by aborting every rank.
    for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGABRT,
                   signal.SIGPIPE, signal.SIGPROF):  # fmt: skip
        signal.signal(number, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.setitimer(signal.ITIMER_PROF, SECONDS + SECONDS_PER_BYTE * size)
    usage = Path("/proc/self/statm")
    if usage.exists() and resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        held = int(usage.read_text().split()[0]) * resource.getpagesize()
        limit = held + MEMORY + MEMORY_PER_BYTE * size
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

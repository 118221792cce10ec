"""Tell whether the process that holds a file still lives, also where there are no locks."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def held(path: Path) -> Iterator[None]:
    """Lock a new file, and sign it. Neither counts once this process has ended."""
    with path.open("w") as file:
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with suppress(OSError):
            os.write(file.fileno(), f"{_machine()}\n{os.getpid()}\n{_birth('self')}".encode())
        yield


def is_held(path: Path) -> bool | None:
    """None if nothing can tell: there are no locks, and the holder is on another machine."""
    try:
        with path.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                return False
            except BlockingIOError:
                return True
            except OSError:
                machine, pid, birth = file.read().split("\n")
        return _birth(pid) == birth if machine == _machine() else None
    except (OSError, ValueError):
        return None


def _machine() -> str:
    """Containers may share a host's name, but not its process numbers."""
    return f"{os.uname().nodename} {os.readlink('/proc/self/ns/pid')}"


def _birth(pid: str) -> str | None:
    """When a living process began, since a later one may get its number."""
    try:
        state, *fields = Path("/proc", pid, "stat").read_text().rpartition(")")[2].split()
    except (FileNotFoundError, ProcessLookupError):
        return None
    return None if state == "Z" else fields[18]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Let one process at a time change `folder`."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        if not os.path.samestat(os.fstat(descriptor), folder.stat()):  # removed, and made again
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(folder))
        yield
    finally:
        os.close(descriptor)

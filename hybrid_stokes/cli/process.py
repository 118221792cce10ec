"""The process around a command: its terminal, its signals, and how all ranks end as one."""

import ctypes
import errno
import gc
import io
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from ..support.environment import launcher
from ..support.errors import InputError, SolveError
from ..support.text import printable

if TYPE_CHECKING:
    from mpi4py import MPI

# Seconds for which a rank that failed waits for the others to fail too, before it aborts them.
_PATIENCE = 3.0
_LAUNCHERS = ("mpirun", "mpiexec", "hydra_pmi_proxy", "prterun", "orterun")
_TERMINATIONS = (signal.SIGTERM, signal.SIGHUP)


def take_over(only_our_output: bool) -> TextIO:
    """Set up Ctrl-C, progress and the standard streams. Returns the stream for the report."""
    from ..support.progress import show_progress

    gc.set_threshold(100_000)  # loading the libraries makes many objects, and no garbage
    _let_second_interrupt_kill()
    columns = _terminal_columns()
    if columns:
        os.environ.setdefault("COLUMNS", str(columns))
    show_progress(columns > 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if not only_our_output:
        return sys.stdout
    # For good, since PETSc prints -log_view as the process ends.
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return report


def _is_init() -> bool:
    """Process 1, as in a container, gets only the signals that it has a handler for."""
    return os.getpid() == 1


def heed_termination() -> None:
    """End on `docker stop`, as any other process would. A folder of results survives that."""
    if _is_init():
        for number in _TERMINATIONS:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, lambda number, _: os._exit(128 + number))


def heed_termination_at_once() -> None:
    """The same inside long calls into PETSc. This needs the compiler."""
    if _is_init():
        from ..algebra.compiled import library

        for number in _TERMINATIONS:
            if callable(signal.getsignal(number)):
                library(Path(__file__).with_name("signals.c")).call("exit_on", number)


class Stopped(KeyboardInterrupt):
    """A signal has ended the run, at a point of its own choosing."""

    def __init__(self, number: int, text: str) -> None:
        super().__init__(f"hybrid-stokes: interrupted {text}")
        self.status = 128 + number


@contextmanager
def noted_signals() -> Iterator[list[int]]:
    """Only list the signals that would end the process. A second Ctrl-C ends it at once."""
    noted, handlers = list[int](), {}

    def note(number: int, _: object) -> None:
        noted.append(number)
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)

    with suppress(ValueError):  # only the main thread may
        for number in (signal.SIGINT, *_TERMINATIONS):
            if (handler := signal.getsignal(number)) is not signal.SIG_IGN:
                signal.signal(number, note)
                handlers[number] = handler or signal.SIG_DFL
    try:
        yield noted
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _let_second_interrupt_kill() -> None:
    """Python cannot act on Ctrl-C inside a long factorisation, so its handler serves only once."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler and not _is_init():
        with suppress(AttributeError):  # sysv_signal is glibc's
            ctypes.pythonapi.PyOS_getsig.restype = ctypes.c_void_p
            handler = ctypes.c_void_p(ctypes.pythonapi.PyOS_getsig(signal.SIGINT))
            ctypes.CDLL(None).sysv_signal(signal.SIGINT, handler)


def _terminal_columns() -> int:
    """The width of the terminal that shows standard error, through mpirun too; 0 if none does."""
    if os.environ.get("TERM") == "dumb":
        return 0
    if os.isatty(2):
        return os.get_terminal_size(2).columns or 80
    with suppress(OSError):
        pid, outermost = str(os.getppid()), ""
        while Path("/proc", pid, "comm").read_text().startswith(_LAUNCHERS):
            outermost = pid
            pid = Path("/proc", pid, "stat").read_text().rpartition(")")[2].split()[1]
        if outermost and os.readlink(f"/proc/{outermost}/fd/2").startswith(
            ("/dev/pts", "/dev/tty")
        ):
            return 80
    return 0


def end_alone(error: InputError) -> int:
    """End where MPI does not work, with the message from the first copy only."""
    if launcher()[2] == 0:
        print(_describe(error)[1], file=sys.stderr, flush=True)
    else:
        time.sleep(1)  # a launcher may kill the first copy as soon as another has failed
    return 2


def end_together(failure: BaseException | None, comm: "MPI.Comm") -> int:
    """The exit status of all ranks, after one message if any failed.

    Collective, on a communicator that nothing else uses. A rank that failed alone aborts the job.
    """
    outcome = _describe(failure) if failure else None
    arrival = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not arrival.Test():
        if outcome and time.monotonic() > deadline:
            _abort(*outcome, comm)
        with suppress(KeyboardInterrupt):
            time.sleep(0.002)
    status, message = next(filter(None, comm.allgather(outcome)), (0, ""))
    if message and comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    comm.barrier()  # a launcher may end the job as soon as one rank has left it
    return status


def _abort(status: int, message: str, comm: "MPI.Comm") -> None:
    """Of the ranks that come here, the first speaks and ends the job."""
    from mpi4py import MPI

    for later in range(comm.rank + 1, comm.size):
        comm.Isend(b"", later)
    for _ in range(50):
        time.sleep(0.01)
        if comm.Iprobe():
            time.sleep(30)  # an earlier rank is about to speak, and will end this one
            break
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.2)  # for the launcher to pass the text on
    MPI.COMM_WORLD.Abort(status)  # on another communicator, MPICH's launcher may lose the status


def _describe(error: BaseException) -> tuple[int, str]:
    """The exit status and the message for an exception."""
    status, text = 1, str(error)
    if isinstance(error, Stopped):
        return error.status, text
    if isinstance(error, KeyboardInterrupt):
        return 130, "hybrid-stokes: interrupted"
    if isinstance(error, InputError):
        status = 2
    elif isinstance(error, MemoryError):
        text = "out of memory. Use a coarser mesh, a lower degree, or more machines."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.strerror}: {error.filename!r}." if error.filename else f"{error.strerror}."
        text += " Free some space, and run again." * (error.errno in (errno.ENOSPC, errno.EDQUOT))
    elif not isinstance(error, SolveError):
        text = f"unexpected {type(error).__name__}: {error}\nSet PYTHONDEVMODE=1 to see where."
    lines = "\n".join(map(printable, text.split("\n")))
    trace = "".join(traceback.format_exception(error)) if sys.flags.dev_mode else ""
    return status, f"{trace}hybrid-stokes: error: {lines}"

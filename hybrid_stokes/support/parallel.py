"""Agreement between ranks: on errors, and on how much memory there is."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from .arrays import Array
from .errors import InputError, SolveError
from .memory import free_in_process, free_on_machine


@contextmanager
def together(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank if the block raises on any. Collective; the block must not be."""
    error: Exception | None = None
    try:
        yield
    except Exception as caught:
        error = caught
    if comm.size > 1:
        first = comm.allreduce(comm.size if error is None else comm.rank, MPI.MIN)
        if first < comm.size:
            shared = comm.bcast(_portable(error), root=first)
            error = error if comm.rank == first else shared
    if error is not None:
        raise error


def _portable(error: Exception | None) -> Exception | None:
    if error is None or isinstance(error, InputError | SolveError | OSError | MemoryError):
        return error
    return SolveError(f"another rank failed with {type(error).__name__}: {error}")


def summed(comm: MPI.Comm, values: Array) -> Array:
    """Over all ranks. It is for each time step, where `allreduce` would pickle. Collective."""
    total = np.array(values, dtype=float)
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, total)
    return total


def least(comm: MPI.Comm, value: float) -> float:
    """Over all ranks, as quickly as `summed`. Collective."""
    if comm.size == 1:
        return float(value)
    result = np.array(value, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result, MPI.MIN)
    return float(result)


class Post:
    """Takes each row of an array to its own rank, and an answer back. Collective."""

    def __init__(self, comm: MPI.Comm, ranks: Array) -> None:
        self._comm, self._order = comm, np.argsort(ranks, kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.array(comm.alltoall(self._sent.tolist()))

    def send(self, rows: Array) -> Array:
        """The rows that all ranks have for this one."""
        return self._exchanged(rows[self._order], self._sent)

    def answer(self, rows: Array) -> Array:
        """From a row for each that was received, one for each that was sent."""
        return self._exchanged(rows, self._received)[np.argsort(self._order)]

    def _exchanged(self, rows: Array, counts: Array) -> Array:
        return np.concatenate(self._comm.alltoall(np.split(rows, counts.cumsum()[:-1])))


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its error. Collective."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


def available_memory(comm: MPI.Comm) -> float:
    """Bytes that the ranks can still use in all, if each takes an equal share. Collective."""
    hosts = comm.allgather(MPI.Get_processor_name())
    share = min(free_on_machine() / hosts.count(hosts[comm.rank]), free_in_process())
    return comm.size * comm.allreduce(share, MPI.MIN)


def require_memory(comm: MPI.Comm, needed: float, what: str, cure: str) -> None:
    """Refuse work that needs more bytes than there are. Collective."""
    available = available_memory(comm)
    if needed > available:
        raise InputError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, "
            f"and {available / 1e9:.3g} GB is available. {cure}"
        )

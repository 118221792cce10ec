"""Where PETSc's objects live, so that those of discarded problems can be freed.

On several ranks, an object that Python drops waits on its communicator for a collective clean-up.
Each mesh has a communicator of its own, which nobody could name once that mesh is gone.
"""

import weakref
from typing import cast

from mpi4py import MPI

from petsc4py import PETSc

_LASTING: list[MPI.Comm] = [MPI.COMM_SELF, MPI.COMM_WORLD]


def lasting(comm: MPI.Comm) -> MPI.Comm:
    """The one communicator for all PETSc objects on these ranks. Collective."""
    for known in _LASTING:
        if known.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return known
    _LASTING.append(comm.Dup())
    return _LASTING[-1]


def free_discarded(comm: MPI.Comm) -> None:
    """Free what every rank has dropped. Collective."""
    PETSc.garbage_cleanup(lasting(comm))


def borrowed[T](holder: T) -> T:
    """A stand-in for PETSc to keep, of an object that holds others of PETSc's.

    The clean-up loses whatever is dropped while it runs, so it must not drop the holder itself.
    """
    return cast(T, Borrowed(holder))


class Borrowed:
    def __init__(self, holder: object) -> None:
        self._holder = weakref.ref(holder)

    def __getattr__(self, name: str) -> object:
        return getattr(self._holder(), name)

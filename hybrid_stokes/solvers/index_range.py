"""Refuse a matrix that PETSc's integers cannot index.

Its block formats do not check the offset of an entry: they overflow, and then crash.
"""

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..support.errors import InputError

LARGEST = int(np.iinfo(PETSc.IntType).max)


def require_indexable(comm: MPI.Comm, *, rows: int, entries: int = 0) -> None:
    """For a matrix with this many rows and stored entries on this rank. Collective."""
    rows, entries = comm.allreduce(int(rows)), comm.allreduce(int(entries), MPI.MAX)
    if rows > LARGEST:
        raise InputError(
            f"the system has {rows:,} unknowns, and this PETSc can count only {LARGEST:,}. "
            "Lower the degree, coarsen the mesh, or use a PETSc with 64-bit indices."
        )
    if entries > LARGEST:
        raise InputError(
            f"the matrix has {entries:,} entries on one rank, and this PETSc can count only "
            f"{LARGEST:,}. Run on more ranks: at least {-(-comm.size * entries // LARGEST)}."
        )

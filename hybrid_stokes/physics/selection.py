"""Faces or cells that a user selects with `where`."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text
from .data import in_three_rows

type Where = Callable[[Array], Array] | None


def selected(where: Where, centres: Array, name: str, kind: str, comm: MPI.Comm) -> Array:
    """The mask of the centres (n, d) of cells or boundary faces; it is not empty. Collective."""
    if not callable(where):
        raise InputError(f"`where` of {name!r} must be a function of x that returns booleans.")
    mask = np.zeros(len(centres), dtype=bool)
    with together(comm), np.errstate(all="ignore"):
        found = np.asarray(where(in_three_rows(centres.T)) if len(mask) else mask)
        if found.dtype != bool or found.shape not in ((), mask.shape):
            raise InputError(f"`where` of {name!r} must return one boolean for each point.")
        mask[:] = found
    if not comm.allreduce(mask.any(), MPI.LOR):
        low = np.min(comm.allgather(centres.min(axis=0, initial=np.inf)), axis=0)
        high = np.max(comm.allgather(centres.max(axis=0, initial=-np.inf)), axis=0)
        raise InputError(
            f"`where` of {name!r} matches no {kind}. It is tested at {kind.split()[-1]} centres, "
            f"which lie between {point_text(low)} and {point_text(high)}: allow for round-off."
        )
    return mask

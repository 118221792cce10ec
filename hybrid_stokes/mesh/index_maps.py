"""Rows that belong to one rank and have ghosts on others: their numbering, and their exchange."""

from mpi4py import MPI

import dolfinx
import numpy as np

from ..support.arrays import Array, offsets_of

type IndexMap = dolfinx.common.IndexMap


def share(index_map: IndexMap, rows: Array) -> Array:
    """`rows` with each ghost's row copied from its owner. Collective."""
    if index_map.size_global == len(rows) and index_map.comm.size == 1:
        return rows.copy()
    vector = _vector(index_map, rows)
    vector.scatter_forward()
    return vector.array.reshape(-1, *rows.shape[1:]).astype(rows.dtype)


def add_up(index_map: IndexMap, rows: Array) -> Array:
    """The owned rows, each with the rows of its ghosts added. Collective."""
    if index_map.size_global == len(rows) and index_map.comm.size == 1:
        return rows.copy()
    vector = _vector(index_map, rows)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return vector.array.reshape(-1, *rows.shape[1:])[: index_map.size_local].astype(rows.dtype)


def _vector(index_map: IndexMap, rows: Array) -> dolfinx.la.Vector:
    vector = dolfinx.la.vector(index_map, int(np.prod(rows.shape[1:])), dtype=np.float64)
    vector.array[: rows.size] = rows.ravel()
    return vector


def index_map_for(comm: MPI.Comm, owned: int, numbers: Array) -> tuple[IndexMap, Array]:
    """A map with ghosts for all these global numbers, and their local indices. Collective."""
    starts = offsets_of(np.array(comm.allgather(owned)))
    local = numbers - starts[comm.rank]
    foreign = (local < 0) | (local >= owned)
    ghosts, place = np.unique(numbers[foreign], return_inverse=True)
    local[foreign] = owned + place
    owners = np.searchsorted(starts, ghosts, side="right") - 1
    ghosts, owners = ghosts.astype(np.int64), owners.astype(np.int32)
    return dolfinx.common.IndexMap(comm, owned, ghosts, owners, 0), local

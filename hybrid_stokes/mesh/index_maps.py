"""Rows that belong to one rank and have ghosts on others: their numbering, and their exchange."""

import math

from mpi4py import MPI

import dolfinx
import numpy as np

from ..support.arrays import Array, offsets_of

type IndexMap = dolfinx.common.IndexMap


class Exchange:
    """Keeps its routes between the ranks, since making them involves all. Collective."""

    def __init__(self, index_map: IndexMap) -> None:
        self._index_map, self._is_alone = index_map, index_map.comm.size == 1
        self._vectors: dict[int, dolfinx.la.Vector] = {}

    def share(self, rows: Array) -> Array:
        """`rows` with each ghost's row copied from its owner. Those may be left out."""
        if self._is_alone:
            return rows.copy()
        vector = self._vector(rows)
        vector.scatter_forward()
        return vector.array.reshape(-1, *rows.shape[1:]).astype(rows.dtype)

    def add_up(self, rows: Array) -> Array:
        """The owned rows, each with the rows of its ghosts added."""
        if self._is_alone:
            return rows.copy()
        vector, owned = self._vector(rows), self._index_map.size_local
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return vector.array.reshape(-1, *rows.shape[1:])[:owned].astype(rows.dtype)

    def _vector(self, rows: Array) -> dolfinx.la.Vector:
        if (width := math.prod(rows.shape[1:])) not in self._vectors:
            self._vectors[width] = dolfinx.la.vector(self._index_map, width, dtype=np.float64)
        entries = self._vectors[width].array
        entries[: rows.size], entries[rows.size :] = rows.ravel(), 0
        return self._vectors[width]


def share(index_map: IndexMap, rows: Array) -> Array:
    """`Exchange.share`, for once. Collective."""
    return Exchange(index_map).share(rows)


def add_up(index_map: IndexMap, rows: Array) -> Array:
    """`Exchange.add_up`, for once. Collective."""
    return Exchange(index_map).add_up(rows)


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

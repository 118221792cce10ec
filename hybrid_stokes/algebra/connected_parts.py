"""The connected parts of a mesh, across ranks."""

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array
from .face_nodes import FaceNodes
from .loops import add_rows, label_parts


class Parts:
    """Cells that share a node lie in one part. All ranks number the parts alike. Collective."""

    def __init__(self, nodes: FaceNodes) -> None:
        self._comm, self._nodes, of_cell = nodes.comm, nodes, nodes.of_cell
        first = of_cell.values[of_cell.offsets[:-1]]
        edges = np.column_stack([first[of_cell.row_of_value], of_cell.values])
        # Within a rank, a part goes by the global number of one of its nodes.
        names = nodes.numbers[label_parts(nodes.count, edges)]
        seams = np.column_stack([names, nodes.share(names)])[nodes.owned :]
        own = np.repeat(np.unique(names)[:, None], 2, axis=1)
        links = np.concatenate(self._comm.allgather(np.vstack([own, np.unique(seams, axis=0)])))
        known, ends = np.unique(links, return_inverse=True)
        roots, part = np.unique(label_parts(len(known), ends.reshape(-1, 2)), return_inverse=True)

        self.count = len(roots)
        self._of_node = part[np.searchsorted(known, names)]
        self.of_face: Array = self._of_node[nodes.of_face]
        self.of_cell: Array = self._of_node[first]

    def total(self, part: Array, values: Array) -> Array:
        """The sums (parts, ...) over all ranks of `values`, which lie in `part`. Collective."""
        sums = np.zeros((self.count, *values.shape[1:]))
        add_rows(sums, part, values)
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def one_node_each(self, wanted: Array, size: Array) -> tuple[Array, Array]:
        """Those that this rank owns of the largest nodes of the `wanted` parts, and their parts.

        `size` is given for each face. Collective.
        """
        owned, size = self._of_node[: self._nodes.owned], self._nodes.owned_rows(size)
        largest, first = np.zeros(self.count), np.full(self.count, np.iinfo(np.int64).max)
        np.maximum.at(largest, owned, size)
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        best = np.flatnonzero(wanted[owned] & (size == largest[owned]))
        np.minimum.at(first, owned[best], self._nodes.numbers[best])
        self._comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        best = best[self._nodes.numbers[best] == first[owned[best]]]
        return best, owned[best]

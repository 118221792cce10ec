"""The connected parts of a mesh, across ranks."""

from mpi4py import MPI

import numpy as np

from ..mesh.faces import Faces, share
from ..support.arrays import Array
from .loops import add_rows, label_parts


class Parts:
    """Cells that share a face lie in one part. All ranks number the parts alike. Collective."""

    def __init__(self, faces: Faces) -> None:
        self._comm = faces.comm
        of_cell = faces.of_cell
        first = of_cell.values[of_cell.offsets[:-1]]
        edges = np.column_stack([first[of_cell.row_of_value], of_cell.values])
        # Within a rank, a part goes by the global number of one of its faces.
        names = faces.numbers[label_parts(faces.count, edges)]
        seams = np.column_stack([names, share(faces.index_map, names)])[faces.owned :]
        own = np.repeat(np.unique(names)[:, None], 2, axis=1)
        links = np.concatenate(self._comm.allgather(np.vstack([own, np.unique(seams, axis=0)])))
        known, ends = np.unique(links, return_inverse=True)
        roots, part = np.unique(label_parts(len(known), ends.reshape(-1, 2)), return_inverse=True)

        self.count = len(roots)
        self.of_face: Array = part[np.searchsorted(known, names)]
        self.of_cell: Array = self.of_face[first]

    def total(self, part: Array, values: Array) -> Array:
        """The sums (parts, ...) over all ranks of `values`, which lie in `part`. Collective."""
        sums = np.zeros((self.count, *values.shape[1:]))
        add_rows(sums, part, values)
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    def one_face_each(self, faces: Faces, wanted: Array, size: Array) -> Array:
        """Those that this rank owns of the largest faces of the `wanted` parts. Collective."""
        owned = self.of_face[: faces.owned]
        largest, first = np.zeros(self.count), np.full(self.count, np.iinfo(np.int64).max)
        np.maximum.at(largest, owned, size[: faces.owned])
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        best = np.flatnonzero(wanted[owned] & (size[: faces.owned] == largest[owned]))
        np.minimum.at(first, owned[best], faces.numbers[best])
        self._comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
        return best[faces.numbers[best] == first[owned[best]]]

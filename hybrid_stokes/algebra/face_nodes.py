"""The nodes of the linear system: one for each face, but one for both of two periodic faces."""

from dataclasses import dataclass

import numpy as np

from ..mesh.faces import Faces
from ..mesh.index_maps import Exchange, index_map_for
from ..support.arrays import Array, Ragged
from .loops import add_rows


@dataclass(frozen=True)
class Images:
    """A rank's faces whose unknowns are those of other faces, their originals."""

    faces: Array  # (i,) sorted
    originals: Array  # (i,) global numbers
    transforms: Array  # (i, face_size, face_size) from the original's basis to the image's


class FaceNodes:
    """The nodes of a rank's cells, those that it owns first. Collective."""

    def __init__(self, faces: Faces, images: Images | None = None) -> None:
        self.comm, self.dim, self.cell_numbers = faces.comm, faces.dim, faces.pieces.numbers
        self.images, self.index_map, self.of_face = images, faces.index_map, np.arange(faces.count)
        self._own_faces: Array | slice = slice(faces.owned)
        if images is not None:
            gone = np.sort(np.concatenate(self.comm.allgather(faces.numbers[images.faces])))
            numbers = faces.numbers.copy()
            numbers[images.faces] = images.originals
            self._own_faces = np.setdiff1d(np.arange(faces.owned), images.faces)
            self.index_map, self.of_face = index_map_for(
                self.comm, len(self._own_faces), numbers - np.searchsorted(gone, numbers)
            )
        exchange = Exchange(self.index_map)
        self.share, self.add_up = exchange.share, exchange.add_up
        self.owned: int = self.index_map.size_local
        self.count: int = self.owned + self.index_map.num_ghosts
        self.numbers: Array = self.index_map.local_to_global(np.arange(self.count, dtype=np.int32))
        self.of_cell = Ragged(self.of_face[faces.of_cell.values], faces.of_cell.offsets)

    def owned_rows(self, on_faces: Array) -> Array:
        """For each owned node, the row of its face that is no image."""
        return on_faces[self._own_faces]

    def gather(self, on_faces: Array) -> Array:
        """The owned nodes' equations, from all ranks' parts of the faces'. Collective."""
        if self.images is None:
            return self.add_up(on_faces)
        rows, faces = on_faces.copy(), self.images.faces
        rows[faces] = (self.images.transforms.mT @ rows[faces, :, None])[..., 0]
        sums = np.zeros((self.count, rows.shape[1]))
        add_rows(sums, self.of_face, rows)
        return self.add_up(sums)

    def scatter(self, owned: Array) -> Array:
        """The unknowns of all the rank's faces, from those of the owned nodes. Collective."""
        rows = self.share(owned)
        if self.images is not None:
            rows, faces = rows[self.of_face], self.images.faces
            rows[faces] = (self.images.transforms @ rows[faces, :, None])[..., 0]
        return rows

"""Linear functions of the local unknowns of some cells, to be taken of one flow after another."""

import math

import numpy as np

from ..algebra.cell_map import CellMap
from ..support.arrays import Array
from .discretisation import Discretisation
from .tensors import Batch
from .unknowns import Unknowns


class LocalMap:
    """From `Unknowns` to an array of this shape. It is zero until terms are added.

    A term adds `matrix` (e, the rest of the shape, unknowns) times some unknowns to each of its
    `rows` (e,). Cells count within their batch.
    """

    def __init__(self, h: Discretisation, *shape: int) -> None:
        self._h, self._shape = h, shape
        self._of_cells: list[CellMap] = []
        self._of_faces: list[CellMap] = []

    def add_velocity(self, rows: Array, matrix: Array, batch: Batch, cells: Array) -> None:
        """Of the cells' N velocity unknowns, or of those of u_T alone."""
        spaces = self._h.spaces
        n_U = spaces.cell_size(batch.faces.shape[1]) - spaces.n_PT
        inside = batch.cells[cells] * self._h.cell_size + spaces.n_PT
        self._add(self._of_cells, rows, matrix[..., :n_U], inside)
        self._add(self._of_faces, rows, matrix[..., n_U:], batch.faces[cells] * spaces.face_size)

    def add_pressure(self, rows: Array, matrix: Array, batch: Batch, cells: Array) -> None:
        """Of the cells' M pressure unknowns, or of those of p_T alone."""
        spaces, n_PT = self._h.spaces, self._h.spaces.n_PT
        around = (batch.faces[cells] + 1) * spaces.face_size - spaces.n_PF
        self._add(self._of_cells, rows, matrix[..., :n_PT], batch.cells[cells] * self._h.cell_size)
        self._add(self._of_faces, rows, matrix[..., n_PT:], around)

    def add_faces(self, rows: Array, matrix: Array, faces: Array) -> None:
        """Of all the unknowns of one face each."""
        self._add(self._of_faces, rows, matrix, faces * self._h.spaces.face_size)

    def _add(self, maps: list[CellMap], rows: Array, matrix: Array, columns: Array) -> None:
        if matrix.size:
            size = math.prod(self._shape[1:])
            blocks = np.ascontiguousarray(matrix).reshape(len(rows), size, matrix.shape[-1])
            maps.append(CellMap(blocks, rows * size, columns))

    def __call__(self, x: Unknowns) -> Array:
        result = np.zeros(self._shape)
        for each in self._of_cells:
            each.add(result, x.cells)
        for each in self._of_faces:
            each.add(result, x.faces)
        return result

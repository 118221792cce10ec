"""Cells that a file gives by their faces."""

from dataclasses import replace

import numpy as np

from ...support.arrays import Ragged
from ..cells.data import Kind, MeshData
from .elements import check_points, damaged


def corners_of_polyhedra(faces: Ragged, cell_faces: Ragged) -> Ragged:
    """The points that each cell's faces use."""
    loops = faces.take(cell_faces.values)
    cell = cell_faces.row_of_value[loops.row_of_value]
    order = np.lexsort((loops.values, cell))
    cell, point = cell[order], loops.values[order]
    new = np.ones(len(cell), dtype=bool)
    new[1:] = (cell[1:] != cell[:-1]) | (point[1:] != point[:-1])
    return Ragged.from_counts(point[new], np.bincount(cell[new], minlength=len(cell_faces)))


def with_polyhedra(mesh: MeshData, faces: Ragged, cell_faces: Ragged) -> MeshData:
    """The mesh with these faces; `cell_faces` has a row of them for each cell."""
    wrong = np.where(mesh.kinds == Kind.POLYHEDRON, cell_faces.counts < 4, cell_faces.counts > 0)
    if wrong.any():
        raise damaged(f"cell {mesh.numbers[wrong.argmax()]} has the wrong number of faces")
    used, rows = np.unique(cell_faces.values, return_inverse=True)
    faces = faces.take(used)
    if (faces.counts < 3).any():
        raise damaged("a face of a polyhedron has fewer than three points")
    check_points(mesh.points, faces)
    return replace(mesh, faces=faces, cell_faces=Ragged(rows, cell_faces.offsets))

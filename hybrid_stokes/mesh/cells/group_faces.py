"""Matching the faces that groups list with the faces of cells."""

from dataclasses import replace

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.text import point_text
from .data import MeshData
from .point_set_keys import row_keys
from .shapes import faces_of


def faces_near_groups(data: MeshData, dim: int) -> Ragged:
    """Faces of cells, once for each cell. They include all that some group lists."""
    listed = np.zeros(len(data.points), dtype=bool)
    for group in data.groups:
        listed[group.faces.values] = True
    return faces_near(data, listed, dim, dim)


def faces_near(data: MeshData, marked: Array, least: int, dim: int) -> Ragged:
    """The faces of each cell that has at least so many of the marked points."""
    touches = np.bincount(data.cells.row_of_value[marked[data.cells.values]])
    cells = np.flatnonzero(touches >= least)
    near = replace(
        data,
        points=np.zeros((0, dim)),
        cells=data.cells.take(cells),
        kinds=data.kinds[cells],
        cell_faces=None if data.cell_faces is None else data.cell_faces.take(cells),
    )
    return faces_of(near)[0]


def without_stray_faces(data: MeshData, dim: int) -> MeshData:
    """Take the faces that no cell has out of the groups, with a note for each such group."""
    known = row_keys(faces_near_groups(data, dim))
    groups, notes = [], []
    for group in data.groups:
        found = np.isin(row_keys(group.faces), known)
        groups.append(replace(group, faces=group.faces.take(np.flatnonzero(found))))
        if not found.all():
            first = group.faces.take(np.flatnonzero(~found)[:1]).values
            notes.append(
                f"Warning: the group {group.name!r} lists faces that belong to no cell, and these "
                f"were left out: {np.sum(~found)} of its {len(found)}, one at "
                f"{point_text(data.points[first, :dim].mean(axis=0))}. If they should count, "
                "mesh them together with the cells, so that both use the same points."
            )
    return replace(data, groups=tuple(groups), notes=(*data.notes, *notes))

"""What rank 0 does to a mesh as it was read or given, before dealing it out."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ..distribution import select
from ..from_dolfinx import require_planar
from .checks import check_cells, check_coordinates
from .data import Kind, MeshData
from .group_faces import without_stray_faces
from .point_set_keys import find, row_keys, scramble, table_keys
from .seams import insert_hanging_nodes
from .shapes import CORNERS, FACES, faces_of, following, polygon_kinds, refuse_cells, with_cells

_POLYGONS = (Kind.TRIANGLE, Kind.QUADRILATERAL, Kind.POLYGON)
_LONGEST_LOOP = 1000  # cutting a polygon can cost the cube of its corners


def prepared(data: MeshData) -> MeshData:
    """Valid cells on points with d coordinates, each of the simplest kind that its shape has."""
    if len(data.cells) == 0:
        raise InputError("the mesh has no cells.")
    planar = np.isin(data.kinds, _POLYGONS)
    if planar.any() and not planar.all():
        raise InputError("the mesh mixes 2D and 3D cells. Keep only those of one dimension.")
    check_lists(data)
    data = replace(data, points=data.points.astype(np.float64))
    data = select(without_stray_faces(data, 2 if planar.all() else 3), np.arange(len(planar))).data
    if planar.all():
        data = _polygons(data)
        check_cells(data)
        return insert_hanging_nodes(data)
    if data.points.shape[1] != 3:
        raise InputError("the cells are three-dimensional, so the points need three coordinates.")
    for kind in FACES:
        data = _recognise(data, kind)
    check_cells(data)
    return data


def check_lists(data: MeshData) -> None:
    """Refuse lists of corners and faces that are too short, or point nowhere."""
    counts = data.cells.counts
    wrong = counts < 3
    for kind, corners in CORNERS.items():
        wrong |= (data.kinds == kind) & (counts != corners)
    refuse_cells(data, np.flatnonzero(wrong), "has too few or too many corners for its kind.")
    long = f"has over {_LONGEST_LOOP} corners round one polygon. Split it."
    refuse_cells(
        data, np.flatnonzero((data.kinds == Kind.POLYGON) & (counts > _LONGEST_LOOP)), long
    )
    check_coordinates(data)
    if data.faces is not None and data.cell_faces is not None:
        faces, cell = data.faces.take(data.cell_faces.values), data.cell_faces.row_of_value
        refuse_cells(data, cell[faces.counts < 3], "has a face with fewer than three corners.")
        refuse_cells(data, cell[faces.counts > _LONGEST_LOOP], long)
        cell = cell[faces.row_of_value]
        listed = scramble(data.cells.row_of_value) + data.cells.values
        stray = find(scramble(cell) + faces.values, listed) < 0
        refuse_cells(data, cell[stray], "has a face with a vertex that the cell does not list.")
    for group in data.groups:
        if np.any((group.faces.values < 0) | (group.faces.values >= len(data.points))):
            raise InputError(f"the boundary {group.name!r} has a vertex index out of range.")


def _polygons(data: MeshData) -> MeshData:
    """Drop z, and the corners that repeat the next one, as in closed rings."""
    if data.points.shape[1] == 3:
        require_planar(MPI.COMM_SELF, data.points)
    corners = data.cells.values
    keep = corners != corners[following(data.cells)]
    counts = np.bincount(data.cells.row_of_value[keep], minlength=len(data.cells))
    refuse_cells(data, np.flatnonzero(counts < 3), "has zero volume: it repeats a vertex.")
    cells = Ragged.from_counts(corners[keep], counts)
    return replace(data, points=data.points[:, :2], cells=cells, kinds=polygon_kinds(counts))


def _recognise(data: MeshData, kind: Kind) -> MeshData:
    """Give this standard kind to the polyhedra that have exactly its faces."""
    if data.faces is None or data.cell_faces is None:
        return data
    pattern, counts = FACES[kind], data.cell_faces.counts
    rows = np.flatnonzero((counts == len(pattern)) & (data.cells.counts == CORNERS[kind]))
    loops = data.faces.take(data.cell_faces.take(rows).values)
    sizes = np.sort(loops.counts.reshape(-1, len(pattern)), axis=1)
    rows = rows[np.all(sizes == sorted(map(len, pattern)), axis=1)]
    if len(rows) == 0:
        return data
    loops = data.faces.take(data.cell_faces.take(rows).values)
    corners = _standard_order(loops, len(pattern), len(pattern[0]))[:, : CORNERS[kind]]
    kinds = np.full(len(rows), kind)
    standard, _ = faces_of(MeshData(data.points, Ragged.from_table(corners), kinds, rows))
    given, made = (
        table_keys(row_keys(faces).reshape(len(rows), -1)) for faces in (loops, standard)
    )
    same = given == made
    data = with_cells(data, rows[same], Ragged.from_table(corners[same]), kinds[same])
    assert data.cell_faces is not None
    general = data.kinds == Kind.POLYHEDRON
    kept = data.cell_faces.take(np.flatnonzero(general)).values
    return replace(data, cell_faces=Ragged.from_counts(kept, counts * general))


def _standard_order(loops: Ragged, faces: int, size: int) -> Array:
    """For cells of so many faces: a base of `size` corners, then where an edge leads from each."""
    cells = len(loops) // faces
    first = faces * np.arange(cells) + np.argmax(loops.counts.reshape(cells, -1) == size, axis=1)
    base = loops.take(first).values.reshape(cells, size)
    start, end = loops.values.reshape(cells, -1), loops.values[following(loops)].reshape(cells, -1)
    start, end = np.hstack([start, end]), np.hstack([end, start])
    leaves = ~np.any(end[:, None] == base[:, :, None], axis=1)
    edge = np.argmax((start[:, None] == base[:, :, None]) & leaves[:, None], axis=2)
    return np.hstack([base, np.take_along_axis(end, edge, axis=1)])

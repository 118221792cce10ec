"""From the arrays and lists of `Mesh.from_arrays` to mesh data."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from .checks import check_coordinates
from .data import CellGroup, FaceGroup, Kind, MeshData
from .point_set_keys import find, row_keys
from .shapes import CORNERS, EPS, FACES, faces_of, polygon_kinds, refuse_cells


def data_from_lists(points: Any, cells: Any, boundaries: Any, regions: Any) -> MeshData:
    """The mesh that the user's lists describe. Cells are numbered from 0, and groups from 1."""
    x = _points(points)
    try:
        corners, faces, cell_faces = _cells(cells)
    except (TypeError, ValueError, KeyError, OverflowError):
        raise InputError(
            "`cells` must list, for each cell, the integer indices of its corners, "
            "or for a polyhedron those of each of its faces."
        ) from None
    counts = corners.counts
    data = MeshData(x, corners, polygon_kinds(counts), np.arange(len(counts)))
    refuse_cells(data, np.flatnonzero(counts < 3), "has fewer than three corners.")
    check_coordinates(data)
    if len(faces) or not _are_polygons(x, corners):
        kinds = np.select([counts == CORNERS[kind] for kind in FACES], list(FACES), 0)
        kinds[cell_faces.counts > 0] = Kind.POLYHEDRON
        refuse_cells(
            data,
            np.flatnonzero(kinds == 0),
            "has neither 4, 5, 6 nor 8 corners. Give a polyhedron as a list of faces.",
        )
        data = replace(data, kinds=kinds, faces=faces, cell_faces=cell_faces)
        refuse_cells(
            data, cell_faces.row_of_value[faces.counts < 3], "has a face of under three corners."
        )
    return replace(data, groups=_groups(data, boundaries), regions=_regions(data, regions))


def _points(points: Any) -> Array:
    try:
        x = np.asarray(points).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        x = np.zeros(0)
    if x.ndim != 2 or x.shape[1] not in (2, 3):
        raise InputError("`points` must be real numbers, in an array of shape (n, 2) or (n, 3).")
    return x


def _rows(rows: Any) -> Ragged:
    """Lists of indices, stored flat. Raises TypeError or ValueError on anything else."""
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        values, counts = rows.ravel(), np.full(len(rows), rows.shape[1])
    else:
        values, counts = np.array(list(chain(*rows))), np.array([len(row) for row in rows], int)
    if values.ndim != 1 or (len(values) and values.dtype.kind not in "iu"):
        raise TypeError
    return Ragged.from_counts(values, counts)


def _cells(cells: Any) -> tuple[Ragged, Ragged, Ragged]:
    """The corners of all cells, the faces of the polyhedra, and each cell's rows of those."""
    if isinstance(cells, np.ndarray) and cells.ndim == 2:
        faces, counts = [], np.zeros(len(cells), dtype=np.int64)
    else:
        cells = list(cells)
        counts = np.array([len(c) if len(c) and isinstance(c[0], Sized) else 0 for c in cells], int)
        faces = [face for i in np.flatnonzero(counts) for face in cells[i]]
        cells = [sorted(set(chain(*c))) if n else c for c, n in zip(cells, counts, strict=True)]
    return _rows(cells), _rows(faces), Ragged.from_counts(np.arange(len(faces)), counts)


def _are_polygons(x: Array, corners: Ragged) -> bool:
    """Whether rows of corners are polygons: the points have one z, or a row is a triangle."""
    if x.shape[1] == 2 or len(corners) == 0 or corners.counts.min() == 3:
        return True
    used = x[np.flatnonzero(np.bincount(corners.values))]
    extent = np.ptp(used, axis=0)
    return bool(extent[2] <= 1e-10 * extent.max() + 16 * EPS * abs(used[0, 2]))


def _groups(data: MeshData, boundaries: Any) -> tuple[FaceGroup, ...]:
    if boundaries is None:
        return ()
    form = "`boundaries` must map each name to a list of faces, each the indices of its corners."
    if not isinstance(boundaries, Mapping) or not all(isinstance(n, str) for n in boundaries):
        raise InputError(form)
    dim = 3 if data.faces is not None else 2
    known = row_keys(faces_of(replace(data, points=np.zeros((0, dim))))[0])
    groups = []
    for number, (name, listed) in enumerate(boundaries.items(), start=1):
        try:
            faces = _rows(listed)
        except (TypeError, ValueError):
            raise InputError(form) from None
        if len(stray := np.flatnonzero(find(row_keys(faces), known) < 0)):
            face = faces.take(stray[:1]).values.tolist()
            raise InputError(f"the boundary {name!r} lists {face}, which is no face of a cell.")
        groups.append(FaceGroup(name, number, faces))
    return tuple(groups)


def _regions(data: MeshData, regions: Any) -> tuple[CellGroup, ...]:
    if regions is None:
        return ()
    form = (
        "`regions` must map each name to a list of the integer indices of its cells. "
        "For a mask of booleans, pass numpy.flatnonzero(mask)."
    )
    if not isinstance(regions, Mapping) or not all(isinstance(n, str) for n in regions):
        raise InputError(form)
    groups, count = [], len(data.cells)
    for number, (name, listed) in enumerate(regions.items(), start=1):
        try:
            cells = np.unique(_rows([listed]).values)
        except (TypeError, ValueError):
            raise InputError(form) from None
        if len(cells) == 0:
            raise InputError(f"the region {name!r} lists no cell. Fill it, or leave it out.")
        if len(stray := cells[(cells < 0) | (cells >= count)]):
            raise InputError(
                f"the region {name!r} lists cell {stray[0]}, "
                f"but the mesh has {count} cells, counted from 0."
            )
        groups.append(CellGroup(name, number, cells))
    return tuple(groups)

"""Projecting a group's new points onto the surface that a user gives for it."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ...support.parallel import together
from ...support.text import match_name
from ..cells.data import MeshData
from ..cells.group_faces import faces_near
from ..cells.outward_faces import area_vectors
from ..cells.point_set_keys import find, row_keys
from ..cells.shapes import diameters
from ..distribution import Share
from ..level_set import LevelSet

#: A wall that meets the surface at under 25 degrees continues it, and holds no point back.
_CONTINUES = 0.9
_MOST_STEPS = 20


def level_sets(surfaces: object, data: MeshData) -> list[LevelSet]:
    """The user's functions, under the proper names of their groups."""
    if surfaces is None:
        return []
    if not isinstance(surfaces, Mapping):
        raise InputError('`surfaces` must map names to functions of x, as in {"pipe": f}.')
    names = {str(group.number): group.name for group in data.groups if group.number is not None}
    known = [group.name for group in data.groups]
    found: dict[str, LevelSet] = {}
    for key, given in surfaces.items():
        name = str(key) if str(key) in known else names.get(str(key), str(key))
        name = match_name(name, known, "boundary", "" if known else "The mesh names none.")
        if name in found:
            raise InputError(f"the boundary {name!r} has two surfaces. Keep one.")
        found[name] = LevelSet(given.function if isinstance(given, LevelSet) else given, name)
    return list(found.values())


def require_through(data: MeshData, surfaces: list[LevelSet]) -> None:
    """Refuse a surface that misses a vertex of its group."""
    for surface in surfaces:
        rows, size = _vertices(data, surface)
        surface.require_through(data.points[rows], size)


def onto_surfaces(
    comm: MPI.Comm, fine: Share, points: Array, new: Array, surfaces: list[LevelSet]
) -> Array:
    """`points`, with the new ones of the surfaces' groups projected. Collective.

    Rank 0 projects them all, so that the copies of a point agree to the last bit.
    """
    members = []
    for surface in surfaces:
        rows, size = _vertices(fine.data, surface)
        rows, size = rows[new[rows]], size[new[rows]]
        members.append(_gathered(comm, fine.labels[rows], points[rows], size))
    given, x, _ = map(np.concatenate, zip(*members, strict=True))
    labels, first = np.unique(given, return_index=True)
    row = find(fine.labels, labels)
    held, normals = _other_walls(comm, fine, row, surfaces)
    with together(comm):
        y = x[first]
        if comm.rank == 0:
            sizes = np.zeros((len(surfaces), len(labels)))
            for size, (own, _, values) in zip(sizes, members, strict=True):
                np.maximum.at(size, np.searchsorted(labels, own), values)
            y = _projected(y, surfaces, sizes, held, normals)
    points = points.copy()
    points[row >= 0] = comm.bcast(y)[row[row >= 0]]
    return points


def _gathered(comm: MPI.Comm, *arrays: Array) -> tuple[Array, ...]:
    return tuple(map(np.concatenate, zip(*comm.allgather(arrays), strict=True)))


def _faces(data: MeshData, surface: LevelSet) -> Ragged:
    return next(group.faces for group in data.groups if group.name == surface.name)


def _vertices(data: MeshData, surface: LevelSet) -> tuple[Array, Array]:
    """The points of a surface's group, and the size of the largest face at each."""
    faces, size = _faces(data, surface), np.zeros(len(data.points))
    np.maximum.at(size, faces.values, diameters(data.points, faces)[faces.row_of_value])
    return np.flatnonzero(size), size[size > 0]


def _other_walls(
    comm: MPI.Comm, fine: Share, row: Array, surfaces: list[LevelSet]
) -> tuple[Array, Array]:
    """Pairs of a point's `row` and the normal of a wall there that has no surface. Collective."""
    data, dim = fine.data, fine.data.points.shape[1]

    def keys_of(faces: Ragged) -> Array:
        return row_keys(Ragged(fine.labels[faces.values], faces.offsets))

    faces = faces_near(data, row >= 0, 1, dim)
    keys, normals = keys_of(faces), np.empty((len(faces), dim))
    for which, table in faces.tables():
        normals[which] = area_vectors(data.points[table] - data.points[table[:, :1]])
    listed, own = (
        np.isin(keys, keys_of(Ragged.join(parts)))
        for parts in ([g.faces for g in data.groups], [_faces(data, s) for s in surfaces])
    )
    face = faces.row_of_value
    use = (row[faces.values] >= 0) & ~own[face]
    point, face = row[faces.values[use]], face[use]
    point, keys, listed, normals = _gathered(comm, point, keys[face], listed[face], normals[face])
    _, which, cells = np.unique(keys + point, return_inverse=True, return_counts=True)
    wall = listed | (cells[which] == 1)
    return point[wall], normals[wall] / np.linalg.norm(normals[wall], axis=1, keepdims=True)


def _projected(
    x: Array, surfaces: list[LevelSet], sizes: Array, held: Array, normals: Array
) -> Array:
    """Each point on the surfaces where its size is not zero, and in the planes that hold it.

    So the rim of a plane inlet stays in that plane, and the edge of two surfaces on both.
    """
    y, dim = x.copy(), x.shape[1]
    rim = np.isin(np.arange(len(x)), held) | (np.count_nonzero(sizes, axis=0) > 1)
    crossing = np.ones(len(held), dtype=bool)
    for _ in range(_MOST_STEPS if rim.any() else 0):
        matrix, misses = np.zeros((len(x), dim, dim)), np.zeros_like(x)
        for surface, size in zip(surfaces, sizes, strict=True):
            rows, n = np.flatnonzero(rim & (size > 0)), np.zeros_like(x)
            foot, n[rows] = surface.project(y[rows], size[rows])
            matrix += n[:, :, None] * n[:, None]
            misses[rows] += foot - y[rows]
            crossing &= np.abs(np.sum(n[held] * normals, axis=1)) < _CONTINUES
        rows, n = held[crossing], normals[crossing]
        np.add.at(matrix, rows, n[:, :, None] * n[:, None])
        np.add.at(misses, rows, n * np.sum(n * (x - y)[rows], axis=1, keepdims=True))
        step = (np.linalg.pinv(matrix[rim], 1e-3) @ misses[rim, :, None])[:, :, 0]
        y[rim] += step
        if (np.abs(step).max(axis=1) <= 1e-13 * sizes[:, rim].max(axis=0)).all():
            break
    for surface, size in zip(surfaces, sizes, strict=True):
        y[size > 0] = surface.project(y[size > 0], size[size > 0])[0]
    return y

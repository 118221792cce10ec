"""Cutting a rank's cells into simplices, conforming across cells and ranks.

Every choice follows from coordinates, so that no numbering or partition changes a face's cut.
"""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, Ragged, chunks
from ..cells.data import MeshData
from ..cells.outward_faces import Shell, area_vectors, dot, shell_of
from ..cells.shapes import EPS, refuse_cells
from ..distribution import Share
from .polygons import best_triangles, cross, fan_centres
from .polyhedra import fill

# A direction along which no two points of an ordinary grid are level.
_UP = np.array([1.0, 0.7548776662466927, 0.5698402909980532])


@dataclass(frozen=True)
class Surface:
    """The facets on the faces of all cells, turned outward."""

    loops: Ragged  # the faces as given, cell by cell
    warped: Array  # (loops,) whether each is split into faces of one facet
    facets: Array  # (facets, d), loop by loop
    loop: Array  # (facets,)
    cell: Array  # (facets,)

    @property
    def side(self) -> Array:
        """Which of its cell's flat faces each facet lies in."""
        face = np.cumsum((np.diff(self.loop, prepend=-1) != 0) | self.warped[self.loop])
        return face - face[np.searchsorted(self.cell, self.cell)]


@dataclass(frozen=True)
class Cut:
    """Simplices on the share's points, followed by new points inside cells."""

    points: Array
    simplices: Array  # (pieces, d + 1)
    cell: Array  # (pieces,)
    surface: Surface


def cut(share: Share) -> Cut:
    """Cut every cell, or refuse one by its number."""
    data = share.data
    dim = data.points.shape[1]
    level = np.argsort(np.lexsort((share.labels, dot(data.points, _UP[:dim]))))
    shell = shell_of(data)
    if dim == 2:
        faces = np.arange(len(shell.cell))
        edges = shell.loops.values.reshape(-1, 2)
        surface = Surface(shell.loops, np.zeros(len(faces), dtype=bool), edges, faces, shell.cell)
        return Cut(*_cut_polygons(data, level), surface)
    surface = _cut_faces(data, shell, level)
    return Cut(*fill(data, surface.facets, surface.cell, level), surface)


def _from_lowest(loops: Array, level: Array) -> Array:
    """The loops (m, n), each rolled to start at its lowest point."""
    n = loops.shape[1]
    start = np.argmin(level[loops], axis=1)
    return np.take_along_axis(loops, (start[:, None] + np.arange(n)) % n, axis=1)


def _turned(loops: Array, which: Array) -> Array:
    """The loops (m, n), with some reversed about their first point."""
    return np.where(which[:, None], loops[:, -np.arange(loops.shape[1])], loops)


def _noise(x: Array) -> Array:
    """The height below which a triangle on the points x (m, n, d) is flat."""
    return 2 * EPS * np.abs(x).max(axis=(1, 2))


def _cut_polygons(data: MeshData, level: Array) -> tuple[Array, Array, Array]:
    """A fan from the centroid where it sees all of five or more edges well; else diagonals."""
    points, count = [data.points], len(data.points)
    triangles, cells = [np.zeros((0, 3), dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for which, table in data.cells.tables():
        n = table.shape[1]
        for part in chunks(len(which), 2**19 // n**2):
            rows, loops = which[part], _from_lowest(table[part], level)
            x = data.points[loops] - data.points[loops[:, :1]]
            loops = _turned(loops, cross(x[:, :-1], x[:, 1:]).sum(axis=1) < 0)
            x = data.points[loops] - data.points[loops[:, :1]]

            centre, fan = fan_centres(x)
            fan &= n > 4
            rim = loops[fan]
            hub = np.broadcast_to(count + np.arange(len(rim))[:, None], rim.shape)
            points.append(data.points[rim[:, 0]] + centre[fan])
            count += len(rim)
            triangles.append(np.stack([hub, rim, np.roll(rim, -1, axis=1)], axis=2).reshape(-1, 3))
            cells.append(np.repeat(rows[fan], n))
            if fan.all():
                continue

            rows, loops = rows[~fan], loops[~fan]
            local, valid = best_triangles(x[~fan], _noise(data.points[loops]))
            refuse_cells(data, rows[~valid], "touches or crosses itself. Split it or mend it.")
            triangles.append(loops[np.arange(len(rows))[:, None, None], local].reshape(-1, 3))
            cells.append(np.repeat(rows, n - 2))
    return np.concatenate(points), np.concatenate(triangles), np.concatenate(cells)


def _cut_faces(data: MeshData, shell: Shell, level: Array) -> Surface:
    """Cut each face along diagonals, in the same way from both of its cells."""
    loop = np.repeat(np.arange(len(shell.loops)), shell.loops.counts - 2)
    first = np.searchsorted(loop, np.arange(len(shell.loops)))
    facets = np.empty((len(loop), 3), dtype=np.int64)
    warped = np.zeros(len(shell.loops), dtype=bool)
    for which, table in shell.loops.tables():
        n = table.shape[1]
        if n == 3:
            facets[first[which]] = _from_lowest(table, level)
            continue
        for part in chunks(len(which), 2**19 // n**2):
            rows, loops = which[part], _from_lowest(table[part], level)
            backward = level[loops[:, 1]] > level[loops[:, -1]]
            loops = _turned(loops, backward)
            x, warped[rows] = _in_plane(data.points[loops])
            local, valid = best_triangles(x, _noise(data.points[loops]))
            refuse_cells(
                data,
                shell.cell[rows[~valid]],
                "has a face that is flat as a line, or crosses itself. Check its corners' order.",
            )
            local = np.where(backward[:, None, None], local[:, :, [0, 2, 1]], local)
            places = first[rows, None] + np.arange(n - 2)
            facets[places] = loops[np.arange(len(rows))[:, None, None], local]
    return Surface(shell.loops, warped, facets, loop, shell.cell[loop])


def _in_plane(points: Array) -> tuple[Array, Array]:
    """Loops (m, n, 3) as anticlockwise polygons in their mean planes, and which are warped."""
    x = points - points[:, :1]
    reach = np.sqrt(dot(x, x))
    size = reach.max(axis=1)
    normal = _unit(area_vectors(x))
    v = _unit(np.cross(normal, x[np.arange(len(x)), reach.argmax(axis=1)]))
    u = np.cross(v, normal)
    width = np.ptp(dot(x, v[:, None]), axis=1)  # a thin face turns far on a small warp
    tolerance = 1e-10 * np.minimum(size, 10 * width) + 1e-14 * np.abs(points).max(axis=(1, 2))
    warped = np.ptp(dot(x, normal[:, None]), axis=1) > tolerance
    return np.stack([dot(x, u[:, None]), dot(x, v[:, None])], axis=2), warped


def _unit(v: Array) -> Array:
    return v / np.maximum(np.sqrt(dot(v, v)), np.finfo(float).tiny)[:, None]

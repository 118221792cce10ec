"""Cutting a rank's cells into simplices, conforming across cells and ranks.

Every choice follows from coordinates, so that no numbering or partition changes a face's cut.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

from mpi4py import MPI

import numpy as np

from ...support.arrays import Array, Ragged, chunks
from ...support.errors import InputError
from ...support.parallel import on_root, together
from ...support.text import point_text
from ..cells.data import MeshData
from ..cells.outward_faces import Shell, area_vectors, dot, shell_of
from ..cells.point_set_keys import count_globally, row_keys, scramble, table_keys
from ..cells.shapes import EPS, following, refuse_cells
from ..distribution import Share
from .polygons import best_triangles, cross, fan_centres
from .polyhedra import cones, fill, without_kernel
from .untangle import untangled

# A direction along which no two points of an ordinary grid are level.
_UP = np.array([1.0, 0.7548776662466927, 0.5698402909980532])


class _Rule(IntEnum):
    """How a warped face is cut."""

    DIAGONALS = 0
    DIAGONALS_OR_FAN = 1  # a fan only if no diagonals can cut it
    FAN = 2  # from the centroid, unless that lies behind an edge and diagonals can cut it
    FREE_FAN = 3  # from wherever its cells need the hub


@dataclass(frozen=True)
class Surface:
    """The facets on the faces of all cells, turned outward."""

    points: Array  # the share's, followed by the centroids of the faces that are fanned
    labels: Array  # (points,) as in a share
    loops: Ragged  # the faces as given, cell by cell
    warped: Array  # (loops,) whether each is split into faces of one facet
    facets: Array  # (facets, d), loop by loop
    loop: Array  # (facets,)
    cell: Array  # (facets,)
    notes: tuple[str, ...] = ()

    @property
    def levels(self) -> Array:
        return _levels(self.points, self.labels)

    @property
    def pinched(self) -> Array:
        """For each cell, whether two of its faces have a facet in common, as diagonals can."""
        keys = table_keys(self.facets) + scramble(~self.cell)
        _, which, uses = np.unique(keys, return_inverse=True, return_counts=True)
        return np.bincount(self.cell, uses[which] > 1) > 0

    @property
    def side(self) -> Array:
        """Which of its cell's flat faces each facet lies in."""
        face = np.cumsum((np.diff(self.loop, prepend=-1) != 0) | self.warped[self.loop])
        return face - face[np.searchsorted(self.cell, self.cell)]


@dataclass(frozen=True)
class Cut:
    """Simplices on the surface's points, followed by new points inside cells."""

    points: Array
    simplices: Array  # (pieces, d + 1)
    cell: Array  # (pieces,)
    surface: Surface


def cut(comm: MPI.Comm, share: Share) -> Cut:
    """Cut every cell, or refuse one by its number. Collective."""
    data, labels = share.data, share.labels
    with together(comm):
        shell = shell_of(data)
    try:
        with together(comm):
            none = np.zeros(len(shell.cell), dtype=bool)
            if data.points.shape[1] == 3:
                return _filled(data, _cut_faces(share, shell, np.full(len(none), _Rule.DIAGONALS)))
            edges, rows = shell.loops.values.reshape(-1, 2), np.arange(len(none))
            surface = Surface(data.points, labels, shell.loops, none, edges, rows, shell.cell)
            return Cut(*_cut_polygons(data, surface.levels), surface)
    except InputError:
        if data.points.shape[1] == 2:
            raise
    # Only now, since a stored result is read by cutting its mesh again, as it was cut then.
    surface = _with_fans(comm, share, shell)
    with together(comm):
        return _filled(data, surface)


def _with_fans(comm: MPI.Comm, share: Share, shell: Shell) -> Surface:
    """Fan the warped faces of each cell that needs it, which may spoil a neighbour. Collective.

    Those on the boundary are all fanned, so that periodic copies stay alike.
    """
    keys = _face_labels(share, shell.loops)
    cells_beside = count_globally(comm, keys)
    rule = np.where(cells_beside == 1, _Rule.FAN, _Rule.DIAGONALS_OR_FAN)

    def raised(cells: Array, to: _Rule) -> bool:
        wanted = keys[cells[shell.cell] & surface.warped & (rule < to)]
        rule[count_globally(comm, np.append(keys, wanted))[: len(keys)] > cells_beside] = to
        return comm.allreduce(len(wanted)) > 0

    from_centroids = None
    while True:
        with together(comm):
            surface = _cut_faces(share, shell, rule)
        free = rule[surface.loop] == _Rule.FREE_FAN
        surface = _untangled(comm, surface, free & surface.warped[surface.loop])
        given = surface.points, surface.facets, surface.cell, surface.levels
        if raised(cones(*given).hard | surface.pinched, _Rule.FAN):
            continue
        from_centroids = from_centroids or surface
        with together(comm):
            tangled = without_kernel(*given) | surface.pinched
        if not raised(tangled, _Rule.FREE_FAN):
            failed = comm.allreduce(tangled[surface.cell[free]].any(), MPI.LOR)
            return from_centroids if failed else surface  # the search may yet fill those


def _untangled(comm: MPI.Comm, surface: Surface, free: Array) -> Surface:
    """With the hubs of the `free` facets moved. Rank 0 does it for all. Collective."""
    near = np.isin(surface.cell, surface.cell[free])
    facets, cell = surface.facets[near], comm.rank + comm.size * surface.cell[near]
    parts = comm.allgather((surface.points[facets], free[near], cell))
    x, free, cell = map(np.concatenate, zip(*parts, strict=True))
    if len(x) == 0:
        return surface
    hubs = on_root(comm, lambda: untangled(x, free, cell))
    points, moved = surface.points.copy(), np.linalg.norm(hubs - x[:, 0], axis=1)
    points[facets[:, 0]] = hubs[cell % comm.size == comm.rank]
    note = (
        "Warning: some cells are tangled, and their warped faces were bent between their edges "
        f"to untangle them: by up to {moved.max():.2g}, at {point_text(x[moved.argmax(), 0])}. "
        "In snappyHexMesh, a positive minTetQuality avoids such cells."
    )
    return replace(surface, points=points, notes=(note,) if moved.any() else ())


def _filled(data: MeshData, surface: Surface) -> Cut:
    refuse_cells(data, np.flatnonzero(surface.pinched), "has two faces that overlap. Mend it.")
    return Cut(*fill(data, surface.points, surface.facets, surface.cell, surface.levels), surface)


def _levels(points: Array, labels: Array) -> Array:
    """The place of each point from the bottom up."""
    return np.argsort(np.lexsort((labels, dot(points, _UP[: points.shape[1]]))))


def _face_labels(share: Share, loops: Ragged) -> Array:
    return row_keys(Ragged(share.labels[loops.values], loops.offsets))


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


def _cut_faces(share: Share, shell: Shell, rule: Array) -> Surface:
    """Cut each face in the same way from both of its cells: a flat one along diagonals."""
    data, count = share.data, len(shell.loops)
    level, sizes = _levels(data.points, share.labels), shell.loops.counts
    # There is room for a fan on every face; a cut along diagonals has two facets fewer.
    first, facets = shell.loops.offsets[:-1], np.empty((len(shell.loops.values), 3), dtype=np.int64)
    warped, is_fan, centroids = np.zeros(count, bool), np.zeros(count, bool), np.zeros((count, 3))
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
            fan = warped[rows] & (
                rule[rows] > np.where(valid, _Rule.DIAGONALS_OR_FAN, _Rule.DIAGONALS)
            )
            centroids[rows[fan]], sees_all = _centroids(data.points[loops[fan]])
            fan[fan] = sees_all | ~valid[fan] | (rule[rows[fan]] == _Rule.FREE_FAN)
            is_fan[rows] = fan
            refuse_cells(
                data,
                shell.cell[rows[~valid & ~fan]],
                "has a face that is flat as a line, or crosses itself. Check its corners' order.",
            )
            local = np.where(backward[:, None, None], local[:, :, [0, 2, 1]], local)
            places = first[rows, None] + np.arange(n - 2)
            facets[places] = loops[np.arange(len(rows))[:, None, None], local]

    fans = shell.loops.take(np.flatnonzero(is_fan))
    labels, one, hub = np.unique(_face_labels(share, fans), return_index=True, return_inverse=True)
    loop = shell.loops.row_of_value
    facets[is_fan[loop]] = np.column_stack(
        [len(data.points) + hub[fans.row_of_value], fans.values, fans.values[following(fans)]]
    )
    used = is_fan[loop] | (np.arange(len(loop)) < (first + sizes - 2)[loop])
    points, labels = (
        np.vstack([data.points, centroids[is_fan][one]]),
        np.append(share.labels, labels),
    )
    loop = loop[used]
    return Surface(points, labels, shell.loops, warped, facets[used], loop, shell.cell[loop])


def _centroids(points: Array) -> tuple[Array, Array]:
    """The centres of loops (m, n, 3) as OpenFOAM has them, and whether each sees all its edges."""

    def total(values: Array) -> Array:  # in a fixed order, so that both cells get the same bits
        return np.cumsum(values, axis=1)[:, -1:]

    def normals(x: Array) -> Array:
        return np.cross(x, np.roll(x, -1, axis=1))

    mean = total(points) / points.shape[1]
    x = points - mean
    area = np.sqrt(dot(normals(x), normals(x)))[:, :, None]
    centre = total(area * (x + np.roll(x, -1, axis=1))) / (3 * total(area))
    fan = normals(x - centre)
    return (mean + centre)[:, 0], np.all(dot(fan, total(fan)) > 0, axis=1)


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

"""Filling polyhedra, whose faces are already cut into triangles, with tetrahedra.

Tetrahedra of positive volume, whose faces cancel but for the polyhedron's, cover it exactly once.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from ...support.arrays import Array
from ..cells.data import Kind, MeshData
from ..cells.outward_faces import dot
from ..cells.point_set_keys import find, table_keys
from ..cells.shapes import FACES, refuse_cells

_MOST_CORNERS = 40  # the search for a cut weighs every four of them
_CLEARANCE = 1e-6  # of a point that sees every face, in a cell of size 1


@dataclass(frozen=True)
class Cones:
    """For each cell, whether it is a cone with no small piece, and from where."""

    volume: Array  # times 6
    lowest: Array  # the lowest point of its surface
    centroid: Array
    from_corner: Array
    from_centroid: Array

    @property
    def hard(self) -> Array:
        return ~self.from_corner & ~self.from_centroid


def cones(points: Array, facets: Array, cell: Array, level: Array) -> Cones:
    """From outward `facets` (m, 3) sorted by `cell`."""
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    count = len(starts)
    lowest = np.argsort(level)[np.minimum.reduceat(level[facets].min(axis=1), starts)]
    a, b, c = (points[corner] - points[lowest[cell]] for corner in facets.T)
    normal = np.cross(b - a, c - a)
    cone, area = dot(a, normal), np.sqrt(dot(normal, normal))  # 6 and 2 times their size
    volume, surface = (np.bincount(cell, weights, count) for weights in (cone, area))

    def never(fault: Array) -> Array:
        return (np.bincount(cell[fault], minlength=count) == 0) & (volume > 0)

    far = np.all(facets != lowest[cell, None], axis=1)
    corner = never(far & (cone < 0.05 * volume[cell]))
    moments = [np.bincount(cell, cone * axis, count) for axis in (a + b + c).T]
    centroid = np.column_stack(moments) / (4 * np.where(volume > 0, volume, 1)[:, None])
    seen = never(dot(a - centroid[cell], normal) <= 0.05 * area * (volume / surface)[cell])
    return Cones(volume, lowest, points[lowest] + centroid, corner, seen & ~corner)


def fill(
    data: MeshData, x: Array, facets: Array, cell: Array, level: Array
) -> tuple[Array, Array, Array]:
    """Points, tetrahedra and their cells, from outward `facets` (m, 3) on x, sorted by `cell`.

    A cell is a cone from its lowest corner, if that makes no small piece; else from its centroid;
    else it is filled on its own.
    """
    easy, starts = cones(x, facets, cell, level), np.searchsorted(cell, range(len(data.cells) + 1))
    empty = np.flatnonzero(easy.volume <= 0)
    refuse_cells(data, empty, "has faces so warped that it has no volume. Untangle it.")
    apex = np.where(easy.from_corner, easy.lowest, len(x) + np.cumsum(easy.from_centroid) - 1)
    used = ~easy.hard[cell] & np.all(facets != apex[cell, None], axis=1)
    points = [x, easy.centroid[easy.from_centroid]]
    tetrahedra, cells = [np.column_stack([apex[cell[used]], facets[used]])], [cell[used]]
    total = sum(map(len, points))
    for hard in np.flatnonzero(easy.hard):
        corners, own = _on_its_own(facets[starts[hard] : starts[hard + 1]], level)
        inner, pieces = _fill_one(x[corners], own)
        if len(pieces) == 0:
            fault = (
                "cannot be cut into tetrahedra. Split it into star-shaped cells, or untangle it."
            )
            refuse_cells(data, np.array([hard]), fault)
        points.append(inner)
        tetrahedra.append(np.concatenate([corners, total + np.arange(len(inner))])[pieces])
        cells.append(np.full(len(pieces), hard))
        total += len(inner)
    return np.concatenate(points), np.concatenate(tetrahedra), np.concatenate(cells)


def without_kernel(x: Array, facets: Array, cell: Array, level: Array) -> Array:
    """For each cell, whether it is no cone from any point."""
    hard = cones(x, facets, cell, level).hard
    starts = np.searchsorted(cell, range(len(hard) + 1))
    for i in np.flatnonzero(hard):
        corners, own = _on_its_own(facets[starts[i] : starts[i + 1]], level)
        hard[i] = _kernel_point(_unstretched(x[corners])[0][own])[1] <= _CLEARANCE
    return hard


def _on_its_own(facets: Array, level: Array) -> tuple[Array, Array]:
    """One cell's points from the bottom up, and its facets as rows of those."""
    _, first, local = np.unique(level[facets], return_index=True, return_inverse=True)
    return facets.ravel()[first], local.reshape(-1, 3)


def _unstretched(x: Array) -> tuple[Array, Array, Array]:
    """y, the centre and the frame, such that x = centre + y frame, and y spreads evenly."""
    centre = x.mean(axis=0)
    _, spread, axes = np.linalg.svd(x - centre, full_matrices=False)
    frame = axes.T * spread / np.sqrt(len(x)) @ axes
    return (x - centre) @ np.linalg.inv(frame), centre, frame


def _fill_one(x: Array, facets: Array) -> tuple[Array, Array]:
    """New points and tetrahedra for one polyhedron; no tetrahedra if no cut is found."""
    y, centre, frame = _unstretched(x)
    point, clearance = _kernel_point(y[facets])
    if clearance > _CLEARANCE:
        return centre + point[None] @ frame, np.column_stack([np.full(len(facets), len(x)), facets])
    inner, pieces = _search(tuple(map(tuple, y.round(9) + 0.0)), tuple(sorted(map(tuple, facets))))
    return centre + inner @ frame, pieces


def _kernel_point(triangles: Array) -> tuple[Array, float]:
    """The point that lies deepest behind all outward triangles (m, 3, 3), and how deep."""
    from scipy.optimize import linprog

    normal = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normal /= np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), np.finfo(float).tiny)
    rows, limits = np.column_stack([normal, np.ones(len(normal))]), dot(normal, triangles[:, 0])
    result = linprog([0, 0, 0, -1], A_ub=rows, b_ub=limits, bounds=(None, None))
    return (result.x[:3], result.x[3]) if result.success else (np.zeros(3), 0.0)


@lru_cache(maxsize=64)  # the cells of an extruded mesh repeat
def _search(corners: tuple, surface: tuple) -> tuple[Array, Array]:
    """Fill a polyhedron that is not star-shaped, with new points only if it needs them."""
    x, facets = np.array(corners), np.array(surface)
    if len(x) <= _MOST_CORNERS:
        candidates, volume = _candidates(x, x[facets])
        for extra in (0, 3, 8) if len(candidates) else ():
            inner = _spread_out(x[candidates].mean(axis=1), volume, x, extra)
            pieces = _choose(*_candidates(np.vstack([x, inner]), x[facets]), facets)
            if len(pieces):
                used = np.union1d(np.arange(len(x)), pieces)
                return inner[used[len(x) :] - len(x)], np.searchsorted(used, pieces)
    return np.zeros((0, 3)), np.zeros((0, 4), dtype=np.int64)


def _candidates(x: Array, triangles: Array) -> tuple[Array, Array]:
    """The tetrahedra on the points x that seem to lie inside, turned positive; their volumes."""
    quads = np.array(list(combinations(range(len(x)), 4)))
    volume = np.linalg.det(x[quads[:, 1:]] - x[quads[:, :1]]) / 6
    quads[volume < 0] = quads[volume < 0][:, [1, 0, 2, 3]]
    keep = np.flatnonzero(np.abs(volume) > 1e-6)
    for edge in combinations(range(4), 2):
        weights = np.where(np.isin(range(4), edge), 0.49, 0.01)
        keep = keep[_inside(weights @ x[quads[keep]], triangles)]
    return quads[keep], np.abs(volume[keep])


def _inside(points: Array, triangles: Array) -> Array:
    """Whether the solid angle of the surface, seen from each point, is the whole sphere."""
    angle = np.zeros(len(points))
    for triangle in triangles:
        rays = triangle[:, None] - points
        a, b, c = rays / np.maximum(np.sqrt(dot(rays, rays)), 1e-300)[:, :, None]
        angle += 2 * np.arctan2(dot(a, np.cross(b, c)), 1 + dot(a, b) + dot(b, c) + dot(c, a))
    return angle > 2 * np.pi


def _spread_out(points: Array, weights: Array, taken: Array, count: int) -> Array:
    """So many of the points, of large weight, and far from `taken` and from one another."""
    for _ in range(count):
        distance = np.linalg.norm(points[:, None] - taken, axis=2).min(axis=1)
        taken = np.vstack([taken, points[np.argmax(distance * np.cbrt(weights))]])
    return taken[len(taken) - count :]


def _choose(candidates: Array, volume: Array, facets: Array) -> Array:
    """Few, large candidates whose faces add up to `facets`: an integer linear program."""
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    def turn(t: Array) -> Array:
        return np.sign(t - np.roll(t, 1, axis=1)).prod(axis=1)

    faces = candidates[:, FACES[Kind.TETRAHEDRON]].reshape(-1, 3)
    keys, row = np.unique(table_keys(faces), return_inverse=True)
    outer = find(table_keys(facets), keys)
    if np.any(outer < 0):
        return candidates[:0]
    wanted = np.bincount(outer, turn(facets), len(keys))
    boundary = csr_array((turn(faces), (row, np.arange(len(faces)) // 4)))
    result = milp(
        1 + 0.1 * volume.mean() / volume,
        constraints=LinearConstraint(boundary, wanted, wanted),
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 0.2, "node_limit": 200, "time_limit": 60},
    )
    return candidates[:0] if result.x is None else candidates[result.x > 0.5]

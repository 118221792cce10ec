"""Find the other mesh's cell for each point of ours."""

from functools import cached_property

import dolfinx
import numpy as np

from ...support.arrays import Array, chunks
from ...support.boxes import points_in_boxes
from ...support.errors import InputError
from ...support.text import point_text
from .cells import Cells
from .faceting import Faceting

# Depths are in reference coordinates, so a flat cell reaches no further than it is thick.
_ROUND_OFF = 1e-8
#: Coordinates in files may have few digits.
_INSIDE = 0.01
#: Beyond this a polynomial is not to be trusted, and the nearest value takes its place.
_EXTRAPOLATED = 0.25
#: How far off a facet's plane a point on it may be, over the facet's size.
_ON_PLANE = 1e-6


class NotCovered(InputError):
    """Its text is the place."""


class Search:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        low, high = cells.nodes.min(axis=1), cells.nodes.max(axis=1)
        margin = (2 * _INSIDE if cells.mapping.degree == 1 else 0.25) * (high - low)
        margin += _ON_PLANE * cells.size[:, None]
        self._low, self._high = low - margin, high + margin
        self._centre = cells.corners.mean(axis=1)

    def locate(self, x: Array, side: Array, size: Array) -> tuple[Array, Array]:
        """The cells and reference points for positions (n, d) in our cells of these sizes.

        A point between cells goes to the one towards `side` (n, d). On a mesh of facets, it goes
        to a facet with that normal.
        """
        cell, X = np.full(len(x), -1), np.zeros((len(x), self.cells.mapping.points.shape[1]))
        for rows in chunks(len(x), 20_000):
            point, *found = self._inside(x[rows], side[rows])
            cell[rows][point], X[rows][point] = found
        lost = np.flatnonzero(cell < 0)
        for rows in chunks(len(lost), 2000):
            some = lost[rows]
            if self.cells.normal is None:
                point, *found = self._beside(x[some], size[some])
                cell[some[point]], X[some[point]] = found
            if (cell[some] < 0).any():
                raise NotCovered(point_text(x[some[cell[some].argmin()]]))
        return cell, X

    def values(self, x: Array, side: Array, size: Array) -> Array:
        """(n, components), with the arguments of `locate`."""
        cell, X = self.locate(x, side, size)
        values = np.empty((len(x), self.cells.values.shape[2]))
        for rows in chunks(len(x), 20_000):
            values[rows] = self.cells.at(cell[rows], X[rows])
        return values

    def _inside(self, x: Array, side: Array) -> tuple[Array, Array, Array]:
        cells = self.cells
        point, cell = points_in_boxes(x, self._low, self._high)
        X = cells.pull_back(cell, x[point])
        depth = np.minimum(cells.depth(X), 0)
        if cells.normal is not None:
            normal = cells.normal[cell]
            off = np.abs(np.einsum("pa,pa->p", x[point] - self._centre[cell], normal))
            off /= cells.size[cell]
            parallel = np.abs(np.einsum("pa,pa->p", side[point], normal)) > 0.99
            depth = np.where(parallel, depth - _INSIDE * off / _ON_PLANE, -np.inf)
        best = np.full(len(x), -_INSIDE)
        np.maximum.at(best, point, depth)
        kept = np.flatnonzero(depth > best[point] - _ROUND_OFF)
        towards = np.einsum(
            "pa,pa->p", self._centre[cell[kept]] - x[point[kept]], side[point[kept]]
        )
        kept = kept[_least(point[kept], -towards)]
        return point[kept], cell[kept], X[kept]

    @cached_property
    def _faceting(self) -> Faceting:
        return Faceting.of(self.cells)

    def _beside(self, x: Array, size: Array) -> tuple[Array, Array, Array]:
        """For points outside the mesh: the nearest cell, if faceting explains the gap."""
        cells, faceting = self.cells, self._faceting
        margin = faceting.reach(slice(None), size.max())[:, None]
        low, high = self._low[faceting.cells] - margin, self._high[faceting.cells] + margin
        point, row = points_in_boxes(x, low, high)
        cell = faceting.cells[row]
        scale = cells.size[cell]
        gap = scale[:, None] * _to_hull((cells.nodes[cell] - x[point, None]) / scale[:, None, None])
        distance = np.linalg.norm(gap, axis=1)
        # Our flat faces may cut through the hull of a warped one.
        kept = np.flatnonzero(distance <= faceting.reach(row, size[point]) + 1e-12 * scale)
        kept = kept[_least(point[kept], distance[kept])]
        point, cell = point[kept], cell[kept]

        X = cells.pull_back(cell, x[point])
        far = cells.depth(X) < -_EXTRAPOLATED
        X[far] = np.clip(cells.pull_back(cell[far], (x[point] + gap[kept])[far]), 0, 1)
        found = np.isfinite(X).all(axis=1)
        return point[found], cell[found], X[found]


def _least(group: Array, key: Array) -> Array:
    """In each group, the position of the least key."""
    order = np.lexsort((key, group))
    return order[np.diff(group[order], prepend=-1) > 0]


def _to_hull(points: Array) -> Array:
    """The shortest vectors (n, d) from the origin to the convex hulls of points (n, v, d)."""
    d = points.shape[2]
    bodies = list(np.pad(points, [(0, 0), (0, 0), (0, 3 - d)]))
    if not bodies:
        return np.zeros((0, d))
    return dolfinx.geometry.compute_distances_gjk(bodies, np.zeros((1, 3)), 1).reshape(-1, 3)[:, :d]

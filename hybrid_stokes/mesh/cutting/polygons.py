"""Cutting batches of polygons into triangles.

Triangles that all turn anticlockwise, and whose edges cancel but for those of a simple polygon,
cover it exactly once. So no cut here needs a test of intersection, convex or not.
"""

import numpy as np

from ...support.arrays import Array
from ..cells.outward_faces import dot


def cross(a: Array, b: Array) -> Array:
    """a × b in the plane."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def fan_centres(x: Array) -> tuple[Array, Array]:
    """The centroids of anticlockwise polygons x (m, n, 2), and whether each sees all edges well.

    Well means from a tenth of the polygon's width across that edge, which stretching preserves.
    """
    after = np.roll(x, -1, axis=1)
    area = cross(x, after)
    moment = np.cumsum(area[:, :, None] * (x + after), axis=1)[:, -1]
    centre = moment / (3 * np.cumsum(area, axis=1)[:, -1:])
    edge = after - x
    width = np.ptp(cross(edge[:, :, None], x[:, None]), axis=2)
    return centre, np.all(cross(edge, centre[:, None] - x) > 0.1 * width, axis=1)


def best_triangles(x: Array, noise: Array) -> tuple[Array, Array]:
    """Cut anticlockwise polygons x (m, n, 2) along diagonals, with the least Σ sides² / area.

    Returns the triangles (m, n - 2, 3), and whether each polygon has a cut whose triangles are all
    higher than its `noise`.
    """
    m, n, _ = x.shape
    cost = np.zeros((m, n, n))  # of the polygon i, i + 1, ..., j
    apex = np.zeros((m, n, n), dtype=np.int64)  # of its triangle on the edge from i to j
    for span in range(2, n):
        i = np.arange(n - span)[:, None]
        j, k = i + span, i + np.arange(1, span)
        own = _badness(x[:, k] - x[:, i], x[:, j] - x[:, i], noise[:, None, None])
        if n == 4:  # diagonals from corner 0 let a hexahedron be cut with no inner point
            own = own * np.where(i == 0, 0.5, 1.0)
        total = cost[:, i, k] + cost[:, k, j] + own
        cost[:, i[:, 0], j[:, 0]] = total.min(axis=2)
        apex[:, i[:, 0], j[:, 0]] = i[:, 0] + 1 + total.argmin(axis=2)

    triangles = np.empty((m, n - 2, 3), dtype=np.int64)
    row, i, j = np.arange(m), np.zeros(m, dtype=np.int64), np.full(m, n - 1)
    while len(row):
        k = apex[row, i, j]
        triangles[row, k - 1] = np.column_stack([i, k, j])
        row, i, j = np.tile(row, 2), np.concatenate([i, k]), np.concatenate([k, j])
        wide = j - i > 1
        row, i, j = row[wide], i[wide], j[wide]
    return triangles, np.isfinite(cost[:, 0, -1])


def _badness(a: Array, b: Array, noise: Array) -> Array:
    """Σ sides² / area for the triangles (0, a, b); infinite if flat or clockwise."""
    area, squares = cross(a, b), dot(a, a) + dot(b, b) + dot(b - a, b - a)
    valid = area > noise * np.sqrt(squares)
    return np.divide(squares, area, out=np.full(area.shape, np.inf), where=valid)

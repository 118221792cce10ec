"""How far from the other mesh a point of ours may lie, because both only facet a curved wall.

A chord of length w, which turns by θ from the next, is θ w / 8 from its arc. We allow twice that.
A flat wall allows nothing, however long its cells are.
"""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, ranges
from .cells import Cells

#: Of the difference of two unit normals. Faces that turn by more, 61°, meet at a true corner.
_CORNER = 1.015


@dataclass(frozen=True)
class Faceting:
    """The other mesh's cells that touch its boundary."""

    cells: Array
    bulge: Array  # how far a convex wall may lie outside each
    curvature: Array  # of a concave wall, across which our own chords cut

    @classmethod
    def of(cls, cells: Cells) -> "Faceting":
        cell, side, of_side = cells.exterior_sides()
        centre, normal = (array[np.arange(len(cell)), side] for array in cells.side_planes(cell))
        corners = cells.corners[cell[:, None], of_side]
        numbers, vertices = np.unique(cells.vertices, return_inverse=True)

        # All pairs of boundary faces at each vertex.
        keys = vertices[cell[:, None], of_side] * len(cell) + np.arange(len(cell))[:, None]
        vertex, face = np.divmod(np.unique(keys), max(len(cell), 1))
        counts = np.bincount(vertex)[vertex]
        other = face[ranges(np.searchsorted(vertex, vertex), counts)]
        vertex, face = np.repeat(vertex, counts), np.repeat(face, counts)

        turn = normal[face] - normal[other]
        angle = np.linalg.norm(turn, axis=1)
        angle_by_width = np.ptp(np.einsum("pva,pa->pv", corners[face], turn), axis=1)
        smooth = (angle < _CORNER) & (angle_by_width > 0)
        convex = np.einsum("pa,pa->p", centre[face] - centre[other], turn) > 0
        bulge, curvature = np.zeros((2, len(numbers)))
        pairs = smooth & convex
        np.maximum.at(bulge, vertex[pairs], angle_by_width[pairs] / 4)
        pairs = smooth & ~convex
        np.maximum.at(curvature, vertex[pairs], angle[pairs] ** 2 / angle_by_width[pairs])

        touching = np.flatnonzero(np.isin(vertices, vertex).any(axis=1))
        return cls(touching, *(array[vertices[touching]].max(1) for array in (bulge, curvature)))

    def reach(self, rows: Array | slice, size: Array | float) -> Array:
        """For some of `cells`, and points in cells of ours that are this large."""
        curvature = self.curvature[rows]
        # No chord that stands for an arc is longer than the arc's radius.
        chord = size / np.maximum(curvature * size, 1)
        return self.bulge[rows] + curvature * chord**2 / 4

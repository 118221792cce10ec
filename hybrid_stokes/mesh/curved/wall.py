"""The true wall over the straight facets of a DOLFINx mesh."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array
from ..cells.point_set_keys import find
from .maps import parameters, polynomial, straight, unit_normals


@dataclass(frozen=True)
class Patches:
    """Facets whose faces have one shape and one degree. A quadrilateral face may hold two."""

    facets: Array  # (n,)
    vertices: Array  # (n, d or 4, d) of the facet, in DOLFINx's order
    corners: Array  # (n, 2 to 4, d) of its straight face, round it
    degree: int
    nodes: Array  # (n, m, d) of its true face

    def take(self, rows: Array) -> "Patches":
        arrays = ("facets", "vertices", "corners", "nodes")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        """y, the unit normal, and dy/dx along the facet, at x (n, points, d)."""
        s, ds_dx = parameters(self.corners, x)
        y, dy_ds = polynomial(self.corners.shape[1], self.degree, self.nodes, s)
        d = x.shape[2]
        n = unit_normals((self.vertices[:, None, 1:d] - self.vertices[:, None, :1]).mT)
        return y, unit_normals(dy_ds), dy_ds @ ds_dx @ (np.eye(d) - n[..., None] * n[:, :, None])

    def folded(self) -> Array:
        """Whether the true face turns back on itself, as seen from some points of each facet."""
        count = self.vertices.shape[1]
        near = np.eye(count) + 0.02
        weights = np.vstack([(near[:, None] + near).reshape(-1, count), np.ones(count)])
        x = weights / weights.sum(axis=1, keepdims=True) @ self.vertices
        with np.errstate(all="ignore"):
            flat = unit_normals(straight(self.corners, parameters(self.corners, x)[0])[1])
            return ~(np.sum(self.evaluate(x)[1] * flat, axis=2) > 0).all(axis=1)


class CurvedWall:
    """What high-order nodes say of the boundary and of the inner groups.

    A point x of a straight facet stands for the point y of the true face that has the same
    parameter, so y is continuous from face to face.

    Attributes:
        facets: The sorted local facets, owned and ghost, whose true face is not the straight one.
            A plane face with a curved edge, as at the rim of a pipe's inlet, is among them.
    """

    def __init__(self, parts: list[Patches]) -> None:
        self._parts = parts
        none = np.zeros(0, dtype=np.int32)
        self.facets: Array = np.sort(np.concatenate([none, *(part.facets for part in parts)]))

    def at(self, facets: Array, x: Array) -> tuple[Array, Array]:
        """y and the wall's unit normal, of either sign, for x (n, points, d) on facets (n,)."""
        y, normal = np.empty(x.shape), np.empty(x.shape)
        for rows, patches in self._patches(facets):
            y[rows], normal[rows], _ = patches.evaluate(x[rows])
        return y, normal

    def tangents(self, facets: Array, x: Array) -> Array:
        """dy_i/dx_j (n, points, i, j) along the facets, and zero along their normals."""
        result = np.empty((*x.shape, x.shape[2]))
        for rows, patches in self._patches(facets):
            result[rows] = patches.evaluate(x[rows])[2]
        return result

    def _patches(self, facets: Array) -> Iterator[tuple[Array, Patches]]:
        if not np.isin(facets, self.facets).all():
            raise ValueError("a facet is not among the curved ones")
        for part in self._parts:
            place = find(facets, part.facets)
            if len(rows := np.flatnonzero(place >= 0)):
                yield rows, part.take(place[rows])

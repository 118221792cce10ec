"""Where the fluid goes beyond the mesh: from its flat faces up to a true wall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..method.elements import dimension, is_box, legendre, orthonormal
from ..physics.conditions import Conditions
from ..physics.surface import Surface
from ..support.arrays import Array, ranges


@dataclass(frozen=True)
class Reach:
    surface: Surface
    offsets: Array | None  # (facets, d, m) the modes of y − x; None if no wall is curved

    @classmethod
    def of(cls, conditions: Conditions) -> "Reach":
        return cls(conditions.surface, conditions.wall.offsets if conditions.wall else None)

    @cached_property
    def _heights(self) -> Array:
        """Of each facet's piece."""
        surface, integrator = self.surface, self.surface.integrator
        height = integrator.piece_volume[surface.places.pieces] / surface.facet_area
        return height * (1 if is_box(integrator.piece_type) else surface.faces.dim)

    @cached_property
    def bound(self) -> Array:
        """More than how far the fluid goes beyond each piece, in its heights."""
        result = np.zeros(len(self.surface.integrator.piece_volume))
        if self.offsets is not None:
            gap = 4 * np.linalg.norm(self.offsets, axis=(1, 2))
            np.maximum.at(result, self.surface.places.pieces, gap / self._heights)
        return result

    @cached_property
    def _degree(self) -> int:
        assert self.offsets is not None
        _, d, m = self.offsets.shape
        return next(q for q in range(99) if dimension(d - 1, q) == m)

    def on_wall(self, facets: Array, points: Array) -> tuple[Array, Array]:
        """For points (facets, q, d) of boundary facets, those of the wall and its normals."""
        surface, d = self.surface, points.shape[2]
        order = np.argsort(surface.facets)
        rows = order[np.searchsorted(surface.facets, facets, sorter=order)]
        normals = np.broadcast_to(surface.normals[rows, None], points.shape)
        if self.offsets is None or len(rows) == 0:
            return points, normals
        corners = surface.places.corners[rows]
        edges = corners[:, 1:d] - corners[:, :1]
        s = ((points - corners[:, :1]) @ np.linalg.pinv(edges)).reshape(-1, d - 1)
        table = orthonormal(surface.places.cell_type, self._degree).tabulate(1, s)
        table = table.reshape(d, *points.shape[:2], -1)
        offset = np.einsum("sfqm,fam->fqsa", table, self.offsets[rows])
        tangents = edges[:, None] + offset[:, :, 1:]
        n = np.linalg.inv(np.concatenate([tangents, normals[:, :, None]], axis=2))[..., -1]
        return points + offset[:, :, 0], n / np.linalg.norm(n, axis=2, keepdims=True)

    def past_wall(self, pieces: Array, points: Array) -> Array:
        """For each point (n, d) that lies beyond a curved face of its piece, how far it is past
        the wall, in the piece's heights. It is negative in the fluid, and infinite for others."""
        result, d = np.full(len(pieces), np.inf), points.shape[1]
        if self.offsets is None:
            return result
        places, curved = self.surface.places, np.flatnonzero(self.offsets.any(axis=(1, 2)))
        curved = curved[np.argsort(places.pieces[curved])]
        first, last = (np.searchsorted(places.pieces[curved], pieces, s) for s in ("left", "right"))
        pair = np.repeat(np.arange(len(pieces)), last - first)
        facet = curved[ranges(first, last - first)]

        corners, normal = places.corners[facet], self.surface.normals[facet]
        along, x = np.linalg.pinv(corners[:, 1:d] - corners[:, :1]), points[pair] - corners[:, 0]
        offset = np.zeros_like(x)
        for _ in range(5):  # towards the point of the face whose y lies straight beyond x
            s = np.einsum("fa,fas->fs", x - offset, along)
            inside = s.clip(0, 1) / (1 if is_box(places.cell_type) else _at_least_one(s))
            basis = legendre(places.cell_type, self._degree, inside)
            offset = np.einsum("fam,mf->fa", self.offsets[facet], basis)
        over = (np.abs(s - inside).max(axis=1) < 0.2) & (np.einsum("fa,fa->f", x, normal) > 0)
        past = np.einsum("fa,fa->f", x - offset, normal) / self._heights[facet]
        np.minimum.at(result, pair[over], past[over])
        return result


def _at_least_one(s: Array) -> Array:
    return np.maximum(s.clip(0, 1).sum(axis=1, keepdims=True), 1)

"""Where the fluid goes beyond the mesh: from its flat faces up to a true wall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..method.elements import dimension, is_box, legendre
from ..physics.conditions import Conditions
from ..physics.surface import Surface
from ..support.arrays import Array, ranges


@dataclass(frozen=True)
class Reach:
    surface: Surface
    offsets: Array | None  # (facets, d, m) the modes of y − x; None if no wall is curved

    @classmethod
    def of(cls, conditions: Conditions) -> "Reach":
        return cls(conditions.surface, conditions.wall.offsets() if conditions.wall else None)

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
        degree = next(q for q in range(99) if dimension(d - 1, q) == self.offsets.shape[2])
        offset = np.zeros_like(x)
        for _ in range(5):  # towards the point of the face whose y lies straight beyond x
            s = np.einsum("fa,fas->fs", x - offset, along)
            inside = s.clip(0, 1) / (1 if is_box(places.cell_type) else _at_least_one(s))
            basis = legendre(places.cell_type, degree, inside)
            offset = np.einsum("fam,mf->fa", self.offsets[facet], basis)
        over = (np.abs(s - inside).max(axis=1) < 0.2) & (np.einsum("fa,fa->f", x, normal) > 0)
        past = np.einsum("fa,fa->f", x - offset, normal) / self._heights[facet]
        np.minimum.at(result, pair[over], past[over])
        return result


def _at_least_one(s: Array) -> Array:
    return np.maximum(s.clip(0, 1).sum(axis=1, keepdims=True), 1)

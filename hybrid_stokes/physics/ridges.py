"""The ridges of facets: their edges in 3D, and their ends in 2D."""

from functools import cached_property

import basix
import numpy as np

from ..algebra.loops import add_rows
from ..mesh.index_maps import add_up, share
from ..method.elements import Rule, orthonormal, rule
from ..support.arrays import Array, Ragged
from ..support.parallel import summed
from .surface import FaceSet


class Ridges:
    """Axes: f facets of a face set, r ridges of a facet, q points of a ridge, d directions."""

    def __init__(self, faces: FaceSet, exact_to: int) -> None:
        self._set, cell, d = faces, faces.places.cell_type, faces.faces.dim
        self._ends = np.array(basix.topology(cell)[d - 2])[:, [0, -1]]
        self.rule: Rule = rule(basix.CellType.interval, exact_to if d == 3 else 0)
        start, stop = basix.geometry(cell)[self._ends.T][:, :, None]
        #: (r q, d − 1) on the reference facet.
        self.points: Array = (start + self.rule.points * (stop - start)).reshape(-1, d - 1)
        self.x: Array = self.split(
            faces.places.locator(self.points)(slice(None)).transpose(1, 2, 0)
        )

        corners, normal = faces.places.corners, faces.normals
        start, stop = corners[:, self._ends[:, 0]], corners[:, self._ends[:, 1]]
        outward = start - corners.mean(axis=1, keepdims=True)
        if d == 2:
            self.conormal = outward / np.linalg.norm(outward, axis=2, keepdims=True)
        else:
            across = np.cross(stop - start, normal[:, None])
            self._turn = np.sign(np.einsum("fra,fra->fr", across, outward))[..., None]
            #: (f, r, d) out of the facet and in its plane, times the ridge's length.
            self.conormal = self._turn * across

    def split(self, values: Array) -> Array:
        """From (f, r q, ...) to (f, r, q, ...)."""
        return values.reshape(
            len(values), len(self._ends), len(self.rule.points), *values.shape[2:]
        )

    def strips(self, y: Array) -> Array:
        """In 3D, the weighted outward area vectors of the strips from `x` to y: (f, r, q, d)."""
        degree = len(self.rule.points) - 1
        slopes = orthonormal(self.rule.cell, degree).tabulate(1, self.rule.points)[1]
        tangent = slopes @ self.rule.projector(degree) @ (self.x + y - 2 * self.x[:, :, :1]) / 2
        return np.cross(tangent, y - self.x) * self._turn[..., None] * self.rule.weights[:, None]

    def sums(self, values: Array) -> Array:
        """For values (f, r, q, j), the sums over the facets that meet at each. Collective."""
        point, seam, seam_number, seams = self._numbering
        sums = np.zeros((len(seam) * point.shape[2], values.shape[3]))
        add_rows(sums, point, values)
        if seams:
            of_ridges = sums.reshape(len(seam), point.shape[2] * values.shape[3])
            shared = np.zeros((seams, of_ridges.shape[1]))
            shared[seam_number] = of_ridges[seam]
            of_ridges[seam] = summed(self._set.faces.comm, shared)[seam_number]
        return sums.take(point, axis=0)

    @cached_property
    def _numbering(self) -> tuple[Array, Array, Array, int]:
        """The number (f, r, q) of each point; and those of the ridges that other ranks may have."""
        faces = self._set.faces
        geometry = faces.submesh.geometry
        vertices = geometry.dofmaps[0][faces.submesh_cell[self._set.facets]]
        touched = np.zeros(len(geometry.x))
        touched[vertices] = 1
        shared = share(geometry.index_map(), add_up(geometry.index_map(), touched)) > 1
        names = geometry.index_map().local_to_global(np.arange(len(touched), dtype=np.int32))
        ends = names[vertices[:, self._ends]]
        keys = ends.min(axis=2) * geometry.index_map().size_global + ends.max(axis=2)
        on_seam = shared[vertices[:, self._ends]].all(axis=2).ravel()
        keys, first, number = np.unique(
            self._by_wedge(keys.ravel(), on_seam), return_index=True, return_inverse=True
        )
        seam = on_seam[first]
        seams = np.unique(np.concatenate(faces.comm.allgather(keys[seam])))
        along = np.arange(len(self.rule.points))
        point = number.reshape(ends.shape[:2])[..., None] * len(along)
        point = point + np.where(ends[..., :1] > ends[..., 1:], along[::-1], along)
        return point, seam, np.searchsorted(seams, keys[seam]), len(seams)

    def _by_wedge(self, keys: Array, on_seam: Array) -> Array:
        """More than two facets share a ridge on an inner wall. Only the two that bound one wedge
        of fluid meet there, so each such pair gets a key of its own. Collective."""
        comm, d = self._set.faces.comm, self.conormal.shape[2]
        _, number, counts = np.unique(keys, return_inverse=True, return_counts=True)
        rows = np.flatnonzero(on_seam | (counts[number] > 2))
        t = -self.conormal.reshape(-1, d)[rows]
        t /= np.linalg.norm(t, axis=1, keepdims=True)
        parts = comm.allgather((keys[rows], t, self._set.normals[rows // len(self._ends)]))
        start = sum(len(part[0]) for part in parts[: comm.rank])
        known, t, n = map(np.concatenate, zip(*parts, strict=True))
        order, number, keys = np.argsort(known), np.unique_inverse(known)[1], keys.copy()
        for _, i in Ragged.from_counts(order, np.bincount(number)).tables():
            if i.shape[1] > 2:
                # Turn from each facet through the fluid, to the first one that faces it.
                tt, nt = t[i] @ t[i].mT, n[i] @ t[i].mT
                angle = (np.arctan2(-nt, tt) - 1e-9) % (2 * np.pi)
                angle[tt * (n[i] @ n[i].mT) - nt * nt.mT > 0] = np.inf
                known[i] = -1 - np.minimum(i, np.take_along_axis(i, angle.argmin(axis=2), 1))
        keys[rows] = known[start : start + len(rows)]
        return keys

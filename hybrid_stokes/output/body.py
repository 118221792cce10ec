"""A 3D mesh's boundary as seen from a corner, with the near walls cut away so that bodies show.

As for a slice, each rank fills the pixels of its own pieces.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from mpi4py import MPI

import dolfinx
import numpy as np

from ..mesh.faces import corners
from ..mesh.to_dolfinx import exterior_facets, facet_corners
from ..support.arrays import Array
from .raster import LONGEST, View, covered_pixels, extent

_PIXELS = 250_000
_TURN, _TILT = np.radians([30, 25])

#: From facets (n,), their pieces (n,) and a point (n, 3) of each, to values (layers, n).
type Paint = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Camera:
    low: Array  # the mesh's bounding box
    high: Array
    axes: list[int]  # those that run to the right, and upwards
    behind: bool = False  # look from the opposite corner

    @classmethod
    def on(cls, mesh: dolfinx.mesh.Mesh, axes: list[int] | None = None) -> "Camera":
        """By default it faces the two longest axes. Collective."""
        low, high = extent(mesh)
        return cls(low, high, axes or sorted(np.argsort(low - high, kind="stable")[:2].tolist()))

    @cached_property
    def stretch(self) -> Array:
        size = self.high - self.low
        return np.maximum(size.max() / LONGEST / size, 1)

    @cached_property
    def rotation(self) -> Array:
        """Its rows point right, up, and towards the viewer."""
        right, up = np.eye(3)[self.axes]
        front = np.cross(right, up)
        towards = np.cos(_TILT) * (np.cos(_TURN) * front + np.sin(_TURN) * right)
        towards = (towards + np.sin(_TILT) * up) * (-1 if self.behind else 1)
        right = np.cross(up, towards) / np.cos(_TILT)
        return np.array([right, np.cross(towards, right), towards])

    def project(self, x: Array) -> Array:
        """Points (..., 3), along the rows of `rotation`."""
        return (x - self.low) * (self.stretch / (self.high - self.low).max()) @ self.rotation.T

    @cached_property
    def view(self) -> View:
        box = self.project(np.array([*product(*zip(self.low, self.high, strict=True))]))[:, :2]
        return View([0, 1], box.min(axis=0) - 0.01, box.max(axis=0) + 0.01, _PIXELS)

    def opposite(self) -> "Camera":
        return replace(self, behind=not self.behind)


@dataclass(frozen=True)
class Body:
    """Images (rows, columns), which are whole on rank 0."""

    camera: Camera
    layers: Array  # (layers, rows, columns) what was painted; NaN where nothing is seen
    light: Array  # from 0 on an edge, to 1
    near_edges: Array  # a mask of those of the walls that are cut away


def look_at(
    mesh: dolfinx.mesh.Mesh, camera: Camera, paint: Paint, walls: tuple[Array, ...] = ()
) -> Body:
    """`walls` take the place of the `exterior_facets`. Collective."""
    facets, piece, local = walls or exterior_facets(mesh)
    sides = facet_corners(mesh)
    triangles = np.stack([sides[:, i : i + 3] for i in range(sides.shape[1] - 2)], axis=1)
    row = np.repeat(np.arange(len(facets)), triangles.shape[1])
    whole = corners(mesh, piece)
    x = whole[row[:, None], triangles[local].reshape(-1, 3)]
    seen = camera.project(x)
    normal = np.cross(seen[:, 1] - seen[:, 0], seen[:, 2] - seen[:, 0])
    inward = camera.project(whole.mean(axis=1))[row] - seen[:, 0]
    normal *= (np.sign((normal * inward).sum(axis=1)) / np.linalg.norm(normal, axis=1))[:, None]

    def nearest(some: Array, painted: bool) -> Array:
        """The depth, the normal and the paint of the nearest of these triangles."""
        found, pixel, reference = covered_pixels(camera.view, seen[some, :, :2])
        found = some[found]
        depth = _at(seen[found], reference)[:, 2]
        closest = np.full(camera.view.counts.prod(), -np.inf)
        np.maximum.at(closest, pixel, depth)
        mesh.comm.Allreduce(MPI.IN_PLACE, closest, MPI.MAX)
        kept = depth == closest[pixel]
        found, pixel = found[kept], pixel[kept]
        values = [depth[kept], *normal[found].T]
        if painted:
            values += [
                *paint(facets[row[found]], piece[row[found]], _at(x[found], reference[kept]))
            ]
        return camera.view.gathered(mesh.comm, pixel, np.array(values))

    far = nearest(np.flatnonzero(normal[:, 2] > 1e-9), painted=True)
    near = nearest(np.flatnonzero(normal[:, 2] < -1e-9), painted=False)
    light = 0.7 + 0.3 * np.abs(np.tensordot([-0.25, 0.55, 0.8], far[1:4], 1)).clip(0, 1)
    light[_edges(camera.view, far)] = 0
    return Body(camera, far[4:], light, _edges(camera.view, near))


def _at(triangles: Array, reference: Array) -> Array:
    """Positions (n, 3) in triangles (n, 3, 3)."""
    edges = triangles[:, 1:] - triangles[:, :1]
    return triangles[:, 0] + np.einsum("ne,nea->na", reference, edges)


def _edges(view: View, image: Array) -> Array:
    """Where the surface ends, folds, or steps to another."""
    depth, normal = image[0], image[1:4]
    found = np.zeros(depth.shape, dtype=bool)
    for along, step in enumerate(view.pixel):
        other = np.roll(image[:4], -1, axis=2 - along)
        off_plane = normal[along] * step + normal[2] * (other[0] - depth)
        found |= np.isnan(depth) != np.isnan(other[0])
        found |= ((normal * other[1:]).sum(axis=0) < 0.75) | (np.abs(off_plane) > 4 * step)
    return found

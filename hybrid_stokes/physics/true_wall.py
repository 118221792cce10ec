"""Where the true, curved wall lies beside the flat boundary faces."""

from collections.abc import Mapping
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..mesh.level_set import LevelSet
from ..method.elements import orthonormal, rule
from ..method.scheme import LocalSpaces
from ..method.stabilisation import InteriorPenalty
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text
from .ridges import Ridges
from .surface import FaceSet, Surface


def gap_limit(spaces: LocalSpaces) -> float:
    """The gap between a face and the wall, in the heights of its cell, up to which the correction
    is better than none. Up to a quarter of that it costs no accuracy. Both were measured."""
    penalised = any(isinstance(term, InteriorPenalty) for term in spaces.scheme.stabilisation)
    return min(1 if penalised else 4, 100 / (spaces.k + 1) ** 2)


class WallShape:
    """The true wall of the boundary faces that have one, from level sets or the mesh. Collective.

    `level_sets` holds the mask of the surface's faces that each one is for. To `check` them
    is to refuse one that misses a vertex.
    """

    def __init__(self, surface: Surface, level_sets: Mapping[LevelSet, Array], check: bool) -> None:
        self.surface, self._level_sets = surface, list(level_sets)
        self._curved = surface.faces.pieces.curved
        self._source = np.full(len(surface.members), -1)
        for index, (level_set, mask) in enumerate(level_sets.items()):
            some = surface.subset(mask)
            with together(surface.faces.comm):
                if check:
                    x = some.places.corners
                    corner = ~surface.faces.pieces.are_hubs(x)
                    size = np.broadcast_to(self._sizes(some), corner.shape)
                    level_set.require_through(x[corner], size[corner])
                if (both := mask & (self._source >= 0)).any():
                    other = self._level_sets[self._source[both.argmax()]]
                    raise InputError(
                        f"{other.name!r} and {level_set.name!r} both give a surface to the face at "
                        f"{point_text(surface.centre[both.argmax()])}. Keep one."
                    )
            self._source[mask] = index
        self.known: Array = self._source >= 0
        if self._curved is not None:
            self.known |= surface.holding(self._curved.facets)

        #: How far the wall lies inside and outside each face: (faces, 2).
        self.gap, steep = np.zeros((len(self.known), 2)), np.zeros(len(self.known), dtype=bool)
        if level_sets or self._curved is not None:
            some, points = surface.subset(self.known), rule(surface.places.cell_type, 6).points
            x, y, normal = self.at(some, points)
            face, flat = np.flatnonzero(self.known)[some.patches.patch], some.normals
            beyond = np.einsum("fqa,fa->fq", y - x, flat)
            np.maximum.at(self.gap, face, np.column_stack([-beyond.min(1), beyond.max(1)]))
            steep[face[np.einsum("fqa,fa->fq", normal, flat).min(axis=1) < 0.5]] = True
        noise = 1e-11 * surface.faces.diameter[surface.members]
        self.bent: Array = self.gap.max(axis=1) > noise + 1e-14 * np.abs(surface.centre).max(axis=1)
        self.steep: Array = steep  # where the wall turns away from the face by over 60°
        self.heights: Array = self.gap.max(axis=1) / surface.height

    def at(self, faces: FaceSet, points: Array) -> tuple[Array, Array, Array]:
        """x, the wall's y(x) and its outward normal (facets, points, d). Collective."""
        x = faces.places.locator(points)(slice(None)).transpose(1, 2, 0)
        y, normal = x.copy(), np.repeat(faces.normals[:, None], len(points), axis=1)
        source = self._source[np.searchsorted(self.surface.members, faces.members)]
        source, facets = source[faces.patches.patch], faces.faces.dolfinx_facet[faces.facets]
        with together(faces.faces.comm):
            if self._curved is not None:
                rows = (source < 0) & np.isin(facets, self._curved.facets)
                if rows.any():
                    y[rows], normal[rows] = self._curved.at(facets[rows], x[rows])
            for index, level_set in enumerate(self._level_sets):
                rows = source == index
                y[rows], normal[rows] = level_set.project(x[rows], self._sizes(faces)[rows])
        return x, y, normal * np.sign(normal @ faces.normals[..., None])

    @staticmethod
    def _sizes(faces: FaceSet) -> Array:
        return faces.faces.diameter[faces.members][faces.patches.patch, None]


class TrueWall:
    """The faces of a mask that are corrected for their wall, with quadrature on it. Collective.

    Axes: f facets of those faces, q points, d directions.
    """

    def __init__(self, shape: WallShape, wanted: Array, limit: float) -> None:
        self.shape, self.limit, surface = shape, limit, shape.surface
        self.mask: Array = wanted & shape.bent & ~shape.steep & (shape.heights <= limit)
        self.exists: bool = surface.faces.comm.allreduce(bool(self.mask.any()), MPI.LOR)
        if self.exists:
            self.faces, degree = surface.subset(self.mask), surface.integrator.degree
            self._fit = degree + 9 if surface.faces.dim == 2 else max(degree + 4, 8)
            self.rule = rule(surface.places.cell_type, 2 * self._fit)
            self.x, self.y, self.normal = shape.at(self.faces, self.rule.points)
            self.face: Array = np.flatnonzero(self.mask)[self.faces.patches.patch]

    def __bool__(self) -> bool:
        return self.exists

    @cached_property
    def _tangents(self) -> tuple[Array, Array]:
        """The derivatives (f, q, d − 1, d) of x and of y − x along the reference facet."""
        modes = self.rule.projector(self._fit) @ (self.y - self.x)
        corners = self.faces.places.corners
        flat = corners[:, None, 1 : corners.shape[2]] - corners[:, None, :1]
        return flat, np.einsum("sqn,fna->fqsa", self._slopes, modes)

    @cached_property
    def _slopes(self) -> Array:
        return orthonormal(self.rule.cell, self._fit).tabulate(1, self.rule.points)[1:]

    def surface_gradient(self, values: Array, rows: Array) -> Array:
        """Along the true wall of some facets: from (f, q, j) to (f, q, d, j)."""
        modes = self.rule.projector(self._fit) @ values
        tangents = (self._tangents[0] + self._tangents[1])[rows]
        return np.linalg.pinv(tangents) @ (self._slopes.swapaxes(0, 1) @ modes[:, None])

    def _spanned(self, tangents: Array, vector: Array) -> Array:
        """The weight that a point has in the integral of vector·n over a surface: (f, q)."""
        flat = np.concatenate([self._tangents[0], self.faces.normals[:, None, None]], axis=2)
        volume = np.linalg.det(np.concatenate([tangents, vector[:, :, None]], axis=2))
        return volume / np.linalg.det(flat) * self.faces.facet_area[:, None] * self.rule.weights

    @cached_property
    def area(self) -> Array:
        """The quadrature weights (f, q) on the true wall."""
        return self._spanned(self._tangents[0] + self._tangents[1], self.normal)

    @cached_property
    def gap(self) -> tuple[Array, Array]:
        """Points (f, q, d) and signed weights (f, q) of the fluid between faces and wall."""
        flat, more = self._tangents
        layers = 0.5 + np.array([-1, 1]) / np.sqrt(12)
        points = [self.x + t * (self.y - self.x) for t in layers]
        weights = [self._spanned(flat + t * more, self.y - self.x) / 2 for t in layers]
        return np.concatenate(points, axis=1), np.concatenate(weights, axis=1)

    def by_side(self, values: Array) -> Array:
        """Values (f, q, ...) at the points of `sides`, as (f, sides, points of a side, ...)."""
        each = self._fit + 1
        return values.reshape(len(values), values.shape[1] // each, each, *values.shape[2:])

    @cached_property
    def offsets(self) -> Array:
        """The modes (facets of the surface, d, m) of y − x, with digits enough for the normal."""
        surface = self.shape.surface
        projector = self.rule.projector(max(7, surface.integrator.degree + 4))
        modes = np.zeros((len(surface.facets), surface.faces.dim, len(projector)))
        modes[self.mask[surface.patches.patch]] = (projector @ (self.y - self.x)).mT
        return modes

    @cached_property
    def sides(self) -> tuple[Array, Array, Array, Array]:
        """In 3D the gap has sides, as edges leave the wall too: x, y, n(y) and the weighted area
        vectors on them, each (f, q, d). In 2D there are no such points. Collective."""
        if self.x.shape[2] == 2:
            return (self.x[:, :0],) * 4  # type: ignore[return-value]
        ridges = Ridges(self.faces, 2 * self._fit)
        x, y, normal = self.shape.at(self.faces, ridges.points)
        return x, y, normal, ridges.strips(ridges.split(y)).reshape(x.shape)

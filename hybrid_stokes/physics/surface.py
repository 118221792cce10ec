"""The boundary faces of a rank: their geometry, and data projected onto them."""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..method.elements import facet_of
from ..method.patches import Patches
from ..method.tensors import Batch, Integrator
from ..support.arrays import Array, ranges
from .data import Datum, Places
from .quadrature import project


class FaceSet:
    """Some faces, in a given order, with their facets."""

    def __init__(self, integrator: Integrator, members: Array) -> None:
        faces, every = integrator.faces, integrator.face_patches
        self.integrator, self.faces, self.members = integrator, faces, members
        counts = faces.facets.counts[members]
        parts = ranges(faces.facets.offsets[members], counts)
        self.facets: Array = faces.facets.values[parts]
        self.patches = Patches(
            np.repeat(np.arange(len(members)), counts),
            every.share[parts],
            None if every.R is None else every.R[parts],
        )
        vectors = faces.area_vectors(self.facets)
        self.facet_area: Array = np.linalg.norm(vectors, axis=1)
        self.normals: Array = vectors / self.facet_area[:, None]  # of the facets
        self.places = Places(
            integrator.mesh,
            facet_of(integrator.piece_type),
            faces.holder[self.facets],
            faces.corners(self.facets),
            self.normals,
        )

    def sides_in(self, batch: Batch) -> tuple[Array, Array, Array]:
        """For those of the faces that a batch has: the cell, its side, and which face it is."""
        place = np.searchsorted(self.members, batch.faces)
        cell, side = np.nonzero(np.append(self.members, -1)[place] == batch.faces)
        return cell, side, place[cell, side]

    def project(self, field: Datum, exact_to: int) -> Array:
        """The coefficients (faces, components, m) of the field's L2 projection. Collective."""
        on_facets = project(field, self.places, self.integrator.degree, exact_to)
        return self.patches.project(on_facets[..., None])[..., 0]


class Surface(FaceSet):
    """All the rank's boundary faces. Collective."""

    def __init__(self, integrator: Integrator) -> None:
        super().__init__(integrator, integrator.faces.exterior)
        vectors = self.patches.sum(self.faces.area_vectors(self.facets))
        self.area: Array = np.linalg.norm(vectors, axis=1)
        self.normal: Array = vectors / self.area[:, None]
        self.centre: Array = self.patches.sum(
            self.patches.share[:, None] * self.places.corners.mean(axis=1)
        )

    @cached_property
    def cell(self) -> Array:
        """The cell of each face."""
        return self.faces.pieces.cell[self.faces.holder[self.faces.leader[self.members], 0]]

    @cached_property
    def height(self) -> Array:
        """About how far that cell reaches from the face."""
        faces, volume = self.faces, self.integrator.volume[self.cell]
        simplex = faces.of_cell.counts[self.cell] == faces.dim + 1
        height = np.where(simplex, faces.dim, 1) * volume / self.area
        return np.minimum(height, faces.pieces.diameter[self.cell])

    def holding(self, facets: Array) -> Array:
        """Which of the faces hold any of these DOLFINx facets: a mask."""
        held = np.isin(self.faces.dolfinx_facet[self.facets], facets)
        return np.bincount(self.patches.patch[held], minlength=len(self.members)) > 0

    def among_all(self, mask: Array) -> Array:
        """A mask over these faces, as one over all the rank's."""
        result = np.zeros(self.faces.count, dtype=bool)
        result[self.members[mask]] = True
        return result

    def as_datum(self, values: Array) -> Array:
        """A number for each of these faces, as forms read it: (pieces, facets of a piece, 1)."""
        result = np.ones((*self.faces.facets_of_piece.shape, 1))
        result[*self.places.entities.T, 0] = values[self.patches.patch]
        return result

    def subset(self, mask: Array) -> FaceSet:
        return FaceSet(self.integrator, self.members[mask])

    def bend(self, label: Array, labels: int, at_ends: bool = True) -> Array:
        """For each face, how much the curve turns that its group facets, or ends on. Collective.

        That is the largest angle below 46° between two faces of one group, at any of the vertices
        of the face's group. `label` numbers the groups, from 0.
        """
        faces = self.faces
        vertices = faces.submesh.geometry.dofmaps[0][faces.submesh_cell[self.facets]]
        face, vertex = np.repeat(self.patches.patch, vertices.shape[1]), vertices.ravel()
        order = np.lexsort((label[face], vertex))
        face, vertex = face[order], vertex[order]
        turns = np.linalg.norm(np.diff(self.normal[face], axis=0), axis=1)
        turns *= (np.diff(vertex) == 0) & (np.diff(label[face]) == 0) & (turns < 0.78)
        at_vertex, of_group = np.zeros(len(faces.submesh.geometry.x)), np.zeros(labels)
        np.maximum.at(at_vertex, vertex[1:], turns)
        np.maximum.at(
            of_group,
            label[face],
            at_vertex[vertex] if at_ends else np.append(0, turns)[: len(face)],
        )
        faces.comm.Allreduce(MPI.IN_PLACE, of_group, MPI.MAX)
        return of_group[label]

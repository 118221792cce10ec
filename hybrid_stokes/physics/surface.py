"""The boundary faces of a rank: their geometry, and data projected onto them."""

from mpi4py import MPI

import numpy as np

from ..method.elements import facet_of
from ..method.patches import Patches
from ..method.tensors import Integrator
from ..support.arrays import Array, ranges
from .data import Field, Places
from .quadrature import project


class FaceSet:
    """Some faces, in a given order, with their facets."""

    def __init__(self, integrator: Integrator, members: Array) -> None:
        faces, every = integrator.faces, integrator.face_patches
        self._integrator, self.members = integrator, members
        counts = faces.facets.counts[members]
        parts = ranges(faces.facets.offsets[members], counts)
        self.facets: Array = faces.facets.values[parts]
        self.patches = Patches(
            np.repeat(np.arange(len(members)), counts),
            every.share[parts],
            None if every.R is None else every.R[parts],
        )
        self.places = Places(
            integrator.mesh,
            facet_of(integrator.piece_type),
            faces.holder[self.facets],
            faces.corners(self.facets),
        )

    def project(self, field: Field, exact_to: int) -> Array:
        """The coefficients (faces, components, m) of the field's L2 projection. Collective."""
        on_facets = project(field, self.places, self._integrator.degree, exact_to)
        return self.patches.project(on_facets[..., None])[..., 0]


class Surface(FaceSet):
    """All the rank's boundary faces. Collective."""

    def __init__(self, integrator: Integrator) -> None:
        faces = integrator.faces
        super().__init__(integrator, faces.exterior)
        vectors = self.patches.sum(faces.area_vectors(self.facets))
        self.area: Array = np.linalg.norm(vectors, axis=1)
        self.normal: Array = vectors / self.area[:, None]
        self.centre: Array = self.patches.sum(
            self.patches.share[:, None] * self.places.corners.mean(axis=1)
        )

    def holding(self, facets: Array) -> Array:
        """Which of the faces hold any of these facets: a mask."""
        return np.isin(self.members, self._integrator.faces.of_facet[facets])

    def subset(self, mask: Array) -> FaceSet:
        return FaceSet(self._integrator, self.members[mask])

    def bend(self, label: Array, labels: int) -> Array:
        """For each face, how much the curve turns that its group facets or ends on. Collective.

        That is the largest angle below 46° between two faces of one group, at any of the vertices
        of the face's group. `label` numbers the groups, from 0.
        """
        faces = self._integrator.faces
        vertices = faces.submesh.geometry.dofmaps[0][faces.submesh_cell[self.facets]]
        face, vertex = np.repeat(self.patches.patch, vertices.shape[1]), vertices.ravel()
        order = np.lexsort((label[face], vertex))
        face, vertex = face[order], vertex[order]
        turns = np.linalg.norm(np.diff(self.normal[face], axis=0), axis=1)
        turns *= (np.diff(vertex) == 0) & (np.diff(label[face]) == 0) & (turns < 0.78)
        at_vertex, of_group = np.zeros(len(faces.submesh.geometry.x)), np.zeros(labels)
        np.maximum.at(at_vertex, vertex[1:], turns)
        np.maximum.at(of_group, label[face], at_vertex[vertex])
        faces.comm.Allreduce(MPI.IN_PLACE, of_group, MPI.MAX)
        return of_group[label]

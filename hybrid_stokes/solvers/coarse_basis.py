"""Continuous, piecewise linear functions on the faces, for the iterative solver."""

import basix
import numpy as np

from ..algebra.loops import add_rows
from ..mesh.faces import add_up
from ..method.elements import facet_of, rule
from ..method.scheme import LocalSpaces
from ..method.tensors import Integrator
from .coarse_level import Hats, distinct

#: |T| / h_T^d of a simplex that is stretched about 4 to 1.
_ROUND = {2: 0.1, 3: 0.012}


def hats(integrator: Integrator, spaces: LocalSpaces) -> Hats:
    """The L2 projection of each vertex's hat function onto each face. Collective."""
    faces, patches = integrator.faces, integrator.face_patches
    fields = (*[spaces.n_UF] * spaces.d, spaces.n_PF)
    quadrature = rule(facet_of(integrator.piece_type), integrator.degree + 2)
    linear = basix.create_element(basix.ElementFamily.P, quadrature.cell, 1)
    on_facet = (
        quadrature.projector(integrator.degree) @ linear.tabulate(0, quadrature.points)[0, ..., 0]
    )

    geometry = faces.submesh.geometry
    of_facet = geometry.dofmaps[0][faces.submesh_cell[faces.facets.values]].astype(np.int64)
    slots = np.full((faces.count, faces.facets.counts.max(initial=1), of_facet.shape[1]), -1)
    slots[patches.patch, np.arange(len(of_facet)) - faces.facets.offsets[patches.patch]] = of_facet
    vertices = distinct(slots.reshape(faces.count, slots.shape[1] * slots.shape[2]))
    same = of_facet[:, :, None] == vertices[patches.patch, None]
    modes = patches.project((on_facet[: max(fields)] @ same.astype(float))[:, None])[:, 0]

    volume = integrator.volume
    roundness = np.minimum(1, volume / faces.pieces.diameter**spaces.d / _ROUND[spaces.d])
    of_cells = np.column_stack([volume / faces.of_cell.counts, roundness, np.ones(len(volume))])
    sums = np.zeros((faces.count, 3))
    add_rows(sums, faces.of_cell.values, of_cells[faces.of_cell.row_of_value])
    share, roundness, cells = add_up(faces.index_map, sums).T
    return Hats(geometry.index_map(), vertices, modes, fields, share, roundness / cells)

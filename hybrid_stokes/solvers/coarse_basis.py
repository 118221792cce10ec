"""Continuous, piecewise linear functions on the faces, for the iterative solver."""

from mpi4py import MPI

import basix
import numpy as np

from ..algebra.cellwise import Balances
from ..mesh.index_maps import index_map_for
from ..method.elements import facet_of, rule
from ..physics.conditions import Kind
from ..physics.system import System
from .coarse_level import Hats, distinct
from .flat_cells import FlatCells


def hats(system: System, plain: bool) -> Hats:
    """The L2 projection of each vertex's hat function onto each face. Collective.

    A matrix is `plain` if it is that of Stokes flow with one viscosity.
    """
    integrator, spaces, nodes = system.h.integrator, system.spaces, system.nodes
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
    modes[np.abs(modes) < 1e-13] = 0
    used = np.flatnonzero(modes.any(axis=(0, 2))).max(initial=0) + 1
    modes, index_map = modes[:, : faces.comm.allreduce(used, MPI.MAX)], geometry.index_map()
    if nodes.images is not None:  # an image takes the hats of its original, wherever that is
        numbers = np.append(
            index_map.local_to_global(np.arange(len(geometry.x), dtype=np.int32)), -1
        )
        more = faces.comm.allreduce(vertices.shape[1], MPI.MAX) - vertices.shape[1]
        vertices = np.pad(numbers[vertices], [(0, 0), (0, more)], constant_values=-1)
        modes = np.pad(modes, [(0, 0), (0, 0), (0, more)])
        vertices, modes = (nodes.share(nodes.owned_rows(a)) for a in (vertices, modes))
        index_map, local = index_map_for(faces.comm, index_map.size_local, vertices[vertices >= 0])
        vertices[vertices >= 0] = local

    constraints = system.constraints(system.conditions.kind != Kind.PERIODIC)
    node, row = np.divmod(system.pins, spaces.face_size)
    # Hats that alternate in sign may vanish on all faces, and undo a pin on one vertex. That does
    # no harm to the pressure, whose residual has no mean. The velocity's has, from its spring.
    field, first = row // spaces.n_UF, np.arange(vertices.shape[1]) == 0
    pin, slot = np.nonzero((vertices[node] >= 0) & ((field < spaces.d)[:, None] | first))
    pinned = index_map.local_to_global(vertices[node[pin], slot].astype(np.int32))
    pins = pinned * len(fields) + field[pin]
    flat = FlatCells.of(integrator, nodes, spaces.face_size)
    return Hats(
        index_map, vertices, modes, fields, flat, constraints, _constants(system), pins, plain
    )


def _constants(system: System) -> Balances | None:
    conditions, spaces = system.conditions, system.spaces
    if conditions.wall or not conditions.closed.any():
        return None
    part = system.nodes.owned_rows(conditions.parts.of_face)
    node = np.flatnonzero(conditions.closed[part])
    rows = (node + 1) * spaces.face_size - spaces.n_PF
    number = np.cumsum(conditions.closed) - 1
    return Balances(system.h.comm, number[-1] + 1, number[part[node]], rows, np.ones(len(rows)))

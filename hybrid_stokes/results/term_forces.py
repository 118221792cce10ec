"""What users' terms add to the forces on the boundary."""

import numpy as np

from ..algebra.loops import add_rows
from ..mesh.faces import corners
from ..method.assembly import FormData
from ..method.elements import dimension, rule
from ..method.operators import LocalOperators
from ..method.unknowns import Unknowns
from ..physics.data import Places
from ..physics.drift import rigid_motions
from ..physics.equations import Equations
from ..physics.quadrature import modes
from ..support.arrays import Array


def term_forces(
    equations: Equations, data: FormData, x: Unknowns, motions: Array
) -> tuple[Array, Array]:
    """The forces (faces, motions), and the terms' density (pieces, d, n) beside the boundary.

    `motions` (faces, d, m, motions) holds the rigid motions' modes on each face. A term on a
    boundary is that boundary's hold on the fluid, so all of it counts as a force on its face.
    """
    h, surface, spaces = equations.h, equations.conditions.surface, equations.spaces
    forces = np.zeros((len(motions), motions.shape[3]))
    density = np.zeros((len(h.faces.pieces.cell), spaces.d, dimension(spaces.d, spaces.degree)))
    for basis, views in zip(h.bases, h.views(), strict=True):
        batch = basis.batch
        cell, side, face = surface.sides_in(batch)
        if len(face) == 0:
            continue
        state, rows, rigid = x.local_velocity(batch), np.zeros((len(batch.cells), views.N, 1)), None
        for terms in equations.users.all:
            terms.residual.add_to(rows, views, data, state)
            for block, some, K in terms.residual.tensors(views, data, state):
                at, view = views.entities[block.subdomain.over], block.views[0]
                if block.subdomain.is_boundary:
                    rigid = _rigid(equations, h.local(basis)) if rigid is None else rigid
                    place = np.searchsorted(surface.members, batch.faces[at.cell, at.side][some])
                    for k in range(rigid.shape[2]):
                        e = views.of(rigid[..., k : k + 1], view, "faces", some)
                        np.add.at(forces[:, k], place, np.einsum("ej,ej->e", K, e))
                elif block.subdomain.over == "cells" and view != "gradient":
                    pieces, K = batch.pieces[some], K.reshape(len(K), -1, spaces.d).mT
                    density[pieces, :, : K.shape[2]] += (
                        K / h.integrator.piece_volume[pieces, None, None]
                    )
        equations.interfaces.substitute(batch, rows)
        on_faces = rows[:, basis.U.size :].reshape(*batch.faces.shape, spaces.d, -1)[cell, side]
        add_rows(
            forces, face, -np.einsum("wam,wamk->wk", on_faces, motions[face, :, : spaces.n_UF])
        )
    return forces, density


def _rigid(equations: Equations, local: LocalOperators) -> Array:
    """The local unknowns (c, N, motions) of the rigid motions."""
    mesh, batch = equations.h.integrator.mesh, local.T.batch
    places = Places(mesh, mesh.basix_cell(), batch.pieces, corners(mesh, batch.pieces))
    quadrature = rule(places.cell_type, 2)
    x = modes(places.locator(quadrature.points)(slice(None)), quadrature.projector(1))
    motions = rigid_motions(batch.patches.project(x[..., None])[..., 0].mT).swapaxes(1, 2)
    motions[:, :, 1:, : local.d] = 0
    return local.interpolate(motions)

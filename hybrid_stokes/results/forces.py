"""The force and the torque of the fluid on each boundary face, and the flux through it.

The force along a rigid motion e is the residual of the momentum equation tested with e on that
face alone: −μ a_h(u, e_F) + ∫_F p_F n·e, less what users' terms make of e_F. To that come what the
gradient stress lacks of the physical one, and what lies between a face and its true wall.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra.loops import add_rows, as_matrix
from ..method.elements import dimension, legendre, rule
from ..method.operators import LocalOperators
from ..method.tensors import Batch
from ..method.unknowns import Unknowns
from ..physics.conditions import Kind
from ..physics.drift import rigid_motions
from ..physics.equations import Equations
from ..physics.quadrature import basis_at, gradients_at, modes
from ..physics.ridges import Ridges
from ..physics.terms import WALL_HOLD
from ..solvers.solved import Solved
from ..support.arrays import Array
from .term_forces import term_forces


@dataclass(frozen=True)
class _BoundaryRows:
    """What a batch's unknowns give on its w boundary faces and their f facets."""

    batch: Batch
    cell: Array  # (w,)
    face: Array
    viscous: Array  # (w, d n_UF, N) the rows of a_h
    flux: Array | None  # (w, N + M) those of the mass equation, where a face is periodic
    facet: Array  # (f,)
    facet_cell: Array
    r: Array  # (f, d n, N) the reconstruction on the facet's piece
    p: Array  # (f, n_PT, n_PT) and the pressure
    trace: Array  # (f, d m, dim U_T) and u_T on the facet


class Gauges:
    """Measures flows that solve these equations. Every method is collective."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.conditions, self.h = equations, equations.conditions, equations.h
        self._surface, spaces = self.conditions.surface, equations.spaces
        self._degree = spaces.degree_of(spaces.scheme.reconstruction)

    @cached_property
    def _rows(self) -> list[_BoundaryRows]:
        touching = (b for b in self.h.bases if len(self._surface.sides_in(b.batch)[0]))
        return [self._rows_of(self.h.local(basis)) for basis in touching]

    def _rows_of(self, local: LocalOperators) -> _BoundaryRows:
        equations, surface, spaces, batch = (
            self.equations,
            self._surface,
            local.spaces,
            local.T.batch,
        )
        cell, side, face = surface.sides_in(batch)
        size = spaces.d * spaces.n_UF
        u_F = local.U.size + size * side[:, None] + np.arange(size)
        viscous = equations.viscous(local, self.h.views_of(local))[cell[:, None], u_F]
        flux = None
        if (self.conditions.kind[face] == Kind.PERIODIC).any():
            blocks, mean = equations.blocks_of(local), (cell, spaces.n_PT + side * spaces.n_PF)
            flux = np.zeros((len(face), local.N + local.M))
            flux[:, : local.U.size] = blocks.B[mean]
            flux[:, local.N :] = 0 if blocks.D is None else -blocks.D[mean]
        facet = np.flatnonzero(np.isin(surface.patches.patch, face))
        piece = batch.place_of(surface.places.pieces[facet])
        r = as_matrix(batch.patches.spread(local.each_component(local.r_T))[piece])
        p = batch.patches.spread(np.tile(np.eye(spaces.n_PT), (local.c, 1, 1, 1)))[piece, 0]
        to_facet = local.T.on_pieces.trace[piece, surface.places.entities[facet, 1], None]
        trace = as_matrix(to_facet @ local.U.on_pieces(batch)[piece])
        return _BoundaryRows(
            batch, cell, face, viscous, flux, facet, batch.patches.patch[piece], r, p, trace
        )

    def fluxes(self, solved: Solved) -> Array:
        """The volume that leaves through each boundary face, or through its true wall."""
        conditions, surface, x = self.conditions, self._surface, solved.unknowns
        fluxes = surface.area * np.einsum("fa,fa->f", x.u_F[surface.members, :, 0], surface.normal)
        fluxes[conditions.wall.mask] = solved.values.flux[conditions.wall.mask]
        for rows in self._rows if conditions.pairings else ():
            if rows.flux is not None:  # there u_F·n is not tied to u_T·n
                local = np.hstack([x.local_velocity(rows.batch), x.local_pressure(rows.batch)])
                found = np.einsum("wj,wj->w", rows.flux, local[rows.cell, :, 0])
                periodic = conditions.kind[rows.face] == Kind.PERIODIC
                fluxes[rows.face[periodic]] = found[periodic]
        return fluxes

    def forces(self, solved: Solved) -> Array:
        """The force, then the torque about the origin, on each boundary face: (faces, motions)."""
        surface, spaces, x = self._surface, self.h.spaces, solved.unknowns
        traction = np.zeros((len(surface.area), spaces.d, spaces.n_facet))
        traction[..., : spaces.n_PF] = self._area_vectors * x.p_F[surface.members, None]
        for rows in self._rows:
            viscous = rows.viscous @ x.local_velocity(rows.batch)[rows.cell]
            traction[rows.face, :, : spaces.n_UF] -= viscous.reshape(len(viscous), spaces.d, -1)
        traction *= self.equations.unit
        if solved.model.convects:
            traction[..., : spaces.n_UF] += solved.model.rho * self._upwinding(x)
        forces = np.einsum("fam,famk->fk", traction, self._motions)
        density = None
        if self.equations.users:
            of_terms, density = term_forces(self.equations, self.equations.data, x, self._motions)
            forces += of_terms
            if data := solved.model.exact_terms(self.equations):
                of_load = term_forces(self.equations, data, x, self._motions)
                forces, density = forces - of_load[0], density - of_load[1]
        r = self._reconstruction(x)
        if not self.conditions.symmetric_stress:
            add_rows(forces, surface.patches.patch, self._transposed_gradient(solved, r))
        if self.conditions.wall:
            add_rows(forces, self.conditions.wall.face, self._beyond_faces(solved, r, density))
        return forces

    def _upwinding(self, x: Unknowns) -> Array:
        """∫ (u_T·n)⁺ (u_T − u_F) against each face's modes: the momentum that leaves a cell, less
        what the face's own velocity would carry. A curved slip wall adds c |u_T| to (u_T·n)⁺."""
        surface, spaces = self._surface, self.h.spaces
        u_T = np.empty((len(surface.facets), spaces.d, spaces.n_facet))
        for rows in self._rows:
            own = x.cell_velocity(rows.batch)[rows.facet_cell]
            u_T[rows.facet] = (rows.trace @ own).reshape(-1, *u_T.shape[1:])
        values, projector = self._facet_rule
        u_F = surface.patches.spread(x.u_F[surface.members, ..., None])[..., 0]
        outflow = np.maximum(surface.normals[:, None] @ u_T @ values, 0)
        slips = self.conditions.is_curved_slip[surface.patches.patch]
        outflow[slips] += WALL_HOLD * np.linalg.norm(u_T[slips] @ values, axis=1, keepdims=True)
        u_T[..., : spaces.n_UF] -= u_F
        modes = (u_T @ values * outflow) @ projector
        return surface.area[:, None, None] * surface.patches.project(modes[..., None])[..., 0]

    @cached_property
    def _facet_rule(self) -> tuple[Array, Array]:
        spaces = self.h.spaces
        degree = spaces.degree_of(spaces.scheme.cell_velocity)
        quadrature = rule(self._surface.places.cell_type, 3 * degree)
        values = legendre(quadrature.cell, spaces.degree, quadrature.points)
        return values, quadrature.projector(spaces.degree)[: spaces.n_UF].T

    @cached_property
    def _area_vectors(self) -> Array:
        return (self._surface.area[:, None] * self._surface.normal)[..., None]

    @cached_property
    def _motions(self) -> Array:
        """The rigid motions' modes on each face: (faces, d, m, motions)."""
        surface, degree = self._surface, self.h.spaces.degree
        quadrature = rule(surface.places.cell_type, degree + 1)
        x = modes(
            surface.places.locator(quadrature.points)(slice(None)), quadrature.projector(degree)
        )
        motions = rigid_motions(surface.patches.project(x[..., None])[..., 0].mT).swapaxes(1, 2)
        motions[:, :, 1:, : x.shape[1]] = 0
        return motions

    def _reconstruction(self, x: Unknowns) -> Array:
        """Its coefficients (facets, d, n) on the piece of each boundary facet."""
        d = self.h.spaces.d
        r = np.empty((len(self._surface.facets), d * dimension(d, self._degree)))
        for rows in self._rows:
            r[rows.facet] = (rows.r @ x.local_velocity(rows.batch)[rows.facet_cell])[..., 0]
        return r.reshape(len(r), d, r.shape[1] // d)

    # What the gradient stress lacks

    def _transposed_gradient(self, solved: Solved, r: Array) -> Array:
        """−∫ μ ∇uᵀn·e on each facet. As div u = 0, that is an integral over the facet's ridges,
        but for a part of the torque. So it cancels within a boundary, and is zero on a fixed wall.
        """
        surface, spaces, face = self._surface, self.h.spaces, self._surface.patches.patch
        ridges, in_piece, on_facet, weights, mu = self._ridge_rule
        g = surface.patches.spread(solved.values.g[..., None])[..., 0]
        given = self.conditions.kind[face] == Kind.VELOCITY
        given &= (spaces.d == 2) | ~self.conditions.wall.mask[face]
        own = ridges.split(np.where(given[:, None, None], on_facet @ g.mT, in_piece @ r.mT))

        # Both facets of a ridge take the better known value, unless the data jump there.
        trust = np.where(given, np.where(solved.boundary.is_constant[face], 1e32, 1e16), 1)
        sums = ridges.sums(trust[:, None, None, None] * np.concatenate([own, own[..., :1] ** 0], 3))
        u = sums[..., :-1] / sums[..., -1:]
        largest = np.linalg.norm(g, axis=2).max(axis=1)[:, None, None]
        keeps = given[:, None, None] & (np.abs(u - own).max(axis=3) > 0.4 * largest)
        u = np.where((keeps | (trust > 1e16)[:, None, None])[..., None], own, u)

        forces = np.einsum("frqak,frqa->fk", weights, u)
        turned = rigid_motions(solved.unknowns.u_F[surface.members[face], :, 0])[..., spaces.d :]
        area = surface.facet_area[:, None] * surface.normals
        forces[:, spaces.d :] += np.einsum("fa,fak->fk", area, turned)
        return -mu * forces

    @cached_property
    def _ridge_rule(self) -> tuple[Ridges, Array, Array, Array, Array]:
        """The ridges, the bases of pieces and facets there, the weights of (e·m)(u·n) − (e·n)(u·m)
        with the conormal m, and each facet's viscosity."""
        surface, degree = self._surface, self.h.spaces.degree
        ridges, pieces = Ridges(surface, degree + 1), surface.places.pieces
        x = ridges.x.reshape(len(pieces), len(ridges.points), ridges.x.shape[3])
        wedge = surface.normals[:, None, :, None] * ridges.conormal[:, :, None]
        weights = (wedge - wedge.mT)[:, :, None] @ rigid_motions(ridges.x)
        centres = surface.places.corners.mean(axis=1, keepdims=True)
        return (
            ridges,
            basis_at(surface.places.mesh, self._degree, pieces, x),
            legendre(surface.places.cell_type, degree, ridges.points).T,
            weights * ridges.rule.weights[:, None, None],
            self.equations.unit * self.equations.material.viscosity_at(pieces, centres),
        )

    # From the flat faces to the true wall

    def _beyond_faces(self, solved: Solved, r: Array, density: Array | None) -> Array:
        """The load on the fluid between each curved facet and its wall, and on that gap's sides."""
        conditions, model, material = self.conditions, solved.model, self.equations.material
        curved, pieces = (
            conditions.wall.mask[self._surface.patches.patch],
            conditions.wall.faces.places.pieces,
        )
        basis, slopes, weights = self._gap_rule
        r, size = r[curved], r.shape[2]
        load = basis @ (solved.force[pieces] - (0 if density is None else density[pieces])).mT
        u = basis[..., :size] @ r.mT
        if material.has_drag:
            sigma = material.polynomial(material.drag[pieces])[..., None]
            load -= material.unit * basis[..., : sigma.shape[1]] @ sigma * u
        if model.convects:
            load -= model.rho * (u[:, :, None] @ slopes)[:, :, 0] @ r.mT
        forces = np.einsum("fqa,fqak->fk", load, weights)
        if r.shape[1] == 3:
            p = np.empty((len(curved), self.h.spaces.n_PT))
            for rows in self._rows:
                p_T = solved.unknowns.p_T[rows.batch.cells[rows.facet_cell], :, None]
                p[rows.facet] = (rows.p @ p_T)[..., 0]
            of_r, of_p = self._side_rule
            sides = np.einsum("fan,frank->frk", r, of_r) + np.einsum(
                "fn,frnk->frk", p[curved], of_p
            )
            ridges, shared = self._shared_sides
            forces += (sides - shared * ridges.sums(sides[:, :, None])[:, :, 0] / 2).sum(axis=1)
        return forces

    @cached_property
    def _shared_sides(self) -> tuple[Ridges, Array]:
        """Which sides (f, r, 1) lie between two gaps. They take the mean of both cells' stresses,
        so that they cancel within a wall."""
        wall = self.conditions.wall
        ridges, area = Ridges(wall.faces, 0), wall.by_side(wall.sides[3]).sum(axis=2)
        normal = np.broadcast_to(wall.faces.normals[:, None], area.shape)
        values = np.concatenate([area, normal, np.ones_like(area[..., :1])], axis=2)
        net, mean, count = np.split(ridges.sums(values[:, :, None])[:, :, 0], [3, 6], axis=2)
        net, mean, area = (np.linalg.norm(a, axis=2, keepdims=True) for a in (net, mean, area))
        return ridges, (count == 2) & (net < 1e-3 * area) & (mean > 0.5)

    @cached_property
    def _gap_rule(self) -> tuple[Array, Array, Array]:
        wall = self.conditions.wall
        (x, weights), mesh, pieces = wall.gap, self.h.integrator.mesh, wall.faces.places.pieces
        return (
            basis_at(mesh, self.h.spaces.degree, pieces, x),
            gradients_at(mesh, self._degree, pieces, x),
            weights[..., None, None] * rigid_motions(x),
        )

    @cached_property
    def _side_rule(self) -> tuple[Array, Array]:
        """∫ σ n·e over each side, from the coefficients of r and of p / unit."""
        wall, spaces, mesh = self.conditions.wall, self.h.spaces, self.h.integrator.mesh
        (x, y, _, area), pieces = wall.sides, wall.faces.places.pieces
        middle, material = (x + y) / 2, self.equations.material
        e = material.unit * rigid_motions(middle)
        slopes = gradients_at(mesh, self._degree, pieces, middle)
        slopes *= material.viscosity_at(pieces, middle)[..., None, None]
        basis = basis_at(mesh, spaces.degree_of(spaces.scheme.cell_pressure), pieces, middle)
        slopes, basis, area, e = map(wall.by_side, (slopes, basis, area, e))
        of_r = np.einsum("frqbn,frqb,frqak->frank", slopes, area, e, optimize=True)
        of_r += np.einsum("frqbn,frqa,frqbk->frank", slopes, area, e, optimize=True)
        return of_r, -np.einsum("frqn,frqa,frqak->frnk", basis, area, e, optimize=True)

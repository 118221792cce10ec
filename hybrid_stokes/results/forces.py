"""The force and the torque of the fluid on each boundary face, and the flux through it.

The force along a rigid motion e is the residual of the momentum equation tested with e on that
face alone: −μ a_h(u, e_F) + ∫_F p_F n·e, less what users' terms make of e_F. To that come what the
gradient stress lacks of the physical one, and what lies between a face and its true wall.
"""

from functools import cached_property

import numpy as np

from ..algebra.cell_map import CellMap
from ..algebra.loops import as_matrix
from ..method.elements import legendre, rule
from ..method.local_map import LocalMap
from ..method.unknowns import Unknowns
from ..physics.conditions import Kind
from ..physics.drift import rigid_motions
from ..physics.quadrature import modes
from ..physics.terms import WALL_HOLD
from ..solvers.solved import Solved
from ..support.arrays import Array
from .boundary_rows import BoundaryRows, boundary_rows
from .gap_forces import GapForces
from .ridge_forces import RidgeForces
from .term_forces import term_forces


class Gauges:
    """Measures flows that solve the same equations as this one. Every method is collective.

    A run in time measures each step, so whatever is linear in the flow is composed beforehand.
    """

    def __init__(self, solved: Solved) -> None:
        self.equations, self._boundary = solved.system.equations, solved.boundary
        self.conditions, self.h = self.equations.conditions, self.equations.h
        self._surface = self.conditions.surface

    @cached_property
    def _rows(self) -> list[BoundaryRows]:
        return list(boundary_rows(self.equations))

    def fluxes(self, solved: Solved) -> Array:
        """The volume that leaves through each boundary face, or through its true wall."""
        return np.where(self.conditions.wall.mask, solved.values.flux, self._flux(solved.unknowns))

    @cached_property
    def _flux(self) -> LocalMap:
        surface, spaces = self._surface, self.h.spaces
        periodic, flux = self.conditions.kind == Kind.PERIODIC, LocalMap(self.h, len(surface.area))
        weights = np.zeros((len(periodic), spaces.d * spaces.n_UF))
        weights[:, :: spaces.n_UF] = (surface.area * ~periodic)[:, None] * surface.normal
        flux.add_faces(np.arange(len(periodic)), weights, surface.members)
        for rows in self._rows if self.conditions.pairings else ():
            if rows.flux is not None:  # there u_F·n is not tied to u_T·n
                own = periodic[rows.face]
                flux.add_velocity(rows.face[own], rows.flux[0][own], rows.batch, rows.cell[own])
                flux.add_pressure(rows.face[own], rows.flux[1][own], rows.batch, rows.cell[own])
        return flux

    def forces(self, solved: Solved) -> Array:
        """The force, then the torque about the origin, on each boundary face: (faces, motions)."""
        x, density = solved.unknowns, None
        forces = self._stress(x)
        if solved.model.convects:
            self._tested.add(forces, solved.model.rho * self._upwinding(x))
        if self.equations.users:
            of_terms, density = term_forces(self.equations, self.equations.data, x, self._motions)
            forces += of_terms
            if data := solved.model.exact_terms(self.equations):
                of_load = term_forces(self.equations, data, x, self._motions)
                forces, density = forces - of_load[0], density - of_load[1]
        if not self.conditions.symmetric_stress:
            self._ridges.add_to(forces, solved)
        if self.conditions.wall:
            self._gaps.add_to(forces, solved, density)
        return forces

    @cached_property
    def _stress(self) -> LocalMap:
        """−μ a_h(u, e_F) + ∫_F p_F n·e."""
        surface, spaces, e = self._surface, self.h.spaces, self.equations.unit * self._motions
        stress = LocalMap(self.h, len(e), e.shape[3])
        weights = np.zeros((len(e), e.shape[3], spaces.face_size))
        weights[..., -spaces.n_PF :] = np.einsum(
            "f,fa,famk->fkm", surface.area, surface.normal, e[:, :, : spaces.n_PF]
        )
        stress.add_faces(np.arange(len(e)), weights, surface.members)
        for rows in self._rows:
            e_F = as_matrix(e[rows.face, :, : spaces.n_UF]).mT
            stress.add_velocity(rows.face, -e_F @ rows.viscous, rows.batch, rows.cell)
            if rows.pressure is not None:
                stress.add_pressure(rows.face, -e_F @ rows.pressure, rows.batch, rows.cell)
        return stress

    @cached_property
    def _ridges(self) -> RidgeForces:
        return RidgeForces(self.equations, self._rows, self._boundary.is_constant)

    @cached_property
    def _gaps(self) -> GapForces:
        return GapForces(self.equations, self._rows)

    def _upwinding(self, x: Unknowns) -> Array:
        """(u_T·n)⁺ (u_T − u_F) at each facet's points (facets, d, q): the momentum that leaves a
        cell, less what the face's own velocity would carry. A curved slip wall adds c |u_T| to
        (u_T·n)⁺."""
        surface, spaces, values = self._surface, self.h.spaces, self._facet_rule[0]
        u_T = self._trace(x)
        outflow = np.maximum(np.einsum("fa,fam->fm", surface.normals, u_T) @ values, 0)
        if self.equations.has_curved_slip:
            slips = self.conditions.is_curved_slip[surface.patches.patch]
            outflow[slips] += WALL_HOLD * np.linalg.norm(u_T[slips] @ values, axis=1)
        u_T[..., : spaces.n_UF] -= surface.patches.spread(x.u_F[surface.members, ..., None])[..., 0]
        jump = u_T.reshape(-1, len(values)) @ values
        return jump.reshape(*u_T.shape[:2], values.shape[1]) * outflow[:, None]

    @cached_property
    def _trace(self) -> LocalMap:
        """u_T on the facets."""
        trace = LocalMap(self.h, len(self._surface.facets), self.h.spaces.d, self.h.spaces.n_facet)
        for rows in self._rows:
            trace.add_velocity(rows.facet, rows.trace, rows.batch, rows.facet_cell)
        return trace

    @cached_property
    def _tested(self) -> CellMap:
        """From a traction at the facets' points to its force on each face's unknowns."""
        surface = self._surface
        e = surface.patches.spread(self._motions[:, :, : self.h.spaces.n_UF])
        area = surface.area[surface.patches.patch] * surface.patches.share
        weights = area[:, None, None] * as_matrix(self._facet_rule[1] @ e)
        size, motions = weights.shape[1:]
        return CellMap(weights.mT.copy(), surface.patches.patch * motions, np.arange(len(e)) * size)

    @cached_property
    def _facet_rule(self) -> tuple[Array, Array]:
        spaces = self.h.spaces
        degree = spaces.degree_of(spaces.scheme.cell_velocity)
        quadrature = rule(self._surface.places.cell_type, 3 * degree)
        values = legendre(quadrature.cell, spaces.degree, quadrature.points)
        return values, quadrature.projector(spaces.degree)[: spaces.n_UF].T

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

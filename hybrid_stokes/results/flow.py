"""A solved flow: its fields on the pieces, and its fluxes and forces."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..algebra.connected_parts import Parts
from ..algebra.loops import add_rows
from ..mesh.faces import add_up
from ..method.elements import dimension
from ..physics.conditions import Conditions
from ..physics.equations import Equations, Kept, Unknowns
from ..support.arrays import Array, chunks
from ..support.errors import SolveError
from .polynomials import Piecewise


@dataclass(frozen=True)
class Flow:
    equations: Equations
    conditions: Conditions
    parts: Parts
    unknowns: Unknowns  # u and p, not p / ν
    viscosity: float

    def _piecewise(self, degree: int, components: int) -> Piecewise:
        pieces = self.equations.faces.pieces
        shape = (len(pieces.cell), components, dimension(self.equations.spaces.d, degree))
        return Piecewise(pieces.mesh, degree, np.empty(shape))

    def _u_T(self, kept: Kept) -> Array:
        return self.unknowns.u_T[kept.batch.cells, : kept.U.size, None]

    @cached_property
    def velocity(self) -> Piecewise:
        """u_T."""
        spaces = self.equations.spaces
        field = self._piecewise(spaces.degree_of(spaces.scheme.cell_velocity), spaces.d)
        for kept in self.equations.kept:
            values = kept.U.combine(kept.batch, self._u_T(kept))
            field.coefficients[kept.batch.pieces] = values[:, :, : field.coefficients.shape[2], 0]
        return field

    @cached_property
    def reconstruction(self) -> Piecewise:
        """r_T u."""
        spaces = self.equations.spaces
        field = self._piecewise(spaces.degree_of(spaces.scheme.reconstruction), spaces.d)
        for kept in self.equations.kept:
            batch = kept.batch
            v_T = batch.patches.project(kept.U.combine(batch, self._u_T(kept)))[..., 0]
            v_F = self.unknowns.u_F[batch.faces].swapaxes(1, 2).reshape(*v_T.shape[:2], -1)
            r = np.concatenate([v_T, v_F], axis=2) @ self.equations.local(kept).r_T.mT
            field.coefficients[batch.pieces] = batch.patches.spread(r[..., None])[..., 0]
        return field

    @cached_property
    def pressure(self) -> Piecewise:
        """p_T."""
        spaces = self.equations.spaces
        field = self._piecewise(spaces.degree_of(spaces.scheme.cell_pressure), 1)
        for kept in self.equations.kept:
            p_T = self.unknowns.p_T[kept.batch.cells, None, :, None]
            field.coefficients[kept.batch.pieces] = kept.batch.patches.spread(p_T)[..., 0]
        return field

    @cached_property
    def face_fluxes(self) -> Array:
        """∫_F u_F·n on each boundary face."""
        surface = self.conditions.surface
        means = self.unknowns.u_F[surface.members, :, 0]
        return surface.area * np.einsum("fa,fa->f", means, surface.normal)

    def check_balance(self) -> list[str]:
        """Round-off grows as the cube of the cells' flatness, and shows in the fluxes. Collective.

        Refuses a flow that it has spoilt, and gives a note on one that it has marked.
        """
        faces, fluxes = self.equations.faces, self.face_fluxes
        flatness = faces.pieces.diameter**faces.dim / self.equations.integrator.volume / faces.dim
        flatness = faces.comm.allreduce(flatness.max(initial=0), MPI.MAX)
        net, gross = np.abs(faces.comm.allreduce(np.array([fluxes.sum(), np.abs(fluxes).sum()])))
        if flatness < 1e3 or net <= 1e-6 * gross or self.conditions.closed.all():
            return []
        fault = (
            f"the fluxes balance only to {net / gross:.0e} of their size, "
            f"as some cells are flattened {flatness:.0e} to 1. Make those shorter."
        )
        if flatness > 1e4 and net > 1e-4 * gross:
            raise SolveError(f"round-off has spoilt the flow: {fault}")
        return [f"Round-off shows in the flow: {fault}"]

    @cached_property
    def face_forces(self) -> Array:
        """−ν a_h(u, e_F) + ∫_F p_F n·e on each boundary face: (faces, d)."""
        surface = self.conditions.surface
        forces = (surface.area * self.unknowns.p_F[surface.members, 0])[:, None] * surface.normal
        for kept in self.equations.kept:
            viscous = kept.wall_rows @ self.unknowns.local_velocity(kept)[kept.wall_cell]
            forces[np.searchsorted(surface.members, kept.wall_face)] -= (
                self.viscosity * viscous[..., 0]
            )
        return forces

    @cached_property
    def defects(self) -> tuple[float, float]:
        """The L2 norms of div u_T and of the jump of u_T·n, on all pieces. Collective."""
        integrator, faces, u = self.equations.integrator, self.equations.faces, self.velocity
        n, divergence = u.coefficients.shape[2], 0.0
        jumps = np.zeros((len(faces.of_facet), dimension(faces.dim - 1, u.degree) + 1))
        for part in chunks(len(u.coefficients), 300_000 // n**2):
            K, v = integrator.on_pieces(part), u.coefficients[part]
            modes = np.einsum("paij,paj->pi", K.derivative[:, :, :n, :n], v)
            divergence += K.volume @ (modes**2).sum(axis=1)
            normal = K.trace[:, :, : jumps.shape[1] - 1, :n] @ (K.normal @ v)[..., None]
            normal = np.sqrt(K.area)[..., None] * normal[..., 0]
            add_rows(jumps, faces.facets_of_piece[part], np.dstack([normal, np.ones_like(K.area)]))
        jumps = add_up(faces.facet_map, jumps)
        squares = faces.comm.allreduce(
            np.array([divergence, (jumps[jumps[:, -1] == 2, :-1] ** 2).sum()])
        )
        return float(np.sqrt(squares[0])), float(np.sqrt(squares[1]))

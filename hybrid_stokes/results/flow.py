"""A solved flow: its fields on the pieces."""

from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..algebra.loops import add_rows
from ..mesh.index_maps import add_up
from ..method.discretisation import Discretisation
from ..method.elements import dimension, rule
from ..method.unknowns import Unknowns
from ..physics.surface import FaceSet
from ..solvers.solved import Solved
from ..support.arrays import Array, chunks
from .forces import Gauges
from .polynomials import Piecewise
from .reach import Reach


class Flow:
    """The `Fields` of a solve. `gauges` may be those of an earlier flow with the same equations."""

    def __init__(self, solved: Solved, gauges: Gauges | None = None) -> None:
        self.solved, self.h, self.conditions = solved, solved.model.h, solved.model.conditions
        self.equations, self.parts = solved.system.equations, self.conditions.parts
        self.faces, self.surface, self.time = (
            self.h.faces,
            self.conditions.surface,
            solved.model.time,
        )
        self.masks, self.inner_walls = self.conditions.masks, self.conditions.inner_walls
        crossed = self.conditions.may_cross_baffles
        self.conforming_element = None if crossed else self.h.spaces.conforming_element
        #: The viscosity, or its geometric mean.
        self.viscosity = self.equations.unit
        self.gauges = gauges if gauges and gauges.equations is self.equations else Gauges(solved)

    @cached_property
    def unknowns(self) -> Unknowns:
        """u and p, not p / μ."""
        return self.solved.unknowns.with_pressure_times(self.viscosity)

    @cached_property
    def face_fluxes(self) -> Array:
        return self.gauges.fluxes(self.solved)

    @cached_property
    def face_forces(self) -> Array:
        """The force and the torque on each boundary face. Collective."""
        return self.gauges.forces(self.solved)

    @cached_property
    def reach(self) -> Reach:
        return Reach.of(self.conditions)

    @cached_property
    def local_viscosity(self) -> Piecewise:
        material = self.equations.material
        modes = self.viscosity * material.values["wall_viscosity"][:, None]
        return Piecewise(self.h.integrator.mesh, material.hosts["wall_viscosity"].degree, modes)

    @property
    def face_velocity(self) -> Array:
        return on_facets(FaceSet(self.h.integrator, np.arange(self.faces.count)), self.unknowns.u_F)

    @property
    def face_pressure(self) -> Array:
        skeleton = FaceSet(self.h.integrator, np.arange(self.faces.count))
        return on_facets(skeleton, self.unknowns.p_F[:, None])

    @cached_property
    def velocity(self) -> Piecewise:
        """u_T."""
        spaces = self.h.spaces
        degree = spaces.degree_of(spaces.scheme.cell_velocity)
        modes = self.h.cell_velocity(self.solved.unknowns)[..., : dimension(spaces.d, degree)]
        return Piecewise(self.h.faces.pieces.mesh, degree, modes)

    @cached_property
    def reconstruction(self) -> Piecewise:
        """r_T u."""
        spaces = self.h.spaces
        field = _piecewise(self.h, spaces.degree_of(spaces.scheme.reconstruction), spaces.d)
        for local in self.h.operators():
            batch = local.T.batch
            v_T = (local.I.modes @ self.unknowns.cell_velocity(batch)[:, None])[..., 0]
            v_F = self.unknowns.u_F[batch.faces].swapaxes(1, 2).reshape(*v_T.shape[:2], -1)
            r = np.concatenate([v_T, v_F], axis=2) @ local.r_T.mT
            field.coefficients[batch.pieces] = batch.patches.spread(r[..., None])[..., 0]
        return field

    @cached_property
    def pressure(self) -> Piecewise:
        """p_T."""
        return cell_pressure(self.h, self.unknowns)

    @cached_property
    def max_speed(self) -> float:
        """The largest |r_T u| at quadrature points, or |u_F| on the boundary. Collective."""
        u, largest = self.reconstruction, 0.0
        points = rule(self.h.integrator.piece_type, 2 * u.degree + 2).points
        for part in chunks(len(u.coefficients), 100_000 // len(points)):
            largest = max(largest, (u.values(points, part) ** 2).sum(axis=1).max())
        on_boundary = (self.unknowns.u_F[self.conditions.surface.members, :, 0] ** 2).sum(axis=1)
        return float(np.sqrt(self.h.comm.allreduce(on_boundary.max(initial=largest), MPI.MAX)))

    @cached_property
    def defects(self) -> tuple[float, float]:
        """The L2 norms of div u_T and of the jump of u_T·n, on all pieces. Collective."""
        integrator, faces, u = self.h.integrator, self.h.faces, self.velocity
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


def _piecewise(h: Discretisation, degree: int, components: int) -> Piecewise:
    pieces = h.faces.pieces
    shape = (len(pieces.cell), components, dimension(h.spaces.d, degree))
    return Piecewise(pieces.mesh, degree, np.empty(shape))


def cell_pressure(h: Discretisation, x: Unknowns) -> Piecewise:
    field = _piecewise(h, h.spaces.degree_of(h.spaces.scheme.cell_pressure), 1)
    for basis in h.bases:
        p_T = x.p_T[basis.batch.cells, None, :, None]
        field.coefficients[basis.batch.pieces] = basis.batch.patches.spread(p_T)[..., 0]
    return field


def on_facets(faces: FaceSet, modes: Array) -> Array:
    """Polynomials (all faces, components, m) on the facets of some of the faces."""
    return faces.patches.spread(modes[faces.members, ..., None])[..., 0]

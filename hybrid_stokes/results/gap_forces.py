"""The load on the fluid between each curved facet and its true wall, and on that gap's sides."""

import numpy as np

from ..algebra.loops import add_rows, as_matrix
from ..method.elements import dimension
from ..method.local_map import LocalMap
from ..physics.drift import rigid_motions
from ..physics.equations import Equations
from ..physics.quadrature import basis_at, gradients_at
from ..physics.ridges import Ridges
from ..solvers.solved import Solved
from ..support.arrays import Array
from .boundary_rows import BoundaryRows


class GapForces:
    """Every method is collective. Axes: f curved facets, q points, a directions, k motions."""

    def __init__(self, equations: Equations, rows: list[BoundaryRows]) -> None:
        h, spaces, material = equations.h, equations.spaces, equations.material
        self._wall = wall = equations.conditions.wall
        (x, weights), mesh, pieces = wall.gap, h.integrator.mesh, wall.faces.places.pieces
        degree = spaces.degree_of(spaces.scheme.reconstruction)
        basis, size = basis_at(mesh, spaces.degree, pieces, x), dimension(spaces.d, degree)
        weights = weights[..., None, None] * rigid_motions(x)
        self._of_force = as_matrix(np.einsum("fqn,fqak->fank", basis, weights))
        # r and then its derivatives at the points: (f, n, 1 + d, q).
        table = np.concatenate([basis[:, :, None, :size], gradients_at(mesh, degree, pieces, x)], 2)
        self._table = as_matrix(table.swapaxes(1, 2)).mT.copy()
        self._weights = as_matrix(weights.swapaxes(1, 2))
        self._drag = None
        if material.has_drag:
            sigma = material.polynomial(material.drag[pieces])[..., None]
            self._drag = material.unit * (basis[..., : sigma.shape[1]] @ sigma).mT
        # The physical stress has a divergence of ∇uᵀ∇μ beyond that of the gradient stress.
        self._slope = None
        if material.varies and not equations.conditions.symmetric_stress:
            self._slope = material.unit * material.viscosity_slope_at(pieces, x)

        self._r = LocalMap(h, len(pieces), spaces.d, size)
        self._sides = None
        if spaces.d == 3:
            (of_r, of_p), self._shared = _side_rule(equations), _shared_sides(equations)
            self._sides = LocalMap(h, len(pieces), *of_r.shape[1:3])
        curved = wall.mask[equations.conditions.surface.patches.patch]
        for each in rows:
            own = curved[each.facet]
            facet, where = (
                np.cumsum(curved)[each.facet[own]] - 1,
                (each.batch, each.facet_cell[own]),
            )
            self._r.add_velocity(facet, each.r[own], *where)
            if self._sides is not None:
                r = as_matrix(each.r[own])[:, None]
                self._sides.add_velocity(facet, of_r[facet] @ r, *where)
                self._sides.add_pressure(facet, of_p[facet] @ each.p[own, None], *where)

    def add_to(self, forces: Array, solved: Solved, density: Array | None) -> None:
        """To the forces (faces, motions). `density` is that of the users' terms, on the pieces."""
        model, pieces, x = solved.model, self._wall.faces.places.pieces, solved.unknowns
        force = solved.force[pieces] if density is None else solved.force[pieces] - density[pieces]
        found = _rows(force) @ self._of_force
        if model.convects or self._drag is not None or self._slope is not None:
            d = force.shape[1]
            r = (self._r(x) @ self._table).reshape(
                len(pieces), d, 1 + d, self._table.shape[2] // (1 + d)
            )
            load = r[:, :, 0] * (0 if self._drag is None else self._drag)
            if model.convects:
                load += model.rho * np.einsum("fbq,fabq->faq", r[:, :, 0], r[:, :, 1:])
            if self._slope is not None:
                load += np.einsum("fqb,fbaq->faq", self._slope, r[:, :, 1:])
            found -= _rows(load) @ self._weights
        if self._sides is not None:
            sides, (ridges, shared) = self._sides(x), self._shared
            found[:, 0] += (sides - shared * ridges.sums(sides[:, :, None])[:, :, 0] / 2).sum(
                axis=1
            )
        add_rows(forces, self._wall.face, found)


def _rows(values: Array) -> Array:
    return values.reshape(len(values), 1, values.shape[1] * values.shape[2])


def _shared_sides(equations: Equations) -> tuple[Ridges, Array]:
    """Which sides (f, r, 1) lie between two gaps. They take the mean of both cells' stresses, so
    that they cancel within a wall."""
    wall = equations.conditions.wall
    ridges, area = Ridges(wall.faces, 0), wall.by_side(wall.sides[3]).sum(axis=2)
    normal = np.broadcast_to(wall.faces.normals[:, None], area.shape)
    values = np.concatenate([area, normal, np.ones_like(area[..., :1])], axis=2)
    net, mean, count = np.split(ridges.sums(values[:, :, None])[:, :, 0], [3, 6], axis=2)
    net, mean, area = (np.linalg.norm(a, axis=2, keepdims=True) for a in (net, mean, area))
    return ridges, (count == 2) & (net < 1e-3 * area) & (mean > 0.5)


def _side_rule(equations: Equations) -> tuple[Array, Array]:
    """∫ σ n·e over each side (f, r, k, ·), from the coefficients of r and of p / unit."""
    wall, spaces, material = equations.conditions.wall, equations.spaces, equations.material
    (x, y, _, area), pieces, mesh = wall.sides, wall.faces.places.pieces, wall.faces.places.mesh
    middle = (x + y) / 2
    e = material.unit * rigid_motions(middle)
    slopes = gradients_at(mesh, spaces.degree_of(spaces.scheme.reconstruction), pieces, middle)
    slopes *= material.viscosity_at(pieces, middle)[..., None, None]
    basis = basis_at(mesh, spaces.degree_of(spaces.scheme.cell_pressure), pieces, middle)
    slopes, basis, area, e = map(wall.by_side, (slopes, basis, area, e))
    of_r = np.einsum("frqbn,frqb,frqak->frkan", slopes, area, e, optimize=True)
    of_r += np.einsum("frqbn,frqa,frqbk->frkan", slopes, area, e, optimize=True)
    of_p = -np.einsum("frqn,frqa,frqak->frkn", basis, area, e, optimize=True)
    return of_r.reshape(*of_r.shape[:3], 3 * of_r.shape[4]), of_p

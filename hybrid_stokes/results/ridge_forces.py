"""What the gradient stress lacks of the physical one: −∫ μ ∇uᵀn·e on each boundary facet.

As div u = 0, it holds only derivatives along the facet, which are integrated by parts:

    −∮ μ e·(ν nᵀ − n νᵀ) u + ∫ (u·n) div(μ e) − u·∇(μ e·n)

with the conormal ν. The first part cancels within a boundary, and both are zero on a fixed wall.
Axes are named as in `Ridges`.
"""

import numpy as np

from ..algebra.cell_map import CellMap
from ..algebra.loops import as_matrix
from ..method.elements import legendre, rule
from ..method.local_map import LocalMap
from ..physics.conditions import Kind
from ..physics.drift import rigid_motions
from ..physics.equations import Equations
from ..physics.quadrature import basis_at
from ..physics.ridges import Ridges
from ..solvers.solved import Solved
from ..support.arrays import Array
from .boundary_rows import BoundaryRows


class RidgeForces:
    """`is_constant` marks the faces whose datum is a plain vector. Every method is collective."""

    def __init__(self, equations: Equations, rows: list[BoundaryRows], is_constant: Array) -> None:
        conditions, spaces, h = equations.conditions, equations.spaces, equations.h
        surface, d = conditions.surface, spaces.d
        face, pieces = surface.patches.patch, surface.places.pieces
        self._surface, self._ridges = surface, Ridges(surface, spaces.degree + 1)
        ridges = self._ridges
        is_velocity, curved = conditions.kind[face] == Kind.VELOCITY, conditions.wall.mask[face]
        given = is_velocity & (~curved | (d == 2) & is_constant[face])

        # The velocity on the ridges: the given one where there is one, and else r.
        x = ridges.x.reshape(len(pieces), len(ridges.points), d)
        degree = spaces.degree_of(spaces.scheme.reconstruction)
        in_piece = basis_at(surface.places.mesh, degree, pieces, x)
        self._reconstruction = LocalMap(h, *ridges.x.shape)
        for each in rows:
            facet, free = each.facet, ~given[each.facet]
            r = (in_piece[facet[free], None] @ each.r[free]).swapaxes(1, 2)
            self._reconstruction.add_velocity(facet[free], r, each.batch, each.facet_cell[free])
        self._on_facet = legendre(surface.places.cell_type, spaces.degree, ridges.points).T
        self._given = given[:, None, None, None]

        # Both facets of a ridge take the better known value, unless the data jump there.
        trust = np.where(given, np.where(is_constant[face], 1e32, 1e16), 1)[:, None, None, None]
        self._share = trust / ridges.sums(trust * np.ones_like(ridges.x[..., :1]))
        may_jump = given | is_velocity & (d == 2)
        self._tolerated = np.where(may_jump, np.where(is_constant[face], -1, 0.4), np.inf)

        mu = ridges.split(equations.unit * equations.material.viscosity_at(pieces, x))
        wedge = surface.normals[:, None, :, None] * ridges.conormal[:, :, None]
        weights = (wedge - wedge.mT)[:, :, None] @ rigid_motions(ridges.x)
        weights = -as_matrix(weights * (mu * ridges.rule.weights)[..., None, None])
        size, motions = weights.shape[1:]
        self._integral = CellMap(weights.mT, face * motions, np.arange(len(face)) * size)

        self._on_facets, self._of_g = _facet_integrals(equations, rows, is_velocity & ~curved)

    def add_to(self, forces: Array, solved: Solved) -> None:
        """To the forces (faces, motions)."""
        g = self._surface.patches.spread(solved.values.g[..., None])[..., 0]
        own = self._reconstruction(solved.unknowns)
        own += self._given * self._ridges.split(self._on_facet @ g.mT)
        u = self._ridges.sums(self._share * own)
        largest = np.sqrt(np.vecdot(g, g).max(axis=1)) + 1e-300
        keeps = np.abs(u - own).max(axis=3) > (self._tolerated * largest)[:, None, None]
        self._integral.add(forces, np.where(keeps[..., None], own, u))
        forces += self._on_facets(solved.unknowns)
        self._of_g.add(forces, g)


def _facet_integrals(
    equations: Equations, rows: list[BoundaryRows], given: Array
) -> tuple[LocalMap, CellMap]:
    """The second part, from the unknowns and from the velocity (f, d, m) of the `given` facets.

    It reads the mean of u from u_F, which is the best known.
    """
    surface, spaces, material = equations.conditions.surface, equations.spaces, equations.material
    d, places, face, n = spaces.d, surface.places, surface.patches.patch, surface.normals
    quadrature = rule(places.cell_type, 2 * spaces.degree if material.varies else 0)
    x = places.locator(quadrature.points)(slice(None)).transpose(1, 2, 0)
    e, slope = rigid_motions(x), material.viscosity_slope_at(places.pieces, x)
    turning = np.einsum("fa,bak->fbk", n, rigid_motions(np.eye(d)) - rigid_motions(np.zeros(d)))
    weights = -material.viscosity_at(places.pieces, x)[..., None, None] * turning[:, None]
    weights += np.einsum("fb,fqa,fqak->fqbk", n, slope, e)
    weights -= np.einsum("fqb,fa,fqak->fqbk", slope, n, e)
    weights *= (equations.unit * surface.facet_area[:, None] * quadrature.weights)[..., None, None]

    motions = e.shape[3]
    mean = surface.patches.sum(weights.sum(axis=1))
    of_unknowns = LocalMap(equations.h, len(mean), motions)
    of_u_F = np.zeros((len(mean), motions, d * spaces.n_UF))
    of_u_F[..., :: spaces.n_UF] = mean.mT
    of_unknowns.add_faces(np.arange(len(mean)), of_u_F, surface.members)
    weights -= (surface.patches.share[:, None] * quadrature.weights)[..., None, None] * mean[
        face, None
    ]

    degree = spaces.degree_of(spaces.scheme.reconstruction)
    of_r = np.einsum("fqbk,fqn->fkbn", weights, basis_at(places.mesh, degree, places.pieces, x))
    for each in rows if material.varies else ():
        free = ~given[each.facet]
        matrix = np.einsum("fkbn,fbnj->fkj", of_r[each.facet[free]], each.r[free])
        of_unknowns.add_velocity(face[each.facet[free]], matrix, each.batch, each.facet_cell[free])
    basis = legendre(places.cell_type, spaces.degree, quadrature.points)
    of_g = as_matrix(np.einsum("f,fqbk,mq->fbmk", given, weights, basis))
    return of_unknowns, CellMap(
        of_g.mT.copy(), face * motions, np.arange(len(face)) * of_g.shape[1]
    )

"""What the gradient stress lacks of the physical one: −∫ μ ∇uᵀn·e on each boundary facet.

As div u = 0, that is an integral over the facet's ridges, but for a part of the torque. So it
cancels within a boundary, and is zero on a fixed wall. Axes are named as in `Ridges`.
"""

import numpy as np

from ..algebra.cell_map import CellMap
from ..algebra.loops import as_matrix
from ..method.elements import legendre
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
        given = (conditions.kind[face] == Kind.VELOCITY) & ((d == 2) | ~conditions.wall.mask[face])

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
        self._tolerated = np.where(given, np.where(is_constant[face], -1, 0.4), np.inf)

        centres = surface.places.corners.mean(axis=1, keepdims=True)
        mu = equations.unit * equations.material.viscosity_at(pieces, centres)[..., None]
        wedge = surface.normals[:, None, :, None] * ridges.conormal[:, :, None]
        weights = (wedge - wedge.mT)[:, :, None] @ rigid_motions(ridges.x)
        weights = -mu * as_matrix(weights * ridges.rule.weights[:, None, None])
        size, motions = weights.shape[1:]
        self._integral = CellMap(weights.mT, face * motions, np.arange(len(face)) * size)

        area = -mu[:, 0] * surface.facet_area[:, None] * surface.normals
        turned = np.zeros((len(face), motions, d * spaces.n_UF))
        turned[:, d:, :: spaces.n_UF] = np.einsum("fa,bak->fkb", area, rigid_motions(np.eye(d)))[
            :, d:
        ]
        self._turning = CellMap(turned, face * motions, surface.members[face] * spaces.face_size)

    def add_to(self, forces: Array, solved: Solved) -> None:
        """To the forces (faces, motions)."""
        g = self._surface.patches.spread(solved.values.g[..., None])[..., 0]
        own = self._reconstruction(solved.unknowns)
        own += self._given * self._ridges.split(self._on_facet @ g.mT)
        u = self._ridges.sums(self._share * own)
        largest = np.sqrt(np.vecdot(g, g).max(axis=1)) + 1e-300
        keeps = np.abs(u - own).max(axis=3) > (self._tolerated * largest)[:, None, None]
        self._integral.add(forces, np.where(keeps[..., None], own, u))
        self._turning.add(forces, solved.unknowns.faces)

"""The convection of a known flow, as a load; and the longest step that this keeps stable.

A time step takes this thousands of times, so it is `terms.explicit_convection` written by hand.
Axes: p pieces, f their facets, d directions, n and m modes, q points.
"""

from pathlib import Path

import numpy as np

from ..algebra.compiled import library
from ..algebra.loops import inverse
from ..mesh.faces import corners, jacobians
from ..mesh.index_maps import Exchange
from ..method.discretisation import Discretisation
from ..method.elements import facet_of, legendre, orthonormal, rule
from ..method.spaces import RTN, CompositeRTN
from ..support.arrays import Array, chunks
from ..support.parallel import least
from .conditions import Conditions
from .periodic import across


class ExplicitConvection:
    """Every method is collective."""

    def __init__(self, h: Discretisation, conditions: Conditions) -> None:
        self._h, self._conditions, spaces = h, conditions, h.spaces
        self._exchange = Exchange(h.faces.facet_map)
        cell, count = h.integrator.piece_type, len(h.faces.pieces.cell)
        degree = spaces.degree_of(spaces.scheme.cell_velocity)
        m = degree - isinstance(spaces.scheme.cell_velocity, RTN | CompositeRTN)  # if div u = 0
        self._courant = _COURANT * spaces.d / ((m + 1) * (m + spaces.d))

        inside = rule(cell, max(3 * degree - 1, 0))
        table = orthonormal(cell, spaces.degree).tabulate(1, inside.points)
        self._values = np.ascontiguousarray(table[0].T)
        self._slopes = -(table[1:] * inside.weights[:, None]).reshape(-1, table.shape[2])
        self._to_reference = inverse(jacobians(corners(h.integrator.mesh, slice(count))))

        on_facet = rule(facet_of(cell), 3 * degree)
        self._facet_values = legendre(on_facet.cell, spaces.degree, on_facet.points).copy()
        self._facet_modes = np.ascontiguousarray(on_facet.projector(spaces.degree).T)
        K, trace = h.integrator.on_pieces(slice(count)), h.integrator.reference_trace
        self._normals = np.ascontiguousarray(K.normal * (K.area / K.volume[:, None])[..., None])
        facets = np.ascontiguousarray(h.faces.facets_of_piece, dtype=np.int64)
        self._layout = count, np.ascontiguousarray(h.faces.permutations), trace, facets
        sizes = dict(zip(("F", "WAYS", "M", "N"), trace.shape, strict=True))
        sizes |= {"D": spaces.d, "Q": len(inside.points), "R": len(on_facet.points)}
        self._call = library(Path(__file__).with_suffix(".c"), **sizes).call

    def _traces(self, u: Array) -> tuple[Array, Array]:
        """Of a velocity (p, d, n): each piece's (p, f, d, m), and their sum on each facet."""
        own = np.empty((*self._normals.shape, self._h.spaces.n_facet))
        sums = np.zeros((len(self._h.faces.of_facet), *own.shape[2:]))
        self._call("traces", *self._layout, np.ascontiguousarray(u), own, sums)
        return own, sums

    def both_sides(self, u: Array, on_boundary: Array) -> tuple[Array, Array]:
        """As `_traces`, with the other side of every facet in the sums.

        On the boundary that is the velocity (boundary faces, d, ≤ m) which is given for it.
        """
        faces, surface, (own, sums) = self._h.faces, self._conditions.surface, self._traces(u)
        if faces.comm.size > 1:
            sums = self._exchange.share(self._exchange.add_up(sums))
        beyond = np.zeros((len(on_boundary), *own.shape[2:]))
        beyond[..., : on_boundary.shape[2]] = on_boundary
        if self._conditions.pairings:
            on_faces = surface.patches.project(sums[surface.facets, ..., None])[..., 0]
            across(self._conditions.pairings, self._conditions.nodes, surface, on_faces, beyond)
        sums[surface.facets] += surface.patches.spread(beyond[..., None])[..., 0]
        return own, sums

    def density(self, u: Array, on_boundary: Array) -> Array:
        """The field (p, d, n) whose integral against v_T is the convection of u (p, d, n)."""
        result, (_, d, n) = np.empty(u.shape), u.shape
        for part in chunks(len(u), 1 + 40_000 // (d * len(self._slopes))):
            values = u[part].reshape(-1, n) @ self._values
            flux = np.empty((len(values), len(self._slopes)))
            self._call("momentum_fluxes", len(values) // d, self._to_reference[part], values, flux)
            np.matmul(flux, self._slopes, out=result[part].reshape(-1, n))
        tables = self._normals, self._facet_values, self._facet_modes
        traces = self.both_sides(u, on_boundary)
        self._call("add_upwind_fluxes", *self._layout, *tables, *traces, result)
        return result

    def stable_step(self, u: Array, nu: Array) -> float:
        """About the longest step, for the kinematic viscosity (p,).

        The fluid may cross a part of a piece in one step; and friction alone steadies a step of
        ν / |u|², however small the piece.
        """
        (rate, speed), own = np.zeros((2, len(u))), self._traces(u)[0]
        self._call("speeds", len(u), self._normals, self._facet_values, own, rate, speed)
        steps = np.hypot(self._courant / (rate + 1e-150), nu / (speed + 1e-150))
        return least(self._h.comm, steps.min(initial=np.inf))


#: Uniform flows with no viscosity bear from 1.6 to 2.2, by scheme, degree and shape of cell.
_COURANT = 1.5

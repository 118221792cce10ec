"""The convection of a known flow, as a load; and the longest step that this keeps stable.

A time step takes this thousands of times, so it is `terms.explicit_convection` written as products
of whole arrays. Axes: p pieces, f their facets, d directions, n and m modes, q points.
"""

from mpi4py import MPI

import numpy as np

from ..algebra.loops import add_rows, inverse
from ..mesh.faces import corners, jacobians
from ..mesh.index_maps import add_up, share
from ..method.discretisation import Discretisation
from ..method.elements import facet_of, legendre, orthonormal, rule
from ..method.spaces import RTN, CompositeRTN
from ..support.arrays import Array, chunks
from .conditions import Conditions
from .periodic import across


class ExplicitConvection:
    """Every method is collective."""

    def __init__(self, h: Discretisation, conditions: Conditions) -> None:
        self._h, self._conditions, spaces = h, conditions, h.spaces
        cell, count = h.integrator.piece_type, len(h.faces.pieces.cell)
        degree = spaces.degree_of(spaces.scheme.cell_velocity)
        m = degree - isinstance(spaces.scheme.cell_velocity, RTN | CompositeRTN)  # if div u = 0
        self._courant = _COURANT * spaces.d / ((m + 1) * (m + spaces.d))

        inside = rule(cell, max(3 * degree - 1, 0))
        table = orthonormal(cell, spaces.degree).tabulate(1, inside.points)
        self._values = np.ascontiguousarray(table[0].T)
        self._slopes = (table[1:] * inside.weights[:, None]).reshape(-1, table.shape[2])
        self._to_reference = inverse(jacobians(corners(h.integrator.mesh, slice(count))))

        on_facet = rule(facet_of(cell), 3 * degree)
        self._facet_values = legendre(on_facet.cell, spaces.degree, on_facet.points)
        self._facet_modes = np.ascontiguousarray(on_facet.projector(spaces.degree).T)
        K = h.integrator.on_pieces(slice(count))
        self._trace = K.trace.reshape(count, K.area.shape[1] * spaces.n_facet, table.shape[2])
        #: With it, the mean of u·n over a facet gives the piece's volumes that pass in unit time.
        self._normals = K.normal * (K.area / K.volume[:, None])[..., None]

    def outside(self, own: Array, on_boundary: Array) -> Array:
        """The neighbours' traces (p, d, f, m), from each piece's own.

        On the boundary it is the velocity (boundary faces, d, ≤ m) that is given for that.
        """
        faces, surface, own = self._h.faces, self._conditions.surface, own.swapaxes(1, 2)
        sums = np.zeros((len(faces.of_facet), *own.shape[2:]))
        add_rows(sums, faces.facets_of_piece, own)
        if faces.comm.size > 1:
            sums = share(faces.facet_map, add_up(faces.facet_map, sums))
        beyond = np.zeros((len(on_boundary), *own.shape[2:]))
        beyond[..., : on_boundary.shape[2]] = on_boundary
        if self._conditions.pairings:
            on_faces = surface.patches.project(sums[surface.facets, ..., None])[..., 0]
            across(self._conditions.pairings, self._conditions.nodes, surface, on_faces, beyond)
        sums[surface.facets] += surface.patches.spread(beyond[..., None])[..., 0]
        return (sums[faces.facets_of_piece] - own).swapaxes(1, 2)

    def traces(self, u: Array) -> Array:
        """(p, d, f, m), of a velocity (p, d, n)."""
        return (u @ self._trace.mT).reshape(
            *u.shape[:2], *self._normals.shape[1:2], self._h.spaces.n_facet
        )

    def density(self, u: Array, on_boundary: Array) -> Array:
        """The field (p, d, n) whose integral against v_T is the convection of u (p, d, n)."""
        own, result, (_, d, n) = self.traces(u), np.empty_like(u), u.shape
        outside = self.outside(own, on_boundary)
        for part in chunks(len(u), 1 + 30_000 // (d * len(self._slopes))):
            values = (u[part].reshape(-1, n) @ self._values).reshape(-1, d, self._values.shape[1])
            flux = values[:, :, None] * (self._to_reference[part] @ values)[:, None]
            inside = flux.reshape(-1, len(self._slopes)) @ self._slopes

            here, there = self._at_points(own[part]), self._at_points(outside[part])
            outflow = self._outflow(here, part)[:, None]
            flux = np.where(outflow > 0, here, there) * outflow
            modes = flux.reshape(-1, flux.shape[3]) @ self._facet_modes
            result[part] = modes.reshape(len(flux), d, -1) @ self._trace[part]
            result[part] -= inside.reshape(-1, d, n)
        return result

    def _at_points(self, traces: Array) -> Array:
        values = traces.reshape(-1, traces.shape[3]) @ self._facet_values
        return values.reshape(*traces.shape[:3], values.shape[1])

    def _outflow(self, values: Array, part: slice) -> Array:
        return np.einsum("pdfq,pfd->pfq", values, self._normals[part])

    def stable_step(self, u: Array, nu: Array) -> float:
        """About the longest step, for the kinematic viscosity (p,).

        The fluid may cross a part of a piece in one step; and friction alone steadies a step of
        ν / |u|², however small the piece.
        """
        values = self._at_points(self.traces(u))
        rate = np.abs(self._outflow(values, slice(None))).max(axis=2).sum(axis=1) / 2
        speed = (values**2).sum(axis=1).max(axis=(1, 2))
        steps = np.hypot(self._courant / (rate + 1e-150), nu / (speed + 1e-150))
        return float(self._h.comm.allreduce(steps.min(initial=np.inf), MPI.MIN))


#: Uniform flows with no viscosity bear from 1.6 to 2.2, by scheme, degree and shape of cell.
_COURANT = 1.5

"""Find the pieces that hold some points, and a field's values there."""

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from ..algebra.loops import add_rows, inverse
from ..mesh.faces import corners, jacobians
from ..method.discretisation import Discretisation
from ..method.elements import is_box, legendre
from ..method.local_map import LocalMap
from ..physics.data import as_points
from ..support.arrays import Array
from ..support.boxes import points_in_boxes
from ..support.errors import InputError
from ..support.text import point_text
from .polynomials import Piecewise
from .reach import Reach

#: How far outside the mesh a point may lie, in pieces: faceting leaves points of a curve there.
_REACH = 0.05


def locate(mesh: dolfinx.mesh.Mesh, points: ArrayLike, reach: Reach) -> "Location":
    """Find points that must lie in the fluid. Collective."""
    points = as_points(points, mesh.topology.dim)
    location = Location(mesh, points, reach)
    if not location.found.all():
        outside = point_text(points[location.found.argmin()])
        raise InputError(f"the probe {outside} lies outside the mesh. Move it into the fluid.")
    return location


class Location:
    """The pieces that hold some points (n, d), the same on all ranks. Collective.

    A point on a face or a vertex takes the mean over the pieces that meet there, so values do not
    depend on the numbering or on the ranks.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, points: Array, reach: Reach) -> None:
        self._comm, self._cell_type, d = mesh.comm, mesh.basix_cell(), mesh.topology.dim
        point, piece = _candidates(mesh, points, _REACH + reach.bound)
        x = corners(mesh, piece)
        reference = (inverse(jacobians(x)) @ (points[point] - x[:, 0])[..., None])[..., 0]
        far_side = reference.max(axis=1) if is_box(self._cell_type) else reference.sum(axis=1)
        depth = np.minimum(reference.min(axis=1), 1 - far_side)

        best = np.full(len(points), -np.inf)
        past = reach.past_wall(piece, points[point])
        near = (depth > -_REACH) | (past < _REACH)
        if reach.offsets is not None:  # the other side of an inner wall may hold the point too
            claims = self._comm.allreduce(np.bincount(point[past < 0], minlength=len(points)))
            near &= (past < 0) | (claims[point] == 0)
        np.maximum.at(best, point[near], depth[near])
        self._comm.Allreduce(MPI.IN_PLACE, best, MPI.MAX)
        #: Which of the points lie in the mesh.
        self.found: Array = best > -np.inf
        holds = near & (depth > np.minimum(best[point], 0) - 1e-9)
        self._point, self._piece = point[holds], piece[holds]
        self._reference = reference[holds].reshape(-1, d)

    def values(self, field: Piecewise) -> Array:
        """(points, components) on every rank, with NaN outside the mesh. Collective."""
        sums = np.zeros((len(self.found), field.coefficients.shape[1] + 1))
        if len(self._point):
            basis = legendre(self._cell_type, field.degree, self._reference)
            values = np.einsum("pcn,np->pc", field.coefficients[self._piece], basis)
            add_rows(sums, self._point, np.column_stack([values, np.ones(len(values))]))
        self._comm.Allreduce(MPI.IN_PLACE, sums)
        return sums[:, :-1] / np.where(self.found, sums[:, -1], np.nan)[:, None]

    def of_unknowns(self, h: Discretisation) -> LocalMap:
        """The rank's share (points, d + 1) of r_T u and p_T at the points. Collective."""
        spaces, d = h.spaces, h.spaces.d
        result = LocalMap(h, len(self.found), d + 1)
        count = self._comm.allreduce(np.bincount(self._point, minlength=len(self.found)))
        values = legendre(self._cell_type, spaces.degree, self._reference).T
        values = values / count[self._point, None]
        for basis in h.bases:
            batch = basis.batch
            if not len(own := np.flatnonzero(np.isin(self._piece, batch.pieces))):
                continue
            piece, views = batch.place_of(self._piece[own]), h.views_of(h.local(basis))
            r, p = (
                views.matrix(view, "cells", piece).L for view in ("reconstruction", "cell_pressure")
            )
            r = np.einsum(
                "pn,pnaj->paj", values[own, : r.shape[1] // d], r.reshape(len(r), -1, d, views.N)
            )
            p = np.einsum("pn,pnj->pj", values[own, : p.shape[1]], p)[:, None]
            point, where = self._point[own], (batch, batch.patches.patch[piece])
            result.add_velocity(point, np.pad(r, [(0, 0), (0, 1), (0, 0)]), *where)
            result.add_pressure(point, np.pad(p, [(0, 0), (d, 0), (0, 0)]), *where)
        return result


def _candidates(mesh: dolfinx.mesh.Mesh, points: Array, allowed: Array) -> tuple[Array, Array]:
    """The pairs of a point and an own piece whose padded bounding box holds it."""
    d = mesh.topology.dim
    x = corners(mesh, slice(mesh.topology.index_map(d).size_local))
    low, high = x.min(axis=1), x.max(axis=1)
    margin = np.where(allowed > _REACH, d * allowed, _REACH)[:, None] * (high - low)
    return points_in_boxes(points, low - margin, high + margin)

"""Fields that are a polynomial on each piece: their values, and their DOLFINx Functions."""

from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np

from ..algebra.loops import add_rows, inverse
from ..mesh.faces import corners, jacobians
from ..method.elements import Element, is_box, legendre, orthonormal
from ..support.arrays import Array
from ..support.boxes import points_in_boxes

#: How far outside the mesh a point may lie, in pieces: faceting leaves points of a curve there.
_REACH = 0.05


@dataclass(frozen=True)
class Piecewise:
    """A scalar or vector field on a rank's own pieces."""

    mesh: dolfinx.mesh.Mesh
    degree: int
    coefficients: Array  # (pieces, components, dim P^degree), in the orthonormal basis

    def values(self, points: Array, pieces: Array | slice = slice(None)) -> Array:
        """At the same reference points of each piece: (pieces, components, points)."""
        return _times(
            self.coefficients[pieces], legendre(self.mesh.basix_cell(), self.degree, points)
        )

    def gradients(self, points: Array, pieces: Array | slice = slice(None)) -> Array:
        """At the same reference points of each piece: (pieces, components, d, points)."""
        element = orthonormal(self.mesh.basix_cell(), self.degree)
        table = element.tabulate(1, np.ascontiguousarray(points))[1:].transpose(2, 0, 1)
        reference = _times(self.coefficients[pieces], table)
        return self._inverse_jacobian[pieces].mT[:, None] @ reference

    @cached_property
    def _inverse_jacobian(self) -> Array:
        return inverse(jacobians(corners(self.mesh, slice(len(self.coefficients)))))

    def function(self, name: str, element: Element | None = None) -> dolfinx.fem.Function:
        """The field in discontinuous Lagrange elements, or in `element`. Collective."""
        result = nodal_function(self.mesh, self.degree, self.coefficients, name)
        if element is not None:
            nodal, space = result, dolfinx.fem.functionspace(self.mesh, element)
            result = dolfinx.fem.Function(space, name=name)
            result.interpolate(nodal)
            result.x.scatter_forward()
        return result


def _times(coefficients: Array, table: Array) -> Array:
    """(a, b, n) by (n, ...), as one matrix product."""
    product = coefficients.reshape(-1, len(table)) @ table.reshape(len(table), -1)
    return product.reshape(*coefficients.shape[:2], *table.shape[1:])


def nodal_function(
    mesh: dolfinx.mesh.Mesh, degree: int, coefficients: Array, name: str, cells: Array | None = None
) -> dolfinx.fem.Function:
    """A Function with these polynomials on `cells`, by default the first ones. Collective."""
    components = coefficients.shape[1]
    shape = (components,) if components > 1 else None
    space = dolfinx.fem.functionspace(mesh, ("DG", degree, shape))
    nodes = legendre(mesh.basix_cell(), degree, space.element.interpolation_points)
    function = dolfinx.fem.Function(space, name=name)
    dofs = space.dofmap.list[slice(len(coefficients)) if cells is None else cells]
    function.x.array.reshape(-1, components)[dofs] = _times(coefficients, nodes).mT
    function.x.scatter_forward()
    return function


class Location:
    """The pieces that hold some points (n, d), the same on all ranks. Collective.

    A point on a face or a vertex takes the mean over the pieces that meet there, so values do not
    depend on the numbering or on the ranks.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, points: Array) -> None:
        self._comm, self._cell_type, d = mesh.comm, mesh.basix_cell(), mesh.topology.dim
        point, piece = _candidates(mesh, points)
        x = corners(mesh, piece)
        reference = (inverse(jacobians(x)) @ (points[point] - x[:, 0])[..., None])[..., 0]
        far_side = reference.max(axis=1) if is_box(self._cell_type) else reference.sum(axis=1)
        depth = np.minimum(reference.min(axis=1), 1 - far_side)

        best = np.full(len(points), -np.inf)
        np.maximum.at(best, point, depth)
        self._comm.Allreduce(MPI.IN_PLACE, best, MPI.MAX)
        #: Which of the points lie in the mesh.
        self.found: Array = best > -_REACH
        holds = self.found[point] & (depth > np.minimum(best[point], 0) - 1e-9)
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


def _candidates(mesh: dolfinx.mesh.Mesh, points: Array) -> tuple[Array, Array]:
    """The pairs of a point and an own piece whose padded bounding box holds it."""
    d = mesh.topology.dim
    x = corners(mesh, slice(mesh.topology.index_map(d).size_local))
    low, high = x.min(axis=1), x.max(axis=1)
    return points_in_boxes(points, low - _REACH * (high - low), high + _REACH * (high - low))

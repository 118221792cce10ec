"""Fields that are a polynomial on each piece: their values, and their DOLFINx Functions."""

from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np

from ..algebra.loops import inverse
from ..mesh.faces import corners, jacobians
from ..method.elements import Element, legendre, orthonormal
from ..support.arrays import Array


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

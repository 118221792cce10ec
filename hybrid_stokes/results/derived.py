"""Fields that follow from the reconstruction: the vorticity and the wall shear stress."""

import dolfinx
import numpy as np

from ..algebra.loops import add_rows, inverse
from ..mesh.faces import corners, jacobians
from ..method.elements import orthonormal, rule
from ..physics.quadrature import basis_at
from ..support.arrays import Array
from .fields import Fields
from .polynomials import Piecewise


def determinants(x: Array) -> Array:
    """det J (pieces,), for the corners (pieces, vertices, d) of simplices or boxes."""
    return np.linalg.det(jacobians(x))


def reference_derivatives(mesh: dolfinx.mesh.Mesh, degree: int) -> Array:
    """∂/∂ξ_a on the reference cell, from P^degree to P^(degree − 1): (d, n', n)."""
    quadrature = rule(mesh.basix_cell(), 2 * degree)
    table = orthonormal(mesh.basix_cell(), degree).tabulate(1, quadrature.points)[1:]
    return quadrature.projector(max(degree - 1, 0)) @ table


def _gradient(field: Piecewise, pieces: Array | slice) -> Array:
    """The coefficients (pieces, components, d, n') of a field's gradient."""
    D, v = reference_derivatives(field.mesh, field.degree), field.coefficients[pieces]
    reference = v.reshape(-1, D.shape[2]) @ D.reshape(-1, D.shape[2]).T
    to_reference = inverse(jacobians(corners(field.mesh, pieces)))
    return to_reference.mT[:, None] @ reference.reshape(*v.shape[:2], *D.shape[:2])


def curl(u: Piecewise) -> Piecewise:
    """Piece by piece: a vector in 3D, and the scalar ∂u_y/∂x − ∂u_x/∂y in 2D."""
    G = _gradient(u, slice(len(u.coefficients)))
    i, j = ([1], [0]) if G.shape[1] == 2 else ([2, 0, 1], [1, 2, 0])
    return Piecewise(u.mesh, max(u.degree - 1, 0), G[:, i, j] - G[:, j, i])


def values_at(field: Piecewise, pieces: Array, points: Array) -> Array:
    """The values (pieces, q, components) at each piece's own points (pieces, q, d)."""
    return basis_at(field.mesh, field.degree, pieces, points) @ field.coefficients[pieces].mT


def wall_shear_stress(flow: Fields, facets: Array, points: Array) -> Array:
    """−(I − n nᵀ) μ (∇r + ∇rᵀ) n, with n out of the fluid, at points (facets, q, d).

    Beside a true wall, it is taken at the wall's own points and with its own normal.
    """
    r, pieces = flow.reconstruction, flow.faces.holder[facets, 0]
    y, n = flow.reach.on_wall(facets, points)
    basis = basis_at(r.mesh, max(r.degree - 1, 0), pieces, y)
    G = np.einsum("fabi,fqi->fqab", _gradient(r, pieces), basis)
    traction = -np.einsum("fqab,fqb->fqa", G + G.mT, n)
    shear = traction - np.vecdot(traction, n)[..., None] * n
    return values_at(flow.local_viscosity, pieces, y) * shear


def wall_shear_function(flow: Fields, facets: Array) -> dolfinx.fem.Function:
    """The wall shear stress on a new submesh of some of the rank's boundary facets. Collective."""
    r, d = flow.reconstruction, flow.faces.dim
    parents = flow.faces.dolfinx_facet[facets].astype(np.int32)
    submesh, entity_map = dolfinx.mesh.create_submesh(r.mesh, d - 1, np.unique(parents))[:2]
    space = dolfinx.fem.functionspace(submesh, ("DG", max(r.degree - 1, 0), (d,)))
    cells = entity_map.sub_topology_to_topology(parents, inverse=True)
    x = corners(submesh, cells)
    points = x[:, :1] + space.element.interpolation_points @ (x[:, 1:d] - x[:, :1])
    function = dolfinx.fem.Function(space, name="wall_shear_stress")
    values = wall_shear_stress(flow, facets, points)
    add_rows(function.x.array.reshape(-1, d), space.dofmap.list[cells], values)
    function.x.scatter_reverse(dolfinx.la.InsertMode.add)
    function.x.scatter_forward()
    return function

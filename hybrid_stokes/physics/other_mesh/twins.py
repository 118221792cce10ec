"""The stand-in on our mesh for a Function of another."""

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function

from ...mesh.faces import corners
from ...support.arrays import Array
from ...support.parallel import together
from .cells import Cells, spans
from .search import Search
from .traces import legendre, project_on_facets

#: No face of a regular mesh is parallel to this, so it picks one side whatever the numbering.
_ANY_SIDE = np.array([1, np.pi, np.pi**2])


def twin_in_pieces(function: Function, mesh: dolfinx.mesh.Mesh, pieces: Array) -> Function:
    """Its interpolant in these pieces; continuous if it is, so that a gradient stays one, and
    moves nothing. Collective."""
    d, shape = mesh.topology.dim, function.ufl_shape or None
    degree = _total_degree(function, d)
    if function.ufl_element().sobolev_space == ufl.H1:
        element = basix.ufl.element("Lagrange", mesh.basix_cell(), degree, shape=shape)
    else:
        variant = basix.LagrangeVariant.legendre
        element = basix.ufl.element("DG", mesh.basix_cell(), degree, variant, shape=shape)
    space, scalar = dolfinx.fem.functionspace(mesh, element), element.basix_element
    twin, dofs, x = Function(space), space.dofmap.list[pieces], corners(mesh, pieces)
    search = Search(Cells.near(function, x))

    def values(points: Array, keys: Array | None = None) -> Array:
        """At reference points of each piece; `keys` tell which of them coincide."""
        linear = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), 1)
        positions = (linear.tabulate(0, points)[0, ..., 0] @ x).reshape(-1, d)
        keys = np.arange(len(positions)) if keys is None else keys.ravel()
        _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        size = np.zeros(len(first))
        np.maximum.at(size, back, np.repeat(spans(x), len(points)))
        found = search.values(positions[first], np.tile(_ANY_SIDE[:d], (len(first), 1)), size)
        return found[back].reshape(len(x), len(points), space.dofmap.bs)

    with together(mesh.comm):
        # An element's own points may all be vertices, or all lie inside. Both must be covered.
        vertices = basix.geometry(mesh.basix_cell())
        if scalar.discontinuous:
            values(vertices, mesh.geometry.dofmaps[0][pieces])
        else:
            values(vertices.mean(axis=0, keepdims=True))
        found = values(scalar.points, None if scalar.discontinuous else dofs)
        twin.x.array.reshape(-1, space.dofmap.bs)[dofs] = scalar.interpolation_matrix @ found
    return twin


def twin_on_facets(
    function: Function, mesh: dolfinx.mesh.Mesh, facets: Array
) -> ufl.core.expr.Expr:
    """Its projection on facets (e, 2), each a piece and a side of it. Collective.

    Two sides of a piece need not agree where they meet, so each side has a Function of its own.
    """
    d, cell_type = mesh.topology.dim, mesh.basix_cell()
    sides = np.array(basix.topology(cell_type)[-2])
    shape = basix.cell.subentity_types(cell_type)[-2][0]
    degree = max(_total_degree(function, d - 1), 2)  # a fine mesh's parabola must arrive whole
    space = dolfinx.fem.functionspace(mesh, ("DG", degree, function.ufl_shape or None))
    piece, side = facets.T
    x = corners(mesh, piece)
    on_side = x[np.arange(len(x))[:, None], sides[side]]
    search = Search(Cells.near(function, on_side))
    with together(mesh.comm):
        coefficients = project_on_facets(search, shape, on_side, x.mean(axis=1), degree)

    result = None
    for j, normal in enumerate(basix.cell.facet_outward_normals(cell_type)):
        origin, *ends = basix.geometry(cell_type)[sides[j, :d]]
        s = (space.element.interpolation_points - origin) @ np.linalg.pinv(ends - origin)
        twin, dofs = Function(space), space.dofmap.list[piece[side == j]]
        nodal = legendre(shape, degree, s) @ coefficients[side == j]
        twin.x.array.reshape(-1, space.dofmap.bs)[dofs] = nodal
        alignment = ufl.dot(ufl.classes.ReferenceNormal(mesh), ufl.as_vector(normal.tolist()))
        result = twin if result is None else ufl.conditional(alignment > 0.9, twin, result)
    return result


def _total_degree(function: Function, dim: int) -> int:
    """On a flat of this dimension; not quite all of it, where that would be costly."""
    element = function.ufl_element()
    degree = element.embedded_superdegree
    return degree if element.cell.is_simplex else min(dim * degree, degree + 3)

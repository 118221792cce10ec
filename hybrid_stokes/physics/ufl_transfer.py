"""The terminals of users' UFL: carried over to the mesh of pieces, or frozen at their values."""

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Constant, Function

from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text

type Expression = ufl.core.expr.Expr

#: How far outside another mesh a point may lie, in its cells: two meshes facet a curve differently.
_REACH = 0.05


def frozen(expression: Expression, mesh: dolfinx.mesh.Mesh) -> Expression:
    """The expression with copies of its Constants and Functions."""
    copies = {f: f.copy() for f in ufl.algorithms.extract_coefficients(expression)}
    for constant in ufl.algorithms.extract_type(expression, ufl.Constant):
        copies[constant] = _constant_on(mesh, constant)
    return ufl.replace(expression, copies) if copies else expression


def carried_over(
    expression: Expression, mesh: dolfinx.mesh.Mesh, entities: Array, name: str
) -> Expression:
    """The expression on `mesh`, for pieces (e,) or their facets (e, 2). Collective."""
    twins = {}
    for terminal in ufl.algorithms.extract_type(expression, ufl.classes.Terminal):
        if isinstance(terminal, ufl.Argument):
            raise InputError(f"{name} must not hold a test or trial function.")
        if isinstance(terminal, ufl.FacetNormal) and entities.ndim == 1:
            raise InputError(f"{name} is needed inside cells, where there is no normal.")
        if ufl.domain.extract_unique_domain(terminal) in (None, mesh.ufl_domain()):
            continue
        if isinstance(terminal, Constant):
            twins[terminal] = _constant_on(mesh, terminal)
        elif isinstance(terminal, ufl.classes.GeometricQuantity):
            twin = type(terminal)(mesh.ufl_domain())
            missing = [0] * (sum(terminal.ufl_shape) - sum(twin.ufl_shape))
            twins[terminal] = ufl.as_vector([*twin, *missing]) if missing else twin
    if entities.ndim == 2 and ufl.algorithms.extract_type(expression, ufl.classes.Derivative):
        entities = entities[:, 0]  # a derivative on a facet depends on the whole piece
    for function in ufl.algorithms.extract_coefficients(expression):
        if function.ufl_element().is_quadrature:
            raise InputError(f"{name} has values at quadrature points only. Give a DG Function.")
        if function.function_space.mesh.ufl_domain() != mesh.ufl_domain():
            twins[function] = _interpolated(function, mesh, entities, name)
    return ufl.replace(expression, twins) if twins else expression


def _constant_on(mesh: dolfinx.mesh.Mesh, constant: Constant) -> Constant:
    return Constant(mesh, np.array(constant.value, dtype=float))


def _interpolated(
    function: Function, mesh: dolfinx.mesh.Mesh, entities: Array, name: str
) -> Function:
    """A Function of another mesh, which must cover the entities. Collective."""
    d = mesh.topology.dim
    if function.function_space.mesh.topology.dim != d:
        raise InputError(f"{name} is a Function on facets. Give one on the cells.")
    if function.ufl_element().is_mixed:
        raise InputError(f"{name} holds a mixed Function of another mesh. Give `w.sub(i)`.")
    if len(function.function_space.component()):
        function = function.collapse()
    source = function.function_space
    element = _element_for(function, mesh.basix_cell())
    twin = Function(dolfinx.fem.functionspace(mesh, element))

    cells = np.unique(entities if entities.ndim == 1 else entities[:, 0]).astype(np.int32)
    padding = _REACH * _mean_cell_size(source.mesh)
    owners = dolfinx.fem.create_interpolation_data(twin.function_space, source, cells, padding)
    nodes = element.basix_element
    lost = np.reshape(owners.src_owner, (len(cells), len(nodes.points))) < 0
    if entities.ndim == 2 and not nodes.discontinuous:
        on_facets = np.array(nodes.entity_closure_dofs[d - 1])[entities[:, 1]]
        needed = np.zeros_like(lost)
        needed[np.searchsorted(cells, entities[:, :1]), on_facets] = True
        lost &= needed
    with together(mesh.comm):
        if lost.any():
            corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells[lost.any(axis=1)][0]], :d]
            raise InputError(
                f"{name} is a Function on a mesh that does not cover ours near "
                f"{point_text(corners.mean(axis=0))}. Extend that mesh, or give a function of x."
            )
    twin.interpolate_nonmatching(function, cells, owners)
    return twin


def _element_for(function: Function, cell: basix.CellType) -> basix.ufl._ElementBase:
    """Continuous if the function is: then its gradient stays a gradient, which moves nothing."""
    element, shape = function.ufl_element(), function.ufl_shape or None
    degree, d = element.embedded_superdegree, element.cell.topological_dimension
    degree = degree if element.cell.is_simplex else min(d * degree, degree + 3)
    if element.sobolev_space == ufl.H1:
        return basix.ufl.element("Lagrange", cell, degree, shape=shape)
    return basix.ufl.element("DG", cell, degree, basix.LagrangeVariant.legendre, shape=shape)


def _mean_cell_size(mesh: dolfinx.mesh.Mesh) -> float:
    d = mesh.topology.dim
    cells = mesh.topology.index_map(d)
    sizes = mesh.h(d, np.arange(cells.size_local, dtype=np.int32))
    return float(mesh.comm.allreduce(sizes.sum())) / cells.size_global

"""The terminals of users' UFL: carried over to the mesh of pieces, or frozen at their values."""

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Constant, Function

from ..support.arrays import Array
from ..support.errors import InputError
from .other_mesh.search import NotCovered
from .other_mesh.twins import twin_in_pieces, twin_on_facets

type Expression = ufl.core.expr.Expr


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
    expression = geometry_on(expression, mesh)
    derivatives = ufl.algorithms.extract_type(expression, ufl.classes.Derivative)
    differentiated = {f for term in derivatives for f in ufl.algorithms.extract_coefficients(term)}
    for function in ufl.algorithms.extract_coefficients(expression):
        if function.ufl_element().is_quadrature:
            raise InputError(f"{name} has values at quadrature points only. Give a DG Function.")
        if function.function_space.mesh.ufl_domain() != mesh.ufl_domain():
            # A derivative on a facet depends on the whole piece.
            whole = entities.ndim == 2 and function in differentiated
            twins[function] = _twin(function, mesh, entities[:, 0] if whole else entities, name)
    return ufl.replace(expression, twins) if twins else expression


def geometry_on(expression: Expression, mesh: dolfinx.mesh.Mesh) -> Expression:
    """The expression with the positions, normals and sizes of `mesh` for those of any other."""
    twins = {}
    for terminal in ufl.algorithms.extract_type(expression, ufl.classes.GeometricQuantity):
        if ufl.domain.extract_unique_domain(terminal) != mesh.ufl_domain():
            twin = type(terminal)(mesh.ufl_domain())
            missing = [0] * (sum(terminal.ufl_shape) - sum(twin.ufl_shape))
            twins[terminal] = ufl.as_vector([*twin, *missing]) if missing else twin
    return ufl.replace(expression, twins) if twins else expression


def _constant_on(mesh: dolfinx.mesh.Mesh, constant: Constant) -> Constant:
    return Constant(mesh, np.array(constant.value, dtype=float))


def _twin(function: Function, mesh: dolfinx.mesh.Mesh, entities: Array, name: str) -> Expression:
    """For a Function of another mesh, which must cover the entities. Collective."""
    lacking = mesh.topology.dim - function.function_space.mesh.topology.dim
    if lacking == 1 and entities.ndim == 1:
        raise InputError(f"{name} is a Function on facets. Give one on the cells.")
    if lacking not in (0, 1):
        raise InputError(f"{name} is a Function on a mesh of another dimension than ours.")
    if function.ufl_element().is_mixed:
        raise InputError(f"{name} holds a mixed Function of another mesh. Give `w.sub(i)`.")
    if np.iscomplexobj(function.x.array):
        raise InputError(f"{name} must be real.")
    if len(function.function_space.component()):
        function = function.collapse()
    try:
        return (twin_in_pieces if entities.ndim == 1 else twin_on_facets)(function, mesh, entities)
    except NotCovered as place:
        cure = "Give one on the cells" if lacking else "Extend that mesh"
        raise InputError(
            f"{name} is a Function on a mesh{' of facets' * lacking} that does not cover ours "
            f"near {place}. {cure}, or give a function of x."
        ) from None

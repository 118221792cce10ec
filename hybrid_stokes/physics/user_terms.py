"""Users' own terms: checked, brought onto the mesh of pieces, and compiled."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

from ..method.assembly import CompiledForm, jacobian
from ..method.discretisation import Discretisation
from ..method.views import VIEWS, Expression, Host, Measures, Subdomain, Velocity
from ..support.arrays import Array
from ..support.errors import InputError
from .data import Field, as_field
from .quadrature import all_pieces, project
from .ufl_transfer import geometry_on

_EXAMPLE = "ufl.dot(u.cell, v.cell) * m.dx"
_NO_BRANCH = (ufl.classes.Zero, ufl.classes.Condition)


@dataclass(frozen=True)
class Views:
    """The `u` and `v` of a term."""

    cell: Expression
    face: Expression
    gradient: Expression
    reconstruction: Expression


@dataclass(frozen=True)
class Geometry:
    """The `m` of a term. `dx` and `ds` may be called with the name of a region or a boundary."""

    dx: ufl.Measure
    ds: ufl.Measure
    n: Expression
    x: Expression
    h_T: Expression
    h_F: Expression


@dataclass(frozen=True)
class CompiledTerms:
    """A sum of terms as a function of the flow, and its derivative."""

    residual: CompiledForm
    jacobian: CompiledForm


class UserTerms:
    """`proper_name(over, key)` names a region or a boundary. Collective."""

    def __init__(
        self, terms: object, h: Discretisation, proper_name: Callable[[str, object], str]
    ) -> None:
        terms = [terms] if callable(terms) and not isinstance(terms, ufl.Form) else terms
        if not isinstance(terms, Iterable) or isinstance(terms, str):
            raise InputError("terms must be a list of functions of (u, v, m).")
        self._h, self._fields = h, dict[str, tuple[Field, int]]()
        self.linear: CompiledTerms | None = None
        self.nonlinear: CompiledTerms | None = None
        self._may_jump = False
        if not (terms := list(terms)):
            return
        m = Measures(h.faces, h.spaces, {}, proper_name)
        u, v = _public(m.state()), _public(m.test()[0])
        self._twins: dict[Any, Expression] = {}
        sums: dict[bool, list[ufl.Form]] = {True: [], False: []}
        for number, term in enumerate(terms, 1):
            name = getattr(term, "__name__", "<lambda>")
            name = f"term {number}" if name == "<lambda>" else f"the term {name!r}"
            form = _form_of(term, name, u, v, m)
            self._may_jump |= any(_is_rough_stress(part, v, m) for part in form.integrals())
            form = self._carried_over(form, m, name)
            _require_linear_in_v(form, v, name)
            _require_supported(form, m, name)
            present = {m.names[c] for c in jacobian(form, m).coefficients()}
            sums[present.isdisjoint(VIEWS)].append(form)
        self.linear, self.nonlinear = (_compiled(sums[linear], m) for linear in (True, False))
        del self._twins

    def __bool__(self) -> bool:
        return bool(self.all)

    @property
    def all(self) -> list[CompiledTerms]:
        return [terms for terms in (self.linear, self.nonlinear) if terms is not None]

    @property
    def subdomains(self) -> set[Subdomain]:
        return {block.subdomain for terms in self.all for block in terms.residual.blocks}

    def values(self) -> dict[str, Array]:
        """The terms' Functions and Constants as they are now, on each piece. Collective."""
        places, values = all_pieces(self._h.integrator.mesh), {}
        for name, (field, degree) in self._fields.items():
            modes = project(field, places, degree, 2 * degree)
            values[name] = modes.mT.reshape(len(modes), modes.shape[1] * modes.shape[2])
        return values

    def stress_data(self, regions: Mapping[str, Array]) -> list[Array]:
        """Values (cells,) that differ wherever a term that is tested with v.gradient may jump."""
        blocks = [b for t in self.all for b in t.residual.blocks if b.views[0] == "gradient"]
        names = [b.subdomain.name for b in blocks if b.subdomain.over == "cells"]
        each_its_own = [self._h.faces.pieces.numbers * np.sqrt(2) % 1] * self._may_jump
        return [regions[name] for name in names if name] + each_its_own

    def _carried_over(self, form: ufl.Form, m: Measures, name: str) -> ufl.Form:
        """With our own measures, and with our own coefficients for the user's."""
        integrals = []
        for integral in form.integrals():
            integrand = geometry_on(integral.integrand(), m.mesh)
            terminals = [*ufl.algorithms.extract_coefficients(integrand)]
            terminals += sorted(extract_type(integrand, ufl.Constant), key=ufl.Constant.count)
            for terminal in terminals:
                if terminal not in m.names and terminal not in self._twins:
                    self._twins[terminal] = self._twin(terminal, m, name)
            measure = _measure(integral, m, name)(metadata=integral.metadata())
            integrals += (ufl.replace(integrand, self._twins) * measure).integrals()
        return ufl.Form(integrals)

    def _twin(self, terminal: Any, m: Measures, name: str) -> Expression:
        if not isinstance(terminal, dolfinx.fem.Function | dolfinx.fem.Constant):
            raise InputError(f"{name} holds a coefficient with no values. Use a DOLFINx Function.")
        degree, key = 0, f"coefficient {len(self._fields)}"
        if isinstance(terminal, dolfinx.fem.Function):
            element = terminal.ufl_element()
            degree = element.embedded_superdegree or 0
            degree *= 1 if element.cell.is_simplex else element.cell.topological_dimension
        field = as_field(terminal, terminal.ufl_shape, f"a coefficient of {name}")
        self._fields[key] = field, degree
        return m.datum(key, Host(degree, terminal.ufl_shape))


def _public(views: Velocity) -> Views:
    return Views(views.cell, views.face, views.gradient, views.reconstruction)


def _form_of(term: Any, name: str, u: Views, v: Views, m: Measures) -> ufl.Form:
    if not callable(term) or isinstance(term, ufl.Form):
        raise InputError(
            f"{name} must be a function of (u, v, m), such as lambda u, v, m: {_EXAMPLE}."
        )
    try:
        form = term(u, v, Geometry(m.dx, m.ds, m.n, m.x, m.h_T, m.h_F))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{name} failed: {str(error)[:200].rstrip('.')}. A term takes (u, v, m). u and v have "
            ".cell, .face, .gradient and .reconstruction; m has .dx, .ds, .n, .x, .h_T and .h_F."
        ) from error
    if not isinstance(form, ufl.Form):
        raise InputError(f"{name} must return a UFL form, with a measure, such as {_EXAMPLE}.")
    return form


def _is_rough_stress(integral: ufl.Integral, v: Views, m: Measures) -> bool:
    """Whether it may jump across any face, as it can through a Function or a condition."""
    steps = extract_type(integral, ufl.classes.Conditional)
    data = ufl.algorithms.extract_coefficients(integral)
    is_stress = integral.integral_type() == "cell" and v.gradient in extract_type(
        integral, ufl.Argument
    )
    return is_stress and (bool(steps) or any(m.names.get(c) not in VIEWS for c in data))


def _measure(integral: ufl.Integral, m: Measures, name: str) -> ufl.Measure:
    """UFL's own `ds` is the boundary, as everywhere in FEniCS."""
    kind, ids = integral.integral_type(), integral.subdomain_id()
    plain = {"cell": m.dx, "exterior_facet": m.ds_outer}
    if kind in plain and ids == "everywhere":
        return plain[kind]
    if kind in plain and set(np.atleast_1d(ids).tolist()) <= set(m.subdomains):
        return ufl.Measure(kind, m.mesh.ufl_domain(), ids)
    raise InputError(
        f'{name} has a measure that is not one of m.dx, m.dx("region"), m.ds and m.ds("boundary"). '
        "Cells meet only through u.face and v.face, so there is no dS."
    )


def _require_linear_in_v(form: ufl.Form, v: Views, name: str) -> None:
    views = set(vars(v).values())
    for integral in form.integrals():
        integrand = apply_algebra_lowering(integral.integrand())
        if not extract_type(integral, ufl.Argument) <= views or _arity(integrand) != 1:
            raise InputError(
                f"{name} is not linear in v. Each of its summands must hold exactly one factor "
                f"of v, as in {_EXAMPLE}."
            )


def _arity(expression: Expression) -> float:
    """How many factors of v each summand has; NaN if they differ, or v enters a function."""
    known: dict[Expression, float] = {}
    passing = (
        *(ufl.classes.Indexed, ufl.classes.ComponentTensor, ufl.classes.IndexSum),
        *(ufl.classes.Derivative, ufl.classes.Conj, ufl.classes.Variable, ufl.classes.Division),
    )
    for node in ufl.corealg.traversal.unique_post_traversal(expression):
        counts = [known[operand] for operand in node.ufl_operands]
        branches = {known[o] for o in node.ufl_operands if not isinstance(o, _NO_BRANCH)}
        if isinstance(node, ufl.classes.Conditional) and counts[0] != 0:
            known[node] = np.nan
        elif isinstance(node, ufl.classes.Sum | ufl.classes.ListTensor | ufl.classes.Conditional):
            known[node] = np.nan if len(branches) > 1 else sum(branches)
        elif isinstance(node, ufl.classes.Product):
            known[node] = sum(counts)
        elif isinstance(node, passing) and not any(counts[1:]):
            known[node] = counts[0]
        else:
            known[node] = np.nan if any(counts) else int(isinstance(node, ufl.Argument))
    return known[expression]


def _require_supported(form: ufl.Form, m: Measures, name: str) -> None:
    """Refuse what FFCx would take for something else, or fail on obscurely."""
    for integral in expand_derivatives(form).integrals():

        def on_faces(node: Expression) -> bool:
            terminals = extract_type(node, ufl.classes.FormArgument)
            return any(
                t.ufl_function_space().ufl_domain() != m.mesh.ufl_domain() for t in terminals
            )

        if any(map(on_faces, extract_type(integral, ufl.classes.Grad))):
            raise InputError(
                f"{name} takes a derivative of .face. Use .gradient, or grad of .cell."
            )
        if extract_type(integral, ufl.classes.Restricted):
            raise InputError(f"{name} has a restriction. m.ds visits each face from each cell.")
        if extract_type(integral, ufl.classes.ComplexValue):
            raise InputError(f"{name} must be real.")
        if integral.integral_type() == "cell" and (
            on_faces(integral.integrand())
            or extract_type(integral, ufl.classes.GeometricFacetQuantity)
            or m.h_F in ufl.algorithms.extract_coefficients(integral)
        ):
            raise InputError(f"{name} has .face, m.n or m.h_F inside cells. Integrate with m.ds.")


def _compiled(forms: list[ufl.Form], m: Measures) -> CompiledTerms | None:
    if not forms:
        return None
    form = sum(forms[1:], forms[0])
    return CompiledTerms(CompiledForm(form, m), CompiledForm(jacobian(form, m), m))

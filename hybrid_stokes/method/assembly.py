"""From a UFL form in the views to matrices and vectors in the cells' own unknowns.

FFCx compiles each block of the form: one test view, one trial view, one measure. With K its tensor
in the host spaces and L the views' matrices, a cell's matrix is Σ Lᵀ K L.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product as pairs

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_type
from ufl.algorithms.formsplitter import FormSplitter

from ..algebra.kernels import Kernel, compile_kernels
from ..algebra.loops import add_blocks, product
from ..support.arrays import Array
from .elements import facet_of, quadrature_type
from .tensors import Integrator
from .view_matrices import ViewMatrices
from .views import VIEWS, Measures, Subdomain


@dataclass(frozen=True)
class FormData:
    """What forms read, over all of a rank's pieces, cells or faces."""

    integrator: Integrator
    values: Mapping[str, Array]  # (pieces, host), or (pieces, facets of a piece, host)
    masks: Mapping[Subdomain, Array] = field(default_factory=dict)  # (cells,) or (faces,)


@dataclass(frozen=True)
class Block:
    kernel: Kernel
    subdomain: Subdomain
    views: tuple[str, ...]  # of the test function, and of the trial function if there is one
    coefficients: tuple[str, ...]
    needs_position: bool


class CompiledForm:
    """A linear or bilinear form. Making one is collective."""

    def __init__(self, form: ufl.Form, m: Measures) -> None:
        found = list(_blocks(_with_rules(form, m) if _is_residual(form) else form, m))
        kernels = compile_kernels(m.mesh.comm, [part for *_, part in found]) if found else []
        self.blocks = [
            Block(
                kernel,
                subdomain,
                views,
                tuple(m.names[part.coefficients()[i]] for i in kernel.coefficients),
                bool(extract_type(part, ufl.SpatialCoordinate)),
            )
            for (subdomain, views, part), kernel in zip(found, kernels, strict=True)
            if kernel is not None
        ]

    def add_to(
        self,
        target: Array,
        views: ViewMatrices,
        data: FormData,
        state: Array | None = None,
        scale: float = 1.0,
    ) -> None:
        """Add the form, times `scale`, to matrices (c, rows, columns) or vectors (c, rows, 1).

        `state` (c, N, 1) is the velocity whose views are coefficients.
        """
        # A view in cells has one L for a piece and all its facets. So its blocks are summed on
        # the pieces first, under the names of the views whose L is still to come.
        waiting: dict[tuple[str | None, ...], Array] = {}
        for block, rows, K in self.tensors(views, data, state):
            over, K = block.subdomain.over, K if K.ndim == 3 else K[..., None]
            names = (*block.views, None)[:2]
            later = tuple(name if name and not views.is_on_faces(name) else None for name in names)
            now = [None if b else a for a, b in zip(names, later, strict=True)]
            at = views.entities[over]
            if not any(later):
                _add(target, at.cell[rows], K, views, now, over, rows, scale)
                continue
            if later not in waiting:
                shape = [K.shape[i] if later[i - 1] else target.shape[i] for i in (1, 2)]
                waiting[later] = np.zeros((len(views.batch.pieces), *shape))
            _add(waiting[later], at.piece[rows], K, views, now, over, rows, 1)
        for later, K in waiting.items():
            _add(target, views.entities["cells"].cell, K, views, later, "cells", slice(None), scale)

    def tensors(
        self,
        views: ViewMatrices,
        data: FormData,
        state: Array | None,
    ) -> Iterator[tuple[Block, Array | slice, Array]]:
        """Each block, the entities that it runs over, and its tensors in the host spaces."""
        batch, of_state = views.batch, dict[tuple[str, str], Array]()
        for block in self.blocks:
            subdomain, at = block.subdomain, views.entities[block.subdomain.over]
            rows: Array | slice = slice(None)
            if (subdomain.name, subdomain.role) != (None, None):
                on_cells = subdomain.over == "cells"
                owner = batch.cells[at.cell] if on_cells else batch.faces[at.cell, at.side]
                rows = np.flatnonzero(data.masks[subdomain][owner])
            pieces, facets = batch.pieces[at.piece[rows]], at.facet[rows]
            if len(pieces) == 0:
                continue
            w = [np.zeros((len(pieces), 0))]
            for name in block.coefficients:
                if name in data.values:
                    values = data.values[name]
                    w.append(values[pieces] if values.ndim == 2 else values[pieces, facets])
                elif name in VIEWS:
                    assert state is not None
                    over = subdomain.over if views.is_on_faces(name) else "cells"
                    if (name, over) not in of_state:
                        of_state[name, over] = views.of(state, name, over)
                    w.append(of_state[name, over][rows if over != "cells" else at.piece[rows]])
                else:
                    w.append(views.datum(name, subdomain.over)[rows])
            x, permutations = data.integrator.geometry(pieces, local=not block.needs_position)
            yield block, rows, block.kernel.on(x, permutations, facets, np.hstack(w))


def _add(
    target: Array,
    owners: Array,
    K: Array,
    views: ViewMatrices,
    names: Sequence[str | None],
    over: str,
    rows: Array | slice,
    scale: float,
) -> None:
    """Add Lᵀ K L to each entity's owner, with the L of the test and the trial view, if named."""
    test, trial = (views.matrix(name, over, rows) if name else None for name in names)
    K = K if trial is None else product(K, trial.L)
    K = K if test is None else product(test.L.mT, K)
    first, second = (np.zeros_like(owners) if m is None else m.start for m in (test, trial))
    add_blocks(target, owners, first, second, K, scale)


def jacobian(residual: ufl.Form, m: Measures) -> ufl.Form:
    """The derivative of a form in `m.state()`, with `m.trial()` for its second argument."""
    trial, present, residual = m.trial()[0], residual.coefficients(), _with_rules(residual, m)
    parts = (
        ufl.derivative(residual, view, getattr(trial, m.names[view]))
        for view in present
        if m.names[view] in VIEWS
    )
    return sum(map(expand_derivatives, parts), ufl.Form([]))


def _blocks(form: ufl.Form, m: Measures) -> Iterator[tuple[Subdomain, tuple[str, ...], ufl.Form]]:
    """Forms of one integral each, with one view for each argument."""
    for integral in expand_derivatives(form).integrals():
        plain = ufl.Form([integral.reconstruct(subdomain_id="everywhere")])
        arguments = plain.arguments()
        numbers = sorted({argument.number() for argument in arguments})
        choices = [sorted(a.part() for a in arguments if a.number() == i) for i in numbers]
        ids = integral.subdomain_id()
        for parts in pairs(*choices):
            part = FormSplitter().split(plain, *parts)
            if not part.empty() and len(part.arguments()) == len(numbers):
                part = _with_rules(part, m)
                for number in ids if isinstance(ids, tuple) else (ids,):
                    yield m.subdomains[number], tuple(VIEWS[i] for i in parts), part


def _is_residual(form: ufl.Form) -> bool:
    return all(argument.number() == 0 for argument in form.arguments())


def _with_rules(form: ufl.Form, m: Measures) -> ufl.Form:
    """With rules that have all their digits, and whose degrees stay within reason.

    A residual need not be a polynomial, so its blocks and its derivative must share its rules.
    """
    integrals = []
    for integral in form.integrals():
        cell = m.mesh.basix_cell()
        cell = cell if integral.integral_type() == "cell" else facet_of(cell)
        degree = integral.metadata().get("quadrature_degree")
        if degree is None:
            degree = min(estimate_total_polynomial_degree(integral), 3 * m.degree + 6)
        rule = {"quadrature_degree": degree, "quadrature_rule": quadrature_type(cell, degree).name}
        integrals.append(integral.reconstruct(metadata=rule | integral.metadata()))
    return ufl.Form(integrals)

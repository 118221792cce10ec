"""a_T and b_T composed by hand from the scalar integrals.

a_T is much faster so. b_T is not, and the solve takes it only on flat cells, where the quadrature
of its form loses digits. A test holds each equal to its form in `forms`, for every scheme.
"""

from typing import Any

import numpy as np

from ..algebra.loops import add_product, as_matrix, gram, product, symmetric_product
from ..support.arrays import Array
from .elements import dimension
from .operators import LocalOperators
from .stabilisation import HHO, Boxed, InteriorPenalty, ProjectedJump, Stabilisation

#: What acts on each component alike (c, s, s), and the rest (c, N, N) if there is any.
type Parts = tuple[Array, Array | None]


def a_T(
    local: LocalOperators,
    nu_T: Array | None = None,
    boxed_weight: float = 1.0,
    consistent: bool = True,
    terms: tuple[Stabilisation, ...] | None = None,
) -> Array:
    """ν_T a_T (c, N, N), or without its first term ν_T s_T."""
    T, terms = local.T, local.spaces.scheme.stabilisation if terms is None else terms
    alike = gram(local.E_T, T.volume) if consistent else np.zeros((local.c, local.s, local.s))
    total = None
    for term in terms:
        if isinstance(term, HHO):
            scalar, vector = _hho(local, term.weight)
            alike += scalar
            total = vector if total is None else total if vector is None else total + vector
        elif isinstance(term, ProjectedJump):
            alike += gram(local.velocity_jump(local.spaces.n_UF), term.weight * T.area / T.h_F)
        elif isinstance(term, InteriorPenalty):
            alike += _interior_penalty(local, term.eta)
    through_r = not local.I.is_identity and all(isinstance(term, HHO | Boxed) for term in terms)
    total = local.sum_over_components(alike, total, local.reach if through_r else local.n)
    if nu_T is not None:
        total *= nu_T[:, None, None]
    kernel = slice(local.I.onto.size, local.U.size)
    for _ in range(terms.count(Boxed())):
        weight = boxed_weight * local.lambda_T / T.h_T**2 * T.volume
        total[:, kernel, kernel] += gram(local.I.modes[..., kernel], weight)
    return total


def _hho(local: LocalOperators, weight: float) -> Parts:
    T = local.T
    in_cell, on_face = weight * local.lambda_T / T.h_T**2, weight * T.area / T.h_F
    scalar = gram(local.delta_TF, on_face)
    if local.I.is_identity:  # then δ_T = r_T − v_T, component by component
        return scalar + gram(local.whole_r_T - local.v_T, in_cell * T.volume), None
    theta = local.theta_T
    vector: Any = 0.0
    if theta.min() < 1:
        mass = ((1 - theta) * in_cell)[:, None, None] * local.I.mass
        vector = symmetric_product(local.delta_T.mT, product(mass, local.delta_T))
    if theta.any():
        vector += gram(local.delta_inside, theta * local.boost_T * in_cell * T.volume)
        vector += gram(local.delta_normal, theta[:, None] * local.boost_F * on_face)
    return scalar, vector


def _interior_penalty(local: LocalOperators, eta: float | None) -> Array:
    T = local.T
    lifting = -(T.derivative @ local.v_T)
    lifting[:, :, : local.E_T.shape[2]] += local.E_T
    weight = (eta or 2 * local.trace_constant[:, None]) * T.area / T.h_F
    return gram(local.velocity_jump(T.trace.shape[2]), weight) - gram(lifting, T.volume)


def b_T(local: LocalOperators) -> Array:
    """(c, M, dim U_T)."""
    T, spaces, n_PT = local.T, local.spaces, local.spaces.n_PT
    m = max(spaces.n_PF, spaces.on_face(spaces.scheme.cell_pressure))
    normal = T.area[..., None, None] * local.U.normal_trace(T, m)
    b = np.zeros((local.c, local.M, local.U.size))
    b[:, n_PT:] = as_matrix(normal[:, :, : spaces.n_PF])
    add_product(b[:, :n_PT], as_matrix(T.trace[:, :, :m, :n_PT]).mT, as_matrix(normal), -1)
    lower = dimension(local.d, spaces.degree_of(spaces.scheme.cell_pressure) - 1)
    grad_q = as_matrix(T.volume[:, None, None, None] * T.derivative[:, :, :lower, :n_PT])
    add_product(b[:, :n_PT], grad_q.mT, as_matrix(local.I.modes[:, :, :lower]))
    return b


def G_T(local: LocalOperators) -> Array:
    """The pressure gradient in U_T: (c, dim U_T, M)."""
    return np.linalg.solve(local.U.mass(local.T.batch), b_T(local).mT)

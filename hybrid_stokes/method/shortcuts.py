"""a_T and b_T composed by hand from the scalar integrals, which is faster than their forms.

A test holds each equal to its form in `forms`, for every scheme.
"""

from typing import Any

import numpy as np

from ..algebra.loops import as_matrix, gram, product
from ..support.arrays import Array
from .operators import LocalOperators
from .stabilisation import HHO, Boxed, InteriorPenalty, ProjectedJump

#: What acts on each component alike (c, s, s), and the rest (c, N, N) if there is any.
type Parts = tuple[Array, Array | None]


def a_T(
    local: LocalOperators, nu_T: Array | None = None, unit: float = 1.0, consistent: bool = True
) -> Array:
    """ν_T a_T (c, N, N), or without its first term ν_T s_T. Viscosities count in `unit`s."""
    T, terms = local.T, local.spaces.scheme.stabilisation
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
    total = local.sum_over_components(alike, total)
    if nu_T is not None:
        total *= nu_T[:, None, None]
    kernel = slice(local.I.onto.size, local.U.size)
    for _ in range(terms.count(Boxed())):
        weight = local.lambda_T / T.h_T**2 * T.volume / unit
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
        mass = ((1 - theta) * in_cell)[:, None, None] * local.I.onto.mass(T.batch)
        vector = product(local.delta_T.mT, mass, local.delta_T)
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
    T, jump, n_PT = local.T, local.pressure_jump, local.spaces.n_PT
    normal = T.area[..., None, None] * local.U.normal_trace(T, jump.shape[2])
    b = product(as_matrix(jump).mT, as_matrix(normal))
    grad_q = as_matrix(T.derivative[..., :n_PT])
    b[:, :n_PT] += T.volume[:, None, None] * product(grad_q.mT, as_matrix(local.I.modes))
    return b


def G_T(local: LocalOperators) -> Array:
    """The pressure gradient in U_T: (c, dim U_T, M)."""
    return np.linalg.solve(local.U.mass(local.T.batch), b_T(local).mT)

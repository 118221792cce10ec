"""The paper's discrete norms, as Gram matrices (c, j, j) of j local unknowns at a time."""

import numpy as np

from ..algebra.loops import add_rows, gram
from ..support.arrays import Array
from .operators import LocalOperators
from .shortcuts import b_T


def velocity_h1(local: LocalOperators, v: Array) -> Array:
    """‖∇v_T‖²_T + h_T^{-1} Σ_F ‖v_F − v_T‖²_F for v (c, N, j), with the jumps inside T.

    The tables project v_T onto U_F first.
    """
    T, K, outline = local.T, local.T.on_pieces, local.T.outline
    patch, n_UF, j = T.batch.patches.patch, local.spaces.n_UF, v.shape[-1]
    v_T = local.U.combine(T.batch, v[:, : local.U.size])
    v_T = v_T.swapaxes(1, 2).reshape(len(patch), local.n, -1)  # components among the columns

    def by_cell(rows: Array, weights: Array, pieces: Array | slice) -> Array:
        total = np.zeros((local.c, j, j))
        add_rows(total, patch[pieces], gram(rows.reshape(*rows.shape[:-1], local.d, j), weights))
        return total

    traces = K.trace @ v_T[:, None]
    facet = outline.piece, outline.local
    v_F = v[:, local.U.size :].reshape(-1, local.d, n_UF, j).swapaxes(1, 2)
    v_F = v_F.reshape(-1, 1, n_UF, local.d * j)
    if local.spaces.tables:
        projected = T.on_faces(traces[:, :, :n_UF]).reshape(v_F.shape)
        jump = outline.patches.spread(projected - v_F)[:, 0]
    else:
        jump = traces[facet]
        jump[:, :n_UF] -= outline.patches.spread(v_F)[:, 0]
    weight = K.area / T.h_T[patch, None]
    norm = by_cell(K.derivative @ v_T[:, None], K.volume, slice(None))
    norm += by_cell(jump, weight[facet], outline.piece)
    if local.U.piecewise and T.twins.size:
        one, other = traces.reshape(-1, *traces.shape[2:])[T.twins]
        norm += by_cell(one - other, weight.ravel()[T.twins[0]], T.twins[0] // weight.shape[1])
    return norm


def velocity_l2(local: LocalOperators, v: Array) -> Array:
    """‖v_T‖²_T for v (c, N, j)."""
    batch = local.T.batch
    v_T = local.U.combine(batch, v[:, : local.U.size])
    return batch.patches.sum(gram(v_T, local.T.on_pieces.volume))


def pressure_l2(local: LocalOperators, q: Array) -> Array:
    """‖q_T‖²_T for q (c, M, j)."""
    return gram(q[:, : local.spaces.n_PT], local.T.volume)


def pressure_gradient(local: LocalOperators, q: Array) -> Array:
    """‖G_T q‖²_T for q (c, M, j)."""
    tested = b_T(local).mT @ q
    return tested.mT @ np.linalg.solve(local.U.mass(local.T.batch), tested)


def pressure_norm(local: LocalOperators, q: Array) -> Array:
    """‖q‖²_{P,T} = ‖q_T‖²_T + h_T² ‖G_T q‖²_T."""
    return pressure_l2(local, q) + local.T.h_T[:, None, None] ** 2 * pressure_gradient(local, q)


def pressure_jumps(local: LocalOperators, q: Array) -> Array:
    """|q|²_{0,T} = h_T Σ_F ‖q_F − q_T‖²_F."""
    return gram(local.pressure_jump @ q[:, None], local.T.h_T[:, None] * local.T.area)


def pressure_h1(local: LocalOperators, q: Array) -> Array:
    """‖∇q_T‖²_T + h_T^{-1} Σ_F ‖q_F − q_T‖²_F: the pressure's counterpart of `velocity_h1`."""
    T, n_PT = local.T, local.spaces.n_PT
    gradient = T.derivative[..., :n_PT] @ q[:, None, :n_PT]
    return gram(gradient, T.volume) + pressure_jumps(local, q) / T.h_T[:, None, None] ** 2

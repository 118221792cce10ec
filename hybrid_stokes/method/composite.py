"""The cell velocities of `rtn-composite`: piecewise RTN^{k+1} fields with RTN's unknowns.

The unknowns t are the modes of v·n in P^k(F) on each face, then those of v in P^{k-1}(T)^d. They
fix the normal trace, and the divergence in P^k(T). What is left free, z, is the flux through the
facets inside the cell and the divergence-free bubbles of the pieces. It is chosen to bring v
nearest to P^k(T)^d in L2. A flux is one unknown for both its pieces, so v is H(div)-conforming
however thin a piece is.
"""

from functools import cache

import numpy as np
from basix import CellType

from ..algebra.loops import add_rows, as_matrix, gram, inverse
from ..support.arrays import Array
from .basis import Basis
from .elements import dimension, expansion, legendre, raviart_thomas, rule
from .tensors import CellTensors


def composite_basis(T: CellTensors, k: int) -> Basis:
    """The field of each unknown."""
    fields = _piece_fields(T, k)
    given, outflow = _given_values(T, k, fields.shape[-1])
    place, sign, size = _free_values(T, k, fields.shape[-1])
    if size:
        z = _nearest(T, k, fields, given, outflow, place, sign, size)
        given += sign[..., None] * z[T.batch.patches.patch[:, None], place]
    values = as_matrix(fields) @ given
    d = T.normal.shape[2]
    dual = dimension(d - 1, k), dimension(d, k - 1)
    return Basis(values.reshape(*fields.shape[:3], -1), piecewise=True, dual=dual)


@cache
def _bubbles(cell: CellType, k: int) -> Array:
    """The divergence-free fields with no normal trace, in `expansion`'s basis of RTN^{k+1}."""
    element = raviart_thomas(cell, k + 1)
    quadrature, basis = rule(cell, 2 * k + 2), expansion(element)[1]
    d, inner = len(basis), element.entity_dofs[-1][0]
    table = element.tabulate(1, quadrature.points).reshape(d + 1, len(quadrature.points), d, -1)
    free = np.linalg.svd(np.einsum("aqaj->qj", table[1:, ..., inner])).Vh[dimension(d, k) - 1 :]
    values = np.einsum("ani,nq->qai", basis, legendre(cell, k + 1, quadrature.points))
    return np.einsum("bj,qaj,q,qai->bi", free, table[0][..., inner], quadrature.weights, values)


def _piece_fields(T: CellTensors, k: int) -> Array:
    """RTN^{k+1} on each piece (p, d, n, r), in the basis dual to: the moments of the outflow
    through each facet, those of the divergence but its mean, and the bubbles."""
    K = T.on_pieces
    pieces, d, n = K.derivative.shape[:3]
    reference = expansion(raviart_thomas(T.piece_type, k + 1))[1]
    reference = np.pad(reference, [(0, 0), (0, n - reference.shape[1]), (0, 0)])
    piola = T.jacobian / K.volume[:, None, None]
    fields = (piola @ reference.reshape(d, -1)).reshape(pieces, d * n, -1)

    flux = K.area[..., None, None] * K.normal_trace(dimension(d - 1, k))
    divergence = K.volume[:, None, None, None] * K.derivative[:, :, 1 : dimension(d, k)]
    rows = np.concatenate(
        [as_matrix(flux), divergence.swapaxes(1, 2).reshape(pieces, -1, d * n)], 1
    )
    bubbles = _bubbles(T.piece_type, k)
    dual = np.concatenate([rows @ fields, np.broadcast_to(bubbles, (pieces, *bubbles.shape))], 1)
    return (fields @ inverse(dual)).reshape(pieces, d, n, -1)


def _given_values(T: CellTensors, k: int, r: int) -> tuple[Array, Array]:
    """What t fixes of each piece's values (p, r, t), and its flux (p, t) into other pieces."""
    K, outline = T.on_pieces, T.outline
    cells, f, d = T.normal.shape
    m, n, inner = dimension(d - 1, k), dimension(d, k), dimension(d, k - 1)
    pieces, unknowns = len(K.volume), f * m + d * inner

    face_modes = np.eye(f * m, unknowns).reshape(f, 1, m, unknowns)
    on_outline = outline.patches.spread(np.tile(face_modes, (cells, 1, 1, 1)))[:, 0]
    flux = np.zeros((pieces, d + 1, m, unknowns))
    facet = outline.piece, outline.local
    flux[facet] = K.area[facet][:, None, None] * on_outline

    # ∫ div v q = Σ_F ∫_F v·n q − ∫ v·∇q
    from_faces = (T.area / T.volume[:, None])[..., None, None] * T.trace[:, :, :m, :n]
    from_cell = -T.derivative[:, :, :inner, :n]
    divergence = np.concatenate([as_matrix(from_faces), as_matrix(from_cell)], axis=1).mT
    sources = K.volume[:, None, None] * T.batch.patches.spread(divergence[:, None])[:, 0]

    given = np.concatenate([as_matrix(flux), sources[:, 1:]], axis=1)
    given = np.pad(given, [(0, 0), (0, r - given.shape[1]), (0, 0)])
    return given, sources[:, 0] - flux[:, :, 0].sum(axis=1)


def _free_values(T: CellTensors, k: int, r: int) -> tuple[Array, Array, int]:
    """Each piece's values (p, r) as ± an entry of its cell's z, or with sign 0; the longest z."""
    patch, d = T.batch.patches.patch, T.normal.shape[2]
    pieces, m, bubbles = len(patch), dimension(d - 1, k), len(_bubbles(T.piece_type, k))
    flux_place = np.zeros((pieces * (d + 1), m), dtype=int)
    flux_sign = np.zeros(flux_place.shape)
    twins = T.twins[:, np.argsort(T.twins[0], kind="stable")]
    cell = patch[twins[0] // (d + 1)]
    flux_place[twins] = m * _position(cell)[:, None] + np.arange(m)
    flux_sign[twins] = np.array([1, -1])[:, None, None]

    place, sign = np.zeros((pieces, r), dtype=int), np.zeros((pieces, r))
    place[:, : (d + 1) * m] = flux_place.reshape(pieces, -1)
    sign[:, : (d + 1) * m] = flux_sign.reshape(pieces, -1)
    first = m * np.bincount(cell, minlength=len(T.volume))[patch] + bubbles * _position(patch)
    place[:, r - bubbles :] = first[:, None] + np.arange(bubbles)
    sign[:, r - bubbles :] = 1
    return place, sign, int(place.max()) + 1 if sign.any() else 0


def _position(cell: Array) -> Array:
    """The position of each item among those of its cell; `cell` is sorted."""
    return np.arange(len(cell)) - np.searchsorted(cell, cell)


def _nearest(
    T: CellTensors,
    k: int,
    fields: Array,
    given: Array,
    outflow: Array,
    place: Array,
    sign: Array,
    size: int,
) -> Array:
    """The z (c, size, t) of least ‖v − π^k v‖ with which each piece balances and t holds."""
    patches, (cells, _, d) = T.batch.patches, T.normal.shape
    n, inner = dimension(d, k), dimension(d, k - 1)
    row = patches.patch[:, None] * size + place

    def on_z(values: Array) -> Array:
        """From rows for each piece's values (p, r, j) to rows for z (c, size, j)."""
        result = np.zeros((cells * size, values.shape[-1]))
        add_rows(result, row, sign[..., None] * values)
        return result.reshape(cells, size, -1)

    # Q(v, w) = mean of v·w − π^k v·π^k w, with π^k v = H z + H_t t.
    mass = gram(fields, patches.share)
    R = np.eye(n)[None] if patches.R is None else patches.R[:, :n, :n]
    H = as_matrix((patches.share[:, None, None] * R.mT)[:, None] @ fields[:, :, :n])
    H, H_t = on_z(H.mT).mT, patches.sum(H @ given)
    M = np.zeros(cells * size * size)
    add_rows(M, row[..., None] * size + place[:, None], sign[..., None] * mass * sign[:, None])
    M = M.reshape(cells, size, size)
    Q, Q_t = M - H.mT @ H, on_z(mass @ given) - H.mT @ H_t

    # The balance of the largest piece follows from the others', and takes their round-off.
    position = np.empty(len(row), dtype=int)
    position[np.lexsort((-patches.share, patches.patch))] = _position(patches.patch)
    C = np.zeros((cells, position.max() + 1, size))
    means = np.arange(d + 1) * dimension(d - 1, k)
    np.add.at(C, (patches.patch[:, None], position[:, None], place[:, means]), sign[:, means])
    targets = np.zeros((*C.shape[:2], given.shape[-1]))
    targets[patches.patch, position] = outflow
    C, targets = C[:, 1:], targets[:, 1:]

    # Of the cell moments, those against gradients follow from the divergence.
    if d * inner > n - 1:
        gradients = as_matrix(T.derivative[:, :, :inner, 1:n])
        others = np.linalg.qr(gradients, mode="complete").Q[..., n - 1 :].mT
        low = (np.arange(d)[:, None] * n + np.arange(inner)).ravel()
        t_cell = np.eye(given.shape[-1])[-d * inner :]
        C = np.concatenate([C, others @ H[:, low]], axis=1)
        targets = np.concatenate([targets, others @ (t_cell - H_t[:, low])], axis=1)
    return _constrained_minimum(Q, Q_t, C, targets, np.einsum("cii->ci", M))


def _constrained_minimum(Q: Array, Q_t: Array, C: Array, targets: Array, mass: Array) -> Array:
    """The z of least zᵀQz + 2 zᵀQ_t with C z = targets. Rows of zeros are padding."""
    size = Q.shape[1]
    scale = np.where(mass > 0, mass, 1) ** -0.5
    norms = np.linalg.norm(C * scale[:, None], axis=2)
    scale = np.concatenate([scale, 1 / np.where(norms > 0, norms, 1)], axis=1)[..., None]
    system = np.block([[Q, C.mT], [C, np.zeros((len(C), C.shape[1], C.shape[1]))]])
    system *= scale
    system *= scale.mT
    np.einsum("cii->ci", system)[np.concatenate([mass, norms], axis=1) == 0] = 1
    solution = np.linalg.solve(system, scale * np.concatenate([-Q_t, targets], axis=1))
    return (scale * solution)[:, :size]

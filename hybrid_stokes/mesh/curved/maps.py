"""Polynomial maps from a reference segment, triangle or square onto a face.

A face is known by its count of corners, 2, 3 or 4, which go round it.
"""

from functools import cache

import basix
import numpy as np

from ...support.arrays import Array

CELLS = {2: basix.CellType.interval, 3: basix.CellType.triangle, 4: basix.CellType.quadrilateral}
#: The parameters of the corners.
REFERENCE = {
    2: np.array([[0.0], [1]]),
    3: np.array([[0.0, 0], [1, 0], [0, 1]]),
    4: np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]),
}
_MOST_STEPS = 30


@cache
def lagrange(corners: int, degree: int) -> basix.finite_element.FiniteElement:
    """The element at whose points a true face is stored."""
    variant = basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, CELLS[corners], degree, variant)


def polynomial(corners: int, degree: int, nodes: Array, s: Array) -> tuple[Array, Array]:
    """The maps through `nodes` (n, m, d) at the parameters s (n or 1, points, d - 1).

    Returns their values (n, points, d) and their derivatives (n, points, d, d - 1).
    """
    table = lagrange(corners, degree).tabulate(1, s.reshape(-1, s.shape[2]))
    origin = nodes[:, :1]  # far from zero, it would cost the derivatives their digits
    values = table.reshape(len(table), *s.shape[:2], nodes.shape[1]) @ (nodes - origin)
    return origin + values[0], np.moveaxis(values[1:], 0, -1)


def straight(x: Array, s: Array) -> tuple[Array, Array]:
    """The same for the linear or bilinear maps through the corners x (n, corners, d)."""
    return polynomial(x.shape[1], 1, x[:, [0, 1, 3, 2]] if x.shape[1] == 4 else x, s)


def parameters(corners: Array, x: Array) -> tuple[Array, Array]:
    """Invert the straight maps at x (n, points, d), as seen along each face's mean normal.

    Returns s (n, points, d - 1), which is NaN where none is found, and ds/dx (n, points, d - 1, d).
    """
    x, corners = x - corners[:, :1], corners - corners[:, :1]
    s = np.tile(REFERENCE[corners.shape[1]].mean(axis=0), (*x.shape[:2], 1))
    onto_plane = np.linalg.pinv(straight(corners, s[:, :1])[1])
    noise = 1e-14 * np.abs(onto_plane).max(axis=(2, 3)) * np.abs(corners).max(axis=(1, 2))[:, None]
    for _ in range(_MOST_STEPS):
        reached, derivative = straight(corners, s)
        inverse = _inverse(onto_plane @ derivative) @ onto_plane
        miss = (x - reached)[..., None]
        found = np.abs(onto_plane @ miss).max(axis=(2, 3)) <= noise
        s = s + (inverse @ miss)[..., 0]
        if found.all():
            break
    return np.where(found[..., None], s, np.nan), inverse


def _inverse(a: Array) -> Array:
    """Of matrices of one or two rows. A singular one gives NaN or infinity, and no error."""
    with np.errstate(all="ignore"):
        if a.shape[-1] == 1:
            return 1 / a
        determinant = a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
        return a[..., ::-1, ::-1].mT * [[1, -1], [-1, 1]] / determinant[..., None, None]


def unit_normals(tangents: Array) -> Array:
    """(..., d) for d - 1 tangents in the columns of (..., d, d - 1)."""
    if tangents.shape[-2] == 2:
        normals = tangents[..., ::-1, 0] * [1, -1]
    else:
        normals = np.cross(tangents[..., 0], tangents[..., 1])
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)

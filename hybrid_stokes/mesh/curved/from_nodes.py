"""From the nodes of high-order cells to the true shapes of their faces on walls."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import basix
import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ..cells.data import CurvedFaces, Kind, MeshData
from ..cells.point_set_keys import row_keys, table_keys
from ..cells.shapes import CORNERS, EPS, FACES, faces_of
from .maps import CELLS, lagrange, unit_normals

UNUSED_NODES = (
    "The high-order nodes of this format or kind of cell are not read, so the walls are flat "
    "between the cells' corners. To use such nodes, save the mesh in Gmsh's format."
)
_ON = 1e-9  # on the reference cell


@dataclass(frozen=True)
class HighOrderCells:
    """Cells of one type. Their corners come first, in the order of `Kind`."""

    kind: Kind
    reference: Array  # (m, d) where the first m nodes lie on a reference cell; the rest are inside
    nodes: Array  # (cells, at least m) rows of the points


def check_curved(curved: object) -> bool:
    if not isinstance(curved, bool | np.bool_):
        raise InputError(f"`curved` must be true or false, not {curved!r:.40}.")
    return bool(curved)


def curved_faces(data: MeshData, parts: Iterable[HighOrderCells]) -> tuple[CurvedFaces, ...]:
    """Those faces of `parts` that are not flat, and that are in a group or have only one cell.

    `data` holds all the cells, straight, and all the points.
    """
    found: dict[tuple[int, int], list[CurvedFaces]] = {}
    walls = None
    for part in parts:
        dim, count = part.reference.shape[1], CORNERS[part.kind]
        walls = _wall_keys(data, dim) if walls is None else walls
        for loop in FACES.get(part.kind) or [(i, (i + 1) % count) for i in range(count)]:
            nodes = part.nodes[np.isin(table_keys(part.nodes[:, loop]), walls)]
            on, s = _on_face(part.reference, loop)
            x = data.points[nodes[:, on], :dim]
            bent = ~_flat(x, s, len(loop))
            if bent.any():
                faces = _through(nodes[bent][:, loop], x[bent], s)
                found.setdefault((len(loop), faces.degree), []).append(faces)
    return tuple(map(_joined, found.values()))


def _wall_keys(data: MeshData, dim: int) -> Array:
    faces, _ = faces_of(replace(data, points=np.zeros((0, dim))))
    keys, cells = np.unique(row_keys(faces), return_counts=True)
    return np.concatenate([keys[cells == 1], *(row_keys(group.faces) for group in data.groups)])


def _joined(parts: list[CurvedFaces]) -> CurvedFaces:
    """An inner face comes from both of its cells, and is kept once."""
    corners = np.concatenate([part.corners for part in parts])
    faces = CurvedFaces(corners, parts[0].degree, np.concatenate([part.nodes for part in parts]))
    return faces.take(np.unique(table_keys(corners), return_index=True)[1])


def _on_face(reference: Array, loop: tuple[int, ...]) -> tuple[Array, Array]:
    """The nodes on a face of the reference cell, its corners first, and their parameters."""
    offsets = reference - reference[loop[0]]
    axes = offsets[[loop[1], loop[-1]][: reference.shape[1] - 1]]
    s = offsets @ np.linalg.pinv(axes)
    on = np.flatnonzero(np.abs(s @ axes - offsets).max(axis=1) < _ON)
    on = np.concatenate([loop, np.setdiff1d(on, loop)])
    return on, s[on]


def _on_edges(s: Array, corners: int) -> list[Array]:
    """For each edge of a face, the nodes on it, its ends first."""
    if corners == 2:
        return [np.arange(len(s))]
    return [_on_face(s, (i, (i + 1) % corners))[0] for i in range(corners)]


def _flat(x: Array, s: Array, corners: int) -> Array:
    """Whether the nodes x (n, m, d) span the straight face: in one plane, with straight edges."""
    single = (x == x.astype(np.float32)).all(axis=(1, 2))
    noise = np.where(single, 4 * float(np.finfo(np.float32).eps), 16 * EPS)
    tolerance = 1e-10 * np.ptp(x, axis=1).max(axis=1) + noise * np.abs(x).max(axis=(1, 2))
    gaps = []
    with np.errstate(all="ignore"):  # a face of no size is refused later
        for on in _on_edges(s, corners):
            y = x[:, on] - x[:, on[:1]]
            along = y[:, 1:2] / np.linalg.norm(y[:, 1:2], axis=2, keepdims=True)
            gaps.append(np.linalg.norm(y - y @ along.mT * along, axis=2))
        if corners > 2:
            y = x - x[:, :1]
            normal = unit_normals(np.stack([y[:, 2], y[:, corners - 1] - y[:, 1]], axis=2))
            gaps.append(np.abs(y @ normal[:, :, None])[:, :, 0])
    return np.hstack(gaps).max(axis=1) <= tolerance


def _through(corners: Array, x: Array, s: Array) -> CurvedFaces:
    """The faces that pass through the nodes x (n, m, d) at the parameters s (m, d - 1)."""
    count = corners.shape[1]
    orders = [len(on) - 1 for on in _on_edges(s, count)]
    inner = len(s) - sum(orders) - (count == 2)
    # A triangle of second order may have a node in its centre.
    degree = max(*orders, 3 * (count == 3 and inner > 0))
    at_nodes, at_points = (
        _basis(where, count, orders, inner) for where in (s, lagrange(count, degree).points)
    )
    return CurvedFaces(
        corners, degree, x[:, :1] + np.linalg.solve(at_nodes.T, at_points.T).T @ (x - x[:, :1])
    )


def _basis(s: Array, corners: int, orders: list[int], inner: int) -> Array:
    """(points, nodes): the polynomials of a face whose edges have these orders.

    Without `inner` nodes, they only blend the edges.
    """

    def legendre(corners: int, degree: int, s: Array) -> Array:
        kind, points = basix.PolynomialType.legendre, np.ascontiguousarray(s)
        return basix.tabulate_polynomials(kind, CELLS[corners], degree, points)

    if corners == 2:
        return legendre(2, orders[0], s).T
    if corners == 4:
        across, along = (legendre(2, orders[axis], s[:, [axis]]) for axis in (0, 1))
        pairs = np.ndindex(len(across), len(along))
        return np.column_stack([across[i] * along[j] for i, j in pairs if inner or min(i, j) < 2])
    weights = [1 - s.sum(axis=1), *s.T]
    edges = [
        a * b * legendre(2, orders[0] - 2, (1 + a - b)[:, None] / 2)
        for a, b in combinations(weights, 2)
    ]
    bubbles = np.prod(weights, axis=0) * legendre(3, max(orders[0] - 3, 0), s)[:inner]
    return np.vstack([weights, *edges, bubbles]).T

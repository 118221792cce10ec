"""Uniform refinement of a rank's own cells. Each new point is the mean of some old ones."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from ..support.arrays import Array, Ragged
from .cells.data import CurvedFaces, Kind, MeshData
from .cells.outward_faces import dot
from .cells.point_set_keys import find, table_keys
from .cells.shapes import BOX_ORDER, CORNERS, corners_of, refuse_cells
from .curved.maps import REFERENCE, lagrange, polynomial, straight
from .cutting.polygons import cross
from .distribution import Share, renumbered

# A child is a word for each of its corners, which lists the parent's corners that it lies between.
type Child = list[str]


def _halved(dim: int) -> list[Child]:
    """The 2^d children of a segment, a quadrilateral or a hexahedron."""
    bits = (BOX_ORDER[: 2**dim, None] >> np.arange(dim)) & 1

    def word(halves: Array) -> str:
        return "".join(map(str, np.flatnonzero(np.all(np.abs(2 * bits - halves) < 2, axis=1))))

    return [[word(bit + shift) for bit in bits] for shift in product((0, 1), repeat=dim)]


def _words(*children: str) -> list[Child]:
    return [child.split() for child in children]


def _extruded(child: Child) -> list[Child]:
    """The two prisms above a child of the bottom triangle."""
    top = [word.translate(str.maketrans("012", "345")) for word in child]
    middle = [low + high for low, high in zip(child, top, strict=True)]
    return [child + middle, middle + top]


_TRIANGLES = _words("0 01 02", "01 1 12", "02 12 2", "12 02 01")
_FACE_CHILDREN = {2: _halved(1), 3: _TRIANGLES, 4: _halved(2)}
_CHILDREN = {
    Kind.TRIANGLE: _TRIANGLES,
    Kind.QUADRILATERAL: _halved(2),
    Kind.HEXAHEDRON: _halved(3),
    Kind.PRISM: [prism for child in _TRIANGLES for prism in _extruded(child)],
    # The last four lie round the diagonal from 01 to 23.
    Kind.TETRAHEDRON: _words(
        *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
        *("01 23 02 12", "01 23 12 13", "01 23 13 03", "01 23 03 02"),
    ),
    Kind.PYRAMID: _words(
        *("0 01 0123 03 04", "01 1 12 0123 14", "0123 12 2 23 24", "03 0123 23 3 34"),
        *("04 14 24 34 4", "04 34 24 14 0123"),
        *("01 0123 04 14", "12 0123 14 24", "23 0123 24 34", "03 0123 34 04"),
    ),
}
_CURE = "so the mesh cannot be refined uniformly. Make a finer mesh instead."


def refined(share: Share) -> tuple[Share, Array]:
    """Halve every edge, and mark the new points. Child k of cell n has the number 10 n + k."""
    data = share.data
    general = np.flatnonzero(~np.isin(data.kinds, list(_CHILDREN)))
    refuse_cells(
        data, general, f"is a general polygon or polyhedron, or has a hanging node, {_CURE}"
    )
    refuse_cells(data, _reflex(data), f"is not convex, or has a hanging node, {_CURE}")
    none = np.zeros(0, dtype=np.int64)
    labels, points, cells, kinds, parents = [none], [data.points[:0]], [], [none], [none]
    numbers = [none]
    solids = {CORNERS[kind]: kind for kind in (Kind.TETRAHEDRON, Kind.PYRAMID)}
    for kind, rows, corners in _parents(data):
        words = sorted({word for child in _CHILDREN[kind] for word in child})
        labels += [_label(share, corners, word) for word in words]
        points += [_mean(data.points[corners[:, list(map(int, word))]]) for word in words]
        for k, child in enumerate(_CHILDREN[kind]):
            cells.append(_child(share, corners, child))
            kinds.append(np.full(len(rows), solids[len(child)] if kind == Kind.PYRAMID else kind))
            numbers.append(10 * data.numbers[rows] + k)
            parents.append(rows)
    new, first = np.unique(np.concatenate(labels), return_index=True)
    joined = Ragged.join(cells)
    fine = MeshData(
        points=np.concatenate(points)[first],
        cells=Ragged(np.searchsorted(new, joined.values), joined.offsets),
        kinds=np.concatenate(kinds),
        numbers=np.concatenate(numbers),
        groups=tuple(replace(g, faces=_refined_faces(share, g.faces, new)) for g in data.groups),
        notes=data.notes,
        left_out=data.left_out,
        curved=tuple(_refined_true_faces(share, faces, new) for faces in data.curved),
        translations=data.translations,
        regions=data.regions_of(np.concatenate(parents)),
    )
    return Share(fine, new), ~np.isin(new, table_keys(share.labels[:, None]))


def _parents(data: MeshData) -> Iterator[tuple[Kind, Array, Array]]:
    """The cells of each kind, with their corners in the order in which to split them."""
    for kind in _CHILDREN:
        rows, corners = corners_of(data, kind)
        if len(rows) == 0:
            continue
        if kind == Kind.TETRAHEDRON:
            # Splitting along the shortest diagonal keeps the shapes from degenerating.
            orders = np.array([(0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2)])
            x = data.points[corners] - data.points[corners[:, :1]]
            diagonal = x[:, orders[:, 1]] - x[:, orders[:, 2]] - x[:, orders[:, 3]]
            shortest = np.argmin(dot(diagonal, diagonal) * [1, 1 + 1e-6, 1 + 2e-6], axis=1)
            corners = np.take_along_axis(corners, orders[shortest], axis=1)
        yield kind, rows, corners


def _reflex(data: MeshData) -> Array:
    """The quadrilaterals with a corner of 180° or more."""
    rows, corners = corners_of(data, Kind.QUADRILATERAL)
    edge = data.points[np.roll(corners, -1, axis=1)] - data.points[corners]
    turn = cross(edge, np.roll(edge, -1, axis=1))
    return rows[np.any(turn / turn.sum(axis=1, keepdims=True) < 1e-10, axis=1)]


def _label(share: Share, corners: Array, word: str) -> Array:
    return table_keys(share.labels[corners[:, list(map(int, word))]])


def _child(share: Share, corners: Array, child: Child) -> Ragged:
    """The labels of one child's corners, for each parent."""
    return Ragged.from_table(np.column_stack([_label(share, corners, word) for word in child]))


def _mean(x: Array) -> Array:
    """The mean of x (m, n, d) over n, to the last bit the same in any order of the n points."""
    return np.cumsum(np.sort(x, axis=1), axis=1)[:, -1] / x.shape[1]


def _refined_faces(share: Share, faces: Ragged, labels: Array) -> Ragged:
    """The children of those faces that the share has, as rows of the points with `labels`."""
    children = Ragged.join(
        [
            _child(share, corners, child)
            for _, corners in faces.tables()
            for child in _FACE_CHILDREN.get(corners.shape[1], [])
        ]
    )
    places = Ragged(np.arange(len(children.values)), children.offsets)
    return renumbered(places, find(children.values, labels))


def _refined_true_faces(share: Share, faces: CurvedFaces, labels: Array) -> CurvedFaces:
    """Each child's map is its parent's, on a part of the reference face."""
    count, degree = faces.corners.shape[1], faces.degree
    corners, nodes = [], []
    for child in _FACE_CHILDREN[count]:
        part = np.array([[REFERENCE[count][list(map(int, word))].mean(axis=0) for word in child]])
        s = straight(part, lagrange(count, degree).points[None])[0]
        nodes.append(polynomial(count, degree, faces.nodes, s)[0])
        corners.append(find(_child(share, faces.corners, child).values, labels).reshape(-1, count))
    return CurvedFaces(np.concatenate(corners), degree, np.concatenate(nodes))

"""Where the nodes of high-order cells lie on a reference cell, in the orders of Gmsh and VTK.

Each order lists corners, then the nodes of edges, then those of faces. The nodes inside a cell
come last, and are left out here. A word lists the corners of an edge or a face.
"""

from collections.abc import Callable

import numpy as np

from ...support.arrays import Array
from ..cells.data import Kind

#: For a cell's shape, its type in the file and its count of nodes; None if the order is unknown.
type NodeOrder = Callable[[Kind, int, int], Array | None]
#: The nodes inside a face of so many corners and of some order, in steps along two of its edges.
type _Inside = Callable[[int, int], Array]

_CORNERS = {
    Kind.TRIANGLE: "00 10 01",
    Kind.QUADRILATERAL: "00 10 11 01",
    Kind.TETRAHEDRON: "000 100 010 001",
    Kind.PYRAMID: "000 100 110 010 001",
    Kind.PRISM: "000 100 010 001 101 011",
    Kind.HEXAHEDRON: "000 100 110 010 001 101 111 011",
}
_GMSH = {
    Kind.TRIANGLE: "01 12 20",
    Kind.QUADRILATERAL: "01 12 23 30",
    Kind.TETRAHEDRON: "01 12 20 30 32 31  021 013 032 312",
    Kind.PYRAMID: "01 03 04 12 14 23 24 34  014 304 124 234 0321",
    Kind.PRISM: "01 02 03 12 14 25 34 35 45  021 345 0143 0352 1254",
    Kind.HEXAHEDRON: "01 03 04 12 15 23 26 37 45 47 56 67  0321 0154 0473 1265 2376 4567",
}
_VTK = {  # of the file format 2.1 and later
    Kind.TRIANGLE: "01 12 20",
    Kind.QUADRILATERAL: "01 12 32 03",
    Kind.TETRAHEDRON: "01 12 20 03 13 23  013 231 032 021",
    Kind.PYRAMID: "01 12 23 30 04 14 24 34  0123 014 124 234 304",
    Kind.PRISM: "01 12 20 34 45 53 03 14 25  012 345 0143 1254 2035",
    Kind.HEXAHEDRON: "01 12 32 03 45 56 76 47 04 15 26 37  0374 1265 0154 3267 0123 4567",
}
# Cells of second order have a node at the centre of each word. These counts of nodes take the
# first words of _VTK; or their own, where the centres of some edges or faces are missing.
_EDGES_ONLY = {Kind.TETRAHEDRON: 10, Kind.PYRAMID: 13, Kind.PRISM: 15, Kind.HEXAHEDRON: 20}
_QUADRATIC = {
    **{(kind, count): _VTK[kind] for kind, count in _EDGES_ONLY.items()},
    **{(Kind.TRIANGLE, count): _VTK[Kind.TRIANGLE] for count in (6, 7)},
    **{(Kind.QUADRILATERAL, count): _VTK[Kind.QUADRILATERAL] for count in (8, 9)},
    **{(Kind.HEXAHEDRON, count): _VTK[Kind.HEXAHEDRON] for count in (24, 27)},
    (Kind.PYRAMID, 19): _VTK[Kind.PYRAMID],
    (Kind.PRISM, 18): "01 12 20 34 45 53 03 14 25  0143 1254 2035",
    (Kind.PRISM, 21): _VTK[Kind.PRISM],
    (Kind.TETRAHEDRON, 15): "01 12 20 03 13 23  012 013 123 023",
}
_LAGRANGE_NODES: dict[Kind, Callable[[int], int]] = {
    Kind.TRIANGLE: lambda p: (p + 1) * (p + 2) // 2,
    Kind.QUADRILATERAL: lambda p: (p + 1) ** 2,
    Kind.TETRAHEDRON: lambda p: (p + 1) * (p + 2) * (p + 3) // 6,
    Kind.PRISM: lambda p: (p + 1) ** 2 * (p + 2) // 2,
    Kind.HEXAHEDRON: lambda p: (p + 1) ** 3,
}
_HIGHEST = 10  # beyond it, evenly spaced nodes lose too many digits


def gmsh(kind: Kind, count: int, order: int | None) -> Array:
    """A complete cell of this order; with no order, a cell that has nodes only on its edges."""
    words = _GMSH[kind].split()
    if order is None:
        words = [word for word in words if len(word) == 2]
        order = 1 + (count - len(_corners(kind))) // len(words)
    return _evenly(kind, words, order, _in_rings)


def vtk_lagrange(kind: Kind, count: int) -> Array | None:
    """VTK's Lagrange cell that has one order in all directions."""
    orders = range(3, _HIGHEST + 1) if kind in _LAGRANGE_NODES else ()
    order = next((p for p in orders if _LAGRANGE_NODES[kind](p) == count), None)
    if order is None:
        return vtk_quadratic(kind, count)
    inside = _in_rings if kind == Kind.TETRAHEDRON else _in_rows
    return _evenly(kind, _VTK[kind].split(), order, inside)


def vtk_quadratic(kind: Kind, count: int) -> Array | None:
    if (kind, count) not in _QUADRATIC:
        return None
    corners = _corners(kind)
    words = _QUADRATIC[kind, count].split()[: count - len(corners)]
    return np.vstack([corners, *(corners[list(map(int, word))].mean(axis=0) for word in words)])


def usual_quadratic(kind: Kind, _type: int, count: int) -> Array | None:
    """Abaqus, MED and meshio agree with VTK on the cells that have no node inside a face."""
    return vtk_quadratic(kind, count) if count == _EDGES_ONLY.get(kind, count) else None


def _corners(kind: Kind) -> Array:
    return np.array([list(map(float, word)) for word in _CORNERS[kind].split()])


def _evenly(kind: Kind, words: list[str], order: int, inside: _Inside) -> Array:
    corners = _corners(kind)
    nodes = [corners]
    for word in words:
        x = corners[list(map(int, word))]
        if len(word) == 2:
            nodes.append(x[0] + np.arange(1, order)[:, None] / order * (x[1] - x[0]))
        else:
            nodes.append(x[0] + inside(len(word), order) / order @ (x[[1, -1]] - x[0]))
    return np.vstack(nodes)


def _in_rings(corners: int, order: int) -> Array:
    """The inside is numbered as a smaller face: its corners, its edges, and its own inside."""
    kind, order = (Kind.TRIANGLE, order - 3) if corners == 3 else (Kind.QUADRILATERAL, order - 2)
    if order <= 0:
        return np.ones((int(order == 0), 2))
    ring = order * _evenly(kind, _GMSH[kind].split(), order, _in_rings)
    return 1 + np.vstack([ring, _in_rings(corners, order)])


def _in_rows(corners: int, order: int) -> Array:
    steps = [(i, j) for j in range(1, order) for i in range(1, order - j * (corners == 3))]
    return np.reshape(steps, (-1, 2))

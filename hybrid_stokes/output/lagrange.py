"""VTK's Lagrange cells: where their nodes lie, in the order of VTK's file format 1.0."""

from functools import cache
from itertools import product

import numpy as np
from basix import CellType

from ..method.elements import dim_of, is_box
from ..support.arrays import Array

VTK_TYPE = {
    CellType.interval: 68,
    CellType.triangle: 69,
    CellType.quadrilateral: 70,
    CellType.tetrahedron: 71,
    CellType.hexahedron: 72,
}
# The edges and faces of a simplex, by its number of corners.
_SIDES = {
    2: [],
    3: ["01", "12", "20"],
    4: ["01", "12", "20", "03", "13", "23", "013", "231", "032", "021"],
}
# The corners, edges, faces and inside of a box: each coordinate is 0, 1, or free.
# From format 2.1 on, the last two edges of a hexahedron change places; VTK swaps them on reading.
_BOX_PARTS = {
    2: "00 10 11 01  *0 1* *1 0*  **",
    3: "000 100 110 010 001 101 111 011  *00 1*0 *10 0*0 *01 1*1 *11 0*1 00* 10* 01* 11* "
    "0** 1** *0* *1* **0 **1  ***",
}


@cache
def lattice(cell: CellType, order: int) -> Array:
    """The nodes (nodes, d) in Basix's reference cell, times `order`."""
    d = dim_of(cell)
    if not is_box(cell):
        return _simplex(d + 1, order)[:, 1:]
    ticks = {"0": [0], "1": [order], "*": list(range(1, order))}
    parts = (product(*(ticks[c] for c in part[::-1])) for part in _BOX_PARTS[d].split())
    return np.array([node[::-1] for part in parts for node in part])


def mirrored(nodes: Array) -> Array:
    """The order of a lattice's nodes that turns its cell inside out."""
    index = {tuple(node): i for i, node in enumerate(nodes.tolist())}
    return np.array([index[(*node[1::-1], *node[2:])] for node in nodes.tolist()])


def _simplex(corners: int, order: int) -> Array:
    """Barycentric coordinates times `order`: corners, edges, faces, and then the inside alike."""
    if order <= 0:
        return np.zeros((int(order == 0), corners), dtype=int)
    unit = np.eye(corners, dtype=int)
    sides = [_inside(len(side), order) @ unit[list(map(int, side))] for side in _SIDES[corners]]
    return np.vstack([order * unit, *sides, _inside(corners, order)])


def _inside(corners: int, order: int) -> Array:
    if corners == 2:
        return np.column_stack([np.arange(order - 1, 0, -1), np.arange(1, order)])
    return 1 + _simplex(corners, order - corners)

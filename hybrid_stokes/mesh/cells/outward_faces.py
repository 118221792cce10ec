"""The faces of each cell, turned outward, and the volumes that they enclose."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, Ragged, chunks
from .data import Kind, MeshData
from .point_set_keys import row_keys, scramble, table_keys
from .shapes import faces_of, following, refuse_cells


@dataclass(frozen=True)
class Shell:
    """Faces cell by cell, anticlockwise from outside. In 2D, edges with their cell on the left."""

    loops: Ragged
    cell: Array  # (faces,)
    normal: Array  # (faces, d) outward, and as long as the face is large
    volume: Array  # (cells,)


def shell_of(data: MeshData) -> Shell:
    """Orient the faces of all cells. Refuses a polyhedron that is not one closed surface."""
    loops, cell = faces_of(data)
    general = np.flatnonzero(data.kinds[cell] == Kind.POLYHEDRON)
    sign = np.ones(len(cell))
    if len(general):
        sign[general] = _agreeing_signs(data, loops.take(general), cell[general])
    dim = data.points.shape[1]
    origin = data.points[data.cells.values[data.cells.offsets[:-1]]]
    normal, cone = np.empty((len(cell), dim)), np.empty(len(cell))
    for rows, table in loops.tables():
        for part in chunks(len(rows), 2**14):
            x = data.points[table[part]]
            normal[rows[part]] = area = area_vectors(x - x[:, :1])
            cone[rows[part]] = dot(area, (x - origin[cell[rows[part]], None]).mean(axis=1)) / dim
    volume = np.bincount(cell, sign * cone, minlength=len(data.cells))
    sign[volume[cell] < 0] *= -1
    return Shell(_reversed(loops, sign < 0), cell, sign[:, None] * normal, np.abs(volume))


def oriented_keys(loops: Ragged) -> Array:
    """A key for each face that tells its two sides apart."""
    steps = scramble(loops.values) + loops.values[following(loops)]
    steps[loops.offsets[:-1][loops.counts == 2]] = 0  # an edge is not to be run there and back
    return row_keys(Ragged(steps, loops.offsets))


def dot(a: Array, b: Array) -> Array:
    """a · b along the last axis. Unlike BLAS, it rounds alike wherever a row stands in a batch."""
    total = a[..., 0] * b[..., 0]
    for axis in range(1, a.shape[-1]):
        total = total + a[..., axis] * b[..., axis]
    return total


def area_vectors(x: Array) -> Array:
    """|F| n_F for loops x (m, n, d) that start at the origin."""
    if x.shape[2] == 2:
        return x[:, 1, ::-1] * [1, -1]
    return np.cumsum(np.cross(x[:, 1:-1], x[:, 2:]), axis=1)[:, -1] / 2


def _reversed(loops: Ragged, which: Array) -> Ragged:
    row, position = loops.row_of_value, np.arange(len(loops.values))
    mirrored = (loops.offsets[:-1] + loops.offsets[1:] - 1)[row] - position
    return Ragged(loops.values[np.where(which[row], mirrored, position)], loops.offsets)


def _agreeing_signs(data: MeshData, loops: Ragged, cell: Array) -> Array:
    """±1 for each face, such that the two faces on each edge run along it in opposite ways."""
    face = loops.row_of_value
    ends = np.column_stack([loops.values, loops.values[following(loops)]])
    keys = table_keys(ends) + scramble(~cell[face])
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    refuse_cells(
        data,
        cell[face[uses[edge] != 2]],
        "is not closed: each edge of a polyhedron must lie on exactly two of its faces.",
    )
    one, other = np.argsort(edge).reshape(-1, 2).T
    one, other = np.concatenate([one, other]), np.concatenate([other, one])
    source, target = face[one], face[other]
    relation = np.where(ends[one, 0] == ends[other, 0], -1, 1)
    sign = np.zeros(len(loops))
    sign[np.unique(cell, return_index=True)[1]] = 1
    while np.any(front := (sign[source] != 0) & (sign[target] == 0)):
        sign[target[front]] = sign[source[front]] * relation[front]
    wrong = (sign[source] == 0) | (sign[target] != sign[source] * relation)
    refuse_cells(
        data, cell[source[wrong]], "is not bounded by one two-sided surface. Split it or mend it."
    )
    return sign

"""The standard cells: their faces, their sizes, and which cells are simplices or boxes."""

from dataclasses import replace

import numpy as np

from ...support.arrays import Array, Ragged, chunks
from ...support.errors import InputError
from .data import Kind, MeshData

EPS = float(np.finfo(np.float64).eps)

# All the faces of one kind turn the same way, seen from outside.
FACES: dict[Kind, list[tuple[int, ...]]] = {
    Kind.TETRAHEDRON: [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    Kind.PYRAMID: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    Kind.PRISM: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    Kind.HEXAHEDRON: [
        (0, 3, 2, 1),
        (4, 5, 6, 7),
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (3, 0, 4, 7),
    ],
}
CORNERS = {
    Kind.TRIANGLE: 3,
    Kind.QUADRILATERAL: 4,
    Kind.TETRAHEDRON: 4,
    Kind.PYRAMID: 5,
    Kind.PRISM: 6,
    Kind.HEXAHEDRON: 8,
}
SIMPLEX = {2: Kind.TRIANGLE, 3: Kind.TETRAHEDRON}
BOX = {2: Kind.QUADRILATERAL, 3: Kind.HEXAHEDRON}
# Turns VTK's order of a box's corners into DOLFINx's, and back.
BOX_ORDER = np.array([0, 1, 3, 2, 4, 5, 7, 6])


def refuse_cells(data: MeshData, cells: Array, fault: str) -> None:
    """Refuse the first of these cells by its number, if there is any."""
    if len(cells):
        others = len(np.unique(cells)) - 1
        more = f" The same holds for {others} more." if others else ""
        raise InputError(f"cell {data.numbers[np.min(cells)]} {fault}{more}")


def polygon_kinds(counts: Array) -> Array:
    """The kinds of polygons with so many corners."""
    return np.select([counts == 3, counts == 4], [Kind.TRIANGLE, Kind.QUADRILATERAL], Kind.POLYGON)


def corners_of(data: MeshData, kind: Kind) -> tuple[Array, Array]:
    """The cells of one standard kind (m,), and their corners (m, n)."""
    cells = np.flatnonzero(data.kinds == kind)
    return cells, data.cells.values[data.cells.offsets[cells, None] + np.arange(CORNERS[kind])]


def following(loops: Ragged) -> Array:
    """For each entry of `loops.values`, the position of the next one round its loop."""
    after = np.arange(1, len(loops.values) + 1)
    after[loops.offsets[1:] - 1] = loops.offsets[:-1]
    return after


def faces_of(data: MeshData) -> tuple[Ragged, Array]:
    """Every face of every cell, cell by cell: its loop of corners, and its cell."""
    if data.points.shape[1] == 2:
        ends = np.column_stack([data.cells.values, data.cells.values[following(data.cells)]])
        return Ragged.from_table(ends), data.cells.row_of_value
    loops, owners = [], []
    for kind, faces in FACES.items():
        cells, corners = corners_of(data, kind)
        counts = np.tile([len(face) for face in faces], len(cells))
        loops.append(Ragged.from_counts(corners[:, np.concatenate(faces)].ravel(), counts))
        owners.append(np.repeat(cells, len(faces)))
    if data.faces is not None and data.cell_faces is not None:
        loops.append(data.faces.take(data.cell_faces.values))
        owners.append(data.cell_faces.row_of_value)
    cell = np.concatenate(owners)
    order = np.argsort(cell, kind="stable")
    return Ragged.join(loops).take(order), cell[order]


def with_cells(data: MeshData, rows: Array, cells: Ragged, kinds: Array) -> MeshData:
    """`data` with new corners and kinds for the cells in `rows`."""
    source = np.arange(len(data.cells))
    source[rows] = len(data.cells) + np.arange(len(rows))
    return replace(
        data,
        cells=Ragged.join([data.cells, cells]).take(source),
        kinds=np.concatenate([data.kinds, kinds])[source],
    )


def diameters(points: Array, rows: Ragged) -> Array:
    """The largest distance between two points of each row."""
    squares = np.zeros(len(rows))
    for which, table in rows.tables():
        for part in chunks(len(which), 2**16 // table.shape[1]):
            x = points.T[:, table[part].T]  # (d, n, m)
            for i in range(1, table.shape[1]):
                reach = sum((axis[:i] - axis[i]) ** 2 for axis in x)
                squares[which[part]] = np.maximum(squares[which[part]], np.max(reach, axis=0))
    return np.sqrt(squares)


def round_off(points: Array, rows: Ragged) -> Array:
    """The size of a rounding error in the coordinates of each row."""
    return EPS * np.maximum.reduceat(np.abs(points).max(axis=1)[rows.values], rows.offsets[:-1])


def all_boxes(data: MeshData) -> bool:
    """Whether every cell is a rectangle or a box, in any position."""
    dim = data.points.shape[1]
    if np.any(data.kinds != BOX[dim]):
        return False
    x = data.points[corners_of(data, BOX[dim])[1][:, BOX_ORDER[: 2**dim]]]
    x = x - x[:, :1]
    tolerance = 1e-9 * np.linalg.norm(x[:, -1], axis=1) + 16 * round_off(data.points, data.cells)
    edges = x[:, 2 ** np.arange(dim)]
    bits = (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1
    gap = np.abs(x - bits @ edges).max(axis=(1, 2))
    i, j = np.triu_indices(dim, 1)
    lengths = np.linalg.norm(edges, axis=2)
    skew = np.abs(np.sum(edges[:, i] * edges[:, j], axis=2))
    square = skew <= tolerance[:, None] * np.maximum(lengths[:, i], lengths[:, j])
    return bool(np.all(gap <= tolerance) and np.all(square))

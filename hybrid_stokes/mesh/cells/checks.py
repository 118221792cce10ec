"""Refusals of cells that no scheme can use, each by the cell's number."""

import numpy as np

from ...support.arrays import Array, Ragged, chunks
from .data import MeshData
from .outward_faces import dot, shell_of
from .point_set_keys import row_keys
from .shapes import diameters, refuse_cells, round_off


def check_coordinates(data: MeshData) -> None:
    """Refuse cells whose corners are missing from the points, or are not finite."""
    count = len(data.points)
    corners, cell = data.cells.values, data.cells.row_of_value
    refuse_cells(
        data,
        cell[(corners < 0) | (corners >= count)],
        f"has a vertex index out of range: the mesh has {count} points, counted from 0.",
    )
    # Beyond this, the products in a volume overflow.
    finite = np.all(np.abs(data.points) < 1e50, axis=1)
    refuse_cells(
        data, cell[~finite[corners]], "has a coordinate that is NaN, infinite or over 1e50."
    )


def check_cells(data: MeshData) -> None:
    """Refuse cells that are flat, cross themselves, or overlap a neighbour."""
    dim = data.points.shape[1]
    refuse_cells(data, _repeating(data.cells), "lists a vertex twice. List each corner once.")
    h, noise = diameters(data.points, data.cells), 4 * round_off(data.points, data.cells)
    if dim == 2:
        crossing = _crossing(data, 1e-14 * h + noise)
        refuse_cells(data, crossing, "crosses itself. List its corners in order round it.")
    shell = shell_of(data)
    area = np.sqrt(dot(shell.normal, shell.normal))
    surface = np.bincount(shell.cell, area, minlength=len(h))
    flat = np.flatnonzero(shell.volume <= 1e-14 * h**dim + noise * surface / 2)
    refuse_cells(data, flat, "has zero volume. Remove it, or check the order of its corners.")
    refuse_cells(
        data,
        shell.cell[area == 0],
        "has a face of zero size. Merge the corners that coincide, or check their order.",
    )
    _check_neighbours(data, row_keys(shell.loops), shell.cell, shell.normal)


def _repeating(rows: Ragged) -> Array:
    """The rows that hold a value twice."""
    found = [
        which[np.any(np.diff(np.sort(table, axis=1), axis=1) == 0, axis=1)]
        for which, table in rows.tables()
    ]
    return np.concatenate([np.zeros(0, dtype=np.int64), *found])


def _crossing(data: MeshData, tolerance: Array) -> Array:
    """The polygons in which two edges cross."""
    crossed = np.zeros(len(data.cells), dtype=bool)
    for rows, table in data.cells.tables():
        n = table.shape[1]
        for part in chunks(len(rows) if n > 3 else 0, 2**18 // n**2):
            x = data.points[table[part]]
            edge = np.roll(x, -1, axis=1) - x
            # left[c, i, j]: twice the area between edge i and corner j
            left = dot(edge[:, :, None, ::-1] * [-1, 1], x[:, None] - x[:, :, None])
            margin = tolerance[rows[part], None] * np.sqrt(dot(edge, edge))
            side = np.sign(left) * (np.abs(left) > margin[:, :, None])
            straddles = side * np.roll(side, -1, axis=2) < 0
            crossed[rows[part]] = np.any(straddles & straddles.swapaxes(1, 2), axis=(1, 2))
    return np.flatnonzero(crossed)


def _check_neighbours(data: MeshData, keys: Array, cell: Array, normal: Array) -> None:
    """Each face has at most two cells, and these lie on opposite sides of it."""
    order = np.argsort(keys, kind="stable")
    keys, cell, normal = keys[order], cell[order], normal[order]
    for i in np.flatnonzero(keys[2:] == keys[:-2])[:1]:
        first, second = data.numbers[cell[i : i + 2]]
        refuse_cells(
            data,
            cell[i + 2 : i + 3],
            f"has a face that cells {first} and {second} share already. "
            "A face belongs to at most two cells: remove duplicates.",
        )
    pairs = np.flatnonzero(keys[1:] == keys[:-1])
    for i in pairs[dot(normal[pairs], normal[pairs + 1]) > 0][:1]:
        refuse_cells(
            data,
            cell[i + 1 : i + 2],
            f"overlaps cell {data.numbers[cell[i]]}: both lie on one side of the face that they "
            "share. Remove the duplicate, or untangle the mesh.",
        )

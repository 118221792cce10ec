"""Faces that a file gives as sides of its cells, and which faces lie on the boundary."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...support.arrays import Array
from ..cells.data import Kind, MeshData
from ..cells.point_set_keys import row_keys
from ..cells.shapes import faces_of
from .elements import LINE, Elements, Tagged, damaged

# For each shape, a word for each of its sides in the format's order, which lists its corners.
type SideTable = Mapping[int, str]

EDGES: SideTable = {Kind.TRIANGLE: "01 12 20", Kind.QUADRILATERAL: "01 12 23 30"}
_SHAPES = {2: LINE, 3: Kind.TRIANGLE, 4: Kind.QUADRILATERAL}


def sides_of(elements: Elements, rows: Array, sides: Array, table: SideTable) -> Elements:
    """Side sides[i], counted from 1, of the element rows[i]."""
    parts = []
    for shape, side in np.unique(np.column_stack([elements.shapes[rows], sides]), axis=0).tolist():
        chosen = rows[(elements.shapes[rows] == shape) & (sides == side)]
        words = table.get(shape, "").split()
        if not 1 <= side <= len(words):
            raise damaged(f"element {elements.numbers[chosen[0]]} has no side {side}")
        corners = elements.corners(chosen).values.reshape(len(chosen), -1)
        face = corners[:, list(map(int, words[side - 1]))]
        parts.append(Elements.from_table(face, _SHAPES[face.shape[1]], elements.numbers[chosen]))
    return Elements.join(parts)


def with_faces(
    elements: Elements, groups: Sequence[tuple[str, int | None, Elements]]
) -> tuple[Elements, list[Tagged]]:
    """The elements followed by the faces of these groups, and each group's rows."""
    tagged, first = [], len(elements)
    for name, number, faces in groups:
        tagged.append((name, number, first + np.arange(len(faces))))
        first += len(faces)
    return Elements.join([elements, *(faces for _, _, faces in groups)]), tagged


def face_keys(elements: Elements) -> Array:
    """The key of each element's corners."""
    return row_keys(elements.corners(np.arange(len(elements))))


def inner_keys(elements: Elements) -> Array:
    """The keys of the faces that lie between two of the cells, which are no polyhedra."""
    dim = elements.top_dimension
    rows = np.flatnonzero(elements.dimensions == dim)
    cells = MeshData(np.zeros((0, dim)), elements.corners(rows), elements.shapes[rows], rows)

    keys, cells_beside = np.unique(row_keys(faces_of(cells)[0]), return_counts=True)
    return keys[cells_beside > 1]


def without_filler(elements: Elements, groups: list[Tagged]) -> tuple[list[Tagged], list[str]]:
    """Where a file gives every face a value, the one on most inner faces marks none of them."""
    dim, dimensions = elements.top_dimension, elements.dimensions
    faces = np.flatnonzero(dimensions == dim - 1)
    if dim < 2 or 2 * len(faces) <= (dim + 1) * np.sum(dimensions == dim):
        return groups, []
    between, inner = inner_keys(elements), np.zeros(len(elements), dtype=bool)
    keys = face_keys(elements.take(faces))
    inner[faces] = np.isin(keys, between)
    counts = [inner[rows].sum() for _, _, rows in groups]
    if 2 * max(counts, default=0) <= len(between) or not np.isin(between, keys).all():
        return groups, []
    index = int(np.argmax(counts))
    name, number, rows = groups[index]
    rest = [(name, number, rows[~inner[rows]])] if not inner[rows].all() else []
    note = (
        f"The file gives every face a value, and most inner faces have {name or number}, "
        "so inside the domain that value is taken to mark nothing."
    )
    return [*groups[:index], *rest, *groups[index + 1 :]], [note] if number != 0 else []

"""What the formats share: elements of any dimension, sorted into cells and their groups."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array, Ragged, ranges
from ...support.errors import InputError
from ..cells.data import CellGroup, FaceGroup, Kind, MeshData
from ..cells.group_names import by_number
from ..cells.point_set_keys import find
from ..curved.from_nodes import UNUSED_NODES, HighOrderCells, curved_faces
from .node_orders import NodeOrder

POINT, LINE = 1, 3  # VTK's numbers, like those of Kind
PERIODIC = "The mesh's periodic links are used only if you make a boundary periodic."
# Why a group is no boundary.
ONLY_POINTS = "it holds only points, and a boundary needs faces"
_ONLY_LINES = "it holds only lines or points, and a boundary in 3D needs faces"
_EMPTY = "it is empty"

# The dimension and the number of corners of each shape; 0 where every node is a corner.
SHAPES: dict[int, tuple[int, int]] = {
    POINT: (0, 0),
    LINE: (1, 2),
    Kind.TRIANGLE: (2, 3),
    Kind.QUADRILATERAL: (2, 4),
    Kind.POLYGON: (2, 0),
    Kind.TETRAHEDRON: (3, 4),
    Kind.PYRAMID: (3, 5),
    Kind.PRISM: (3, 6),
    Kind.HEXAHEDRON: (3, 8),
    Kind.POLYHEDRON: (3, 0),
}
_DIMENSION, _CORNERS = np.array([SHAPES.get(shape, (0, 0)) for shape in range(max(SHAPES) + 1)]).T
# By dimension: the shapes of first and second order, and their counts of nodes.
_BY_NODES: dict[int, dict[int, tuple[int, ...]]] = {
    1: {LINE: (2, 3)},
    2: {Kind.TRIANGLE: (3, 6, 7), Kind.QUADRILATERAL: (4, 8, 9)},
    3: {
        Kind.TETRAHEDRON: (4, 10),
        Kind.PYRAMID: (5, 13),
        Kind.PRISM: (6, 12, 15, 18),
        Kind.HEXAHEDRON: (8, 20, 27),
    },
}

# A group's name (empty if it has only a number), its number, and its rows of the elements.
type Tagged = tuple[str, int | None, Array]


def damaged(cause: str) -> InputError:
    """The refusal of a file that breaks the rules of its format."""
    return InputError(f"{cause}. The file is damaged or cut short: save or copy it again.")


@dataclass(frozen=True)
class Elements:
    """The points, lines, faces and cells of a file."""

    nodes: Ragged  # corners first
    shapes: Array  # (elements,) keys of SHAPES
    numbers: Array  # (elements,) what the user calls them
    types: Array | None = (
        None  # (elements,) the format's codes, where the order of nodes needs them
    )

    @classmethod
    def from_table(cls, table: Array, shape: int, numbers: Array, code: int = 0) -> "Elements":
        shapes, types = (np.full(len(table), value) for value in (shape, code))
        return cls(Ragged.from_table(table), shapes, numbers, types)

    @classmethod
    def join(cls, parts: list["Elements"]) -> "Elements":
        none = np.zeros(0, dtype=np.int64)
        return cls(
            Ragged.join([part.nodes for part in parts]),
            np.concatenate([none, *(part.shapes for part in parts)]),
            np.concatenate([none, *(part.numbers for part in parts)]),
            np.concatenate([none, *(part.codes for part in parts)]),
        )

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def codes(self) -> Array:
        return np.zeros_like(self.shapes) if self.types is None else self.types

    @property
    def dimensions(self) -> Array:
        return _DIMENSION[self.shapes]

    @property
    def top_dimension(self) -> int:
        return int(self.dimensions.max(initial=0))

    def take(self, rows: Array) -> "Elements":
        return Elements(
            self.nodes.take(rows), self.shapes[rows], self.numbers[rows], self.codes[rows]
        )

    def corners(self, rows: Array) -> Ragged:
        """These elements without the nodes that only bend them."""
        starts = self.nodes.offsets[rows]
        given, fixed = self.nodes.offsets[rows + 1] - starts, _CORNERS[self.shapes[rows]]
        short = given < np.where(fixed > 0, fixed, 3)
        if short.any():
            raise damaged(f"element {self.numbers[rows[short.argmax()]]} has too few points")
        counts = np.where(fixed > 0, fixed, given)
        return Ragged.from_counts(self.nodes.values[ranges(starts, counts)], counts)


def rows_by_value(rows: Array, values: Array) -> dict[int, Array]:
    """The rows that carry each of the values, one value to a row."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(rows[order], starts)[1:], strict=True))


def shapes_by_nodes(dim: int, counts: Array) -> Array:
    """The shapes of elements of one dimension that have so many nodes."""
    shapes = np.zeros(len(counts), dtype=np.int64)
    for shape, sizes in _BY_NODES[dim].items():
        shapes[np.isin(counts, sizes)] = shape
    if not shapes.all():
        raise InputError(
            f"{dim}D elements of {counts[shapes.argmin()]} nodes are not read. "
            "Mesh with cells of first or second order."
        )
    return shapes


def rows_of_numbers(numbers: Array, wanted: Array, what: str) -> Array:
    """Where each wanted node or element stands among the file's `numbers`."""
    rows = find(wanted, numbers)
    if (rows < 0).any():
        raise damaged(f"the file uses {what} {wanted[rows.argmin()]}, but does not define it")
    return rows


def assemble(
    points: Array,
    elements: Elements,
    groups: Iterable[Tagged] = (),
    notes: Iterable[str] = (),
    left_out: Mapping[str, str] | None = None,
    order: NodeOrder | None = None,
) -> MeshData:
    """The elements of the top dimension as cells, with the groups of these and of their faces.

    `left_out` says, by name, why other groups of the file could not be taken. `order` says where
    the nodes of high-order cells lie.
    """
    dim, dimensions = elements.top_dimension, elements.dimensions
    if dim < 2:
        raise InputError("the file holds no cells. Mesh the surface (2D) or the volume (3D).")
    check_points(points, elements.nodes)
    rows = np.flatnonzero(dimensions == dim)
    cells = elements.corners(rows)
    high, unused = _high_order(elements, rows[cells.counts < elements.nodes.counts[rows]], order)
    groups = list(groups)
    faces, regions = (_merged(groups, dimensions == d) for d in (dim - 1, dim))
    used = {name for name, _, at in groups if (dimensions[at] >= dim - 1).any()} - {""}
    reasons = {
        name or str(number): _EMPTY if not len(at) else ONLY_POINTS if dim == 2 else _ONLY_LINES
        for name, number, at in groups
        if name not in used and not (dimensions[at] >= dim - 1).any()
    } | dict(left_out or {})
    boundaries = {name for name, _, _ in faces}
    data = MeshData(
        left_out={name: why for name, why in reasons.items() if name not in boundaries},
        points=np.ascontiguousarray(points, dtype=np.float64),
        cells=cells,
        kinds=elements.shapes[rows],
        numbers=elements.numbers[rows],
        groups=tuple(FaceGroup(name, number, elements.corners(at)) for name, number, at in faces),
        regions=tuple(CellGroup(name, n, np.searchsorted(rows, at)) for name, n, at in regions),
        notes=tuple(dict.fromkeys([*unused, *notes])),
    )
    return replace(data, curved=curved_faces(data, high))


def _high_order(
    elements: Elements, rows: Array, order: NodeOrder | None
) -> tuple[list[HighOrderCells], list[str]]:
    """These cells type by type, and a note if the order of some type's nodes is unknown."""
    parts, notes = [], []
    types = np.column_stack([elements.shapes, elements.codes, elements.nodes.counts])[rows]
    for shape, code, count in np.unique(types, axis=0).tolist():
        if (reference := order and order(Kind(shape), code, count)) is None:
            notes = [UNUSED_NODES]
        else:
            alike = rows[(types == (shape, code, count)).all(axis=1)]
            nodes = elements.nodes.take(alike).values.reshape(-1, count)
            parts.append(HighOrderCells(Kind(shape), reference, nodes))
    return parts, notes


def check_points(points: Array, nodes: Ragged) -> None:
    """Refuse coordinates that are no numbers, and nodes that are no rows of `points`."""
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise damaged("the points do not have two or three coordinates")
    if not np.isfinite(points).all():
        raise damaged("a coordinate is infinite or not a number")
    if ((nodes.values < 0) | (nodes.values >= len(points))).any():
        raise damaged(f"an element uses a point that is not among the file's {len(points)}")


def _merged(groups: list[Tagged], wanted: Array) -> list[Tagged]:
    """The groups' wanted elements. Groups of one name are one group, which then has no number."""
    groups = [(name, number, at[wanted[at]]) for name, number, at in groups if wanted[at].any()]
    names = {name for name, _, _ in groups}
    by_name: dict[str, list[Tagged]] = {}
    for group in groups:
        by_name.setdefault(group[0] or by_number(group[1], names), []).append(group)
    return [
        (
            name,
            alike[0][1] if len({number for _, number, _ in alike}) == 1 else None,
            np.unique(np.concatenate([rows for _, _, rows in alike])),
        )
        for name, alike in by_name.items()
    ]

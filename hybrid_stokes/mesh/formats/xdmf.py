"""XDMF files as DOLFINx and meshio write them, with their data inline or in HDF5."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Array, Ragged, ranges
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from ..cells.point_set_keys import find, row_keys
from .cell_arrays import tagged, whole_or_unmarked
from .elements import LINE, POINT, Elements, Tagged, assemble, damaged
from .files import child, contents, parse_xml, whole_number
from .hdf5 import read_dataset
from .node_orders import vtk_lagrange, vtk_quadratic
from .sides import without_filler
from .streams import integers, parse_numbers

_SHAPES = {  # by the name's first letters, as in Tri_6 and Triangle_6; and the nodes if linear
    "polyvertex": (POINT, 1),
    "polyline": (LINE, 2),
    "edge": (LINE, 2),
    "polygon": (Kind.POLYGON, 0),
    "tri": (Kind.TRIANGLE, 3),
    "quad": (Kind.QUADRILATERAL, 4),
    "tet": (Kind.TETRAHEDRON, 4),
    "pyramid": (Kind.PYRAMID, 5),
    "wedge": (Kind.PRISM, 6),
    "hex": (Kind.HEXAHEDRON, 8),
}
# fmt: off
_MIXED = {  # the shape and its nodes; 0 where the count follows the code
    1: (POINT, 0), 2: (LINE, 0), 3: (Kind.POLYGON, 0), 4: (Kind.TRIANGLE, 3),
    5: (Kind.QUADRILATERAL, 4), 6: (Kind.TETRAHEDRON, 4), 7: (Kind.PYRAMID, 5), 8: (Kind.PRISM, 6),
    9: (Kind.HEXAHEDRON, 8), 34: (LINE, 3), 35: (Kind.QUADRILATERAL, 9), 36: (Kind.TRIANGLE, 6),
    37: (Kind.QUADRILATERAL, 8), 38: (Kind.TETRAHEDRON, 10), 39: (Kind.PYRAMID, 13),
    40: (Kind.PRISM, 15), 41: (Kind.PRISM, 18), 48: (Kind.HEXAHEDRON, 20),
    49: (Kind.HEXAHEDRON, 24), 50: (Kind.HEXAHEDRON, 27),
}
# fmt: on
_LONGEST_CHAIN = 10  # of references, which may form a circle


@dataclass(frozen=True)
class _Grid:
    """A <Grid> with a topology of its own."""

    element: Element
    folder: Path
    document: Element  # it holds the root, so that paths from the top can be found

    @property
    def has_points(self) -> bool:
        return self.element.find("Geometry") is not None

    def points(self) -> Array:
        geometry = self._child(self.element, "Geometry")
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ"):
            raise InputError(f"the geometry type {kind[:40]!r} is not read. Save it as XYZ.")
        return _table(self._data(geometry), len(kind), "<Geometry>")

    def elements(self) -> Elements:
        topology = self._child(self.element, "Topology")
        kind = topology.get("TopologyType", topology.get("Type", "")).lower()
        values = integers(self._data(topology), "<Topology>")
        if kind == "mixed":
            return _mixed(values.ravel())
        shape, nodes = next((_SHAPES[s] for s in _SHAPES if kind.startswith(s)), (None, 0))
        if shape is None:
            raise InputError(f"the topology type {kind[:40]!r} is not read. Save the mesh as .vtu.")
        if values.ndim != 2:
            given = re.search(r"\d{1,4}$", topology.get("NodesPerElement", kind))
            values = _table(values, int(given[0]) if given else nodes, "<Topology>")
        return Elements.from_table(values, shape, np.arange(len(values)))

    def cell_arrays(self, count: int) -> dict[str, Array]:
        """The attributes that give each element a whole number; DOLFINx declares no type."""
        arrays = {}
        for attribute in self.element.iterfind("Attribute[@Center='Cell']"):
            values = self._data(attribute).ravel()
            if len(values) == count and (marks := whole_or_unmarked(values)) is not None:
                arrays[attribute.get("Name", "")] = marks
        return arrays

    def names(self) -> dict[tuple[int, int], str]:
        """The names of tags by dimension and number, as meshio once wrote Gmsh's."""
        texts = (item.text or "" for item in self.element.iterfind("Information"))
        return {
            (whole_number(entry, "dim"), int(entry.text or "")): entry.get("key", "")
            for text in texts
            if "<map " in text
            for entry in parse_xml(text.encode()).iter("map")
            if re.fullmatch(r"\s*\d{1,18}\s*", entry.text or "")
        }

    def _child(self, parent: Element, tag: str) -> Element:
        """A child, or the element elsewhere in the file that it refers to."""
        found = child(parent, tag)
        for _ in range(_LONGEST_CHAIN):
            if (reference := found.get("Reference")) is None:
                return found
            path = (found.text or "" if reference == "XML" else reference).strip()
            try:
                target = self.document.find(f".{path}") if path.startswith("/") else None
            except (SyntaxError, KeyError, TypeError):
                target = None
            if target is None:
                break
            found = target
        raise InputError(f"the reference of a <{tag}> cannot be followed. Write its data in place.")

    def _data(self, parent: Element) -> Array:
        item, where = self._child(parent, "DataItem"), f"<{parent.tag}>"
        if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
            raise InputError(f"data of the type {kind[:40]!r} is not read. Save the mesh as .vtu.")
        sizes = item.get("Dimensions", "").split()
        if not 0 < len(sizes) < 4 or not all(n.isdecimal() and len(n) < 13 for n in sizes):
            raise damaged(f"the data of {where} has no proper Dimensions")
        shape, storage, text = [int(n) for n in sizes], item.get("Format", "XML"), item.text or ""
        if storage == "XML":
            values = parse_numbers(text, where)
        elif storage == "HDF":
            file, _, name = text.strip().rpartition(":")
            values = read_dataset(self.folder / file, name, math.prod(shape))
        else:
            raise InputError(f"data in the format {storage[:40]!r} is not read. Use HDF or XML.")
        if len(values) != math.prod(shape):
            raise damaged(f"{where} has {len(values)} values instead of {math.prod(shape)}")
        return values.reshape(shape) if len(values) else values


def read(path: Path, raw: bytes) -> MeshData:
    grids, notes = _grids(path, raw), []
    if not grids or not grids[0].has_points:
        raise InputError("the file holds no mesh. In DOLFINx, call write_mesh before the rest.")
    mesh, *others = grids
    points, parts = mesh.points(), [(mesh, mesh.elements())]
    dim = parts[0][1].top_dimension
    for grid in others:
        elements = grid.elements()
        if grid.has_points and not np.array_equal(grid.points(), points):
            notes.append("The file holds several meshes; the first is used.")
            break
        if elements.top_dimension in (dim - 1, dim):
            parts.append((grid, elements))

    companion = path.with_name(f"{path.stem}_facets{path.suffix}")
    if all(part.top_dimension == dim for _, part in parts[1:]) and companion.is_file():
        parts += _companion(companion, points, dim)
        notes.append(f"The boundary groups come from {companion.name!r}.")
    elements, groups, more = _joined(parts, dim)
    groups, filler = without_filler(elements, groups)
    return assemble(points, elements, groups, notes + more + filler, order=_node_order)


def _node_order(kind: Kind, _type: int, count: int) -> Array | None:
    """DOLFINx writes VTK's order. XDMF has its own for hexahedra above the second order."""
    return (vtk_quadratic if kind == Kind.HEXAHEDRON else vtk_lagrange)(kind, count)


def _grids(path: Path, raw: bytes) -> list[_Grid]:
    document = Element("document")
    document.append(parse_xml(raw))
    grids = (grid for grid in document.iter("Grid") if grid.find("Topology") is not None)
    return [_Grid(grid, path.parent, document) for grid in grids]


def _companion(path: Path, points: Array, dim: int) -> list[tuple[_Grid, Elements]]:
    try:
        grids = _grids(path, contents(path, "the file"))
        if any(grid.has_points and not np.array_equal(grid.points(), points) for grid in grids):
            raise InputError("its points are not those of the mesh. Write both from one mesh.")
        parts = [(grid, grid.elements()) for grid in grids]
    except InputError as error:
        raise InputError(f"in its facet file {path.name!r}: {error}") from None
    return [(grid, elements) for grid, elements in parts if elements.top_dimension == dim - 1]


def _joined(
    parts: list[tuple[_Grid, Elements]], dim: int
) -> tuple[Elements, list[Tagged], list[str]]:
    """The first grid's cells and all grids' faces, with their groups and the notes on these.

    A later grid tags cells by listing them again. A tag that several grids use is told apart by
    the grid's name.
    """
    elements = Elements.join([part for _, part in parts])
    cells = np.flatnonzero(elements.dimensions == dim)
    own, again = np.split(cells, [np.searchsorted(cells, len(parts[0][1]))])
    match = find(row_keys(elements.corners(again)), row_keys(elements.corners(own)))
    kept = np.setdiff1d(np.arange(len(elements)), again, assume_unique=True)
    new_row = np.searchsorted(kept, np.arange(len(elements)))
    new_row[again] = np.where(match < 0, -1, own[match])

    found: list[tuple[str, int | None, Array]] = []
    notes: list[str] = []
    first = 0
    for grid, part in parts:
        name, rows = grid.element.get("Name", ""), new_row[first : first + len(part)]
        first += len(part)
        if (rows < 0).any():
            notes.append(f"The grid {name!r} has cells that the first grid lacks, and is left out.")
            continue
        groups, guesses = tagged(part, grid.cell_arrays(len(part)), dim)
        found += [(name, tag, rows[at]) for _, tag, at in groups]
        notes += guesses
    elements = elements.take(kept)
    dimensions = elements.dimensions
    uses = Counter((dimensions[rows[0]], tag) for _, tag, rows in found)
    names = {key: name for grid, _ in parts for key, name in grid.names().items()}
    groups = [
        (names.get(key, ""), tag, rows) if uses[key] == 1 else (f"{name}_{tag}", None, rows)
        for name, tag, rows in found
        for key in [(dimensions[rows[0]], tag or 0)]
    ]
    return elements, groups, notes


def _table(values: Array, width: int, where: str) -> Array:
    if not width or values.size % width or (values.ndim == 2 and values.shape[1] != width):
        raise damaged(f"the data of {where} does not fit its type")
    return values.reshape(-1, width)


def _mixed(values: Array) -> Elements:
    """Each element is a code, for some shapes a count, and its nodes."""
    view, heads, at = values.data, [], 0
    while at < len(view):
        if view[at] not in _MIXED:
            raise InputError(f"XDMF's cell type {view[at]} is not read. Save the mesh as .vtu.")
        shape, nodes = _MIXED[view[at]]
        at += 1
        if not nodes and at < len(view):
            nodes, at = view[at], at + 1
        if not 0 < nodes <= len(view) - at:
            raise damaged("the mixed <Topology> ends early")
        heads.append((shape, at, nodes))
        at += nodes
    shapes, starts, counts = np.array(heads, dtype=np.int64).reshape(-1, 3).T
    rows = Ragged.from_counts(values[ranges(starts, counts)], counts)
    return Elements(rows, shapes, np.arange(len(shapes)))

"""The XML meshes of legacy DOLFIN, with the markers inside them or in files beside them."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from .cell_arrays import UNMARKED, tagged, whole_or_unmarked
from .elements import LINE, Elements, assemble, damaged
from .files import child, contents, parse_xml, whole_number
from .sides import without_filler
from .streams import integers, parse_numbers

_SHAPES = {
    "triangle": (2, Kind.TRIANGLE, LINE),
    "tetrahedron": (3, Kind.TETRAHEDRON, Kind.TRIANGLE),
}
_NAME = re.compile(r"(.*?)(\.xml)?(\.gz)?", re.IGNORECASE | re.DOTALL)
_MARKERS = re.compile(rb"<mesh_?function|<mesh_value_collection")


def read(path: Path, raw: bytes) -> MeshData:
    mesh = parse_xml(raw).find("mesh")
    if mesh is None:
        raise InputError("this XML file holds no DOLFIN mesh. Give the file with the <mesh> in it.")
    kind = mesh.get("celltype", "")
    if kind not in _SHAPES:
        raise InputError(f"DOLFIN's cells of type {kind[:40]!r} are not read. Save them as XDMF.")
    dim, shape, face_shape = _SHAPES[kind]
    points = _indexed(child(mesh, "vertices"), list("xyz"[: whole_number(mesh, "dim")]))
    corners = _indexed(child(mesh, "cells"), [f"v{i}" for i in range(dim + 1)])
    cells = np.sort(integers(corners, "<cells>"), axis=1)
    facets = _Facets(cells)
    elements = Elements.join(
        [
            Elements.from_table(cells, shape, np.arange(len(cells))),
            Elements.from_table(facets.corners, face_shape, np.arange(len(facets.corners))),
        ]
    )
    arrays, notes = {}, []
    inside = [(f"domains {c.get('dim')}", c) for c in mesh.iterfind("domains/*")]
    for name, markers in [*inside, *_beside(path)]:
        if (values := _values(markers, facets, dim)) is None:
            notes.append(f"The markers in {name!r} are not those of this mesh's faces or cells.")
        else:
            arrays[name] = values
    groups, guesses = tagged(elements, arrays, dim)
    groups, more = without_filler(elements, groups)
    return assemble(points, elements, groups, notes + guesses + more)


def _table(parent: Element, keys: list[str]) -> Array:
    """(children, keys): these attributes of each child."""
    where = f"<{parent.tag}>"
    values = parse_numbers(" ".join(item.get(key, "") for item in parent for key in keys), where)
    if len(values) != len(parent) * len(keys):
        raise damaged(f"an entry of {where} lacks a number")
    return values.reshape(len(parent), len(keys))


def _indexed(parent: Element, keys: list[str]) -> Array:
    """The same, in the order of the children's indices."""
    table = _table(parent, ["index", *keys])
    order = np.argsort(table[:, 0])
    if len(table) != whole_number(parent, "size") or (table[order, 0] != range(len(table))).any():
        raise damaged(f"<{parent.tag}> does not hold each of the entries that it announces")
    return table[order, 1:]


class _Facets:
    """The facets of simplices, in the order of their sorted corners. Facet i faces corner i."""

    def __init__(self, cells: Array) -> None:
        size = cells.shape[1]
        sides = np.stack([np.delete(cells, i, axis=1) for i in range(size)], axis=1)
        self.corners, first, which, beside = np.unique(
            sides.reshape(-1, size - 1), True, True, True, axis=0
        )
        self.of_cell: Array = which.reshape(cells.shape)
        self._as_met, self._inner = np.argsort(np.argsort(first)), beside > 1

    def ordered(self, values: Array) -> Array:
        """Values in DOLFIN's order of facets, which the file does not state, put into ours.

        Later versions sort the facets, and earlier ones count them as the cells bring them up.
        The right order is the one that leaves the inner facets most alike.
        """

        def alike(candidate: Array) -> int:
            return int(np.unique(candidate[self._inner], return_counts=True)[1].max(initial=0))

        return max(values, values[self._as_met], key=alike)


def _beside(path: Path) -> Iterator[tuple[str, Element]]:
    """The markers in the files NAME_*.xml, but for those that belong to a mesh of a longer name."""
    stems = {
        file: match[1]
        for file in sorted(path.parent.iterdir())
        if (match := _NAME.fullmatch(file.name)) and match[2] and file.is_file()
    }
    own = stems.get(path, path.stem)
    near = {file: stem for file, stem in stems.items() if stem.startswith(f"{own}_")}
    for file, stem in near.items():
        if any(stem.startswith(f"{other}_") for other in near.values()):
            continue
        try:
            raw = contents(file, "the file") if file.stat().st_size else b""
            if _MARKERS.search(raw[:1000]):
                yield file.name, child(parse_xml(raw), "*")
        except InputError as error:
            raise InputError(f"in the file {file.name!r} beside it: {error}") from None


def _values(markers: Element, facets: _Facets, dim: int) -> Array | None:
    """A value for each cell and then each facet, or None if the markers fit neither."""
    markers = next(markers.iter("mesh_value_collection"), markers)
    if markers.get("type") == "bool" or whole_number(markers, "dim") not in (dim - 1, dim):
        return None
    on_cells, cells = whole_number(markers, "dim") == dim, len(facets.of_cell)
    result = np.full(cells + len(facets.corners), UNMARKED)
    target = result[:cells] if on_cells else result[cells:]
    if markers.tag == "mesh_value_collection":
        table = _table(markers, ["cell_index", "local_entity", "value"])
        cell, side = integers(table[:, :2], "<mesh_value_collection>").T
        values = whole_or_unmarked(table[:, 2])
        if values is None or ((cell < 0) | (cell >= cells) | (side < 0) | (side > dim)).any():
            return None
        target[cell if on_cells else facets.of_cell[cell, side]] = values
    else:
        values = whole_or_unmarked(_indexed(markers, ["value"])[:, 0])
        if values is None or len(values) != len(target):
            return None
        target[:] = values if on_cells else facets.ordered(values)
    return result

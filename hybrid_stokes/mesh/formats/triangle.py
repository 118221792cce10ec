"""The meshes of Triangle and TetGen: a .node file, an .ele file, and a file of marked faces."""

import re
from pathlib import Path

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.text import decode
from ..cells.data import Kind, MeshData
from .cell_arrays import UNMARKED, tagged, whole_or_unmarked
from .elements import LINE, Elements, assemble, damaged, rows_of_numbers, shapes_by_nodes
from .files import contents
from .lines import Lines
from .sides import without_filler


def read(path: Path) -> MeshData:
    nodes, (dim,) = _records(_lines(path.with_suffix(".node")), 1)
    if dim not in (2, 3):
        raise damaged(f"the .node file gives {dim} as its dimension")
    cells, (size, attributes) = _records(_lines(path.with_suffix(".ele")), 2)
    shapes = shapes_by_nodes(dim, np.full(len(cells), size))
    parts = [Elements(cells.runs(1, size), shapes, cells.column(0))]
    marks = [_marks(cells, size + attributes if attributes > 0 else None)]
    notes = []
    if faces := _faces(path, dim):
        lines, marked = faces
        shape = LINE if dim == 2 else Kind.TRIANGLE
        parts.append(Elements(lines.runs(1, dim), np.full(len(lines), shape), lines.column(0)))
        # TetGen's faces of second order have three more nodes before the marker.
        marks.append(_marks(lines, (7 if size == 10 else dim + 1) if marked else None))
    else:
        beside, flag = (".edge", "-e") if dim == 2 else (".face", "-f")
        notes.append(
            f"The mesh has no boundary groups, since no {beside} file lies beside it. "
            f"The mesher writes one with the switch {flag}."
        )
    given = Elements.join(parts)
    rows = rows_of_numbers(nodes.column(0), given.nodes.values, "node")
    elements = Elements(Ragged(rows, given.nodes.offsets), given.shapes, given.numbers)
    groups, _ = tagged(elements, {"marker": np.concatenate(marks)}, dim)
    groups, more = without_filler(elements, groups)
    return assemble(nodes.table(1, dim), elements, groups, notes + more)


def _lines(path: Path) -> Lines:
    text = decode(contents(path, f"its file {path.name!r}"))
    return Lines.parse(re.sub(r"#.*", "", text), repr(path.name))


def _records(lines: Lines, details: int, first: int = 0) -> tuple[Lines, list[int]]:
    """The lines that a head counts, and the numbers that follow the count in that head."""
    count, *rest = lines.part(first, 1).runs(0, 1 + details).values.tolist()
    return lines.part(first + 1, count), rest


def _faces(path: Path, dim: int) -> tuple[Lines, bool] | None:
    """The listed faces, and whether they have markers."""
    for suffix in (".edge", ".poly") if dim == 2 else (".face",):
        if path.with_suffix(suffix).is_file():
            lines = _lines(path.with_suffix(suffix))
            # A .poly file that lists vertices is Triangle's input, and not its output.
            if suffix == ".poly" and len(_records(lines, 0)[0]):
                continue
            records, (marked,) = _records(lines, 1, first=int(suffix == ".poly"))
            return records, marked > 0
    return None


def _marks(lines: Lines, place: int | None) -> Array:
    if place is None:
        return np.full(len(lines), UNMARKED)
    values = whole_or_unmarked(lines.table(place, 1)[:, 0])
    return np.full(len(lines), UNMARKED) if values is None else values

"""SimVascular's boundaries: each file mesh-surfaces/NAME.vtp beside a .vtu grid holds one."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ..cells.data import Kind
from .elements import LINE, Elements, check_points
from .files import child, contents, whole_number
from .vtu_arrays import CellArrays, Document

FOLDER = "mesh-surfaces"
_ELSEWHERE = f"its file in {FOLDER!r} does not fit this mesh, so export both together again"


def surfaces(
    grid: Path, points: Array, elements: Elements
) -> tuple[dict[str, Elements], dict[str, str]]:
    """The faces of each boundary, on the grid's points; and why other files give none."""
    files = sorted(grid.parent.glob(f"{FOLDER}/[!.]*.vtp", case_sensitive=False))
    if not files:
        return {}, {}
    from scipy.spatial import KDTree

    dim, tree = elements.top_dimension, KDTree(points)
    is_corner = np.zeros(len(points), dtype=bool)
    is_corner[elements.corners(np.flatnonzero(elements.dimensions == dim)).values] = True
    tolerance = 1e-5 * np.abs(points).max()  # either file may hold as few as six digits

    def faces_in(x: Array, ids: Array, loops: Ragged) -> Elements | None:
        # GlobalNodeID counts the grid's points, or not, by version. It only settles ties.
        distance, rows = tree.query(x)
        stated = np.clip(ids - 1, 0, len(points) - 1)
        rows = np.where((points[stated] == points[rows]).all(axis=1), stated, rows)
        kept = is_corner[rows[loops.values]]  # faces of high order list their other nodes too
        counts = np.bincount(loops.row_of_value[kept], minlength=len(loops))
        wrong = counts < 3 if dim == 3 else counts != 2
        if (distance[loops.values] > tolerance).any() or wrong.any():
            return None
        corners = Ragged.from_counts(rows[loops.values[kept]], counts)
        shapes = np.full(len(counts), Kind.POLYGON if dim == 3 else LINE)
        return Elements(corners, shapes, np.arange(len(counts)))

    found, left_out = {}, {}
    for file in files:
        try:
            parts = [faces_in(*piece) for piece in _pieces(Document(contents(file, "the file")))]
        except InputError as error:
            raise InputError(f"in {FOLDER}/{file.name} beside it, {error}") from None
        if None in parts:
            left_out[file.stem] = _ELSEWHERE
        else:
            found[file.stem] = Elements.join([part for part in parts if part is not None])
    return found, left_out


def _pieces(document: Document) -> Iterator[tuple[Array, Array, Ragged]]:
    """The points, their GlobalNodeID or zeros, and the polygons or lines of each piece."""
    for piece in child(document.root, "PolyData").iterfind("Piece"):
        if whole_number(piece, "NumberOfStrips", "0"):
            raise InputError("triangle strips are not read. In ParaView, apply Triangulate.")
        lists = [
            CellArrays(document, child(piece, kind)).ragged("connectivity", "offsets", count)
            for kind in ("Lines", "Polys")
            if (count := whole_number(piece, f"NumberOf{kind}", "0"))
        ]
        if lists:
            x, loops = document.points(piece), Ragged.join(lists)
            check_points(x, loops)
            stored = piece.find("PointData/DataArray[@Name='GlobalNodeID']")
            ids = np.zeros(len(x)) if stored is None else document.array(stored, len(x))
            yield x, ids.astype(np.int64), loops

"""VTK's unstructured grids: .vtu files, and the .pvtu files that list several of them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Array, Ragged, offsets_of
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from ..cells.shapes import EPS
from . import simvascular
from .cell_arrays import tagged, whole_or_unmarked
from .elements import LINE, POINT, Elements, assemble, check_points, damaged
from .files import child, contents, whole_number
from .node_orders import vtk_lagrange, vtk_quadratic
from .polyhedra import with_polyhedra
from .sides import with_faces
from .streams import counted_rows
from .vtu_arrays import CellArrays, Document

_PIXEL, _VOXEL, _POLYLINE = 8, 11, 4
_WIDE_PRISMS = 15, 16
_TYPES_BY_SHAPE = {  # linear, then quadratic and cubic, then Lagrange and Bézier
    POINT: (0, 1, 2),
    LINE: (3, _POLYLINE, 21, 35, 68, 75),
    Kind.TRIANGLE: (5, 22, 34, 69, 76),
    Kind.QUADRILATERAL: (9, _PIXEL, 23, 28, 30, 70, 77),
    Kind.POLYGON: (7,),
    Kind.TETRAHEDRON: (10, 24, 71, 78),
    Kind.HEXAHEDRON: (12, _VOXEL, 25, 29, 33, 72, 79),
    Kind.PRISM: (13, 26, 31, 32, 73, 80),
    Kind.PYRAMID: (14, 27, 37, 74, 81),
    Kind.POLYHEDRON: (42,),
}
_SHAPE = {code: shape for shape, codes in _TYPES_BY_SHAPE.items() for code in codes}
_LINEAR_NODES = {3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5, _PIXEL: 4, _VOXEL: 8, _POLYLINE: 2}
_QUADRATIC, _LAGRANGE, _LAGRANGE_HEXAHEDRON = range(21, 38), range(68, 75), 72
_JOINED = (
    "The file gives some points several times, and these were joined. "
    "A wall of no thickness between such points is lost."
)
_DUPLICATE_CELL = 1  # a bit of vtkGhostType


@dataclass(frozen=True)
class _Piece:
    points: Array  # (points, 3)
    elements: Elements
    faces: Ragged
    cell_faces: Ragged  # a row for every element
    arrays: dict[str, Array]  # the integer cell arrays
    notes: tuple[str, ...] = ()


def read(path: Path, raw: bytes) -> MeshData:
    pieces = [
        _piece(document, element)
        for document in _documents(path, raw)
        for element in document.root.iterfind("UnstructuredGrid/Piece")
        if whole_number(element, "NumberOfCells")
    ]
    if not pieces:
        raise InputError("the file holds no cells. Save the mesh as an unstructured grid.")
    loose = _shares_no_points(pieces)
    whole = _joined(pieces, loose) if loose or len(pieces) > 1 else pieces[0]
    ghost = whole.arrays.get("vtkGhostType", np.zeros(len(whole.elements), dtype=np.int64))
    owned = np.flatnonzero(ghost & _DUPLICATE_CELL == 0)
    elements = whole.elements.take(owned)
    arrays = {name: values[owned] for name, values in whole.arrays.items()}
    dim, dimensions = elements.top_dimension, elements.dimensions
    groups, notes = tagged(elements, arrays, dim)
    surfaces, left_out = simvascular.surfaces(path, whole.points, elements)
    if surfaces:
        last = max([0, *(tag or 0 for _, tag, at in groups if dimensions[at[0]] < dim)])
        named = [(name, n, faces) for n, (name, faces) in enumerate(surfaces.items(), last + 1)]
        elements, more = with_faces(elements, named)
        groups += more
    mesh = assemble(whole.points, elements, groups, [*notes, *whole.notes], left_out, _node_order)
    if Kind.POLYHEDRON not in mesh.kinds:
        return mesh
    return with_polyhedra(mesh, whole.faces, whole.cell_faces.take(mesh.numbers))


def _node_order(kind: Kind, code: int, count: int) -> Array | None:
    """The points of a Bézier cell are no nodes: they lie off the wall."""
    if code in _LAGRANGE:
        return vtk_lagrange(kind, count)
    return vtk_quadratic(kind, count) if code in _QUADRATIC else None


def _documents(path: Path, raw: bytes) -> list[Document]:
    document = Document(raw)
    kind = document.root.get("type", "")
    if kind == "UnstructuredGrid":
        return [document]
    if kind != "PUnstructuredGrid":
        raise InputError(
            f"the file holds {kind[:40] or 'no VTK data'!r}, not an unstructured grid. "
            "In ParaView, apply Append Datasets and save the result as .vtu."
        )
    listed = document.root.iterfind("PUnstructuredGrid/Piece")
    names = dict.fromkeys(piece.get("Source", "") for piece in listed)
    return [Document(contents(path.parent / name, f"its piece {name!r}")) for name in names]


def _piece(document: Document, piece: Element) -> _Piece:
    count = whole_number(piece, "NumberOfCells")
    points = document.points(piece)
    cells = _Cells(document, child(piece, "Cells"))
    nodes, types = cells.ragged("connectivity", "offsets", count), cells.array("types", count)
    elements = _elements(nodes, types)
    version = re.findall(r"[0-9]{1,9}", document.root.get("version", ""))
    if list(map(int, version)) < [2, 1]:
        _swap_last_edges(elements.nodes, np.flatnonzero(types == _LAGRANGE_HEXAHEDRON))
    for given in piece.iterfind("CellData/DataArray[@Name='HigherOrderDegrees']"):
        degrees = document.array(given, 3 * count).reshape(-1, 3)
        uneven = (degrees != degrees[:, :1]) & (np.arange(3) < elements.dimensions[:, None])
        elements = replace(elements, types=np.where(uneven.any(axis=1), 0, types))
    faces, cell_faces = cells.faces(types == Kind.POLYHEDRON)
    check_points(points, Ragged.join([nodes, faces]))
    arrays = {
        array.get("Name", ""): _marks(document.array(array, count))
        for array in piece.iterfind("CellData/DataArray")
        if "Int" in array.get("type", "") and array.get("NumberOfComponents", "1") == "1"
    }
    return _Piece(points, elements, faces, cell_faces, arrays)


def _swap_last_edges(nodes: Ragged, rows: Array) -> None:
    """Before version 2.1 of the format, a Lagrange hexahedron's last two edges change places."""
    for count in np.unique(nodes.counts[rows]).tolist():
        inner = round(count ** (1 / 3)) - 2
        if (inner + 2) ** 3 == count:
            starts = nodes.offsets[rows[nodes.counts[rows] == count], None]
            places = starts + 8 + np.arange(10 * inner, 12 * inner)
            nodes.values[places] = nodes.values[np.roll(places, inner, axis=1)]


def _marks(values: Array) -> Array:
    marks = whole_or_unmarked(values.astype(np.float64))
    if marks is None:
        raise damaged("a cell array has another number where a whole one belongs")
    return marks


def _elements(nodes: Ragged, types: Array) -> Elements:
    shapes, values, counts = np.zeros_like(types), nodes.values.copy(), nodes.counts
    for code in np.unique(types).tolist():
        rows = np.flatnonzero(types == code)
        wrong = rows[counts[rows] != _LINEAR_NODES.get(code, counts[rows])]
        if code not in _SHAPE or (code == _POLYLINE and len(wrong)):
            cure = "In ParaView, apply Tetrahedralize"
            if code in _WIDE_PRISMS:  # that can make flat tetrahedra of them
                cure = "Apply VTK's vtkConvertToPolyhedra"
            raise InputError(
                f"cell {(wrong if len(wrong) else rows)[0]} has VTK type {code}, which is not "
                f"supported. {cure} and save the result."
            )
        if len(wrong):
            raise damaged(f"cell {wrong[0]}, of VTK type {code}, has {counts[wrong[0]]} points")
        shapes[rows] = _SHAPE[code]
        if code in (_PIXEL, _VOXEL):  # their points go row by row, not round the cell
            order = np.array([0, 1, 3, 2, 4, 5, 7, 6][: _LINEAR_NODES[code]])
            starts = nodes.offsets[rows, None]
            values[starts + np.arange(len(order))] = nodes.values[starts + order]
    return Elements(Ragged(values, nodes.offsets), shapes, np.arange(len(types)), types)


class _Cells(CellArrays):
    """Those of a <Cells> element."""

    def faces(self, is_polyhedron: Array) -> tuple[Ragged, Ragged]:
        """The faces' points, and the faces of each cell."""
        if not is_polyhedron.any():
            return Ragged.join([]), Ragged.from_table(np.zeros((len(is_polyhedron), 0)))
        if self.element.find("DataArray[@Name='faces']") is not None:
            return self._older_faces(is_polyhedron)
        faces = self.ragged("face_connectivity", "face_offsets")
        cell_faces = self.ragged("polyhedron_to_faces", "polyhedron_offsets", len(is_polyhedron))
        if ((cell_faces.values < 0) | (cell_faces.values >= len(faces))).any():
            raise damaged("a polyhedron uses a face that is not in the file")
        return faces, cell_faces

    def _older_faces(self, is_polyhedron: Array) -> tuple[Ragged, Ragged]:
        """Here each polyhedron gives its count of faces, then each face its count of points."""
        values = self.array("faces")
        ends = self.array("faceoffsets", len(is_polyhedron))[is_polyhedron]
        starts = np.concatenate([[0], ends[:-1]])
        if (ends <= starts).any() or ends[-1] != len(values):
            raise damaged("the array 'faceoffsets' does not fit 'faces'")
        counts = np.zeros(len(is_polyhedron), dtype=np.int64)
        counts[is_polyhedron] = values[starts].clip(0, len(values))
        lists = np.delete(values, starts)
        faces, _ = counted_rows(lists, int(counts.sum()), "the array 'faces'")
        cell_faces = Ragged.from_counts(np.arange(len(faces)), counts)
        lengths = offsets_of(faces.counts + 1)[cell_faces.offsets]
        if not np.array_equal(np.diff(lengths)[is_polyhedron], ends - starts - 1):
            raise damaged("the array 'faceoffsets' does not fit 'faces'")
        return faces, cell_faces


def _shares_no_points(pieces: list[_Piece]) -> bool:
    """Whether each of several cells has points of its own, as for fields that jump."""
    dim, count = max(piece.elements.top_dimension for piece in pieces), 0
    for piece in pieces:
        nodes = piece.elements.nodes.take(np.flatnonzero(piece.elements.dimensions == dim))
        if np.bincount(nodes.values).max(initial=0) > 1:
            return False
        count += len(nodes)
    return count > 1


def _coinciding(points: Array, to_round_off: bool) -> tuple[Array, Array]:
    """The distinct points, and which of them each given one is."""
    points, which = np.unique(points, axis=0, return_inverse=True)
    if not to_round_off:
        return points, which.ravel()
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    scaled = points / (np.abs(points).max() or 1)
    pairs = KDTree(scaled).query_pairs(8 * EPS, p=np.inf, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    labels = connected_components(links, directed=False)[1].astype(np.int64)
    return points[np.unique(labels, return_index=True)[1]], labels[which.ravel()]


def _joined(pieces: list[_Piece], loose: bool) -> _Piece:
    """One piece, in which the points that coincide are one. Cells are numbered straight through."""
    points, merged = _coinciding(np.concatenate([piece.points for piece in pieces]), loose)
    first_points = offsets_of(np.array([len(piece.points) for piece in pieces]))
    doubled = any(len(np.unique(part)) < len(part) for part in np.split(merged, first_points[1:-1]))
    first_faces = offsets_of(np.array([len(piece.faces) for piece in pieces]))

    def join(parts: list[Ragged], firsts: Array, new: Array) -> Ragged:
        shifted = zip(parts, firsts, strict=False)
        return Ragged.join([Ragged(new[p.values + first], p.offsets) for p, first in shifted])

    elements = Elements.join([piece.elements for piece in pieces])
    nodes = join([piece.elements.nodes for piece in pieces], first_points, merged)
    return _Piece(
        points,
        replace(elements, nodes=nodes, numbers=np.arange(len(elements))),
        join([piece.faces for piece in pieces], first_points, merged),
        join([piece.cell_faces for piece in pieces], first_faces, np.arange(first_faces[-1])),
        {
            name: np.concatenate([piece.arrays[name] for piece in pieces])
            for name in pieces[0].arrays
            if all(name in piece.arrays for piece in pieces)
        },
        (_JOINED,) if doubled else (),
    )

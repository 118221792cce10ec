"""OpenFOAM's polyMesh: patches and face zones are groups of faces, and cell zones are regions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from ..cells.shapes import following
from .elements import LINE, Elements, Tagged, assemble, check_points, damaged
from .openfoam_case import files_of, time_notes
from .openfoam_files import Dictionary, FoamFile
from .polyhedra import corners_of_polyhedra, with_polyhedra
from .sides import with_faces
from .streams import integers

_PLAIN_TYPES = ("patch", "wall")
_MEANINGS = {  # by the start of a patch's type
    "symmetry": "To make it a plane of symmetry, give it slip = true.",
    "wedge": "The wedge is solved in 3D: for an axisymmetric flow, give it slip = true.",
    "cyclic": 'It is not joined to its partner unless you give it periodic = "PARTNER".',
    "empty": "The mesh is not one flat layer of cells between such patches, so it is solved in "
    "3D: for a flow that does not vary across it, give it slip = true.",
}
_FLAT_SIDE = "it is the front or back of a mesh that is read as 2D"


@dataclass(frozen=True)
class _FaceSet:
    """A patch, or a zone of faces."""

    name: str
    number: int | None
    type: str
    faces: Array


def read(folder: Path) -> MeshData:
    files, notes = files_of(folder), time_notes(folder)

    def opened(name: str) -> FoamFile:
        return FoamFile(files[name])

    points, faces = opened("points").numbers("scalar", 3).reshape(-1, 3), opened("faces").faces()
    check_points(points, faces)
    if (faces.counts < 3).any():
        raise damaged("a face has fewer than three points")
    owner, neighbour = opened("owner").numbers("label"), opened("neighbour").numbers("label")
    neighbour = neighbour[: np.flatnonzero(neighbour >= 0).max(initial=-1) + 1]  # old files pad it
    cell_faces = _faces_of_cells(owner, neighbour, len(faces))
    sets = list(_patches(opened("boundary").dictionaries(), len(neighbour), len(faces)))
    patches = {patch.name for patch in sets}
    sets += [
        _FaceSet(f"{name}_zone" if name in patches else name, None, "patch", members)
        for name, _, members in _zones(files["faceZones"], "face", len(faces))
    ]
    regions = _zones(files["cellZones"], "cell", len(cell_faces))

    empty = np.concatenate([owner[:0], *(s.faces for s in sets if s.type == "empty")])
    axis = _thin_axis(points, faces.take(empty), owner[empty], len(cell_faces))
    if axis is not None:
        notes += _type_notes([s for s in sets if s.type != "empty"])
        return _plane_mesh(points, faces, axis, empty, owner, sets, regions, notes)
    count = len(cell_faces)
    corners = corners_of_polyhedra(faces, cell_faces)
    cells = Elements(corners, np.full(count, Kind.POLYHEDRON), np.arange(count))
    elements, groups = with_faces(
        cells, [(s.name, s.number, _polygons(faces, s.faces)) for s in sets]
    )
    mesh = assemble(points, elements, groups + regions, [*notes, *_type_notes(sets)])
    return with_polyhedra(mesh, faces, cell_faces)


def _faces_of_cells(owner: Array, neighbour: Array, faces: int) -> Ragged:
    """The inner faces come first, and each has a neighbour as well as an owner."""
    cell = np.concatenate([owner, neighbour])
    if len(owner) != faces or len(neighbour) > faces or ((cell < 0) | (cell >= faces)).any():
        raise damaged("the files 'owner' and 'neighbour' do not fit 'faces'")
    face = np.concatenate([np.arange(faces), np.arange(len(neighbour))])
    return Ragged.from_counts(face[np.argsort(cell, kind="stable")], np.bincount(cell))


def _word(entries: Dictionary, key: str) -> str:
    words = entries.get(key)
    return " ".join(words) if isinstance(words, list) else ""


def _patches(listing: list[tuple[str, Dictionary]], first: int, end: int) -> Iterator[_FaceSet]:
    """The patches follow one another, from the last inner face to the last face."""
    for number, (name, entries) in enumerate(listing, start=1):
        kind, count = _word(entries, "type"), _word(entries, "nFaces")
        if kind.startswith("processor"):
            raise InputError(
                "this is one processor's part of a mesh. Join the parts with "
                "reconstructParMesh -constant, and give the case folder."
            )
        fits = re.fullmatch(r"[0-9]{1,15}", count) and first + int(count) <= end
        if not fits or (int(count) and _word(entries, "startFace") != str(first)):
            raise damaged(f"the patch {name[:40]!r} does not fit the file 'faces'")
        yield _FaceSet(name, number, kind, first + np.arange(int(count)))
        first += int(count)
    if first != end:
        raise damaged("the patches do not cover the boundary faces")


def _zones(path: Path, entity: str, count: int) -> list[Tagged]:
    zones = list[Tagged]()
    listing = FoamFile(path).dictionaries() if path.exists() else []
    for number, (name, entries) in enumerate(listing, start=1):
        members = entries.get(f"{entity}Labels")
        if not isinstance(members, np.ndarray) or ((members < 0) | (members >= count)).any():
            raise damaged(f"the zone {name[:40]!r} does not list {entity}s of this mesh")
        zones.append((name, number, integers(members, "a zone")))
    return zones


def _type_notes(sets: list[_FaceSet]) -> Iterator[str]:
    for patch in sets:
        if patch.type not in _PLAIN_TYPES and len(patch.faces):
            advice = (text for start, text in _MEANINGS.items() if patch.type.startswith(start))
            yield (
                f"The patch {patch.name!r} has OpenFOAM's type {patch.type!r}, which sets no "
                f"condition here. {next(advice, 'It is an ordinary boundary.')}"
            )


def _polygons(faces: Ragged, rows: Array) -> Elements:
    return Elements(faces.take(rows), np.full(len(rows), Kind.POLYGON), rows)


def _thin_axis(points: Array, empty: Ragged, cell: Array, cells: int) -> int | None:
    """The axis across the mesh, if each cell has one empty face on either of two planes."""
    if cells == 0 or (np.bincount(cell, minlength=cells) != 2).any():
        return None
    x = points[empty.values]
    for axis in (2, 1, 0):
        level = (x[:, axis] - x[:, axis].min()) / np.ptp(x[:, axis])
        side = level.round()
        high = np.add.reduceat(side, empty.offsets[:-1]) / empty.counts
        # Text files round the coordinates, to six digits by default.
        flat = (np.abs(level - side) < 1e-3).all() and np.isin(high, (0, 1)).all()
        if flat and (np.bincount(cell, high) == 1).all():
            return axis
    return None


def _plane_mesh(
    points: Array,
    faces: Ragged,
    axis: int,
    empty: Array,
    owner: Array,
    sets: list[_FaceSet],
    regions: list[Tagged],
    notes: list[str],
) -> MeshData:
    """The cells' faces on the lower plane, and the edges that the other faces have on it."""
    across = points[faces.take(empty).values, axis]
    low = points[:, axis] < (across.min() + across.max()) / 2
    floor = empty[low[faces.values[faces.offsets[empty]]]]
    polygons = _polygons(faces, floor[np.argsort(owner[floor])])

    def edges(rows: Array) -> Elements:
        loops = faces.take(np.setdiff1d(rows, empty))
        ends = np.column_stack([loops.values, loops.values[following(loops)]])
        ends = ends[low[ends].all(axis=1)]
        return Elements.from_table(ends, LINE, np.arange(len(ends)))

    cells = Elements(polygons.nodes, polygons.shapes, np.arange(len(polygons)))
    elements, groups = with_faces(cells, [(s.name, s.number, edges(s.faces)) for s in sets])
    first, second = np.delete(["x", "y", "z"], axis)
    note = "The mesh is one cell thick, so it is read as 2D: fluxes and forces are per unit depth."
    if axis != 2:
        note += f" Its axes {first} and {second} are called x and y here."
    left_out = {s.name: _FLAT_SIDE for s in sets if s.type == "empty" and len(s.faces)}
    plane = np.delete(points, axis, axis=1)
    return assemble(plane, elements, groups + regions, [note, *notes], left_out)

"""OpenFOAM's polyMesh: patches and face zones are groups of faces, and cell zones are regions."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from ..cells.shapes import following
from .elements import LINE, Elements, Tagged, assemble, check_points, damaged
from .openfoam_case import files_of, time_notes
from .openfoam_files import Dictionary, FoamFile
from .openfoam_patches import Patch, with_patch_types
from .polyhedra import corners_of_polyhedra, with_polyhedra
from .sides import with_faces
from .streams import integers

_FLAT_SIDE = "it is the front or back of a mesh that is read as 2D"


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
    patches = list(_patches(opened("boundary").dictionaries(), len(neighbour), len(faces)))
    taken = {patch.name for patch in patches}
    sets = patches + [
        Patch(f"{name}_zone" if name in taken else name, None, "patch", members)
        for name, _, members in _zones(files["faceZones"], "face", len(faces))
    ]
    regions = _zones(files["cellZones"], "cell", len(cell_faces))

    empty = np.concatenate([owner[:0], *(s.faces for s in sets if s.type == "empty")])
    axis = _thin_axis(points, faces.take(empty), owner[empty], len(cell_faces))
    if axis is not None:
        mesh = _plane_mesh(points, faces, axis, empty, owner, sets, regions, notes)
        return with_patch_types(mesh, patches)
    count = len(cell_faces)
    corners = corners_of_polyhedra(faces, cell_faces)
    cells = Elements(corners, np.full(count, Kind.POLYHEDRON), np.arange(count))
    elements, groups = with_faces(
        cells, [(s.name, s.number, _polygons(faces, s.faces)) for s in sets]
    )
    mesh = assemble(points, elements, groups + regions, notes)
    return with_patch_types(with_polyhedra(mesh, faces, cell_faces), patches)


def _faces_of_cells(owner: Array, neighbour: Array, faces: int) -> Ragged:
    """The inner faces come first, and each has a neighbour as well as an owner."""
    cell = np.concatenate([owner, neighbour])
    if len(owner) != faces or len(neighbour) > faces or ((cell < 0) | (cell >= faces)).any():
        raise damaged("the files 'owner' and 'neighbour' do not fit 'faces'")
    face = np.concatenate([np.arange(faces), np.arange(len(neighbour))])
    return Ragged.from_counts(face[np.argsort(cell, kind="stable")], np.bincount(cell))


def _word(entries: Dictionary, key: str) -> str:
    words = entries.get(key)
    return "".join(words) if isinstance(words, list) else ""


def _patches(listing: list[tuple[str, Dictionary]], first: int, end: int) -> Iterator[Patch]:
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
        others = _word(entries, "neighbourPatch"), _word(entries, "originalPatch")
        yield Patch(name, number, kind, first + np.arange(int(count)), *others)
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
    sets: list[Patch],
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
        # Edges keep their cell on the left, and x and z are seen from below.
        ends = ends[low[ends].all(axis=1), :: -1 if axis == 1 else 1]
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

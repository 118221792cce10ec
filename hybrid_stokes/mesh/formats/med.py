"""Salome's MED files. Each element has one family, and a family lists the groups that it is in."""

from pathlib import Path

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from . import hdf5
from .elements import (
    LINE,
    ONLY_POINTS,
    POINT,
    Elements,
    Tagged,
    assemble,
    damaged,
    rows_by_value,
)
from .files import padded_names
from .node_orders import usual_quadratic
from .polyhedra import corners_of_polyhedra, with_polyhedra
from .streams import integers

_NAME_BYTES = 80
_TYPES_BY_SHAPE = {
    POINT: "PO1",
    LINE: "SE2 SE3 SE4",
    Kind.TRIANGLE: "TR3 TR6 TR7",
    Kind.QUADRILATERAL: "QU4 QU8 QU9",
    Kind.POLYGON: "POG",
    Kind.TETRAHEDRON: "TE4 T10",
    Kind.PYRAMID: "PY5 P13",
    Kind.PRISM: "PE6 P15 P18",
    Kind.HEXAHEDRON: "HE8 H20 H27",
    Kind.POLYHEDRON: "POE",
}
_SHAPE = {name: shape for shape, names in _TYPES_BY_SHAPE.items() for name in names.split()}


def read(path: Path) -> MeshData:
    return hdf5.read_with(path, "the file", _mesh)


def _mesh(file: hdf5.File) -> MeshData:
    if not (meshes := file.members("ENS_MAA")):
        raise InputError("this MED file holds no mesh. Export the mesh itself from Salome.")
    root = f"ENS_MAA/{meshes[0]}"
    notes = [f"The file holds several meshes; {meshes[0]!r} is used."] if meshes[1:] else []
    steps = [root, *(f"{root}/{step}" for step in file.members(root))]
    step = next((step for step in steps if "COO" in file.members(f"{step}/NOE")), None)
    types = file.members(f"{step}/MAI") if step else []
    if not types or not all("NOD" in file.members(f"{step}/MAI/{name}") for name in types):
        raise InputError(
            "this MED mesh does not list the nodes of its cells, as a structured grid does not. "
            "Export it from Salome as an unstructured mesh."
        )
    points = _columns(file, f"{step}/NOE/COO", file.number(f"{step}/NOE/COO", "NBR"))

    blocks, families = [], []
    # Polyhedra come first, so that their rows are those of their faces' list.
    for name in sorted(types, key=lambda name: name != "POE"):
        block, families_here = _block(file, f"{step}/MAI/{name}", name)
        blocks.append(block)
        families.append(families_here)
    elements = Elements.join(blocks)
    listing = f"{root}/FAS" if "FAS" in file.members(root) else f"FAS/{meshes[0]}"
    members = rows_by_value(np.arange(len(elements)), np.concatenate(families))
    groups: list[Tagged] = [
        (name, None, members.get(family, np.zeros(0, dtype=np.int64)))
        for family, name in _groups(file, f"{listing}/ELEME")
    ]
    of_nodes = {name: ONLY_POINTS for _, name in _groups(file, f"{listing}/NOEUD")}
    mesh = assemble(points, elements, groups, notes, of_nodes, usual_quadratic)
    if "POE" not in types:
        return mesh
    faces, cell_faces = _polyhedra(file, f"{step}/MAI/POE")
    counts = np.pad(cell_faces.counts, (0, len(mesh.cells) - len(cell_faces)))
    return with_polyhedra(mesh, faces, Ragged.from_counts(cell_faces.values, counts))


def _columns(file: hdf5.File, name: str, count: int) -> Array:
    """A table of `count` rows, which MED stores column by column."""
    values = file.array(name).ravel()
    if count <= 0 or len(values) % count:
        raise damaged(f"{name[-40:]!r} does not have {count} rows")
    return values.reshape(-1, count).T


def _whole(file: hdf5.File, name: str) -> Array:
    return integers(file.array(name).ravel(), repr(name[-40:]))


def _ragged(values: Array, starts: Array) -> Ragged:
    """`starts` count from 1."""
    if len(starts) == 0 or (starts[0], starts[-1]) != (1, len(values) + 1):
        raise damaged("the index of the polygons or polyhedra does not fit their list")
    if (np.diff(starts) <= 0).any():
        raise damaged("the index of the polygons or polyhedra does not rise")
    return Ragged(values, starts - 1)


def _polyhedra(file: hdf5.File, group: str) -> tuple[Ragged, Ragged]:
    faces = _ragged(_whole(file, f"{group}/NOD") - 1, _whole(file, f"{group}/INN"))
    return faces, _ragged(np.arange(len(faces)), _whole(file, f"{group}/IFN"))


def _block(file: hdf5.File, group: str, name: str) -> tuple[Elements, Array]:
    """The elements of one type, and their families."""
    if name not in _SHAPE:
        raise InputError(f"MED's elements of type {name[:40]!r} are not read. Use linear cells.")
    shape, present = _SHAPE[name], file.members(group)
    if shape == Kind.POLYHEDRON:
        nodes = corners_of_polyhedra(*_polyhedra(file, group))
    elif shape == Kind.POLYGON:
        nodes = _ragged(_whole(file, f"{group}/NOD") - 1, _whole(file, f"{group}/INN"))
    else:
        table = _columns(file, f"{group}/NOD", file.number(f"{group}/NOD", "NBR"))
        nodes = Ragged.from_table(integers(table, f"the list of {name}") - 1)
    count = len(nodes)
    numbers = _whole(file, f"{group}/NUM") if "NUM" in present else 1 + np.arange(count)
    families = _whole(file, f"{group}/FAM") if "FAM" in present else np.zeros(count, np.int64)
    if not len(numbers) == len(families) == count:
        raise damaged(f"the lists of the {name} elements differ in length")
    return Elements(nodes, np.full(count, shape), numbers), families


def _groups(file: hdf5.File, listing: str) -> list[tuple[int, str]]:
    """Pairs of a family's number and the name of a group that it is in."""
    families = (f"{listing}/{family}" for family in file.members(listing))
    return [
        (file.number(family, "NUM"), name)
        for family in families
        if "NOM" in file.members(f"{family}/GRO")
        for name in padded_names(file.characters(f"{family}/GRO/NOM"), _NAME_BYTES)
        if name
    ]

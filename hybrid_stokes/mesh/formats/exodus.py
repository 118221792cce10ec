"""Exodus II files: side sets are the boundary groups, and element blocks are the regions."""

import io
import re
from pathlib import Path
from typing import Protocol

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from . import hdf5
from .elements import LINE, ONLY_POINTS, POINT, Elements, Tagged, assemble, damaged
from .files import padded_names
from .isolated import isolated
from .sides import EDGES, face_keys, inner_keys, sides_of, with_faces
from .streams import integers

_SHAPES = {  # by the first three letters of the type
    **dict.fromkeys(["SPH", "CIR"], POINT),
    **dict.fromkeys(["BAR", "BEA", "TRU", "EDG", "ROD"], LINE),
    "TRI": Kind.TRIANGLE,
    "QUA": Kind.QUADRILATERAL,
    "TET": Kind.TETRAHEDRON,
    "PYR": Kind.PYRAMID,
    "WED": Kind.PRISM,
    "HEX": Kind.HEXAHEDRON,
}
_SHELLS = {2: LINE, 3: Kind.TRIANGLE, 6: Kind.TRIANGLE, 7: Kind.TRIANGLE}  # else quadrilaterals
_SIDES = {
    **EDGES,
    Kind.TETRAHEDRON: "013 123 032 021",
    Kind.PYRAMID: "014 124 234 304 0321",
    Kind.PRISM: "0143 1254 0352 021 345",
    Kind.HEXAHEDRON: "0154 1265 2376 0473 0321 4567",
}


class _Variables(Protocol):
    """A netCDF file of either generation."""

    def members(self, group: str) -> list[str]: ...
    def array(self, name: str) -> Array: ...
    def characters(self, name: str) -> bytes: ...
    def text(self, name: str, attribute: str) -> str: ...


class _Classic:
    def __init__(self, raw: bytes) -> None:
        from scipy.io import netcdf_file

        self.variables = netcdf_file(io.BytesIO(raw)).variables

    def members(self, group: str) -> list[str]:
        return list(self.variables)

    def array(self, name: str) -> Array:
        return np.array(self.variables[name].data, dtype=np.float64)

    def characters(self, name: str) -> bytes:
        return self.variables[name].data.tobytes()

    def text(self, name: str, attribute: str) -> str:
        return getattr(self.variables[name], attribute, b"").decode("ascii", "replace")


def read(path: Path, raw: bytes) -> MeshData:
    if raw.startswith((b"CDF\x01", b"CDF\x02")):
        import scipy.io  # noqa: F401  # so that the child's time goes into reading

        return isolated(lambda: _mesh(_Classic(raw)), path, "the Exodus file cannot be read")
    if raw.startswith(b"CDF\x05"):
        raise InputError(
            "this Exodus file is in netCDF's CDF-5 form, which is not read. "
            "Convert it with: nccopy -k netCDF-4 old.exo new.exo"
        )
    if hdf5.SIGNATURE not in raw[:4096]:
        raise InputError("this is not an Exodus file, since it is no netCDF. Check its suffix.")
    return hdf5.read_with(path, "the file", _mesh)


def _mesh(file: _Variables) -> MeshData:
    present = set(file.members("/"))
    if "coordx" in present:
        points = np.column_stack([file.array(f"coord{a}") for a in "xyz" if f"coord{a}" in present])
    elif "coord" in present:
        points = file.array("coord").T
    else:
        raise InputError("this netCDF file holds no Exodus mesh: it has no coordinates.")
    if any(re.fullmatch(r"(ebepecnt|facconn)\d+", name) for name in present):
        raise InputError(
            "Exodus blocks of polygons or polyhedra are not read. "
            "In ParaView, apply Merge Blocks and save the result as .vtu."
        )

    blocks, types, regions = list[Elements](), [], list[Tagged]()
    for place, name, number in _entities(file, "eb"):
        if f"connect{place}" in present:  # an empty block has no list
            first = sum(map(len, blocks))
            types.append(file.text(f"connect{place}", "elem_type").strip().upper())
            blocks.append(_block(file.array(f"connect{place}"), types[-1], first))
            regions.append((name, number, first + np.arange(len(blocks[-1]))))
    elements = Elements.join(blocks)

    side_sets = _entities(file, "ss")
    pairs = [_side_set(file, place, len(elements)) for place, _, _ in side_sets]
    shell = np.repeat(["SHELL" in name for name in types], list(map(len, blocks))).astype(bool)
    if points.shape[1:] == (3,) and _triangles_are_shells(elements, shell, pairs):
        shell |= elements.shapes == Kind.TRIANGLE
    faces = [
        (name, number, _faces(elements, shell, *pair))
        for (_, name, number), pair in zip(side_sets, pairs, strict=True)
    ]
    elements, groups = with_faces(elements, faces)
    of_nodes = {name or f"node set {n}": ONLY_POINTS for _, name, n in _entities(file, "ns")}
    return assemble(points, elements, groups + regions, (), of_nodes)


def _entities(file: _Variables, kind: str) -> list[tuple[int, str, int]]:
    """The place from 1, the name and the number of each block, side set or node set."""
    present = file.members("/")
    if f"{kind}_prop1" not in present:
        places = (re.fullmatch(r"connect(\d+)", name) for name in present if kind == "eb")
        return sorted((int(match[1]), "", int(match[1])) for match in places if match)
    numbers = integers(file.array(f"{kind}_prop1").ravel(), f"{kind}_prop1").tolist()
    names = [""] * len(numbers)
    if f"{kind}_names" in present and numbers:
        raw = file.characters(f"{kind}_names")
        names = padded_names(raw, len(raw) // len(numbers))
    return list(zip(range(1, len(numbers) + 1), names, numbers, strict=True))


def _block(nodes: Array, kind: str, first: int) -> Elements:
    table = integers(nodes, "a block of elements") - 1
    if kind.startswith("SHELL"):
        shape = _SHELLS.get(table.shape[1], Kind.QUADRILATERAL)
    elif kind[:3] in _SHAPES:
        shape = _SHAPES[kind[:3]]
    else:
        raise InputError(f"Exodus elements of type {kind[:40]!r} are not read. Use ordinary cells.")
    return Elements.from_table(table, shape, 1 + first + np.arange(len(table)))


def _side_set(file: _Variables, place: int, count: int) -> tuple[Array, Array]:
    """Rows of the elements, and the side of each."""
    if f"elem_ss{place}" not in file.members("/"):
        return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)
    rows, sides = (integers(file.array(f"{a}_ss{place}"), "a side set") for a in ("elem", "side"))
    if rows.shape != sides.shape or ((rows < 1) | (rows > count)).any():
        raise damaged(f"side set {place} lists an element that is not in the file")
    return rows - 1, sides


def _faces(elements: Elements, shell: Array, rows: Array, sides: Array) -> Elements:
    """A shell's first two sides are the shell itself, and its edges follow."""
    dim, dimensions = elements.top_dimension, elements.dimensions[rows]
    sides = sides - 2 * shell[rows]
    of_cells = (dimensions == dim) & (sides > 0)
    whole = rows[(dimensions == dim - 1) & ((sides <= 0) | (dim == 2))]
    return Elements.join(
        [sides_of(elements, rows[of_cells], sides[of_cells], _SIDES), elements.take(whole)]
    )


def _triangles_are_shells(
    elements: Elements, shell: Array, sets: list[tuple[Array, Array]]
) -> bool:
    """With three coordinates, writers number a triangle's edges either from 1 or from 3."""
    if elements.top_dimension == 3 or not sets:
        return True
    rows, sides = map(np.concatenate, zip(*sets, strict=True))
    plain = (elements.shapes[rows] == Kind.TRIANGLE) & ~shell[rows]
    rows, sides = rows[plain], sides[plain]
    if (sides != 3).any():
        return bool((sides > 3).any())
    inner = inner_keys(elements)
    as_shell, as_plain = (
        np.isin(face_keys(sides_of(elements, rows, sides - shift, EDGES)), inner).sum()
        for shift in (2, 0)
    )
    return bool(as_shell <= as_plain)

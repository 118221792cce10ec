"""All other formats, through the optional package meshio."""

import codecs
import io
import re
import tempfile
import warnings
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Array, offsets_of
from ...support.errors import InputError
from ...support.text import decode
from ..cells.data import Kind, MeshData
from .cell_arrays import tagged
from .elements import LINE, ONLY_POINTS, POINT, Elements, Tagged, assemble
from .foreign import ANY_CONVERSION, CONVERSIONS
from .isolated import isolated
from .node_orders import usual_quadratic
from .streams import integers

_SHAPES = {  # meshio keeps VTK's order of corners
    "vertex": POINT,
    "line": LINE,
    "curve": LINE,
    "triangle": Kind.TRIANGLE,
    "quad": Kind.QUADRILATERAL,
    "quadrilateral": Kind.QUADRILATERAL,
    "polygon": Kind.POLYGON,
    "tetra": Kind.TETRAHEDRON,
    "tetrahedron": Kind.TETRAHEDRON,
    "pyramid": Kind.PYRAMID,
    "wedge": Kind.PRISM,
    "hexahedron": Kind.HEXAHEDRON,
}
_MOST_WARNINGS = 10
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def read(path: Path, kind: str | None = None) -> MeshData:
    """`kind` is meshio's name of the format; by default the suffix gives it."""
    try:
        import meshio
    except ImportError as error:
        raise _missing(error, f"a {path.suffix} file is read, if at all, by meshio") from None
    known = meshio.extension_to_filetypes
    kinds = [k for suffix in known if path.name.lower().endswith(suffix) for k in known[suffix]]
    if not (kind := kind or next(iter(kinds), None)):
        if path.suffix.lower() == ".gz":
            raise InputError("this format is not read from a .gz file. Unpack it with gunzip.")
        raise InputError(
            f"the suffix {path.suffix!r} is of no known format. Give a .msh, .vtu or .xdmf file."
        )
    failure = f"meshio cannot read this file in the format {kind!r}"

    def load(path: Path) -> MeshData:
        said = io.StringIO()
        try:
            with (
                redirect_stdout(said),
                redirect_stderr(said),
                warnings.catch_warnings(record=True) as caught,
            ):
                warnings.simplefilter("always", UserWarning)
                mesh = meshio.read(path, kind)
        except ImportError as error:
            raise _missing(error, f"meshio reads the format {kind!r}") from None
        except (Exception, SystemExit) as error:
            exited = isinstance(error, SystemExit)
            detail = "; ".join(_sentences(said.getvalue())[:-1]) if exited else repr(error)
            raise InputError(
                f"{failure}{f' ({detail[:100]})' if detail else ''}. Check that the file is "
                f"complete. {CONVERSIONS.get(kind, ANY_CONVERSION)}"
            ) from None
        raised = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
        data = _converted(mesh, kind)
        return replace(
            data, notes=(*data.notes, *_notes(data, _sentences(said.getvalue()) + raised))
        )

    with path.open("rb") as file:
        marked = file.read(3).startswith(_BYTE_ORDER_MARKS)
    if not marked:
        return isolated(lambda: load(path), path, failure)
    with tempfile.TemporaryDirectory() as folder:  # meshio knows no such mark
        plain = Path(folder, path.name)
        plain.write_bytes(decode(path.read_bytes()).encode())
        return isolated(lambda: load(plain), plain, failure)


def _missing(error: ImportError, context: str) -> InputError:
    package = (error.name or "meshio").partition(".")[0]
    return InputError(f"{context}, and the package {package} is missing: pip install {package}")


def _sentences(printed: str) -> list[str]:
    """meshio's messages, which it wraps and may colour."""
    parts = re.split(r"(?:Warning|Error|Info):", re.sub(r"\x1b\[[\d;]*m", "", printed))
    return [" ".join(part.split()) for part in parts if part.strip()]


def _notes(data: MeshData, said: list[str]) -> list[str]:
    said = list(dict.fromkeys(said))
    notes = [f"Warning from meshio, which read the mesh: {text[:300]}" for text in said]
    if len(notes) > _MOST_WARNINGS:
        notes[_MOST_WARNINGS:] = [f"meshio gave {len(notes) - _MOST_WARNINGS} more warnings."]
    if not data.groups:
        notes.append(
            "meshio found no boundary groups in the mesh file. It skips them in some formats: "
            "if the file has any, convert it to .msh."
        )
    return notes


def _converted(mesh: Any, kind: str) -> MeshData:
    firsts = offsets_of(np.array([len(block) for block in mesh.cells], dtype=np.int64))
    if kind == "flac3d":
        _untwist_wedges(mesh)
    elements = Elements.join([_block(*pair) for pair in zip(mesh.cells, firsts, strict=False)])
    if kind == "flac3d":
        groups, notes = _flac3d_groups(mesh), list[str]()
    else:
        groups = _sets(mesh, firsts)
        named = {d for _, _, rows in groups for d in np.unique(elements.dimensions[rows])}
        found, notes = tagged(elements, _arrays(mesh, len(elements)), elements.top_dimension)
        groups += [group for group in found if elements.dimensions[group[2][0]] not in named]
    of_points = dict.fromkeys(map(str, mesh.point_sets), ONLY_POINTS)
    points = np.asarray(mesh.points, dtype=np.float64)
    return assemble(points, elements, groups, notes, of_points, usual_quadratic)


def _block(block: Any, first: int) -> Elements:
    name = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name not in _SHAPES:
        raise InputError(f"cells of type {block.type!r} are not read from this format. Use .vtu.")
    table = integers(np.asarray(block.data), "a list of cells")
    if not len(table):
        return Elements.join([])
    return Elements.from_table(table, _SHAPES[name], first + np.arange(len(table)))


def _arrays(mesh: Any, count: int) -> dict[str, Array]:
    """The cell data that gives each element one integer."""
    joined = {
        name: np.concatenate([np.ravel(block) for block in blocks])
        for name, blocks in mesh.cell_data.items()
        if len(blocks)
    }
    return {
        name: values.astype(np.int64)
        for name, values in joined.items()
        if values.dtype.kind in "iu" and len(values) == count
    }


def _rows(blocks: list[Any], firsts: Array) -> Array:
    parts = (
        first + np.asarray(members, dtype=np.int64)
        for members, first in zip(blocks, firsts, strict=False)
        if members is not None
    )
    return np.concatenate([np.zeros(0, dtype=np.int64), *parts])


def _sets(mesh: Any, firsts: Array) -> list[Tagged]:
    """meshio's cell sets count from the start of each block."""
    return [(str(name), None, _rows(blocks, firsts)) for name, blocks in mesh.cell_sets.items()]


def _untwist_wedges(mesh: Any) -> None:
    """Writers of FLAC3D grids differ on whether a wedge's second or third point lies across it."""

    def sound(wedges: Array) -> Array:
        x = np.asarray(mesh.points)[wedges].reshape(-1, 2, 3, 3)
        normals = np.cross(x[:, :, 1] - x[:, :, 0], x[:, :, 2] - x[:, :, 0])
        heights = (normals @ (x[:, 1] - x[:, 0]).mT).reshape(-1, 6)
        return (heights > 0).all(axis=1) | (heights < 0).all(axis=1)

    for block in mesh.cells:
        if block.type == "wedge":
            other = block.data[:, [0, 3, 2, 1, 4, 5]]
            swap = sound(other) & ~sound(block.data)
            block.data[swap] = other[swap]


def _flac3d_groups(mesh: Any) -> list[Tagged]:
    """Here they count through all blocks, and are called "zone:NAME:SLOT" or "face:NAME:SLOT"."""
    return [
        (name.partition(":")[2].rpartition(":")[0], None, _rows(blocks, np.zeros(len(blocks), int)))
        for name, blocks in mesh.cell_sets.items()
    ]

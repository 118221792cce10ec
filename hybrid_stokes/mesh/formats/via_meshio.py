"""All other formats, through the optional package meshio."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import offsets_of
from ...support.errors import InputError
from ..cells.data import Kind, MeshData
from .cell_arrays import tagged
from .elements import LINE, POINT, Elements, Tagged, assemble
from .isolated import isolated
from .streams import integers

_OWN = ".msh, .vtu, .xdmf or .typ2"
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


def read(path: Path) -> MeshData:
    try:
        import meshio
    except ImportError:
        raise InputError(
            f"this is not a {_OWN} file. For other formats, install meshio: "
            "pip install 'hybrid-stokes[meshio]'."
        ) from None
    if not path.name.lower().endswith(tuple(meshio.extension_to_filetypes)):
        raise InputError(f"the suffix {path.suffix!r} is of no known format. Give a {_OWN} file.")

    def load() -> MeshData:
        try:
            with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
                mesh = meshio.read(path)
        except ImportError as error:
            raise InputError(f"meshio needs {error.name!r} for this format. Install it.") from None
        except (Exception, SystemExit) as error:
            detail = "" if isinstance(error, SystemExit) else f" ({repr(error)[:100]})"
            raise InputError(
                f"meshio cannot read the file{detail}. If it is not damaged or cut short, "
                f"save it as {_OWN}."
            ) from None
        return _converted(mesh)

    return isolated(load, path, "meshio cannot read the file")


def _converted(mesh: Any) -> MeshData:
    firsts = offsets_of(np.array([len(block) for block in mesh.cells], dtype=np.int64))
    elements = Elements.join([_block(*pair) for pair in zip(mesh.cells, firsts, strict=False)])
    groups = _sets(mesh, firsts)
    arrays = {
        name: np.concatenate([np.ravel(block) for block in blocks])
        for name, blocks in mesh.cell_data.items()
    }
    arrays = {n: a for n, a in arrays.items() if a.dtype.kind in "iu" and len(a) == len(elements)}
    found, notes = tagged(elements, arrays, elements.top_dimension)
    names = {int(tag): " ".join(words) for tag, words in getattr(mesh, "cell_tags", {}).items()}
    taken = {d for _, _, rows in groups for d in elements.dimensions[rows]}
    groups += [
        (names.get(tag or 0, ""), tag, rows)
        for _, tag, rows in found
        if elements.dimensions[rows[0]] not in taken
    ]
    return assemble(np.asarray(mesh.points, dtype=np.float64), elements, groups, notes)


def _block(block: Any, first: int) -> Elements:
    name = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    if name not in _SHAPES:
        raise InputError(f"cells of type {block.type!r} are not read from this format. Use .vtu.")
    table = integers(np.asarray(block.data), "a list of cells")
    if not len(table):
        return Elements.join([])
    return Elements.from_table(table, _SHAPES[name], first + np.arange(len(table)))


def _sets(mesh: Any, firsts: np.ndarray) -> list[Tagged]:
    """meshio's cell sets count from the start of each block."""
    groups: list[Tagged] = []
    for name, blocks in mesh.cell_sets.items():
        rows = [
            first + np.asarray(members, dtype=np.int64)
            for members, first in zip(blocks, firsts, strict=False)
            if members is not None
        ]
        if rows:
            groups.append((str(name), None, np.concatenate(rows)))
    return groups

"""VTK's unstructured grids, as one .vtu file for each rank and a .pvtu file that lists them."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


@dataclass(frozen=True)
class Grid:
    """A rank's cells. Data are (n,), or (n, d) for vectors."""

    points: Array  # (points, d)
    cells: Mapping[str, Array]  # "connectivity", "offsets", "types" and so on, as VTK has them
    point_data: Mapping[str, Array]
    cell_data: Mapping[str, Array]


def write_grid(folder: Path, name: str, grid: Grid, comm: MPI.Comm) -> None:
    """Write this rank's part of NAME.pvtu. All ranks call it, but they exchange nothing."""
    sections = {
        "Points": {"points": grid.points},
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }
    sources = [f"parts/{name}-{rank}.vtu" for rank in range(comm.size)]
    (folder / "parts").mkdir(exist_ok=True)
    _write_part(folder / sources[comm.rank], grid, sections | {"Cells": grid.cells})
    if comm.rank == 0:
        lines = [_head("PUnstructuredGrid"), '<PUnstructuredGrid GhostLevel="0">']
        for section, arrays in sections.items():
            tags = (f"<PDataArray {_attributes(*item)}/>" for item in arrays.items())
            lines += [f"<P{section}>", *tags, f"</P{section}>"]
        lines += [f'<Piece Source="{source}"/>' for source in sources]
        lines += ["</PUnstructuredGrid>", "</VTKFile>\n"]
        (folder / f"{name}.pvtu").write_text("\n".join(lines), encoding="utf-8")


def _write_part(path: Path, grid: Grid, sections: Mapping[str, Mapping[str, Array]]) -> None:
    sizes = f'NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(grid.cells["types"])}"'
    lines = [_head("UnstructuredGrid"), "<UnstructuredGrid>", f"<Piece {sizes}>"]
    # The last array is stored first. meshio renumbers the offsets as it goes through the data,
    # and in any other order it may take a renumbered array for the one that it looks for.
    stored = [array for arrays in sections.values() for array in arrays.values()][::-1]
    offset = sum(map(_length, stored))
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            offset -= _length(array)
            place = f'format="appended" offset="{offset}"'
            lines.append(f"<DataArray {_attributes(name, array)} {place}/>")
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for array in map(_stored, stored):
            file.write(np.uint64(array.nbytes).tobytes())
            file.write(array.ravel().data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _head(kind: str) -> str:
    """meshio reads no later version. The order of nodes in `lagrange.py` depends on it."""
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{kind}" version="1.0" '
        f'byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">'
    )


def _length(array: Array) -> int:
    """The bytes that an array takes in the file, with the count of them that comes first."""
    return 8 + len(array) * (1 if array.ndim == 1 else 3) * array.itemsize


def _stored(array: Array) -> Array:
    """VTK's points and vectors have three components in 2D too."""
    return np.pad(array, [(0, 0), (0, 1)]) if array.shape[1:] == (2,) else array


def _attributes(name: str, array: Array) -> str:
    # XML has no way to hold most control characters.
    text = escape("".join(c if c.isprintable() else ascii(c)[1:-1] for c in name))
    kind = f"{_TYPES[array.dtype.kind]}{8 * array.itemsize}"
    return f'type="{kind}" Name="{text}"' + (' NumberOfComponents="3"' if array.ndim > 1 else "")

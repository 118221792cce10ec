"""Mesh files in, plain arrays out. Reading is serial, and never runs anything in the file."""

from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ..cells.data import MeshData
from . import gmsh, typ2, via_meshio, vtu, xdmf
from .files import contents

_MESH_IT = "Mesh it first (gmsh -2 or gmsh -3), and give the .msh file."
_NOT_MESHES = {
    ".geo": f"this is a Gmsh script, not a mesh, and it is never run. {_MESH_IT}",
    ".h5": "an .h5 file holds only the arrays of a mesh. Give the .xdmf file that goes with it.",
    ".pvd": "a .pvd file only lists other files. Give a .vtu or .pvtu file that it names.",
} | dict.fromkeys(
    [".step", ".stp", ".iges", ".igs", ".brep"], f"this is a geometry, not a mesh. {_MESH_IT}"
)


def read(path: Path) -> MeshData:
    """The mesh in a file, whose suffix gives the format. Messages leave its name to the caller."""
    suffix = path.suffix.lower()
    raw = contents(path, "the file")
    if suffix in _NOT_MESHES:
        raise InputError(_NOT_MESHES[suffix])
    with np.errstate(all="ignore"):  # damaged numbers are refused, and need no warning first
        if suffix == ".msh" or raw.startswith(b"$MeshFormat"):
            return gmsh.read(raw)
        if suffix == ".typ2":
            return typ2.read(raw)
        if suffix in (".vtu", ".pvtu"):
            return vtu.read(path, raw)
        if suffix in (".xdmf", ".xmf"):
            return xdmf.read(path, raw)
        return via_meshio.read(path)

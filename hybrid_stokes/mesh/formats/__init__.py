"""Mesh files in, plain arrays out. Reading is serial, and never runs anything in the file."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.text import decode
from ..cells.data import MeshData
from . import (
    abaqus,
    dolfin_xml,
    exodus,
    foreign,
    freefem,
    gmsh,
    med,
    netgen,
    openfoam,
    openfoam_case,
    su2,
    triangle,
    typ2,
    via_meshio,
    vtu,
    xdmf,
)
from .files import contents

_EXODUS = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_READERS: dict[str, Callable[[Path, bytes], MeshData]] = {
    ".msh": lambda _, raw: gmsh.read(raw),
    ".typ2": lambda _, raw: typ2.read(raw),
    ".su2": lambda _, raw: su2.read(raw),
    ".vol": lambda _, raw: netgen.read(raw),
    ".med": lambda path, _: med.read(path),
    ".inp": abaqus.read,
    ".xml": dolfin_xml.read,
    **dict.fromkeys([".vtu", ".pvtu"], vtu.read),
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.read),
    **dict.fromkeys([".node", ".ele"], lambda path, _: triangle.read(path)),
    **dict.fromkeys(_EXODUS, exodus.read),
}
# AVS UCD shares the suffix .inp with Abaqus. After its comments, it starts with five counts.
_UCD = re.compile(r"(?:\s*#[^\n]*\n)*+\s*\d+(?:[ \t]+\d+){4}[ \t]*\n")


def read(path: Path) -> MeshData:
    """The mesh in a file, whose suffix gives the format. Messages leave its name to the caller."""
    if path.suffix == ".bp":  # a folder, and no OpenFOAM case
        raise InputError(foreign.refusal(path.suffix, b""))
    # Damaged numbers are refused, and need no warning first.
    with np.errstate(all="ignore"):
        folder = openfoam_case.folder_of(path)
        return _read_file(path) if folder is None else openfoam.read(folder)


def checksum(path: Path) -> str:
    """The SHA-256 of a file; for OpenFOAM's folder, that of its mesh files one after the other."""
    files = [path]
    if (folder := openfoam_case.folder_of(path)) is not None:
        files = [file for file in openfoam_case.files_of(folder).values() if file.is_file()]
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return digest.hexdigest()


def _read_file(path: Path) -> MeshData:
    raw, packed = contents(path, "the file"), path.suffix.lower() == ".gz"
    suffix = (path.with_suffix("") if packed else path).suffix.lower()
    if message := foreign.refusal(suffix, raw):
        raise InputError(message)
    if packed and suffix in (".med", ".node", ".ele", *_EXODUS):
        raise InputError("this format is not read from a .gz file. Unpack it with gunzip.")
    if raw.startswith(b"$MeshFormat"):
        return gmsh.read(raw)
    start = decode(raw[:10_000])
    if suffix == ".msh" and freefem.START.match(start):
        return freefem.read(raw)
    if suffix == ".ucd" or (suffix == ".inp" and _UCD.match(start)):
        return via_meshio.read(path, "avsucd")
    if suffix == ".cgns":
        try:
            return via_meshio.read(path)  # it reads only those that it wrote itself
        except InputError:
            raise InputError(foreign.CGNS) from None
    return _READERS[suffix](path, raw) if suffix in _READERS else via_meshio.read(path)

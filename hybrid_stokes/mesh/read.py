"""Reading a mesh file."""

import os
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..support.checks import positive_number
from ..support.errors import InputError
from ..support.parallel import together
from . import formats
from .cells.data import MeshData
from .curved.from_nodes import UNUSED_NODES, check_curved
from .mesh import Mesh


def read_mesh(
    path: str | os.PathLike[str],
    *,
    scale: float = 1.0,
    curved: bool = True,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """The mesh in a file, with its named boundaries. Collective: rank 0 reads, and deals it out.

    `scale` multiplies the coordinates. High-order nodes give the true shape of the walls, unless
    `curved` is false.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh takes the path of a file, not {type(path).__name__}.")
    file, scale, curved = Path(path), positive_number(scale, "scale"), check_curved(curved)
    try:
        with together(comm):
            data = _read(file, scale, curved) if comm.rank == 0 else None
        return Mesh._from_data(data, comm)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _read(file: Path, scale: float, curved: bool) -> MeshData:
    data = formats.read(file)
    if not curved:
        data = replace(data, curved=(), notes=tuple(n for n in data.notes if n != UNUSED_NODES))
    with np.errstate(over="ignore"):  # such coordinates are refused later
        return replace(
            data,
            points=scale * data.points,
            curved=tuple(replace(faces, nodes=scale * faces.nodes) for faces in data.curved),
            translations=scale * data.translations,
        )

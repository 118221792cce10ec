"""Reading a mesh file."""

import os
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ..support.errors import InputError
from ..support.parallel import together
from . import formats
from .cells.data import MeshData
from .curved.from_nodes import UNUSED_NODES, check_curved
from .mesh import Mesh


def read_mesh(
    path: str | os.PathLike[str], *, curved: bool = True, comm: MPI.Comm = MPI.COMM_WORLD
) -> Mesh:
    """The mesh in a file, with its named boundaries. Collective: rank 0 reads, and deals it out.

    High-order nodes give the true shape of the walls, unless `curved` is false.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_mesh takes the path of a file, not {type(path).__name__}.")
    file, curved = Path(path), check_curved(curved)
    try:
        with together(comm):
            data = _read(file, curved) if comm.rank == 0 else None
        return Mesh._from_data(data, comm)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _read(file: Path, curved: bool) -> MeshData:
    data = formats.read(file)
    if curved:
        return data
    return replace(data, curved=(), notes=tuple(n for n in data.notes if n != UNUSED_NODES))

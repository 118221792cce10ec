"""The state of a run in files, from which any number of ranks can go on."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...method.discretisation import Discretisation
from ...solvers.stepping.evolution import State
from ...support.parallel import on_root
from ..archive import Archive, part_path
from ..stored_unknowns import read_unknowns, write_unknowns

NAME = "checkpoint"


def is_part(name: Path) -> bool:
    return name.name.startswith(f"{NAME}-")


def write(folder: Path, h: Discretisation, state: State, about: Mapping[str, Any]) -> None:
    """All ranks call it, but they exchange nothing."""
    levels = {f"level{number}": x for number, x in enumerate(state.unknowns)}
    write_unknowns(folder, NAME, h, levels, {**about, "numbers": state.numbers})
    with part_path(folder, NAME, h.comm.rank).open("rb") as file:
        os.fsync(file.fileno())  # rank 0 cannot sync what another machine has written


def described(folder: Path, comm: MPI.Comm) -> dict[str, Any] | None:
    """The `about` of `write`, if the folder has a checkpoint. Collective."""
    if not on_root(comm, part_path(folder, NAME, 0).is_file):
        return None
    archive = Archive(folder, NAME, comm)
    with archive.reading():
        return archive.about["about"]


def read(folder: Path, h: Discretisation) -> State:
    """Collective."""
    levels, about = read_unknowns(folder, NAME, h)
    return State(about["numbers"], tuple(levels.values()))

"""Open a folder of results, of this version or of one that stored only its case."""

import json
import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..output.stored_flow import read_flow
from ..solution import Solution, StoredSolution
from ..support.errors import InputError
from ..support.parallel import on_root
from .case import Case


def load(directory: str | os.PathLike[str], *, comm: MPI.Comm = MPI.COMM_WORLD) -> Solution:
    """The solution in a folder of results, with no solve, on any number of ranks. Collective.

    Nothing in the folder is run as code. A folder from version 0.1.0 holds no flow that can be
    read back, so its case is solved again.
    """
    if not isinstance(directory, str | os.PathLike):
        raise InputError("load takes the path of a folder of results.")
    folder = Path(directory)
    folder = folder.parent if folder.name == "summary.json" else folder
    summary = on_root(comm, lambda: _summary(folder))
    if summary["format_version"] > 1:
        mesh, flow, errors = read_flow(folder, comm)
        return StoredSolution(mesh, flow, summary, errors)
    if "case" not in summary:
        raise InputError(
            f"{str(folder)!r} was written from Python by an earlier version, and holds neither the "
            "flow nor a case. Run its script again."
        )
    case = Case(folder / "summary.json", comm=comm)
    solution = case.make_problem(case.make_mesh()).solve()
    note = "These results are from an earlier version, so their case was solved again."
    solution._more_notes = [*solution._more_notes, note]
    return solution


def _summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        if isinstance(summary["format_version"], int):
            return summary
    except OSError as error:
        raise InputError(
            f"cannot read {str(path)!r}: {error.strerror}. Give a folder of results, as "
            "`hybrid-stokes solve` and Solution.write make them."
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{str(path)!r} is damaged, or is not the summary of a solve. Solve again.")

"""Refuse a family's mesh whose solve cannot fit, without taking minutes to build that mesh."""

import math
from typing import Any

from mpi4py import MPI

from ..mesh.families import family_mesh
from ..problem import StokesProblem
from ..support.parallel import require_memory

_SAMPLE_LEVEL, _SAMPLE_CELLS = 2, 8


def require_room(
    mesh: dict[str, Any], method: dict[str, Any], solver: dict[str, Any], comm: MPI.Comm
) -> None:
    """Scale up the estimate for a small mesh of the same family. Collective."""
    if "level" in mesh:
        size, small, finer = "level", _SAMPLE_LEVEL, [2 ** min(mesh["level"] - _SAMPLE_LEVEL, 64)]
    else:
        size, small, cells = "cells", _SAMPLE_CELLS, mesh.get("cells", 0)
        finer = [min(n, 2**64) / small for n in (cells if isinstance(cells, list) else [cells])]
    mean = math.prod(finer) ** (1 / len(finer)) if 0 < len(finer) < 4 else 0
    if mean < 5:
        return
    mesh = {key: value for key, value in mesh.items() if key != "size"} | {size: small}
    sample = family_mesh(**mesh, comm=comm)
    kind, condensation = solver["kind"], solver["condensation"]
    problem = StokesProblem(sample, **method, solver=kind, condensation=condensation)
    needed = problem._plan.least_bytes * mean**sample.dim
    require_memory(comm, needed, "the solve on this mesh", f"Lower `{size}`, or the degree.")

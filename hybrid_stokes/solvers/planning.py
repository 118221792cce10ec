"""Which linear solver to use, to what tolerance, and whether it fits in memory."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..mesh.faces import Faces
from ..method.elements import dimension
from ..method.scheme import LocalSpaces
from ..support.errors import InputError
from ..support.parallel import available_memory, require_memory
from ..support.text import match_name
from .costs import Costs

#: What the solver is for: one linear system, those of Newton's method, or many time steps.
type Use = Literal["once", "newton", "steps"]


@dataclass(frozen=True)
class Plan:
    kind: str  # "direct" or "iterative"
    cellwise: bool  # else PETSc condenses
    can_factorise: bool  # whether the direct solver fits
    rtol: float  # of the iteration
    untried: bool  # whether the scheme is the user's, and so may be singular
    least_bytes: float  # on all ranks, with the leaner kind if the choice was left open
    repeats: bool  # whether a matrix is likely to serve for several solves
    may_iterate: bool  # whether the iterative solver is still left to try
    costs: Costs | None = None  # if the choice was left open, and either kind would do


def plan(
    faces: Faces,
    spaces: LocalSpaces,
    kind: str,
    condensation: str,
    untried: bool,
    use: Use = "once",
) -> Plan:
    """Settle "auto", and refuse what cannot fit. Collective."""
    kind = match_name(kind, ("auto", "direct", "iterative"), "solver")
    cellwise = match_name(condensation, ("cellwise", "petsc"), "condensation") == "cellwise"
    if kind == "iterative" and not cellwise:
        raise InputError("condensation = 'petsc' solves directly. Use 'cellwise' to iterate.")

    needs = _memory(faces, spaces, cellwise, use)
    can_factorise = needs["direct"] < available_memory(faces.comm)
    least = needs.get(kind, min(needs.values()) if cellwise else needs["direct"])
    costs = None
    if kind == "auto" and can_factorise and use == "steps":
        kind = "direct"
    elif kind == "auto" and cellwise and can_factorise:
        costs = _costs(faces, spaces)
        kind = "iterative" if costs.favour_iteration() else "direct"
    elif kind == "auto":
        kind = "iterative" if cellwise else "direct"
    cure = f"Coarsen the mesh{', lower the degree,' * (spaces.k > 0)} or run on more machines."
    may_iterate = kind == "direct" and cellwise
    if may_iterate:
        cure = f"The iterative solver needs {needs['iterative'] / 1e9:.3g} GB. {cure}"
    require_memory(faces.comm, needs[kind], f"the {kind} solve at degree {spaces.k}", cure)
    rtol = _tolerance(faces, spaces)
    return Plan(
        kind, cellwise, can_factorise, rtol, untried, least, use != "once", may_iterate, costs
    )


def _costs(faces: Faces, spaces: LocalSpaces) -> Costs:
    b = spaces.face_size
    entries = faces.comm.allreduce(float(((faces.of_cell.counts * float(b)) ** 2).sum()))
    return Costs.of(spaces.d, spaces.k, b, faces.index_map.size_global * b, entries)


def _tolerance(faces: Faces, spaces: LocalSpaces) -> float:
    """With n cells a side, no flow that needs this mesh has a relative error below n^−(k+2)."""
    n = (faces.comm.allreduce(len(faces.of_cell)) / math.factorial(spaces.d)) ** (1 / spaces.d)
    order = spaces.degree_of(spaces.scheme.reconstruction) + 1
    return float(np.clip(0.1 * n**-order, 1e-13, 1e-10))


def _memory(faces: Faces, spaces: LocalSpaces, cellwise: bool, use: Use) -> dict[str, float]:
    """Estimates of the bytes that each kind of solve takes on all ranks. Collective."""
    d, b, count = spaces.d, spaces.face_size, faces.index_map.size_global
    n = dimension(d, spaces.degree)
    sides = faces.of_cell.counts.astype(float)
    pieces = np.bincount(faces.pieces.cell, minlength=len(sides))
    inside = spaces.cell_size(0) + sides * (spaces.cell_size(1) - spaces.cell_size(0))
    on_pieces = pieces * n * (3 * d + d * inside * spaces.scheme._piecewise + n * (pieces > 1))
    local = [inside * (inside + sides * b) + on_pieces, (sides * b) ** 2, (inside + sides * b) ** 2]
    kept, matrix, four_field = faces.comm.allreduce(np.sum(local, axis=1))
    if use != "once":  # the cells' matrices are kept, and a Jacobian is not symmetric
        kept, matrix = 1.6 * kept + four_field, 2 * matrix

    # Nested dissection's fill, with constants from measurements.
    fill = 1.8 * math.log2(count + 1) if d == 2 else 2.6 * count ** (1 / 3)
    factor = fill * matrix / (2 * (d + 1))
    direct = 1.5 * matrix + factor if cellwise else 8 * four_field + 2 * factor
    return {"direct": 8 * (kept + direct), "iterative": 8 * (kept + 1.5 * matrix + 75 * count * b)}

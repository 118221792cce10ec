"""Solve for a steady flow."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..method import shortcuts
from ..method.discretisation import Discretisation
from ..method.unknowns import Unknowns
from ..physics.boundary_notes import boundary_notes
from ..physics.boundary_values import BoundaryData, BoundaryValues
from ..physics.drift import Drift
from ..physics.equations import Load
from ..physics.free_constants import FreeConstants
from ..physics.model import Model
from ..physics.posing import scheme_notes
from ..physics.system import System
from ..support.arrays import Array
from ..support.errors import SolveError
from .linear import LinearSolver
from .options import petsc_errors
from .passes import solve_in_passes
from .planning import Plan
from .round_off import Flattest, driven_speed, refined, round_off_notes, speed


@dataclass(frozen=True)
class Solved:
    """A flow, and what it was found with."""

    model: Model
    system: System
    unknowns: Unknowns  # u, and p over the unit of viscosity
    force: Array  # (pieces, d, n)
    boundary: BoundaryData
    values: BoundaryValues
    solver: str
    iterations: int
    notes: tuple[str, ...] = ()
    acceleration: Unknowns | None = None
    figures: dict[str, float] = field(default_factory=dict)  # further keys of the summary


class SteadySolver:
    """Keeps the solver of the last matrix, for as long as that stays the same. Collective."""

    def __init__(self) -> None:
        self._solver: LinearSolver | None = None

    def solve(self, model: Model, plan: Plan) -> Solved:
        boundary, equations = model.boundary_data(), model.equations()
        values, force = boundary.at(), cache(model.projected_force)
        system = System(
            equations, Drift.of(model.conditions, equations.material, bool(model.users))
        )
        force(model.force_rule(careful=False))  # so that bad data is refused before the long part

        def load(careful: bool) -> Load:
            return model.load(equations, force(model.force_rule(careful)), values)

        if system.drift.uniform.any():
            rest = system.residual(load(True), equations.pressure_offset, velocity=False)
            FreeConstants(system).balance(rest, refuse=True)
        flattest = Flattest.of(model.h)
        try:
            with petsc_errors():
                solver = self._solver_for(system, plan, flattest)
                self._solver = None  # one that fails is not used again
                equations.kept, before = solver.system.equations.kept, solver.iterations
                x, notes = self._linear(solver, system, load, flattest)
        except SolveError as error:
            if flattest.in_doubt and re.search("is singular|had set aside", str(error)):
                raise flattest.spoilt("the system is singular to working precision") from None
            raise
        self._solver, f = solver, force(model.force_rule(careful=False))
        notes = (
            *model_notes(model, system, values, f),
            *(_indefinite(model.h) if plan.untried else ()),
            *solver.notes,
            *notes,
        )
        iterations = solver.iterations - before
        return Solved(model, system, x, f, boundary, values, solver.kind, iterations, notes)

    def _solver_for(self, system: System, plan: Plan, flattest: Flattest) -> LinearSolver:
        if self._solver is None or not system.equations.has_matrix_of(
            self._solver.system.equations
        ):
            self._solver = None  # its memory is needed now
            if flattest.in_doubt or system.equations.users:
                system.equations.blocks()
            return LinearSolver(system, plan)
        return self._solver

    def _linear(
        self, solver: LinearSolver, system: System, load: Callable[[bool], Load], flattest: Flattest
    ) -> tuple[Unknowns, tuple[str, ...]]:
        if not (flattest.in_doubt or system.equations.users):
            return solve_in_passes(solver, system, load), ()
        x, change = refined(solver, system, load(True))
        if flattest.in_doubt:
            return x, tuple(round_off_notes(solver, system, x, change, flattest))
        if not change <= 1e-6 * max(speed(system, x), driven_speed(system, x)):
            raise SolveError("the system is singular, or nearly so. Check the terms' signs.")
        return x, ()


def model_notes(
    model: Model, system: System, values: BoundaryValues, force: Array
) -> Iterator[str]:
    """What may be wrong with the data. Collective."""
    yield from scheme_notes(model, system.equations.material.has_drag)
    yield from system.drift.notes
    yield from values.notes
    yield from boundary_notes(model.conditions, values.g, force[..., 0])
    yield from system.equations.material.notes(("drag",) if model.thins else ("viscosity", "drag"))


def _indefinite(h: Discretisation) -> Iterator[str]:
    cells = 0
    for local in h.operators():
        spectrum = np.linalg.eigvalsh(shortcuts.a_T(local))
        cells += int((spectrum[:, 0] < -1e-9 * spectrum[:, -1]).sum())
    if cells := h.comm.allreduce(cells):
        yield f"a_T is indefinite in {cells} cells, so the result may be wrong. Raise the penalty."

"""Solve for a steady flow."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ..method import shortcuts
from ..method.discretisation import Discretisation
from ..method.unknowns import Unknowns
from ..physics.drift import Drift
from ..physics.equations import Equations, Load
from ..physics.free_constants import FreeConstants
from ..physics.model import Model
from ..physics.nonlinear import NonlinearEquations
from ..physics.outlets import Outlets, backflow_notes, steady_inlet_notes
from ..physics.shear_rate import Shear, slip_wall_notes
from ..physics.system import System
from ..physics.wall_correction import lowered_notes
from ..support.arrays import Array
from ..support.errors import Diverged, Singular
from ..support.progress import stage
from .continuation import TOLERANCE, continued
from .linear import LinearSolver
from .mumps import TooLittleRoom
from .newton import Newton, Work
from .options import petsc_errors
from .passes import ROUND_OFF, sizes, solve_in_passes
from .planning import Plan
from .projection import nearest_flow
from .round_off import Flattest, driven_speed, refined, round_off_notes, speed
from .solved import Solved, in_own_unit, model_notes


class SteadySolver:
    """Keeps the solver of the last matrix, for as long as that stays the same. Collective."""

    def __init__(self) -> None:
        self._solver: LinearSolver | None = None

    def solve(self, model: Model, plan: Plan, start: Array | None = None) -> Solved:
        """A nonlinear flow may `start` from a velocity (pieces, d, n)."""
        if model.is_linear:
            return self._stokes(model, model.equations(), plan)
        with stage("the linear flow"):
            solved = self._stokes_with_mean_shear(model, plan)
        self._solver = None  # its memory is needed now
        return _nonlinear(solved, plan, start)

    def _stokes_with_mean_shear(self, model: Model, plan: Plan) -> Solved:
        """Without the nonlinear terms, and with the viscosity of about the mean shear rate."""
        if not model.thins:
            return self._stokes(model, model.equations(), plan)
        guess, before = 0.0, None  # of the rate's logarithm
        for _ in range(6):
            material = Shear.uniform(model.h, np.exp(guess)).material(model, None)
            solved = self._stokes(model, model.equations(material), plan)
            miss = (
                np.log(Shear.of(solved.system.equations, solved.unknowns).mean_rate(model.h))
                - guess
            )
            slope = -1 if before is None else (miss - before[1]) / (guess - before[0])
            if abs(miss) < 0.3 or slope > 0.01:  # where the stress falls, the search would run away
                break
            guess, before = guess - miss / min(slope, -0.1), (guess, miss)
        return solved

    def _stokes(self, model: Model, equations: Equations, plan: Plan) -> Solved:
        boundary = model.boundary_data()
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
        except (Singular, TooLittleRoom):
            if flattest.in_doubt:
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
        careful = load(True)
        x, change = refined(solver, system, lambda _: careful)
        if flattest.in_doubt:
            return x, tuple(round_off_notes(solver, system, x, change, flattest))
        if not change <= 1e-6 * max(speed(system, x), driven_speed(system, x)):
            raise Singular("the system is singular, or nearly so. Check the terms' signs.")
        return x, ()


def _nonlinear(linear: Solved, plan: Plan, start: Array | None) -> Solved:
    """By Newton's method, from the linear flow unless it converges from `start`."""
    model, system, members = linear.model, linear.system, linear.model.conditions.surface.members
    force, outlets = model.projected_force(model.force_rule(careful=True)), Outlets(model)
    work = Work(linear=linear.iterations, kind=linear.solver, notes=dict.fromkeys(linear.notes))
    newton = Newton(plan, work, Flattest.of(model.h))

    def equations(x: Unknowns, strength: float) -> NonlinearEquations:
        leaving = outlets.faces(x.u_F[members])
        return NonlinearEquations(model, system, force, linear.values, leaving, strength=strength)

    x = None
    if start is not None:
        guess = nearest_flow(model, system.equations, plan, start, linear.values)
        guess += linear.unknowns.pressure_alone()
        try:
            with stage("from the earlier flow"):
                x = newton.solve(equations(guess, 1), guess, TOLERANCE)
        except Diverged:
            work.notes["Newton's method diverged from `start`, so it began anew without."] = None
    if x is None:
        x = continued(newton, equations, linear.unknowns)
    work.notes |= dict.fromkeys(steady_inlet_notes(model, system.equations.unit, x))
    moving, driven = sizes(system, x)
    backflow = outlets.with_backflow(x.u_F[members]) if moving > ROUND_OFF * driven else set()
    if model.thins:
        material = Shear.of(system.equations, x).material(model, system.equations.unit)
        system = System(model.equations(material), system.drift)
        # Where a drag lowers the degree of a curved wall depends on the viscosity.
        for note in lowered_notes(model.conditions, linear.system.equations.wall_degrees):
            del work.notes[note]
        work.notes |= dict.fromkeys(lowered_notes(model.conditions, system.equations.wall_degrees))
        work.notes |= dict.fromkeys(slip_wall_notes(system.equations))
    solved = replace(
        linear,
        system=system,
        unknowns=x,
        force=force,
        solver=work.kind,
        iterations=work.linear,
        notes=(*work.notes, *backflow_notes(backflow)),
        figures={"newton_iterations": work.newton},
    )
    return in_own_unit(solved) if model.thins else solved


def _indefinite(h: Discretisation) -> Iterator[str]:
    cells = 0
    for local in h.operators():
        spectrum = np.linalg.eigvalsh(shortcuts.a_T(local))
        cells += int((spectrum[:, 0] < -1e-9 * spectrum[:, -1]).sum())
    if cells := h.comm.allreduce(cells):
        yield f"a_T is indefinite in {cells} cells, so the result may be wrong. Raise the penalty."

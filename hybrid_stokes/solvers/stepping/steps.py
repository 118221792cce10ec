"""One step of the second-order backward difference formula, by either route.

The explicit route convects the velocity that is expected, and so solves with one matrix for as
long as the step keeps its length. The implicit route takes Newton's method.
"""

from functools import cached_property

import numpy as np

from ...method.unknowns import Unknowns
from ...physics.equations import Load
from ...physics.explicit_convection import ExplicitConvection
from ...physics.inertia import mass_times
from ...physics.nonlinear import NonlinearEquations
from ...physics.outlets import Outlets
from ...physics.shear_rate import slip_wall_notes
from ...support.arrays import Array
from ...support.errors import Diverged
from ..linear import LinearSolver
from ..newton import Newton, Work
from ..passes import ROUND_OFF, sizes, solve_in_passes
from ..planning import Plan
from ..round_off import Flattest, refined, speed
from .levels import Levels, sum_of
from .present import Present

#: The error that Newton's method may leave in a step, relative to the velocity.
_TOLERANCE = 1e-9
_LAGGED = (
    "Newton's method failed in one step, as it can where the mesh does not resolve a layer of "
    "shear. From then on the scheme's stabilisation took the viscosity of the step before."
)


class Steps:
    """Every method is collective. `system` is that of the last step."""

    def __init__(self, present: Present, plan: Plan, work: Work) -> None:
        self._present, self._plan, self._work = present, plan, work
        model, self.system = present.model, present.system
        self.outlets, self._members = Outlets(model), model.conditions.surface.members
        self.flattest = Flattest.of(model.h)
        self._newton = Newton(plan, work, self.flattest)
        self._solver: LinearSolver | None = None
        self._rate = 0.0

    @cached_property
    def convection(self) -> ExplicitConvection:
        return ExplicitConvection(self._present.model.h, self._present.model.conditions)

    def stable(self, velocity: Array) -> float:
        """About the longest explicit step, if there is a choice of route."""
        model, material = self._present.model, self.system.equations.material
        if model.thins or model.users.nonlinear or not model.convects:
            return np.inf
        nu = material.nu_T[model.h.faces.pieces.cell] * material.unit / model.rho
        return self.convection.stable_step(velocity, nu)

    def take(self, levels: Levels, step: float, explicit: bool) -> tuple[Unknowns, Array, Array]:
        """The flow at the present time, its u_T (pieces, d, n), and the force less ρ ∂u/∂t."""
        present, model = self._present, self._present.model
        rate, past, expected = levels.formula(step)
        force = present.force + model.rho * levels.velocity(past)
        # An explicit step of the first order would add energy.
        starts = model.convects and len(levels.times) == 1
        needs_newton = model.thins or model.users.nonlinear or present.has_changed or starts
        if rate != self._rate:
            self._rate, self._solver = rate, None
            self._newton.forget()
        if explicit and not needs_newton:
            self._newton.forget()
            x = self._explicit(levels, force, expected)
        else:
            self._solver = None
            x = self._implicit(levels, force)
        velocity = model.h.cell_velocity(x)
        return x, velocity, force - model.rho * rate * velocity

    @property
    def _inertia(self) -> float:
        return self._present.model.rho * self._rate / self.system.equations.unit

    def sizes(self, x: Unknowns) -> tuple[float, float]:
        """The mean speed, and that which the pressure could drive within the last step."""
        return sizes(self.system, x, self._inertia)

    def _explicit(self, levels: Levels, force: Array, expected: Array) -> Unknowns:
        model, self.system = self._present.model, self._present.system
        system, equations = self.system, self.system.equations
        if self._solver is None:
            equations.blocks()  # for the next step length
            mass = mass_times(equations, self._inertia)
            self._solver = LinearSolver(system, self._work.followed(self._plan), mass)
        if model.convects:
            u_F = sum_of(expected, [x.u_F[self._members] for x in levels.unknowns[:3]])
            u_F *= 1 - self.outlets.faces(u_F)[:, None, None]
            force = force - model.rho * self.convection.density(levels.velocity(expected), u_F)
        solver, before = self._solver, self._solver.iterations
        if self.flattest.in_doubt:
            x = self._refined(solver, force)
        else:
            load, guess = model.load(equations, force, self._present.values), None
            if solver.kind == "iterative":
                guess = levels.combined(levels.weights(self._present.elapsed))
            x = solve_in_passes(solver, system, lambda _: load, self._inertia, guess)
        self._work.count(solver, before)
        return x

    def _refined(self, solver: LinearSolver, force: Array) -> Unknowns:
        """On flat cells, a single solve loses so much to round-off that the steps may diverge."""
        model, system = self._present.model, self.system

        def load(x: Unknowns) -> Load:
            inertia = model.rho * self._rate * model.h.cell_velocity(x)
            return model.load(system.equations, force - inertia, self._present.values)

        x, change = refined(solver, system, load)
        if not change <= self.flattest.floor * speed(system, x) + ROUND_OFF * self.sizes(x)[1]:
            raise self.flattest.spoilt(
                f"the step to t = {self._present.time:.12g} cannot be solved"
            )
        return x

    def _implicit(self, levels: Levels, force: Array) -> Unknowns:
        present = self._present
        guess = levels.combined(levels.weights(present.elapsed, 3 if len(levels.times) > 3 else 1))
        leaving = self.outlets.faces(guess.u_F[self._members])
        equations = NonlinearEquations(
            present.model, present.system, force, present.values, leaving, self._rate
        )
        # The note is the switch, so that a checkpoint keeps it.
        if lags := _LAGGED in self._work.notes:
            equations.lag_stabilisation(levels.unknowns[0])
        try:
            x = self._newton.solve(equations, guess, _TOLERANCE)
        except Diverged:
            if lags or not present.model.thins:
                raise
            self._work.notes[_LAGGED] = None
            return self._implicit(levels, force)
        self.system = equations.system
        if present.model.thins:
            self._work.notes |= dict.fromkeys(slip_wall_notes(self.system.equations))
        return x

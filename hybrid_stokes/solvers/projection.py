"""The discrete flow that is nearest to a given velocity."""

from dataclasses import replace

from ..method.unknowns import Unknowns
from ..physics.boundary_values import BoundaryValues
from ..physics.drift import Drift
from ..physics.equations import Equations
from ..physics.inertia import mass_times
from ..physics.model import Model
from ..physics.system import System
from ..support.arrays import Array
from .linear import LinearSolver
from .planning import Plan


def nearest_flow(
    model: Model, equations: Equations, plan: Plan, velocity: Array, values: BoundaryValues
) -> Unknowns:
    """It conserves mass and fits the boundary, and has no pressure. Collective.

    It is a very short time step from the velocity (pieces, d, n).
    """
    h, material = equations.h, equations.material
    friction = material.nu_T / h.faces.pieces.diameter**2 + material.sigma_T
    rate = 1e9 * max(h.comm.allgather(friction.max(initial=0)))
    if h.spaces.scheme.delta:
        equations = model.with_inertia(rate * equations.unit).equations(material)
    system = System(equations, Drift.none(equations.conditions))
    # Beside so great a mass, the residual of the whole system says nothing.
    solver = LinearSolver(system, replace(plan, cellwise=True), mass_times(equations, rate))

    def stepped(before: Array) -> Unknowns:
        return solver.solve(system.residual(equations.load(rate * equations.unit * before, values)))

    # Friction, and far more an opening's pressure, move the fluid even in so short a step. So it
    # is taken again, from a velocity that is moved back by as much.
    return stepped(2 * velocity - h.cell_velocity(stepped(velocity))).with_pressure_times(0)

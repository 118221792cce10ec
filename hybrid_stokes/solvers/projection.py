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
    # An opening's pressure would push the fluid even in so short a step.
    normal = equations.conditions.surface.normal * equations.conditions.is_open[:, None]
    g = values.g - normal[..., None] * (normal[:, None] @ values.g)
    load = equations.load(rate * equations.unit * velocity, replace(values, g=g))
    x = solver.solve(system.residual(load))
    return x.with_pressure_times(0)

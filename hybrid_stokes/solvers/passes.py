"""Solve a linear system, and keep the velocity free of the pressure's errors."""

from collections.abc import Callable

import numpy as np

from ..method.unknowns import Unknowns
from ..physics.equations import Load
from ..physics.system import System
from ..support.errors import Singular
from ..support.parallel import summed
from .linear import LinearSolver
from .mumps import SINGULAR

#: Above this many times μ |u| / L the pressure dominates: its errors would show in the velocity.
DOMINANCE = 3000
#: Round-off leaves a velocity of up to this share of the speed that the pressure could drive.
ROUND_OFF = 1e-13
_MOST_PASSES = 5


def solve_in_passes(
    solver: LinearSolver,
    system: System,
    load: Callable[[bool], Load],
    rate: float = 0.0,
    guess: Unknowns | None = None,
) -> Unknowns:
    """The unknowns (u, p / μ). `load(careful)` may integrate the force more finely. Collective.

    Where the pressure dominates, the pressure found so far goes to the right-hand side, and a
    further pass finds the velocity beside a mere correction of it. `rate` is as in `sizes`.
    """
    known = system.equations.pressure_offset
    for count in range(_MOST_PASSES):
        x = solver.solve(system.residual(load(count > 0), known, velocity=False), guess)
        speed, change = sizes(system, x, rate)
        known = x if known is None else x + known.pressure_alone()
        if change <= DOMINANCE * speed or change <= 1e-10 * sizes(system, known, rate)[1]:
            return known
        guess = x.with_pressure_times(0)
    raise Singular(SINGULAR)


def sizes(system: System, x: Unknowns, rate: float = 0.0) -> tuple[float, float]:
    """The root mean squares of |u| and of the speed that the pressure could drive. Collective.

    That is p / (μ / L + σ L), where L^d is the domain's volume. `rate` adds to the drag σ.
    """
    h, u_F = system.h, x.faces[:, : -system.spaces.n_PF]
    material, length = system.equations.material, h.volume ** (1 / h.faces.dim)
    resistance = material.nu_T / length + (material.sigma_T + rate) * length
    u = np.einsum("fi,fi->f", u_F, u_F) @ h.face_volume
    p = (np.einsum("ci,ci->c", x.p_T, x.p_T) / resistance**2) @ h.integrator.volume
    u, p = np.sqrt(summed(h.comm, np.array([u, p])) / h.volume).tolist()
    return u, p

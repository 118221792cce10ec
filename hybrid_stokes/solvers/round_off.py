"""Win back what round-off has cost where the matrix is ill conditioned, and measure the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..mesh.faces import corners
from ..method.discretisation import Discretisation
from ..method.unknowns import Unknowns
from ..physics.equations import Load
from ..physics.system import System
from ..support.arrays import Array
from ..support.errors import SolveError
from ..support.text import point_text
from .linear import LinearSolver

#: From this flatness on, round-off is measured. A flow is refused if it costs more than _SPOILT.
_IN_DOUBT, _SPOILT = 1e3, 1e-3


@dataclass(frozen=True)
class Flattest:
    """The flattest cell of a mesh."""

    flatness: float
    place: list[float]

    @classmethod
    def of(cls, h: Discretisation) -> "Flattest":
        """Collective."""
        flatness, own = h.integrator.flatness, (0.0, list[float]())
        if len(flatness):
            pieces = np.flatnonzero(h.faces.pieces.cell == flatness.argmax())
            own = (
                float(flatness.max()),
                corners(h.integrator.mesh, pieces).mean(axis=(0, 1)).tolist(),
            )
        return cls(*max(h.comm.allgather(own)))

    @property
    def in_doubt(self) -> bool:
        return self.flatness > _IN_DOUBT

    @property
    def floor(self) -> float:
        """The share of the velocity below which Newton's method may stall, and still pass."""
        return 0.1 * _SPOILT if self.in_doubt else 1e-6

    def __str__(self) -> str:
        return f"cells are flattened up to {self.flatness:.1e} to 1, at {point_text(self.place)}"

    @property
    def hint(self) -> str:
        """For the message of a solve that has failed."""
        return f" Round-off may be the cause, as {self}: make those shorter." * self.in_doubt

    def spoilt(self, how: str) -> SolveError:
        return SolveError(f"round-off has spoilt the flow: {how}, as {self}. Make those shorter.")


def refined(
    solver: LinearSolver, system: System, load: Callable[[Unknowns], Load]
) -> tuple[Unknowns, float]:
    """Solve again for the residual while that helps. Also the last change in speed. Collective.

    `load(x)` is the load, less what the solver's matrix has beside `system` times x.
    """
    x, change = system.equations.pressure_offset or system.h.zeros(), np.inf
    for count in range(8):
        step = solver.solve(system.residual(load(x), x), rtol=1e-4)
        x, before, change = x + step, change, speed(system, step)
        if change <= 1e-12 * speed(system, x) or (change > before / 4 and count > 2):
            break
    return x, change


def round_off_notes(
    solver: LinearSolver, system: System, x: Unknowns, change: float, flattest: Flattest
) -> Iterator[str]:
    """Solve for errors in the last digit of each entry of the matrix. Collective.

    `change` is that of the last refinement. Refuses a flow that round-off has spoilt.
    """
    rows, spaces = system.h.zeros(), system.spaces
    random = np.random.default_rng(system.h.comm.rank)
    for blocks in system.equations.blocks():
        u, p = np.abs(x.local_velocity(blocks.batch)), x.local_pressure(blocks.batch)
        p[:, spaces.n_PT :: spaces.n_PF] -= p[:, :1]
        p[:, 0] = 0
        momentum, n_U = np.abs(blocks.A) @ u, blocks.B.shape[2]
        momentum[:, :n_U] += np.abs(blocks.B.mT) @ np.abs(p)
        rows.add_local(blocks.batch, 1e-16 * momentum * random.normal(size=momentum.shape))
    fixed = np.zeros((len(system.conditions.kind), spaces.face_size))
    walls = np.zeros(system.balances.count if system.balances else 0)
    noise = solver.solve(system.residual(Load(rows, fixed, walls)), rtol=1e-2)
    error, found = max(change, speed(system, noise), _imbalance(system, x)), speed(system, x)
    cost = max(error / found if error else 0, 1e-16) if found or not error else np.inf
    if cost <= _SPOILT:
        yield f"Some {flattest}. Round-off has cost about {cost:.0e} of the velocity."
        if (inside := _largest(system, system.h.cell_velocity(noise))) > _SPOILT * found:
            yield (
                f"In those cells, round-off in the field `velocity` reaches {inside / found:.0e} "
                "of the greatest speed. Use `reconstruction` there."
            )
    elif error <= 0.1 * _SPOILT * driven_speed(system, x):
        yield f"Some {flattest}. The fluid is all but at rest, so round-off shows in its speeds."
    else:
        raise flattest.spoilt(f"it costs about {cost:.0e} of the velocity")


def speed(system: System, x: Unknowns) -> float:
    """The largest component of a face's mean velocity. Collective."""
    return _largest(system, x.u_F[..., 0])


def driven_speed(system: System, x: Unknowns) -> float:
    """About the speed at which x's pressure would drive the fluid along the domain. Collective."""
    h, material = system.h, system.equations.material
    area = h.comm.allreduce(system.conditions.surface.area.sum())
    width, length = h.volume / area, area ** (1 / (h.faces.dim - 1))
    mean = h.comm.allreduce(x.p_T[:, 0] @ h.integrator.volume) / h.volume
    resistance = (material.nu_T / width**2 + material.sigma_T) * length
    return _largest(system, (x.p_T[:, 0] - mean) / resistance)


def _imbalance(system: System, x: Unknowns) -> float:
    """The speed by which the fluxes through the boundary fail to balance."""
    surface = system.conditions.surface
    fluxes = surface.area * np.einsum("fa,fa->f", x.u_F[surface.members, :, 0], surface.normal)
    sums = np.array([fluxes.sum(), surface.area @ system.conditions.is_open])
    net, section = system.h.comm.allreduce(sums)
    return abs(net) / section if section else 0.0


def _largest(system: System, values: Array) -> float:
    return float(system.h.comm.allreduce(np.abs(values).max(initial=0), MPI.MAX))

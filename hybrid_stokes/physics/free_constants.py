"""The constants that the equations leave free: of the pressure, and of a periodic flow."""

from functools import cached_property

import numpy as np

from ..method.discretisation import Discretisation
from ..method.unknowns import Unknowns
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.text import point_text
from .conditions import Conditions
from .system import System


def centre_pressure(x: Unknowns, h: Discretisation, conditions: Conditions) -> None:
    """Shift the pressure to zero mean in each closed part. Collective."""
    if conditions.closed.any():
        parts, volume = conditions.parts, h.integrator.volume
        sums = parts.total(parts.of_cell, np.column_stack([volume * x.p_T[:, 0], volume]))
        mean = conditions.closed * sums[:, 0] / sums[:, 1]
        x.p_T[:, 0] -= mean[parts.of_cell]
        x.p_F[:, 0] -= mean[parts.of_face]


class FreeConstants:
    """Every method is collective."""

    def __init__(self, system: System) -> None:
        self._system, self._h, self._parts = system, system.h, system.conditions.parts
        self._free = system.drift.uniform

    def remove_from(self, x: Unknowns) -> None:
        """Give each a zero mean."""
        centre_pressure(x, self._h, self._system.conditions)
        if self._free.any():
            of_cell, volume = self._parts.of_cell, self._h.integrator.volume
            uniform, integral = self._uniform_flows
            sums = self._parts.total(of_cell, np.einsum("caj,cj->ca", integral, x.u_T))
            mean = (self._free @ sums[..., None])[..., 0] / self._parts.total(of_cell, volume)[
                :, None
            ]
            x.u_T[:] -= np.einsum("caj,ca->cj", uniform, mean[of_cell])
            x.u_F[..., 0] -= mean[self._parts.of_face]

    def balance(self, entries: Array, refuse: bool = False) -> None:
        """Remove the net force from a right-hand side; or `refuse` more than quadrature error."""
        if not self._free.any():
            return
        parts, nodes, spaces = self._parts, self._system.nodes, self._h.spaces
        middle = len(parts.of_cell) * self._h.cell_size
        r = Unknowns(
            entries[:middle].reshape(-1, self._h.cell_size),
            entries[middle:].reshape(-1, spaces.face_size),
            spaces,
        )
        uniform, integral = self._uniform_flows
        forces = np.vstack([np.einsum("caj,cj->ca", uniform, r.u_T), r.u_F[..., 0]])
        part = np.append(parts.of_cell, nodes.owned_rows(parts.of_face))
        net = (self._free @ parts.total(part, forces)[..., None])[..., 0]
        gross = parts.total(part, np.abs(forces).sum(axis=1))
        if refuse and (lost := np.linalg.norm(net, axis=1) > 1e-6 * gross).any():
            force = net[lost.argmax()] * self._system.equations.unit
            force[np.abs(force) < 1e-9 * np.abs(force).max()] = 0
            raise InputError(
                "nothing holds this periodic flow against its net force of "
                f"{point_text(force)}, so it has no "
                "steady state. Add a wall or a drag, or follow the flow in time."
            )
        density = net / parts.total(parts.of_cell, self._h.integrator.volume)[:, None]
        r.u_T[:] -= np.einsum("caj,ca->cj", integral, density[parts.of_cell])

    @cached_property
    def _uniform_flows(self) -> tuple[Array, Array]:
        """The cell unknowns of each unit vector, and the basis's integrals: both (cells, d, j)."""
        h, d = self._h, self._h.spaces.d
        uniform, integral = np.zeros((2, len(h.faces.of_cell), d, h.cell_size - h.spaces.n_PT))
        for local in h.operators():
            cells, size = local.T.batch.cells, local.U.size
            units = local.interpolate(np.broadcast_to(np.eye(d)[:, None], (local.c, d, 1, d)))
            uniform[cells, :, :size] = units[:, :size].mT
            integral[cells, :, :size] = local.T.volume[:, None, None] * local.I.modes[:, :, 0]
        return uniform, integral

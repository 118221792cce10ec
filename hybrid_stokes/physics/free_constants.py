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
            self._add_uniform(x, -self._mean_flow(x))

    def uniform_flow(self, velocity: Array) -> Unknowns:
        """In each part, as much of this velocity (d,) as is free there."""
        x = self._h.zeros()
        self._add_uniform(x, self._free @ velocity)
        return x

    def without_mean_flow(self, x: Unknowns, drifts: list[Unknowns]) -> Unknowns:
        """x, less a combination of flows: one near to the `uniform_flow` of each axis."""
        means = np.stack([self._mean_flow(z) for z in drifts], axis=2)
        held = np.eye(len(drifts)) - self._free
        weights = np.linalg.solve(means + held, self._mean_flow(x)[..., None])
        for z, w in zip(drifts, weights.swapaxes(0, 1), strict=True):
            x = x - Unknowns(
                w[self._parts.of_cell] * z.cells, w[self._parts.of_face] * z.faces, z.spaces
            )
        return x

    def _mean_flow(self, x: Unknowns) -> Array:
        """Its free components (parts, d)."""
        parts, volume = self._parts, self._h.integrator.volume
        sums = parts.total(parts.of_cell, np.einsum("caj,cj->ca", self._uniform_flows[1], x.u_T))
        return np.vecdot(self._free, sums[:, None]) / parts.total(parts.of_cell, volume)[:, None]

    def _add_uniform(self, x: Unknowns, velocities: Array) -> None:
        x.u_T[:] += np.einsum("caj,ca->cj", self._uniform_flows[0], velocities[self._parts.of_cell])
        x.u_F[..., 0] += velocities[self._parts.of_face]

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

"""The figures that a run in time records at each step."""

import numpy as np

from ..algebra.loops import add_rows
from ..support.arrays import Array
from ..support.parallel import summed
from .flow import Flow
from .location import Location


class Recorder:
    """Of the flows of one run. Every method is collective."""

    def __init__(self, flow: Flow, probes: Location) -> None:
        self._h, self._probes, axes = flow.h, probes, "xyz"[: flow.h.spaces.d]
        shape = len(flow.masks), len(flow.surface.area)
        self._masks = np.array([*flow.masks.values()], dtype=float).reshape(shape)
        self._areas = self._masks * flow.surface.area
        self._areas /= flow.h.comm.allreduce(self._areas.sum(axis=1))[:, None]

        torque = ["torque"] if len(axes) == 2 else [f"torque_{a}" for a in axes]
        of_boundary = ["flux", *(f"force_{a}" for a in axes), *torque, "mean_pressure"]
        of_probe = [*(f"velocity_{a}" for a in axes), "pressure"]
        self.columns = ["t", *(f"{name}.{key}" for name in flow.masks for key in of_boundary)]
        self.columns += [
            f"probe{i + 1}.{key}" for i in range(len(probes.found)) for key in of_probe
        ]
        self._rows = list(probes.rows(flow.h))

    def row(self, flow: Flow) -> Array:
        x, unit = flow.solved.unknowns, flow.viscosity
        boundaries = self._masks @ np.column_stack([flow.face_fluxes, flow.face_forces])
        pressure = unit * self._areas @ x.p_F[flow.surface.members, 0]
        probes = np.zeros((len(self._probes.found), self._h.spaces.d + 1))
        for point, cells, faces, weights in self._rows:
            local = np.hstack([x.cells[cells], x.faces[faces].reshape(len(cells), -1)])
            add_rows(probes, point, weights @ local[..., None])
        probes[:, -1] *= unit
        own = np.append(np.column_stack([boundaries, pressure]), probes)
        return np.append(flow.time or 0.0, summed(self._h.comm, own))

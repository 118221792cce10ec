"""The figures that a run in time records at each step."""

import numpy as np

from ..support.arrays import Array
from ..support.parallel import summed
from .flow import Flow
from .location import Location


class Recorder:
    """Of the flows of one run. Every method is collective."""

    def __init__(self, flow: Flow, probes: Location) -> None:
        self._comm, axes = flow.h.comm, "xyz"[: flow.h.spaces.d]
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
        self._probes = probes.of_unknowns(flow.h)

    def row(self, flow: Flow) -> Array:
        x, unit, forces = flow.solved.unknowns, flow.viscosity, flow.face_forces
        boundaries = np.empty((len(self._masks), forces.shape[1] + 2))
        boundaries[:, 0] = self._masks @ flow.face_fluxes
        boundaries[:, 1:-1] = self._masks @ forces
        boundaries[:, -1] = unit * (self._areas @ x.p_F[flow.surface.members, 0])
        probes = self._probes(x)
        probes[:, -1] *= unit
        row = summed(self._comm, np.concatenate([[0.0], boundaries.ravel(), probes.ravel()]))
        row[0] = flow.time or 0.0
        return row

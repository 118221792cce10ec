"""What a study takes from each solution, and below which size that is round-off."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..solution import Solution

#: An error below this fraction of its field is round-off.
_ROUND_OFF = 1e-12
#: So is one below this, about the iterative solver's accuracy, that has stopped falling.
_STALLED = 1e-9
#: The first of these for a change between meshes. At a point, round-off is not averaged out.
_UNCHANGED = 1e-10


class Quantity(NamedTuple):
    value: float
    noise: float
    best_order: int  # that theory allows


class Measures:
    """Collective."""

    def __init__(self, solution: Solution, summary: dict[str, Any]) -> None:
        self._solution, self._summary = solution, summary
        flow, comm = solution._flow, solution._mesh.comm
        self._volume = flow.h.volume
        u, p = (
            comm.allreduce(float(np.abs(values).max(initial=0)), MPI.MAX)
            for values in (flow.unknowns.u_F, flow.unknowns.p_T)
        )
        # Round-off in the larger of the two forces shows in the smaller.
        self._nu, self._h = flow.viscosity, summary["h"]
        self._u, self._p = u + 0.01 * p * self._h / self._nu, p + self._nu * u / self._h

    def significant_errors(self, coarser: dict[str, float]) -> dict[str, float]:
        """Those of `Solution.errors`, with zero for each that is round-off."""
        u, p, h = self._u * math.sqrt(self._volume), self._p * math.sqrt(self._volume), self._h
        sizes = {
            **dict.fromkeys(("velocity_l2", "reconstruction_l2"), u),
            **dict.fromkeys(("velocity_h1", "reconstruction_h1"), u / h),
            **{"pressure_l2": p, "pressure_h1": p / h, "energy": p / math.sqrt(self._nu)},
        }
        significant = {}
        for name, error in self._solution.errors().items():
            stalled = error > 0.7 * coarser.get(name, math.inf)
            floor = (_STALLED if stalled else _ROUND_OFF) * sizes[name]
            significant[name] = error if error > floor else 0.0
        return significant

    def quantities(self) -> Iterator[tuple[str, Quantity]]:
        """The figures of each boundary and probe, such as `inlet.flux` and `probe1.pressure`."""
        summary = self._summary
        area, k = self._volume ** (1 - 1 / summary["dim"]), summary["degree"]
        # Keys of the summary, each with its name here, its size and its best order.
        of_boundary = {
            "flux": ("flux", self._u * area, 2 * k + 2),
            "force": ("force", self._p * area, 2 * k + 2),
            "torque": ("torque", self._p * area * np.abs(summary["extent"]).max(), 2 * k + 2),
            "mean_pressure": ("mean_pressure", self._p, 2 * k + 2),
        }
        of_probe = {
            "reconstruction": ("velocity", self._u, k + 2),
            "pressure": ("pressure", self._p, k + 1),
        }
        places = [(n, e, of_boundary) for n, e in summary["boundaries"].items() if not e["same_as"]]
        places += [(f"probe{i}", entry, of_probe) for i, entry in enumerate(summary["probes"], 1)]
        for place, entry, keys in places:
            for key, (name, size, order) in keys.items():
                ends = ("_x", "_y", "_z") if np.ndim(entry[key]) else ("",)
                for end, value in zip(ends, np.ravel(entry[key]).tolist(), strict=False):
                    yield f"{place}.{name}{end}", Quantity(value, _UNCHANGED * float(size), order)

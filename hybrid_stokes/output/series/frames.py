"""The fields at evenly spaced times: flow.pvd for ParaView, and the pixels for an animation."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...results.derived import curl
from ...results.flow import Flow
from ...solvers.stepping.interval import Interval
from ..grids import flow_grid
from ..raster import View, extent, rasterise
from ..vtu import write_grid

FOLDER, SERIES = "frames", "flow.pvd"
_PIXELS = 80_000


def number_of(name: Path) -> int | None:
    """Which frame a file of the results belongs to."""
    found = re.match(r"(?:flow|vorticity)-(\d+)", name.name)
    return int(found[1]) if found and name.parts[0] == FOLDER else None


def pixels_path(folder: Path, number: int) -> Path:
    return folder / FOLDER / "parts" / f"vorticity-{number:04}.npy"


def view_of(flow: Flow) -> View | None:
    """That of the animation; None in 3D. Collective."""
    return View([0, 1], *extent(flow.h.integrator.mesh), _PIXELS) if flow.h.spaces.d == 2 else None


class Frame:
    """Making one is collective."""

    def __init__(self, flow: Flow) -> None:
        fields = {key: getattr(flow, key) for key in ("velocity", "reconstruction", "pressure")}
        fields["vorticity"] = curl(flow.reconstruction)
        self._comm, self._grid = flow.h.comm, flow_grid(flow.faces.pieces, fields)
        view = view_of(flow)
        self._pixels = None if view is None else rasterise(view, [fields["vorticity"]])[0]

    def write(self, folder: Path, interval: Interval, times: Sequence[float]) -> None:
        """As the last of the frames at these times since the start.

        All ranks call it, but exchange nothing.
        """
        number = len(times) - 1
        (folder / FOLDER).mkdir(exist_ok=True)
        write_grid(folder / FOLDER, f"flow-{number:04}", self._grid, self._comm)
        if self._comm.rank == 0:
            if self._pixels is not None:
                data = io.BytesIO()  # NumPy's own writing does not tell that a disk is full
                np.save(data, self._pixels.astype(np.float32))
                pixels_path(folder, number).write_bytes(data.getvalue())
            write_series(folder, interval, times)


def write_series(folder: Path, interval: Interval, times: Sequence[float]) -> None:
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="1.0">', "<Collection>"]
    lines += [
        f'<DataSet timestep="{interval.text(interval.at(time), 12)}" '
        f'file="{FOLDER}/flow-{number:04}.pvtu"/>'
        for number, time in enumerate(times)
    ]
    (folder / SERIES).write_text("\n".join([*lines, "</Collection>", "</VTKFile>\n"]))

"""What a results folder holds of a solved flow: fields, a picture, lines and the summary."""

import gc
import os
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from petsc4py import PETSc

from .. import __version__
from ..results.derived import curl
from ..results.fields import Fields
from ..results.polynomials import Piecewise
from ..support.arrays import Array
from ..support.parallel import together
from .archive import write_part
from .body import Camera, look_at
from .folder import results_folder
from .grids import boundary_grid, flow_grid, polytope_grid
from .raster import choose_view, rasterise, values_at
from .stored_flow import NAME
from .tables import line_files, write_csv, write_json
from .vtu import write_grid

if TYPE_CHECKING:
    from .canvas import Picture


def picture_of(flow: Fields, psi: Piecewise | None) -> "Picture | None":
    """The figure on rank 0, and None on the others. Collective."""
    comm, view = flow.faces.comm, choose_view(flow.reconstruction)
    fields = [flow.reconstruction, flow.pressure, *([psi] if psi else [])]
    image, figure = rasterise(view, fields), None
    body, p = None, flow.pressure
    if len(view.low) == 3:
        body = look_at(p.mesh, Camera.on(p.mesh, view.axes), lambda _, *at: values_at(p, *at))
    with together(comm), _no_garbage_collection():
        if comm.rank == 0:
            from .picture import draw

            figure = draw(view, image, flow.viscosity, body)
    return figure


def write_results(
    directory: str | os.PathLike[str],
    flow: Fields,
    psi: Piecewise | None,
    summary: Mapping[str, Any],
    lines: Mapping[str, dict[str, Array]],
    stored: tuple[Mapping[str, Any], Mapping[str, Array]],
    adds: bool = False,
) -> None:
    """`stored` is what `to_store` gives. A run in time `adds` to its earlier files. Collective."""
    pieces, comm = flow.faces.pieces, flow.faces.comm
    # Every exchange comes first, so that a rank that fails to write leaves none waiting.
    figure = picture_of(flow, psi)
    fields = {
        "velocity": flow.velocity,
        "reconstruction": flow.reconstruction,
        "pressure": flow.pressure,
        "vorticity": curl(flow.reconstruction),
        **({"stream_function": psi} if psi else {}),
    }
    with results_folder(directory, comm, lambda _: adds) as folder:
        write_grid(folder, "flow", flow_grid(pieces, fields), comm)
        write_grid(folder, "boundary", boundary_grid(flow), comm)
        write_part(folder, NAME, comm, *stored)
        if not pieces.whole:
            write_grid(folder, "cells", polytope_grid(pieces, fields), comm)
        if figure is not None:
            (folder / "flow.png").write_bytes(figure._repr_png_())
            write_json(folder / "summary.json", summary)
            for name, table in zip(line_files(lines), lines.values(), strict=True):
                write_csv(folder / name, table)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Searching for garbage takes a third of the time that Matplotlib needs to load."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def versions() -> dict[str, str]:
    modules = {module.__name__: module.__version__ for module in (dolfinx, basix, ufl, ffcx, np)}
    return {
        "hybrid_stokes": __version__,
        "python": platform.python_version(),
        **modules,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].strip("\0").split()),
    }

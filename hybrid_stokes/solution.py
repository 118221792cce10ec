"""A solved flow, as users read it."""

import copy
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from .mesh.formats.elements import PERIODIC
from .mesh.inner_faces import open_face_notes
from .mesh.mesh import Mesh
from .output.archive import degree_with
from .output.contents import picture_of, versions, write_results
from .output.stored_flow import StoredFlow, to_store
from .physics.conditions import boundary_name
from .physics.data import as_points
from .results.derived import curl, wall_shear_function
from .results.errors import errors
from .results.fields import Fields
from .results.figures import boundary_figures, extent, reynolds, reynolds_notes
from .results.flow import Flow
from .results.location import Location, locate
from .results.polynomials import Piecewise, nodal_function
from .results.stream_function import stream_function
from .support.arrays import Array
from .support.checks import whole_number
from .support.errors import InputError

if TYPE_CHECKING:
    from .output.canvas import Picture

#: Of a results folder. Later versions only add keys and files. From 2 on, it holds the flow.
FORMAT_VERSION = 2
LINE_POINTS = 101
_PAPER_ERRORS = (
    "velocity_h1",
    "reconstruction_h1",
    "velocity_l2",
    "reconstruction_l2",
    "pressure_l2",
)


class Solution:
    """What `StokesProblem.solve` returns. Every method is collective, and so is the first use of
    each field; numbers are the same on all ranks.

    The fields on cells are DOLFINx Functions on the mesh of pieces. In a closed domain the
    pressure has zero mean.
    """

    def __init__(self, mesh: Mesh, flow: Flow, seconds: float, notes: Sequence[str] = ()) -> None:
        self._mesh, self._solved, self._seconds, self._more_notes = mesh, flow, seconds, notes
        exact = flow.solved.model.exact
        self._exact = exact and exact.frozen(flow.h.integrator.mesh)

    @property
    def _flow(self) -> Flow:
        """Collective. Most of what it gives is derived on demand, from the mesh's points."""
        self._mesh._require_unmoved()
        return self._solved

    @property
    def _fields(self) -> Fields:
        """All that a solution from a folder has too. Collective."""
        return self._flow

    @property
    def time(self) -> float | None:
        """That of a flow in time; None if it is steady."""
        return self._solved.solved.model.time

    @cached_property
    def velocity(self) -> dolfinx.fem.Function:
        """The cell velocity u_T; in an H(div) space if the scheme makes it conforming."""
        return self._fields.velocity.function("velocity", self._fields.conforming_element)

    @cached_property
    def reconstruction(self) -> dolfinx.fem.Function:
        """r_T u: the most accurate velocity, discontinuous."""
        return self._fields.reconstruction.function("reconstruction")

    @cached_property
    def pressure(self) -> dolfinx.fem.Function:
        """The cell pressure p_T, discontinuous."""
        return self._fields.pressure.function("pressure")

    @cached_property
    def face_velocity(self) -> dolfinx.fem.Function:
        """u_F, on the submesh of the faces' facets."""
        return self._on_submesh(self._fields.face_velocity, "face_velocity")

    @cached_property
    def face_pressure(self) -> dolfinx.fem.Function:
        """p_F, on the submesh of the faces' facets."""
        return self._on_submesh(self._fields.face_pressure, "face_pressure")

    def _on_submesh(self, on_facets: Array, name: str) -> dolfinx.fem.Function:
        faces = self._fields.faces
        degree = degree_with(on_facets.shape[2], faces.dim - 1)
        cells = faces.submesh_cell[faces.facets.values]
        return nodal_function(faces.submesh, degree, on_facets, name, cells)

    @cached_property
    def vorticity(self) -> dolfinx.fem.Function:
        """The curl of the reconstruction, discontinuous: a scalar in 2D, and a vector in 3D."""
        return curl(self._fields.reconstruction).function("vorticity")

    @cached_property
    def stream_function(self) -> dolfinx.fem.Function:
        """In 2D, ψ with u_T = (∂ψ/∂y, −∂ψ/∂x); zero on the lowest wall.

        It is stored in discontinuous elements, since it must step across a cut from any hole that
        fluid leaves. Where u_T is not conforming, it is a least-squares fit.
        """
        if self._psi is None:
            raise InputError("only a 2D flow has a stream function. In 3D, see `vorticity`.")
        return self._psi.function("stream_function")

    @cached_property
    def _psi(self) -> Piecewise | None:
        return stream_function(self._flow) if self._mesh.dim == 2 else None

    def wall_shear_stress(self, boundary: str | int | None = None) -> dolfinx.fem.Function:
        """The tangential force of the fluid on unit area of a boundary, by default of all of it.

        It comes from μ(∇r + ∇rᵀ), and is a vector Function on a submesh of that boundary. It is
        that of the true wall, where there is one. On an inner wall it is the sum over both sides.
        """
        surface = self._fields.surface
        facets = surface.facets
        if boundary is not None:
            facets = facets[self._mask(boundary)[surface.patches.patch]]
        return wall_shear_function(self._fields, facets)

    def flux(self, boundary: str | int) -> float:
        """The volume that leaves through a boundary in unit time."""
        return float(self._total(self._fields.face_fluxes, boundary))

    def force(self, boundary: str | int) -> Array:
        """The force (d,) of the fluid on a boundary."""
        return self._total(self._fields.face_forces, boundary)[: self._mesh.dim]

    def torque(self, boundary: str | int) -> float | Array:
        """The torque of the fluid on a boundary, about the origin: a number in 2D, else (3,)."""
        torque = self._total(self._fields.face_forces, boundary)[self._mesh.dim :]
        return float(torque[0]) if self._mesh.dim == 2 else torque

    def _total(self, on_faces: Array, boundary: str | int) -> Array:
        return self._mesh.comm.allreduce(on_faces[self._mask(boundary)].sum(axis=0))

    def _mask(self, boundary: str | int) -> Array:
        masks, pieces = self._fields.masks, self._fields.faces.pieces
        return masks[boundary_name(boundary, list(masks), pieces, self._mesh._inner_groups)]

    def probe(self, points: ArrayLike) -> dict[str, Array]:
        """The "velocity" and "reconstruction" (n, d) and the "pressure" (n,) at points (n, d).

        A point between cells takes their mean. A point outside the mesh is refused.
        """
        return self._values(locate(self._fields.faces.pieces.mesh, points, self._fields.reach))

    def sample(
        self, start: ArrayLike, end: ArrayLike, points: int = LINE_POINTS
    ) -> dict[str, Array]:
        """What `probe` gives at evenly spaced points of a line, with NaN outside the mesh.

        The result also has each "point" (n, d), and its "distance" (n,) from the start.
        """
        ends = [as_points(point, self._mesh.dim) for point in (start, end)]
        if any(len(point) != 1 for point in ends):
            raise InputError("a line needs one point as its start, and one as its end.")
        count = whole_number(points, "number of points on a line", 2, 1_000_000)
        x = np.linspace(ends[0][0], ends[1][0], count)
        values = self._values(Location(self._fields.faces.pieces.mesh, x, self._fields.reach))
        return {"distance": np.linalg.norm(x - x[0], axis=1), "point": x, **values}

    def _values(self, location: Location) -> dict[str, Array]:
        return {
            "velocity": location.values(self._fields.velocity),
            "reconstruction": location.values(self._fields.reconstruction),
            "pressure": location.values(self._fields.pressure)[:, 0],
        }

    def errors(self) -> dict[str, float]:
        """The errors against the problem's `exact` flow.

        "velocity_h1" ‖u_h − I u‖_{1,h}, "reconstruction_h1" ‖∇(r_h u_h − u)‖, "velocity_l2"
        ‖u_h − I u‖, "reconstruction_l2" ‖r_h u_h − u‖, "pressure_l2" ‖p_h − I p‖, "energy"
        ‖(u_h − I u, p_h − I p)‖_{ν,h}, and "pressure_h1" ‖p_h − I p‖_{1,h}.
        """
        if self._errors is None:
            raise InputError("errors need a known solution: give the problem `exact`.")
        return dict(self._errors)

    @cached_property
    def _errors(self) -> dict[str, float] | None:
        return errors(self._flow, self._exact) if self._exact else None

    def summary(self, probes: ArrayLike = ()) -> dict[str, Any]:
        """The figures of the solve, as summary.json holds them."""
        points = as_points(probes, self._mesh.dim)
        values = self.probe(points) if len(points) else {}
        found = [
            {"point": point.tolist(), **{key: rows[i].tolist() for key, rows in values.items()}}
            for i, point in enumerate(points)
        ]
        return self._figures() | {"probes": found}

    def _figures(self) -> dict[str, Any]:
        mesh, flow, solved = self._mesh, self._flow, self._flow.solved
        left_over = mesh.comm.allreduce(int(flow.conditions.left_over.sum()))
        return {
            "format_version": FORMAT_VERSION,
            "scheme": flow.h.spaces.scheme.name,
            "degree": flow.h.spaces.k,
            "viscosity": flow.viscosity,
            "dim": mesh.dim,
            "cells": mesh.num_cells,
            "h": mesh.h,
            "unknowns": solved.system.size,
            "ranks": mesh.comm.size,
            "solver": solved.solver,
            "iterations": solved.iterations,
            "solve_seconds": self._seconds,
            **solved.figures,
            "extent": extent(flow),
            "max_speed": flow.max_speed,
            "reynolds": reynolds(flow),
            "divergence": flow.defects[0],
            "normal_jump": flow.defects[1],
            "errors": {name: self._errors[name] for name in _PAPER_ERRORS} if self._errors else {},
            "boundaries": boundary_figures(flow),
            "faces_left_over": left_over,
            "probes": [],
            "notes": self._notes(left_over),
            "versions": versions(),
        }

    def plot(self) -> "Picture | None":
        """A Matplotlib Figure of speed, streamlines and pressure; in 3D, of a slice and the walls.

        Rank 0 gets it, and the others None.
        """
        return picture_of(self._fields, self._psi)

    def write(self, directory: str | os.PathLike[str]) -> None:
        """Write the fields for ParaView, the picture and summary.json: all of them, or none.

        They replace the earlier results in the folder. Other files there stay. `load` opens them.
        """
        self._write(directory, self.summary(), lines={})

    def _write(
        self,
        directory: str | os.PathLike[str],
        summary: Mapping[str, Any],
        lines: Mapping[str, dict[str, Array]],
        adds: bool = False,
    ) -> None:
        stored = to_store(self._mesh, self._fields, self._psi, self._errors)
        write_results(directory, self._fields, self._psi, summary, lines, stored, adds)

    def _notes(self, left_over: int) -> list[str]:
        flow, mesh = self._flow, self._mesh
        notes = [n for n in mesh._notes if not (flow.conditions.pairings and PERIODIC in n)]
        notes += open_face_notes(mesh._inner_faces, flow.conditions.inner_walls)
        notes += [*flow.solved.notes, *self._more_notes, *reynolds_notes(flow)]
        if left_over:
            have = "take the exact velocity" if self._exact else "are no-slip walls"
            notes.append(f"The boundary faces with no condition {have}: {left_over:,} in all.")
        if flow.max_speed == 0 and flow.time is None:
            notes.append(
                "Nothing drives this flow, so the fluid is at rest. Give a force, or give a "
                "boundary a velocity, a flow rate or a pressure."
            )
        if self._flow.parts.count > 1:
            notes.append(
                f"The mesh has {self._flow.parts.count} separate pieces, which may overlap. "
                "In each one without an open boundary, the pressure has zero mean."
            )
        return notes


class StoredSolution(Solution):
    """One that was read from a folder."""

    def __init__(
        self, mesh: Mesh, flow: StoredFlow, summary: dict[str, Any], errors: dict[str, float] | None
    ) -> None:
        self._mesh, self._stored, self._summary = mesh, flow, summary
        self._psi, self._errors = flow.stream_function, errors

    @property
    def _fields(self) -> Fields:
        self._mesh._require_unmoved()
        return self._stored

    @property
    def time(self) -> float | None:
        return self._stored.time

    def _figures(self) -> dict[str, Any]:
        return copy.deepcopy(self._summary)

"""A flow's fields, fluxes and forces with its mesh, stored so that they open with no solve.

The results are stored and not the problem, so data that were callables leave no trace.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from ..mesh.distribution import deal
from ..mesh.faces import Faces
from ..mesh.mesh import Mesh
from ..method.elements import Element, is_box
from ..method.spaces import BDFM, RTN, P
from ..method.tensors import Integrator
from ..physics.surface import Surface
from ..results.fields import Fields
from ..results.polynomials import Piecewise
from ..results.reach import Reach
from ..support.arrays import Array
from ..support.parallel import together
from .archive import Archive, Shapes, degree_with
from .stored_mesh import joined_mesh, mesh_arrays

NAME = "solution"
_CELL_FIELDS = ("velocity", "reconstruction", "pressure", "local_viscosity")
_CONFORMING = {"BDM": P(0), "RTN": RTN(0), "BDFM": BDFM(0)}


@dataclass(frozen=True)
class StoredFlow:
    """`Fields` that were read."""

    faces: Faces
    surface: Surface
    time: float | None
    masks: Mapping[str, Array]
    inner_walls: set[str]
    viscosity: float
    conforming_element: Element | None
    face_velocity: Array
    face_pressure: Array
    face_fluxes: Array
    face_forces: Array
    reach: Reach
    velocity: Piecewise
    reconstruction: Piecewise
    pressure: Piecewise
    local_viscosity: Piecewise
    stream_function: Piecewise | None = None


def to_store(
    mesh: Mesh, flow: Fields, psi: Piecewise | None, errors: Mapping[str, float] | None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """What `write_part` takes. Collective."""
    faces, surface, share = flow.faces, flow.surface, mesh._own_share()
    on_pieces = {name: getattr(flow, name).coefficients for name in _CELL_FIELDS}
    on_pieces |= {"stream_function": psi.coefficients} if psi else {}
    owned = slice(faces.facets.offsets[faces.owned])
    on_facets = {"velocity": flow.face_velocity[owned], "pressure": flow.face_pressure[owned]}
    face, part = surface.patches.patch, surface.patches.share[:, None]
    masks = np.array([*flow.masks.values()], bool).reshape(len(flow.masks), len(surface.members))
    on_boundary = {
        "flux": part * flow.face_fluxes[face, None],
        "force": part * flow.face_forces[face],
        "masks": masks.T[face],
    }
    on_boundary = {name: values[..., None] for name, values in on_boundary.items()}
    on_boundary |= {} if flow.reach.offsets is None else {"wall": flow.reach.offsets}
    arrays = {
        **mesh_arrays(share),
        **Shapes.of_pieces(faces).table("pieces", on_pieces),
        **Shapes.of_facets(faces, faces.facets.values[owned]).table("facets", on_facets),
        **Shapes.of_facets(faces, surface.facets).table("boundary", on_boundary),
    }
    numbers = (None if group.number is None else int(group.number) for group in share.data.groups)
    about = {
        "groups": [[g.name, n] for g, n in zip(share.data.groups, numbers, strict=True)],
        "cut": faces.pieces is not mesh._pieces,
        "inner_walls": sorted(flow.inner_walls),
        "boundaries": list(flow.masks),
        "degree": surface.integrator.degree,
        "element": _element_name(flow),
        "viscosity": flow.viscosity,
        "time": flow.time,
        "errors": errors,
    }
    return about, arrays


def _element_name(flow: Fields) -> str | None:
    """The velocity in an element of a user's own is read back as a discontinuous one."""
    element, u = flow.conforming_element, flow.velocity
    shape = "simplex" if not is_box(u.mesh.basix_cell()) else "box"
    for name, space in _CONFORMING.items() if element is not None else ():
        if shape in space._shapes and space._conforming(u.mesh.basix_cell(), u.degree) == element:
            return name
    return None


def read_flow(folder: Path, comm: MPI.Comm) -> tuple[Mesh, StoredFlow, dict[str, float] | None]:
    """The mesh, the flow, and its errors if it had an exact one. Collective."""
    archive = Archive(folder, NAME, comm)
    about = archive.about
    with together(comm), archive.reading():
        data = joined_mesh(archive.parts(), about["groups"]) if comm.rank == 0 else None
    mesh = Mesh._from_share(deal(comm, data), comm)
    with archive.reading():  # what it can raise on is the same on all ranks
        pieces = mesh._simplices if about["cut"] else mesh._pieces
        walls = [g.facets for g in pieces.inner_groups if g.name in about["inner_walls"]]
        faces = Faces(pieces, np.concatenate(walls) if walls else None)
        surface = Surface(Integrator(faces, about["degree"]))
        on_pieces = archive.table("pieces", Shapes.of_pieces(faces))
        on_facets = archive.table("facets", Shapes.of_facets(faces, faces.facets.values))
        on_boundary = archive.table("boundary", Shapes.of_facets(faces, surface.facets))
        reach = Reach(surface, on_boundary.pop("wall", None))
        totals = {key: surface.patches.sum(values[..., 0]) for key, values in on_boundary.items()}
        fields = {
            name: Piecewise(pieces.mesh, degree_with(values.shape[2], mesh.dim), values)
            for name, values in on_pieces.items()
            if name in (*_CELL_FIELDS, "stream_function")
        }
        space, degree = _CONFORMING.get(about["element"]), fields["velocity"].degree
        flow = StoredFlow(
            faces,
            surface,
            about["time"],
            dict(zip(about["boundaries"], totals["masks"].T > 0, strict=True)),
            set(about["inner_walls"]),
            about["viscosity"],
            space and space._conforming(pieces.mesh.basix_cell(), degree),
            on_facets["velocity"],
            on_facets["pressure"],
            totals["flux"][:, 0],
            totals["force"],
            reach,
            **fields,
        )
        return mesh, flow, about["errors"]

"""Notes for the report, on data that the mesh does not resolve. Every function is collective."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..method.discretisation import Discretisation
from ..support.arrays import Array
from ..support.text import point_text
from .boundary_values import BoundaryValues
from .conditions import Conditions, Kind
from .jumps import beyond, jumps_inside
from .material import Material
from .model import Model
from .quadrature import all_pieces

#: Most solves have a force, so only about this many pieces are searched for a jump in it.
_SUSPECTS = 500


def jump_notes(model: Model, force: Array) -> Iterator[str]:
    """`force` (pieces, d, n) is the projected one."""
    h, cell = model.h, model.h.faces.pieces.cell
    for name in ("viscosity", "drag", "force"):
        datum = getattr(model, name)
        if datum is None or all(field.constant is not None for field in datum.fields):
            continue
        pieces, largest = _suspects(h, force) if name == "force" else (np.arange(len(cell)), None)
        rough = jumps_inside(h, datum, pieces, largest)
        if count := h.comm.allreduce(len(np.unique(cell[rough]))):
            some = "at least " * h.comm.allreduce(len(pieces) < len(cell), MPI.LOR)
            yield (
                f"The {name} jumps or peaks inside {some}{count} cells, one near "
                f"{_first(h, rough)}. The error there falls only like the cell size: put faces on "
                "the jump, or refine the mesh there."
            )


def _suspects(h: Discretisation, force: Array) -> tuple[Array, float]:
    """The pieces of the cells in which the force varies most, and how far it is from uniform."""
    cell, squares = h.faces.pieces.cell, np.einsum("pan,pan->p", force, force)
    share = h.integrator.piece_volume / h.integrator.volume[cell]
    variance = np.bincount(cell, share * squares)[cell]
    for mean in force[..., 0].T:
        variance = variance - np.bincount(cell, share * mean)[cell] ** 2
    last = max(len(cell) - _SUSPECTS, 0)
    least = np.partition(variance, last)[last] if last else -np.inf
    cells = np.unique(cell[np.flatnonzero(variance >= least)[:_SUSPECTS]])
    varying = force.copy()  # a uniform part, such as weight, may be far larger and move nothing
    varying[..., 0] -= (
        (1 - 1e-6) * h.comm.allreduce(h.integrator.piece_volume @ force[..., 0]) / h.volume
    )
    largest = h.comm.allreduce(np.linalg.norm(varying, axis=(1, 2)).max(initial=0), MPI.MAX)
    return np.flatnonzero(np.isin(cell, cells)), largest


def layer_notes(
    conditions: Conditions, material: Material, values: BoundaryValues
) -> Iterator[str]:
    """Where a drag ends, or meets a wall, the flow along it changes within √(μ / σ)."""
    if not material.has_drag:
        return
    h, surface = material.h, conditions.surface
    faces, cell, face = h.faces, h.faces.of_cell.row_of_value, h.faces.of_cell.values
    sigma, sides = material.sigma_T[cell], faces.of_cell.counts[cell]
    area = np.linalg.norm(faces.area_vectors(faces.facets.values), axis=1)
    height = h.integrator.volume[cell] / h.integrator.face_patches.sum(area)[face]
    height = np.minimum(
        np.where(sides == faces.dim + 1, faces.dim, 1) * height, faces.pieces.diameter[cell]
    )
    layers = height * np.sqrt(sigma / material.nu_T[cell])
    size = surface.area * np.linalg.norm(values.g, axis=(1, 2))
    is_wall = (conditions.kind == Kind.VELOCITY) & (np.abs(values.flux) <= 1e-6 * size)
    ends = beyond(conditions.nodes, sigma[:, None])[:, 0] < sigma / 2
    places = {
        "where it ends, so fluid that passes along it slips too much": ends,
        "on a wall, so the shear there is too low": surface.among_all(is_wall)[face],
    }
    for where, mask in places.items():
        coarse = mask & (layers > h.spaces.gradient_degree**2 + 1)  # the flow then errs by 1%
        if worst := h.comm.allreduce(layers[coarse].max(initial=0), MPI.MAX):
            place = _first(h, faces.holder[faces.leader[face[coarse]], 0])
            yield (
                f"The mesh does not resolve the layer of the drag {where}. The cells are up to "
                f"{worst:.2g} times as thick as that layer, √(μ/σ), as near {place}. Make them "
                "thinner there, or raise the degree. A solid is better left out of the mesh."
            )


def _first(h: Discretisation, pieces: Array) -> str:
    centres = all_pieces(h.integrator.mesh).corners[pieces].mean(axis=1)
    return point_text(min(x for own in h.comm.allgather(sorted(centres.tolist())[:1]) for x in own))

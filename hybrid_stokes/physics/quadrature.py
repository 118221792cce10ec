"""Integrals of users' data, and how accurately to take them."""

from collections.abc import Iterator

import dolfinx
import numpy as np

from ..mesh.faces import corners
from ..method.elements import rule
from ..support.arrays import Array, chunks
from ..support.parallel import together
from .data import Field, Places


def all_pieces(mesh: dolfinx.mesh.Mesh) -> Places:
    """A rank's own pieces."""
    pieces = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    return Places(mesh, mesh.basix_cell(), pieces, corners(mesh, pieces))


def affordable_degree(mesh: dolfinx.mesh.Mesh, degrees: tuple[int, ...], points: float) -> int:
    """The highest of `degrees` that takes at most so many points on the mesh; else the lowest.

    Large cells need the higher degrees, and a mesh of them is small. Ranks play no part in it.
    """
    pieces = mesh.topology.index_map(mesh.topology.dim).size_global
    cheap = [q for q in degrees if pieces * len(rule(mesh.basix_cell(), q).points) <= points]
    return max(cheap, default=min(degrees))


def runs(places: Places, points: Array) -> Iterator[slice]:
    """Runs of places with few enough points to stay in the processor's cache."""
    return chunks(len(places.entities), 12_000 // len(points))


def project(field: Field, places: Places, degree: int, exact_to: int) -> Array:
    """The coefficients (places, components, n) of a field's L2 projection. Collective."""
    quadrature = rule(places.cell_type, exact_to)
    projector = quadrature.projector(degree)
    result = np.zeros((len(places.entities), int(np.prod(field.shape)), len(projector)))
    if field.constant is not None:
        result[..., 0] = field.constant.ravel()
        return result
    sample = field.sampler(places, quadrature.points)
    with together(places.mesh.comm):
        for rows in runs(places, quadrature.points):
            result[rows] = modes(sample(rows), projector)
    return result


def modes(values: Array, projector: Array) -> Array:
    """From values (..., places, points) to coefficients (places, components, n)."""
    values = values.reshape(-1, *values.shape[-2:])
    # The rule's own round-off then acts on the variation alone, not on the whole value.
    result = (values - values[..., :1]) @ projector.T
    result[..., 0] += values[..., 0]
    return result.swapaxes(0, 1)

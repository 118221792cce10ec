"""Integrals of users' data, and how accurately to take them."""

import math
from collections.abc import Callable, Iterator

import dolfinx
import numpy as np

from ..algebra.loops import inverse
from ..mesh.faces import corners, diameters, jacobians
from ..method.elements import legendre, orthonormal, rule
from ..support.arrays import Array, chunks
from ..support.parallel import together
from .data import Datum, Places, Sampler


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


def project(field: Datum, places: Places, degree: int, exact_to: int) -> Array:
    """The coefficients (places, components, n) of a field's L2 projection. Collective."""
    quadrature = rule(places.cell_type, exact_to)
    projector = quadrature.projector(degree)
    result = np.zeros((len(places.entities), math.prod(field.shape), len(projector)))
    if field.constant is not None:
        result[..., 0] = field.constant.ravel()
        return result
    sample = field.sampler(places, quadrature.points)
    with together(places.mesh.comm):
        for rows in runs(places, quadrature.points):
            result[rows] = modes(sample(rows), projector)
    return result


def sampled(field: Datum, places: Places, points: Array) -> Array:
    """The values (*shape, places, points). Collective."""
    sample = field.sampler(places, points)
    result = np.empty((*field.shape, len(places.entities), len(points)))
    with together(places.mesh.comm):
        for rows in runs(places, points):
            result[..., rows, :] = sample(rows)
    return result


def differences(function: Callable[[Array], Array], places: Places, points: Array) -> Sampler:
    """The gradient (..., d, places, points) of a function of x, good to about ten digits."""
    locate = places.locator(points)

    def sample(rows: Array | slice) -> Array:
        x, step = locate(rows), 1e-3 * diameters(places.corners[rows])[:, None]
        columns = []
        for e in np.eye(len(x))[..., None, None] * step:
            u = [function(x + j * e) for j in (-2, -1, 1, 2)]
            columns.append((u[0] - u[3] + 8 * (u[2] - u[1])) / (12 * step))
        return np.stack(columns, axis=-3)

    return sample


def near_pieces(
    field: Datum, mesh: dolfinx.mesh.Mesh, pieces: Array, points: Array, degree: int
) -> Array:
    """The values (components, pieces, q) of a field's projection on each piece, at points
    (pieces, q, d) that may lie outside it. Collective."""
    some = np.unique(pieces).astype(np.int32)
    places = Places(mesh, mesh.basix_cell(), some, corners(mesh, some))
    degree *= field.constant is None
    coefficients = project(field, places, degree, 2 * degree)[np.searchsorted(some, pieces)]
    return (basis_at(mesh, degree, pieces, points) @ coefficients.mT).transpose(2, 0, 1)


def basis_at(mesh: dolfinx.mesh.Mesh, degree: int, pieces: Array, points: Array) -> Array:
    """The basis (pieces, q, n) of each piece at its own points (pieces, q, d), inside or not."""
    reference = _reference(mesh, pieces, points)[0]
    basis = legendre(mesh.basix_cell(), degree, reference)
    return basis.T.reshape(*points.shape[:2], len(basis))


def gradients_at(mesh: dolfinx.mesh.Mesh, degree: int, pieces: Array, points: Array) -> Array:
    """The gradients (pieces, q, d, n) of that basis."""
    reference, to_reference = _reference(mesh, pieces, points)
    element = orthonormal(mesh.basix_cell(), degree).basix_element
    table = element.tabulate(1, reference)[1:, ..., 0].swapaxes(0, 1)
    return to_reference.mT[:, None] @ table.reshape(*points.shape, table.shape[2])


def _reference(mesh: dolfinx.mesh.Mesh, pieces: Array, points: Array) -> tuple[Array, Array]:
    x = corners(mesh, pieces)
    to_reference = inverse(jacobians(x))
    return ((points - x[:, :1]) @ to_reference.mT).reshape(-1, x.shape[2]), to_reference


def modes(values: Array, projector: Array) -> Array:
    """From values (..., places, points) to coefficients (places, components, n)."""
    values = values.reshape(math.prod(values.shape[:-2]), *values.shape[-2:])
    # The rule's own round-off then acts on the variation alone, not on the whole value.
    result = (values - values[..., :1]) @ projector.T
    result[..., 0] += values[..., 0]
    return result.swapaxes(0, 1)

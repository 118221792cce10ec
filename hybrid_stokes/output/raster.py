"""Fields at the pixels of a plane: the whole mesh in 2D, and a slice of it in 3D.

Each rank fills the pixels of its own pieces, so the cost of a picture hardly grows with the mesh.
"""

from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np

from ..algebra.loops import inverse
from ..mesh.faces import corners, jacobians
from ..method.elements import legendre
from ..results.derived import determinants
from ..results.polynomials import Piecewise
from ..support.arrays import Array, chunks, ranges

_PIXELS = 130_000
#: A domain that is longer than this, for its width, is stretched.
LONGEST = 8.0


@dataclass(frozen=True)
class View:
    """A rectangle of pixels along two of the axes."""

    axes: list[int]
    low: Array  # (d,) its first corner; in 3D, high is low along the third axis
    high: Array
    pixels: int = _PIXELS

    @property
    def size(self) -> Array:
        return (self.high - self.low)[self.axes]

    @property
    def aspect(self) -> float:
        """Width over height, as drawn."""
        return float(np.clip(self.size[0] / self.size[1], 1 / LONGEST, LONGEST))

    @property
    def counts(self) -> Array:
        """Columns and rows."""
        return np.sqrt([self.pixels * self.aspect, self.pixels / self.aspect]).astype(int)

    @property
    def pixel(self) -> Array:
        return self.size / self.counts

    def gathered(self, comm: MPI.Comm, pixel: Array, values: Array) -> Array:
        """The image (layers, rows, columns) of all ranks' values (layers, n) at their pixels (n,).

        It is NaN elsewhere, and whole on rank 0. Collective.
        """
        image = np.full((len(values), self.counts.prod()), -np.inf)
        image[:, pixel] = values
        root = comm.rank == 0
        comm.Reduce(MPI.IN_PLACE if root else image, image if root else None, MPI.MAX)
        image[np.isinf(image)] = np.nan
        return image.reshape(-1, *self.counts[::-1])


def extent(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """The lowest and the highest corner of the mesh's bounding box. Collective."""
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    return span(mesh.comm, x, x)


def choose_view(u: Piecewise) -> View:
    """The mesh's bounding box; in 3D, a slice of it that lies along the flow. Collective."""
    comm, x = u.mesh.comm, corners(u.mesh, slice(len(u.coefficients)))
    first, last = _bounds(x)
    low, high = span(comm, first, last)
    if len(low) == 2:
        return View([0, 1], low, high)
    volume, mean = np.abs(determinants(x)), u.coefficients[:, :, 0]
    energy = comm.allreduce(volume @ mean**2)
    quiet = np.flatnonzero(energy <= energy.min() + 0.02 * energy.sum())
    normal = int(quiet[(high - low)[quiet] <= 1.01 * (high - low)[quiet].min()][-1])

    # The middle plane, unless it misses most of the flow; then the nearest that does not.
    shares = 0.5 + np.array([0, *(sign * i for i in range(1, 16) for sign in (-1, 1))]) / 32
    levels = low[normal] + shares * (high - low)[normal]
    below, above = first[:, normal], last[:, normal]
    area = volume / (above - below)
    weight = area * np.linalg.norm(mean, axis=1) if energy.any() else area
    seen = comm.allreduce(np.array([weight @ ((below <= z) & (z < above)) for z in levels]))
    level = levels[np.argmax(seen >= seen.max() / 2)]
    if not seen.any():
        level = comm.allreduce(((below + above) / 2).min(initial=np.inf), MPI.MIN)
    cut = (below <= level) & (level <= above)
    low, high = span(comm, first[cut], last[cut])
    low[normal] = high[normal] = level
    return View([axis for axis in range(3) if axis != normal], low, high)


def _bounds(x: Array) -> tuple[Array, Array]:
    by_corner = np.ascontiguousarray(x.swapaxes(0, 1))
    return by_corner.min(axis=0), by_corner.max(axis=0)


def span(comm: MPI.Comm, first: Array, last: Array) -> tuple[Array, Array]:
    """The box round all ranks' boxes (n, d). Collective."""
    low = np.min(comm.allgather(first.min(axis=0, initial=np.inf)), axis=0)
    return low, np.max(comm.allgather(last.max(axis=0, initial=-np.inf)), axis=0)


def rasterise(view: View, fields: list[Piecewise]) -> Array:
    """All components (components, rows, columns), NaN outside; whole on rank 0. Collective."""
    mesh = fields[0].mesh
    piece, pixel, reference = covered_pixels(
        view, corners(mesh, slice(len(fields[0].coefficients)))
    )
    return view.gathered(mesh.comm, pixel, _values(fields, piece, reference))


def values_at(field: Piecewise, piece: Array, x: Array) -> Array:
    """(components, n), at a position (n, d) in each piece."""
    each, back = np.unique(piece, return_inverse=True)
    whole = corners(field.mesh, each)
    reference = np.einsum("pab,pb->pa", inverse(jacobians(whole))[back], x - whole[back, 0])
    return _values([field], piece, reference)


def _values(fields: list[Piecewise], piece: Array, reference: Array) -> Array:
    degree = max(field.degree for field in fields)
    scalars = [
        c for field in fields for c in np.ascontiguousarray(field.coefficients.swapaxes(0, 1))
    ]
    values = np.empty((len(scalars), len(piece)))
    for part in chunks(len(piece), 4096):
        basis = legendre(fields[0].mesh.basix_cell(), degree, reference[part]).T.copy()
        for layer, scalar in zip(values, scalars, strict=True):
            own = scalar.take(piece[part], axis=0)
            layer[part] = np.einsum("pn,pn->p", own, basis[:, : own.shape[1]])
    return values


def covered_pixels(view: View, x: Array) -> tuple[Array, Array, Array]:
    """For each pixel in a piece with the corners x: the piece, the pixel, its reference point."""
    first, last = _bounds(x)
    seen = np.flatnonzero(((first <= view.high) & (view.low <= last)).all(axis=1))
    origin, up = view.low.copy(), view.axes[1]
    origin[view.axes] += view.pixel / 2
    # The reference point is affine in the pixel: ξ = A[0] + column A[1] + row A[2].
    to_reference = inverse(jacobians(x[seen]))
    at_origin = np.einsum("pab,pb->ap", to_reference, origin - x[seen, 0])
    A = np.stack([at_origin, *(to_reference[:, :, view.axes] * view.pixel).T])

    bottom, top = ((ends[seen, up] - origin[up]) / view.pixel[1] for ends in (first, last))
    strip, row = _whole_numbers(bottom - 1e-6, top + 1e-6, view.counts[1])
    start, slope = A[0][:, strip] + row * A[2][:, strip], A[1][:, strip]
    left, right = _inside(start, slope, box=x.shape[1] > x.shape[2] + 1)
    run, column = _whole_numbers(left, right, view.counts[0])
    reference = start.take(run, axis=1) + column * slope.take(run, axis=1)
    return seen[strip][run], row[run] * view.counts[0] + column, reference.T


def _inside(start: Array, slope: Array, *, box: bool) -> tuple[Array, Array]:
    """Between which t the points start + t slope, each (d, n), lie in the reference cell."""
    far = [v if box else v.sum(axis=0, keepdims=True) for v in (start, slope)]
    depth, rate = np.vstack([start, 1 - far[0]]) + 1e-9, np.vstack([slope, -far[1]])
    with np.errstate(over="ignore"):
        crossing = -depth / np.where(rate == 0, 1e-300, rate)
    left = np.where(rate >= 0, crossing, -np.inf).max(axis=0)
    return left, np.where(rate < 0, crossing, np.inf).min(axis=0)


def _whole_numbers(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """The numbers of range(count) in each interval: which interval, and the number."""
    start = np.ceil(low.clip(0, count)).astype(int)
    counts = (np.floor(high.clip(-1, count - 1)).astype(int) + 1 - start).clip(0)
    return np.repeat(np.arange(len(start)), counts), ranges(start, counts)

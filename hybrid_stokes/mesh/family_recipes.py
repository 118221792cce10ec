"""The families' recipes. Each rank makes one block of a grid, on an integer lattice."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array, Ragged
from .cells.data import FaceGroup, MeshData
from .cells.shapes import BOX, BOX_ORDER, SIMPLEX, faces_of, polygon_kinds
from .distribution import Share, renumbered

_SIDES = ("left", "right", "bottom", "top", "back", "front")
# As DOLFINx cuts a box, whose corner i has the bits of i as coordinates.
BOX_SIMPLICES: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 1, 3), (0, 2, 3)],
    3: [(0, 1, 3, 7), (0, 1, 7, 5), (0, 5, 7, 4), (0, 3, 2, 7), (0, 6, 4, 7), (0, 2, 6, 7)],
}
# The tile of `tri` in twentieths: inner points, midpoints of the sides, corners.
_TILE_POINTS = {
    **{"a": (6, 6), "b": (13, 7), "c": (14, 14), "d": (7, 13)},
    **{"S": (10, 0), "E": (20, 10), "N": (10, 20), "W": (0, 10)},
    **{"A": (0, 0), "B": (20, 0), "C": (20, 20), "D": (0, 20)},
}
_TILE = "ASa AaW BEb BbS CNc CcE DWd DdN Sba Ecb Ndc Wad abd bcd"
# Round a grid vertex, in sixths: centroids of its triangles, and midpoints of its level edges.
_RING = [(3, 0), (4, 2), (2, 4), (0, 3), (-2, 2), (-3, 0), (-4, -2), (-2, -4), (0, -3), (2, -2)]


def grid(comm: MPI.Comm, dim: int, n: int | Array, shape: str) -> Share:
    """n boxes a side, or n[j] along axis j, whole or cut into simplices."""
    bits = (np.arange(2**dim)[:, None] >> np.arange(dim)) & 1
    tile = (
        bits[np.array(BOX_SIMPLICES[dim])]
        if shape == "simplex"
        else bits[None, BOX_ORDER[: 2**dim]]
    )
    return _tiling(comm, n, tile, 1)


def tri(comm: MPI.Comm, n: int) -> Share:
    """n × n copies of a tile of 14 triangles."""
    tile = np.array([[_TILE_POINTS[letter] for letter in word] for word in _TILE.split()])
    return _tiling(comm, n, tile, 20)


def locref(comm: MPI.Comm, n: int) -> Share:
    """n × n squares, halved in [0, ½]² and again in [0, ¼]², with their hanging nodes."""

    def cells_in(low: Array, high: Array) -> float:
        inside = [np.prod(np.clip(np.minimum(high, n // m) - low, 0, None)) for m in (1, 2, 4)]
        return float(np.dot(inside, [1, 3, 12]))

    def step(lattice: Array) -> Array:
        """The side of the squares just above and to the right of these points."""
        reach = lattice.max(axis=-1)
        return np.select([reach < n, reach < 2 * n], [1, 2], 4)

    finest = np.array(list(product(range(4), repeat=2)))
    origins = (4 * _block(comm, 2, n, cells_in)[:, None] + finest).reshape(-1, 2)
    origins = origins[np.all(origins % step(origins)[:, None] == 0, axis=1)]
    side = step(origins)
    # Only the lower and left neighbours can be finer.
    below, left = (
        (origins[:, axis] > 0) & (step(origins - np.eye(2, dtype=int)[axis]) < side)
        for axis in (1, 0)
    )
    loop = np.array([(0, 0), (1, 0), (2, 0), (2, 2), (0, 2), (0, 1)])
    keep = np.ones((len(origins), 6), dtype=bool)
    keep[:, 1], keep[:, 5] = below, left
    corners = origins[:, None] + side[:, None, None] * loop // 2
    return _share(corners[keep], keep.sum(axis=1), origins @ [1, 4 * n], 4 * n)


def hexa(comm: MPI.Comm, n: int) -> Share:
    """The polygons round the vertices of a distorted grid of triangles."""
    vertices = _block(comm, 2, n + 1)
    ring = 6 * vertices[:, None] + np.array(_RING)
    inside = np.all((ring >= 0) & (ring <= 6 * n), axis=2)
    on_boundary = np.any(ring % (6 * n) == 0, axis=2)
    keep = inside & (on_boundary | np.all(ring % 6 != 0, axis=2))
    # A boundary vertex closes its own polygon, where the ring leaves the square.
    outer = np.flatnonzero(~inside.all(axis=1))
    gap = np.argmin(inside[outer], axis=1)
    ring[outer, gap], keep[outer, gap] = 6 * vertices[outer], True
    share = _share(ring[keep], keep.sum(axis=1), vertices @ [1, n + 1], 6 * n)

    base, part = np.divmod(np.rint(6 * n * share.data.points).astype(np.int64), 6)
    low, high = part.min(axis=1, keepdims=True), part.max(axis=1, keepdims=True)
    triangle = ((6 - high, base), (high - low, base + (part == high)), (low, base + 1))
    points = sum(weight / 6 * bump(corner / n, 0.1) for weight, corner in triangle)
    return replace(share, data=replace(share.data, points=share.data.points + points))


def bump(x: Array, size: float) -> Array:
    """size · Π sin(2π x_j), shape (n, 1): exactly zero on the boundary of the unit box."""
    return size * np.prod(np.sin(2 * np.pi * (x % 1)), axis=1, keepdims=True)


def _tiling(comm: MPI.Comm, n: int | Array, tile: Array, width: int) -> Share:
    """A grid of copies of `tile` (cells, corners, d), which spans `width` steps of the lattice."""
    cells, corners, dim = tile.shape
    block = _block(comm, dim, n)
    lattice = (width * block[:, None] + tile.reshape(-1, dim)).reshape(-1, dim)
    numbers = (cells * (block @ _strides(n, dim))[:, None] + np.arange(cells)).ravel()
    return _share(lattice, np.full(len(numbers), corners), numbers, width * n)


def _strides(n: int | Array, dim: int) -> Array:
    """What a step along each axis adds to the number of a place in a grid of n a side."""
    return np.cumprod([1, *np.full(dim, n)[:-1]])


def _block(
    comm: MPI.Comm,
    dim: int,
    n: int | Array,
    work: Callable[[Array, Array], float] = lambda low, high: np.prod(high - low),
) -> Array:
    """This rank's indices (m, d) in a grid of n a side, by recursive bisection into equal work."""
    low, high = np.zeros(dim, dtype=np.int64), np.full(dim, n)
    rank, ranks = comm.rank, comm.size
    while ranks > 1:
        axis, lower = np.argmax(high - low), ranks // 2
        cuts = np.arange(low[axis], high[axis] + 1)
        below = np.array([work(low, np.where(np.arange(dim) == axis, cut, high)) for cut in cuts])
        cut = cuts[np.argmin(np.abs(below - below[-1] * lower / ranks))]
        if rank < lower:
            high[axis], ranks = cut, lower
        else:
            low[axis], rank, ranks = cut, rank - lower, ranks - lower
    return low + np.indices(tuple(high - low)).reshape(dim, -1).T


def _share(corners: Array, counts: Array, numbers: Array, width: int | Array) -> Share:
    """The cells with these corners (Σ counts, d), on a lattice where the unit is `width`."""
    dim = corners.shape[1]
    labels, first, rows = np.unique(
        corners @ _strides(width + 1, dim), return_index=True, return_inverse=True
    )
    lattice = corners[first]
    kinds = polygon_kinds(counts) if dim == 2 else np.where(counts == 4, SIMPLEX[3], BOX[3])
    data = MeshData(lattice / width, Ragged.from_counts(rows, counts), kinds, numbers)
    touching = np.any(lattice % width == 0, axis=1)[rows]
    outer = np.unique(data.cells.row_of_value[touching])
    faces, _ = faces_of(replace(data, cells=data.cells.take(outer), kinds=kinds[outer]))
    groups = []
    for i, name in enumerate(_SIDES[: 2 * dim]):
        on_side = np.where((lattice == width * (i % 2))[:, i // 2], np.arange(len(lattice)), -1)
        groups.append(FaceGroup(name, i + 1, renumbered(faces, on_side)))
    return Share(replace(data, groups=tuple(groups)), labels)

"""Small distorted meshes of the unit square and cube, on one rank, and a scheme on them."""

from dataclasses import dataclass
from itertools import product

from mpi4py import MPI

import numpy as np

from ..mesh import family_recipes
from ..mesh.faces import Faces
from ..mesh.mesh import Mesh
from ..method.operators import LocalOperators
from ..method.scheme import LocalSpaces
from ..problem import StokesProblem
from ..support.arrays import Array

#: Round a square, in halves of its side: the corners, and the midpoints between them.
_OCTAGON = np.array([(0, 0), (1, 0), (2, 0), (2, 1), (2, 2), (1, 2), (0, 2), (0, 1)])


def sample_meshes(shape: str, dim: int) -> list[Mesh]:
    """Three meshes, from coarse to fine, whose cells are "simplex", "box" or "polytope"."""
    sizes = (2, 4, 8) if dim == 2 else (1, 2, 3) if shape == "simplex" else (2, 3, 4)
    make = {"simplex": _simplices, "box": _boxes, "polytope": _polytopes}[shape]
    return [Mesh.from_arrays(*make(dim, n), comm=MPI.COMM_SELF) for n in sizes]


def _grid(dim: int, n: int, shape: str) -> tuple[Array, Array]:
    data = family_recipes.grid(MPI.COMM_SELF, dim, n, shape).data
    return data.points, data.cells.values.reshape(len(data.cells), -1)


def _shaken(points: Array, n: int, size: float, steps: int = 1) -> Array:
    """The points of a grid of n^d cells, each `steps` wide, moved by up to size / n.

    Every block of 2^d cells moves alike and keeps its outline, so that a finer mesh has no worse
    cells, and constants that drift are the scheme's.
    """
    dim, period = points.shape[1], 2 * steps
    shifts = np.random.default_rng(0).uniform(-size, size, (*[period] * dim, dim))
    place = np.rint(points * n * steps).astype(int) % period
    return points + shifts[tuple(place.T)] / n * (place > 0) * (points < 1)


def _graded(points: Array, n: int) -> Array:
    """Every other plane of a grid of n^d cells moved, by another amount along each axis."""
    odd = np.rint(points * n) % 2
    return points + np.array([0.2, -0.1, 0.15])[: points.shape[1]] / n * odd * (points < 1)


def _simplices(dim: int, n: int) -> tuple[Array, Array]:
    points, cells = _grid(dim, n, "simplex")
    return _shaken(points, n, 0.15), cells


def _boxes(dim: int, n: int) -> tuple[Array, Array]:
    points, cells = _grid(dim, n, "box")
    return _graded(points, n), cells


def _polytopes(dim: int, n: int) -> tuple[Array, list]:
    """Octagons, most of them not convex; in 3D, prisms over them."""
    lattice = np.array(list(product(range(2 * n + 1), repeat=2)))
    points = _shaken(lattice / (2 * n), n, 0.15, steps=2)
    origins = 2 * np.array(list(product(range(n), repeat=2)))
    polygons = (origins[:, None] + _OCTAGON) @ [2 * n + 1, 1]
    if dim == 2:
        return points, polygons.tolist()
    heights = _graded(np.linspace(0, 1, n + 1)[:, None], n)
    cells = []
    for layer, polygon in product(range(n), polygons):
        low, high = (polygon + len(points) * (layer + up) for up in (0, 1))
        sides = np.column_stack([low, np.roll(low, 1), np.roll(high, 1), high])
        cells.append([low.tolist(), high.tolist(), *sides.tolist()])
    return np.column_stack([np.tile(points, (n + 1, 1)), heights.repeat(len(points))]), cells


@dataclass(frozen=True)
class Sample:
    """A scheme's operators on all cells of a mesh, and the global numbers of their unknowns."""

    faces: Faces
    spaces: LocalSpaces
    batches: list[LocalOperators]

    @classmethod
    def of(cls, problem: StokesProblem) -> "Sample":
        integrator, spaces = problem._model.h.integrator, problem._model.h.spaces
        tensors = map(integrator.tensors, integrator.groups())
        return cls(integrator.faces, spaces, [LocalOperators(T, spaces) for T in tensors])

    def velocity_numbers(self) -> list[Array]:
        """(c, N) for each batch, in U_{h,0}: −1 on the boundary."""
        inner = np.ones(self.faces.count, dtype=bool)
        inner[self.faces.exterior] = False
        sizes = [local.U.size for local in self.batches]
        return self._numbers(sizes, self.spaces.d * self.spaces.n_UF, inner)

    def pressure_numbers(self) -> list[Array]:
        """(c, M) for each batch."""
        sizes = [self.spaces.n_PT] * len(self.batches)
        return self._numbers(sizes, self.spaces.n_PF, np.ones(self.faces.count, dtype=bool))

    def _numbers(self, cell_sizes: list[int], face_size: int, free: Array) -> list[Array]:
        start = free.sum() * face_size
        on_faces = np.full((len(free), face_size), -1)
        on_faces[free] = np.arange(start).reshape(-1, face_size)
        numbers = []
        for local, size in zip(self.batches, cell_sizes, strict=True):
            own = start + np.arange(local.c * size).reshape(local.c, size)
            numbers.append(np.hstack([own, on_faces[local.T.batch.faces].reshape(local.c, -1)]))
            start += own.size
        return numbers

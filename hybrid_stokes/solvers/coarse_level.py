"""The coarse level of the iterative solver: continuous, piecewise linear velocity and pressure.

Its matrix is the Galerkin product Pᵀ S P, formed cell by cell. That is a stabilised P1-P1 Stokes
matrix, with d + 1 unknowns at each vertex.
"""

from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..algebra.cellwise import Balances, Constraints
from ..algebra.face_nodes import FaceNodes
from ..algebra.loops import place, product
from ..support.arrays import Array, chunks, offsets_of
from .block_matrix import BlockMatrix, equilibrate, with_larger_diagonal
from .coarse_image import CoarseImage
from .coarse_multigrid import regular_diagonal, set_multigrid, stabilise
from .flat_cells import FlatCells


@dataclass(frozen=True)
class Hats:
    """The vertices' hat functions, in the bases of the faces."""

    index_map: dolfinx.common.IndexMap  # of the vertices
    vertices: Array  # (faces, v) padded with −1
    modes: Array  # (faces, m, v) without the last modes, where those are zero
    fields: tuple[int, ...]  # how many modes a face has of each velocity component, then of p
    flat: FlatCells
    constraints: Constraints
    constants: Balances | None  # the sums of the rows that a free pressure makes zero
    pins: Array  # global rows of the coarse matrix, which hold the free constants
    plain: bool  # whether the matrix is that of Stokes flow with one viscosity

    @property
    def hardness(self) -> float:
        """About what the iteration costs, beside that of a plain matrix on ordinary cells."""
        if self.flat.stiff is not None:
            return 5.0
        return 2.5 if self.flat.are_many else 1.0 if self.plain else 1.5


def distinct(table: Array) -> Array:
    """The different entries ≥ 0 of each row, padded with −1."""
    table = -np.sort(-table, axis=1)
    table[:, 1:][table[:, 1:] == table[:, :-1]] = -1
    table = -np.sort(-table, axis=1)
    return table[:, : (table >= 0).sum(axis=1).max(initial=1)]


class CoarseLevel:
    """Collective, but for `add`."""

    def __init__(self, faces: FaceNodes, hats: Hats) -> None:
        self._faces, self._hats, self._constraints = faces, hats, hats.constraints
        self.ranks, self.constants = faces.comm.size, hats.constants
        are_simplices = bool((faces.of_cell.counts == faces.dim + 1).all())
        self.on_simplices = faces.comm.allreduce(are_simplices, MPI.LAND)
        self.dim, self._block, self.flat = faces.dim, len(hats.fields), hats.flat
        #: Multigrid serves plain Stokes flow on ordinary cells, with enough vertices to aggregate.
        is_hard = not hats.plain or hats.flat.are_many or hats.index_map.size_global < 60
        self.is_factorised = is_hard and PETSc.Sys.hasExternalPackage("mumps")
        self._roundness = faces.share(self.flat.roundness)
        tables = (self._vertices_of(table) for _, table in faces.of_cell.tables())
        self._matrix = BlockMatrix(hats.index_map, tables, self._block, symmetric=False)
        self.image, size = None, sum(hats.fields)
        # On simplices S P takes 2 block / size of the memory of S.
        if self.on_simplices and size >= 6 * self._block and hats.plain:
            self.image = CoarseImage(faces, hats.index_map, size, self._block)

    def _vertices_of(self, faces: Array) -> Array:
        return distinct(self._hats.vertices[faces].reshape(len(faces), -1))

    def _interpolation(self, faces: Array, modes: Array) -> Array:
        """P (c, f × face_size, v × block), from the hats' modes (c, f, m, v) on `faces` (c, f)."""
        fields, (m, v) = self._hats.fields, modes.shape[2:]
        P, modes = np.zeros((faces.size, sum(fields), v * self._block)), modes.reshape(-1, m, v)
        for field, start in enumerate(offsets_of(np.array(fields))[:-1]):
            rows = start + np.arange(min(fields[field], m))
            place(P, rows, field + self._block * np.arange(v), modes[:, : len(rows)])
        P = P.reshape(*faces.shape, *P.shape[1:])
        cell, side, free = self._constraints.among(faces)
        P[cell, side] = free @ P[cell, side]
        return P.reshape(len(P), -1, P.shape[-1])

    def add(self, faces: Array, S: Array) -> None:
        """Take in the condensed matrices of some cells."""
        vertices = self._vertices_of(faces)
        same = self._hats.vertices[faces][..., None] == vertices[:, None, None]
        P = self._interpolation(faces, product(self._hats.modes[faces], same.astype(float)))
        SP = product(S, P)
        coarse, pressure = product(P.mT, SP), slice(self._block - 1, None, self._block)
        if self.flat.are_many and faces.shape[1] == self.dim + 1:
            # Linear velocities lock in a thin gap, so the pressure's correction would overshoot.
            roundness = np.maximum(self._roundness[faces].max(axis=1), 0.02)
            coarse[:, pressure, pressure] *= roundness[:, None, None] ** -1.5
        self._matrix.add(vertices, coarse)
        if self.image is not None:
            self.image.add(faces, vertices, SP)

    def join(self, pc: PETSc.PC, fine_scale: PETSc.Vec) -> None:
        """Give a two-level `pc` P and Pᵀ S P, and multigrid for that unless it is to factorise."""
        ksp = pc.getMGCoarseSolve()
        self._matrix.mat.assemble()
        blocks = self._matrix.mat
        stabilise(blocks, 1.0)  # else the pressure overshoots at high degree
        diagonal = regular_diagonal(blocks)
        scale = equilibrate(blocks, diagonal)
        matrix = blocks.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
        shifted = with_larger_diagonal(matrix, _SHIFT)
        for row in self._hats.pins:
            shifted.setValue(row, row, -1 if (row + 1) % self._block == 0 else 1, addv=True)
        shifted.assemble()
        ksp.setOperators(matrix, shifted)
        if not self.is_factorised:
            ones = scale.copy()
            ones.array[:] = (diagonal != 0) / scale.array_r
            set_multigrid(ksp, matrix, blocks, ones)

        P = self._prolongation()
        inverse = fine_scale.copy()
        inverse.reciprocal()
        P.diagonalScale(inverse, scale)
        pc.setMGInterpolation(1, P)
        if self.image is not None:
            self.image.scales = fine_scale.array_r.copy(), scale.array_r.copy()

    def _prolongation(self) -> PETSc.Mat:
        hats, faces, size = self._hats, self._faces, sum(self._hats.fields)
        lengths, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for part in chunks(faces.owned, 2000):
            P = self._interpolation(np.arange(faces.owned)[part, None], hats.modes[part, None])
            vertices = np.maximum(hats.vertices[part], 0).astype(np.int32)
            numbers = hats.index_map.local_to_global(vertices.ravel())
            numbers = (numbers[:, None] * self._block + np.arange(self._block)).ravel()
            kept, width = np.flatnonzero(P != 0), P.shape[2]
            row = kept // width
            lengths.append(np.bincount(row, minlength=len(P) * size))
            columns.append(numbers[kept + (row // size - row) * width])
            values.append(P.ravel()[kept])
        rows = faces.owned * size, faces.index_map.size_global * size
        csr = (
            offsets_of(np.concatenate(lengths)).astype(PETSc.IntType),
            np.concatenate(columns).astype(PETSc.IntType),
            np.concatenate(values),
        )
        sizes = rows, self._matrix.mat.getSizes()[1]
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._matrix.mat.comm)


#: Makes the matrix regular in spite of hats that no face tells apart.
_SHIFT = 1e-11

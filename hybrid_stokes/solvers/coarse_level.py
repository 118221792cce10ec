"""The coarse level of the iterative solver: continuous, piecewise linear velocity and pressure.

Its matrix is the Galerkin product Pᵀ S P, formed cell by cell. That is a stabilised P1-P1 Stokes
matrix, with d + 1 unknowns at each vertex.
"""

from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..algebra.cellwise import Constraints
from ..algebra.face_nodes import FaceNodes
from ..algebra.loops import add_rows, product
from ..mesh.index_maps import add_up
from ..support.arrays import Array, chunks, offsets_of
from .block_matrix import BlockMatrix, equilibrate


@dataclass(frozen=True)
class Hats:
    """The vertices' hat functions, in the bases of the faces."""

    index_map: dolfinx.common.IndexMap  # of the vertices
    vertices: Array  # (faces, v) padded with −1
    modes: Array  # (faces, m, v)
    fields: tuple[int, ...]  # how many modes a face has of each velocity component, then of p
    mass: Array  # (owned faces,) each face's share of the domain, over the viscosity there
    roundness: Array  # (owned faces,) 1 between ordinary cells, and near 0 between flat ones
    constraints: Constraints
    pins: Array  # global rows of the coarse matrix, one for each free constant
    plain: bool  # whether the matrix is that of Stokes flow with one viscosity


def distinct(table: Array) -> Array:
    """The different entries ≥ 0 of each row, padded with −1."""
    table = -np.sort(-table, axis=1)
    table[:, 1:][table[:, 1:] == table[:, :-1]] = -1
    table = -np.sort(-table, axis=1)
    return table[:, : (table >= 0).sum(axis=1).max(initial=0)]


class CoarseLevel:
    """Collective, but for `add`."""

    def __init__(self, faces: FaceNodes, hats: Hats, symmetric: bool) -> None:
        self._faces, self._hats, self._constraints = faces, hats, hats.constraints
        self.symmetric = symmetric
        self.dim, self._block, self.roundness = faces.dim, len(hats.fields), hats.roundness
        self.has_flat_cells = faces.comm.allreduce(bool((hats.roundness < 0.5).any()), MPI.LOR)
        #: Multigrid on the velocity, with a mass matrix for the pressure, serves plain Stokes flow.
        self.is_factorised = not hats.plain
        tables = (self._vertices_of(table) for _, table in faces.of_cell.tables())
        self._matrix = BlockMatrix(hats.index_map, tables, self._block, symmetric=False)

    def _vertices_of(self, faces: Array) -> Array:
        return distinct(self._hats.vertices[faces].reshape(len(faces), -1))

    def _interpolation(self, faces: Array, modes: Array) -> Array:
        """P (c, f × face_size, v × block), from the hats' modes (c, f, m, v) on `faces` (c, f)."""
        fields = self._hats.fields
        P = np.zeros((*faces.shape, sum(fields), modes.shape[-1], self._block))
        for field, (start, size) in enumerate(
            zip(offsets_of(np.array(fields)), fields, strict=False)
        ):
            P[:, :, start : start + size, :, field] = modes[:, :, :size]
        P = P.reshape(*P.shape[:3], -1)
        cell, side, free = self._constraints.among(faces)
        P[cell, side] = free @ P[cell, side]
        return P.reshape(len(P), -1, P.shape[-1])

    def add(self, faces: Array, S: Array) -> None:
        """Take in the condensed matrices of some cells."""
        vertices = self._vertices_of(faces)
        same = self._hats.vertices[faces][..., None] == vertices[:, None, None]
        P = self._interpolation(faces, self._hats.modes[faces] @ same.astype(float))
        self._matrix.add(vertices, product(P.mT, product(S, P)))

    def operators(self, fine_scale: PETSc.Vec) -> tuple[PETSc.Mat, PETSc.Mat, PETSc.Mat]:
        """P, Pᵀ S P, and the matrix that the latter's preconditioner is made from."""
        self._matrix.mat.assemble()
        matrix = self._matrix.mat.convert(PETSc.Mat.Type.AIJ)
        diagonal = matrix.getDiagonal()
        entries = diagonal.array.reshape(-1, self._block)
        entries[entries == 0] = 1  # a vertex that has boundary faces alone
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        matrix.setDiagonal(diagonal)

        if not self.is_factorised:  # about the pressure's Schur complement
            entries[:, -1] -= _MASS_WEIGHT * self._lumped_mass()
        scale = equilibrate(matrix, diagonal.array)
        shifted = matrix.copy()
        entries[:] = np.sign(entries) * (1 + _SHIFT * self.is_factorised)
        shifted.setDiagonal(diagonal)
        if self.is_factorised:
            for row in self._hats.pins:
                shifted.setValue(row, row, -1 if (row + 1) % self._block == 0 else 1, addv=True)
            shifted.assemble()

        P = self._prolongation()
        inverse = fine_scale.copy()
        inverse.reciprocal()
        P.diagonalScale(inverse, scale)
        return P, matrix, shifted

    def _lumped_mass(self) -> Array:
        hats, owned = self._hats, slice(self._faces.owned)
        mass = np.zeros(hats.index_map.size_local + hats.index_map.num_ghosts)
        shares = hats.mass[:, None] * hats.modes[owned, 0]
        add_rows(mass, np.maximum(hats.vertices[owned], 0), shares)
        return add_up(hats.index_map, mass)

    def _prolongation(self) -> PETSc.Mat:
        hats, faces, size = self._hats, self._faces, sum(self._hats.fields)
        lengths, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for part in chunks(faces.owned, 2000):
            P = self._interpolation(np.arange(faces.owned)[part, None], hats.modes[part, None])
            vertices = np.maximum(hats.vertices[part], 0).astype(np.int32)
            numbers = hats.index_map.local_to_global(vertices.ravel()).reshape(len(P), -1, 1)
            numbers = (numbers * self._block + np.arange(self._block)).reshape(len(P), 1, -1)
            kept = np.abs(P) > 1e-13
            lengths.append(kept.sum(axis=2).ravel())
            columns.append(np.broadcast_to(numbers, P.shape)[kept])
            values.append(P[kept])
        rows = faces.owned * size, faces.index_map.size_global * size
        csr = (
            offsets_of(np.concatenate(lengths)).astype(PETSc.IntType),
            np.concatenate(columns).astype(PETSc.IntType),
            np.concatenate(values),
        )
        sizes = rows, self._matrix.mat.getSizes()[1]
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self._matrix.mat.comm)


#: B A⁻¹ Bᵀ is about this times the mass matrix. It is below 1, as A also penalises the divergence.
_MASS_WEIGHT = 0.3
#: Makes the matrix regular in spite of hats that no face tells apart.
_SHIFT = 1e-11

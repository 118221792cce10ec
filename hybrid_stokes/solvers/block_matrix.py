"""A PETSc matrix with a dense block for each pair of nodes (faces, or vertices) of a cell."""

from collections.abc import Iterable

import dolfinx
import numpy as np
from petsc4py import PETSc

from ..mesh.index_maps import add_up
from ..support.arrays import Array, distinct_pairs
from .index_range import require_indexable
from .lifetime import lasting


class BlockMatrix:
    """`tables` (cells, nodes) hold local node numbers, padded with −1. Collective.

    A symmetric matrix keeps its upper triangle alone.
    """

    def __init__(
        self,
        index_map: dolfinx.common.IndexMap,
        tables: Iterable[Array],
        block: int,
        *,
        symmetric: bool,
    ) -> None:
        nodes = np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        self._numbers = np.append(index_map.local_to_global(nodes), -1)

        lengths = self._row_lengths(index_map, tables, symmetric)
        size = (index_map.size_local * block, index_map.size_global * block)
        stored = int(lengths.sum()) * block**2
        require_indexable(index_map.comm, rows=size[0], entries=stored)
        #: About how many entries this rank would hold with both triangles.
        self.full_entries = 2 * stored - size[0] * block if symmetric else stored

        self.mat = PETSc.Mat().create(lasting(index_map.comm))
        self.mat.setSizes((size, size), bsize=block)
        self.mat.setType(PETSc.Mat.Type.SBAIJ if symmetric else PETSc.Mat.Type.BAIJ)
        inside, outside = lengths.T.astype(PETSc.IntType, order="C")
        self.mat.setPreallocationNNZ((inside, outside) if len(inside) else (0, 0))
        if symmetric:
            self.mat.setOption(PETSc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)

    def _row_lengths(
        self, index_map: dolfinx.common.IndexMap, tables: Iterable[Array], upper: bool
    ) -> Array:
        """Each owned node's neighbours on its rank, with itself, and on others: (nodes, 2)."""
        count, pairs = len(self._numbers) - 1, [np.zeros(0, dtype=np.int64)]
        for table in tables:
            one, other = (table[:, side].ravel() for side in np.triu_indices(table.shape[1], 1))
            keys = np.minimum(one, other).astype(np.int64) * count + np.maximum(one, other)
            pairs.append(keys[keys >= 0])
        one, other = distinct_pairs(pairs, count)
        row, column = np.concatenate([one, other]), np.concatenate([other, one])
        owner = np.append(np.full(index_map.size_local, index_map.comm.rank), index_map.owners)
        kept = self._numbers[column] > self._numbers[row] if upper else slice(None)
        slots = (2 * row + (owner[row] != owner[column]))[kept]
        lengths = add_up(index_map, np.bincount(slots, minlength=2 * count).reshape(-1, 2))
        # Two ranks may count the same pair.
        most = index_map.size_local, index_map.size_global - index_map.size_local
        return np.minimum(lengths + np.array([1, 0]), most)

    def add(self, nodes: Array, values: Array) -> None:
        """Add the matrices (c, nodes × block, nodes × block) of cells with `nodes` (c, nodes)."""
        index = self._numbers[nodes].astype(PETSc.IntType)
        flat = np.ascontiguousarray(values).reshape(len(values), -1)
        self.mat.setValuesBlockedRCV(index, index, flat, addv=PETSc.InsertMode.ADD_VALUES)


def with_larger_diagonal(matrix: PETSc.Mat, shift: float) -> PETSc.Mat:
    """A copy, with the diagonal times 1 + shift."""
    result, diagonal = matrix.copy(), matrix.getDiagonal()
    diagonal.scale(1 + shift)
    result.setDiagonal(diagonal)
    return result


def equilibrate(matrix: PETSc.Mat, diagonal: Array) -> PETSc.Vec:
    """Scale rows and columns alike, so that `diagonal` becomes ±1; returns the scale."""
    scale = matrix.createVecLeft()
    scale.array[:] = np.where(diagonal == 0, 1, np.abs(diagonal)) ** -0.5
    matrix.diagonalScale(scale, scale)
    return scale

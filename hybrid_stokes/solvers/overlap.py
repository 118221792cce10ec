"""The faces of other ranks that border on a rank's own, and the matrix around that seam."""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from .sweeps import SparseBlocks


class Overlap:
    """The wider domain is a rank's nodes and their neighbours, in the order of their numbers.

    The seam is those neighbours and the own nodes beside them. Only that is copied. Collective.
    """

    def __init__(self, S: PETSc.Mat) -> None:
        size, (start, stop) = S.block_size, S.getOwnershipRange()
        start, stop = start // size, stop // size

        def with_neighbours(nodes: Array) -> Array:
            rows = index_set(S, nodes)
            S.increaseOverlap(rows, 1)
            return np.sort(rows.indices[::size] // size)

        wider = with_neighbours(np.arange(start, stop))
        seam = np.intersect1d(with_neighbours(wider[(wider < start) | (wider >= stop)]), wider)
        (matrix,) = S.createSubMatrices(index_set(S, seam))
        blocks, self._is_own = SparseBlocks.view(matrix), (start <= seam) & (seam < stop)
        ends = self._is_own[blocks.rows], self._is_own[blocks.columns]
        self._across = blocks.only(ends[0] != ends[1])
        self._beyond = blocks.only(~(ends[0] & ends[1]))
        self._gathered = matrix.createVecRight()
        self._scatter = PETSc.Scatter().create(
            S.createVecRight(), index_set(S, seam), self._gathered, None
        )
        self._count, self._size, self._place = len(wider), size, np.searchsorted(wider, seam)
        self._own_nodes, self._first = seam[self._is_own] - start, np.searchsorted(wider, start)
        #: The own entries among those of the wider domain.
        self.own = slice(self._first * size, (self._first + stop - start) * size)

    def _on_seam(self, x: PETSc.Vec) -> Array:
        self._scatter.scatter(x, self._gathered)
        return self._gathered.array_r.reshape(-1, self._size)

    def wider_matrix(self, inside: SparseBlocks, dtype: type) -> SparseBlocks:
        """From the blocks between own nodes."""
        own = self._first + np.arange(len(inside.start) - 1)
        return SparseBlocks.joined([(inside, own), (self._beyond, self._place)], self._count, dtype)

    def wider(self, x: PETSc.Vec, dtype: type) -> Array:
        """The entries of x on the wider domain."""
        result: Array = np.empty((self._count, self._size), dtype)
        result[self._place] = self._on_seam(x)
        result.ravel()[self.own] = x.array_r
        return result.ravel()

    def add_product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Add to y what other ranks' entries of x give to S x."""
        product = np.zeros((len(self._is_own), self._size))
        self._across.add_product(self._on_seam(x), product)
        y.array.reshape(-1, self._size)[self._own_nodes] += product[self._is_own]


def index_set(S: PETSc.Mat, nodes: Array, comm: PETSc.Comm = PETSc.COMM_SELF) -> PETSc.IS:
    """The rows of these nodes."""
    return PETSc.IS().createBlock(S.block_size, nodes.astype(PETSc.IntType), comm=comm)

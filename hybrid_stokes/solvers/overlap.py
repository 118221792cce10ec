"""The faces of other ranks that border on a rank's own, and the matrix around that seam."""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from .sweeps import Part, SparseBlocks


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
        self.count, self._size, self._own_nodes = len(wider), size, seam[self._is_own] - start
        #: Where the own nodes, and those of the seam, are in the wider domain.
        self.own: Array = np.searchsorted(wider, start) + np.arange(stop - start)
        self.seam: Array = np.searchsorted(wider, seam)

    def on_seam(self, x: PETSc.Vec) -> Array:
        """The rows of x there."""
        self._scatter.scatter(x, self._gathered)
        return self._gathered.array_r.reshape(-1, self._size)

    def wider_matrix(self, inside: SparseBlocks) -> list[Part]:
        """From the blocks between own nodes."""
        return [(inside, self.own), (self._beyond, self.seam)]

    def add_product(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Add to y what other ranks' entries of x give to S x."""
        product = np.zeros((len(self._is_own), self._size))
        self._across.add_product(self.on_seam(x), product)
        y.array.reshape(-1, self._size)[self._own_nodes] += product[self._is_own]


def index_set(S: PETSc.Mat, nodes: Array, comm: PETSc.Comm = PETSc.COMM_SELF) -> PETSc.IS:
    """The rows of these nodes."""
    return PETSc.IS().createBlock(S.block_size, nodes.astype(PETSc.IntType), comm=comm)

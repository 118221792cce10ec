"""Exact factors of a small block matrix, of which each rank holds a copy.

MUMPS spends microseconds on each small front, so on such a matrix it substitutes several times
more slowly. These factors exchange no rows, so whoever uses them must check the residual.
"""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from .orderings import pattern, reordered
from .overlap import index_set
from .sweeps import SparseBlocks


class BlockFactors:
    """The context of a `python` PC. Collective."""

    def __init__(self, S: PETSc.Mat) -> None:
        self._gather, whole = None, S
        if S.comm.size > 1:
            self._gather, self._whole = PETSc.Scatter.toAll(S.createVecRight())
            (whole,) = S.createSubMatrices(index_set(S, np.arange(S.size[0] // S.block_size)))
        matrix = SparseBlocks.view(whole)
        order, self._factors = exact_factors(matrix, np.zeros(len(matrix.start) - 1, dtype=int))
        self._rows = (S.block_size * order[:, None] + np.arange(S.block_size)).ravel()
        self._places = np.argsort(self._rows)[slice(*S.getOwnershipRange())]

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._gather is not None:
            self._gather.scatter(b, self._whole)
            b = self._whole
        x.array_w[:] = self._factors.substitute(b.array_r.take(self._rows)).take(self._places)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"Exact factors in {len(self._factors.columns)} dense blocks.\n")


def exact_factors(
    matrix: SparseBlocks, part: Array, shift: float = 0.0
) -> tuple[Array, SparseBlocks]:
    """An order of least degree, and in it the factors without the blocks between parts."""
    inside = matrix.only(part[matrix.rows] == part[matrix.columns]), np.arange(len(part))
    order, matrix = reordered([inside], len(part), PETSc.Mat.OrderingType.QMD, float)
    return order, _with_fill(matrix).factorise(shift)


def _with_fill(matrix: SparseBlocks) -> SparseBlocks:
    """With zero blocks wherever its factors have one."""
    count, upper = len(matrix.start) - 1, matrix.columns >= matrix.rows
    later: list[set[int]] = [set() for _ in range(count)]
    for row, column in zip(
        matrix.rows[upper].tolist(), matrix.columns[upper].tolist(), strict=True
    ):
        later[row].add(column)
    for row in range(count):  # eliminating a row joins its columns; the first of them hands that on
        if others := later[row] - {row}:
            later[min(others)] |= others
    rows = np.repeat(np.arange(count), [*map(len, later)])
    columns = np.fromiter((column for found in later for column in found), np.int64)
    keys = [rows * count + columns] + [columns * count + rows] * (not matrix.symmetric)
    start, columns = pattern(count, keys)
    blocks = np.zeros((len(columns), *matrix.blocks.shape[1:]))
    filled = SparseBlocks(start, columns.astype(np.intc), blocks, matrix.symmetric)
    places = np.searchsorted(filled.rows * count + columns, matrix.rows * count + matrix.columns)
    blocks[places] = matrix.blocks
    return filled

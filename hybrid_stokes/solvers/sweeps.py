"""Products and incomplete factors of a block matrix on one rank: see sweeps.c.

Above a block size of 7, PETSc's own call BLAS for each block, which takes several times as long.
"""

import ctypes
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..algebra.compiled import library
from ..support.arrays import Array, offsets_of

_SOURCE = Path(__file__).with_suffix(".c")


@dataclass(frozen=True)
class SparseBlocks:
    start: Array  # (rows + 1,)
    columns: Array  # (blocks,)
    blocks: Array  # (blocks, b, b), each transposed
    symmetric: bool  # then it holds the upper triangle alone

    @classmethod
    def view(cls, matrix: PETSc.Mat) -> "SparseBlocks":
        """The entries of an assembled SEQ(S)BAIJ matrix, for as long as that lives. No copy."""
        start, columns = matrix.getRowIJ(symmetric=False, compressed=True)
        shape = (len(columns), matrix.block_size, matrix.block_size)
        # petsc4py has no call for this; its module finds the library's.
        petsc, handle = ctypes.CDLL(PETSc.__file__), ctypes.c_void_p(matrix.handle)
        entries = ctypes.POINTER(ctypes.c_double)()
        kind = "MatSeqSBAIJ" if matrix.type == PETSc.Mat.Type.SEQSBAIJ else "MatSeqBAIJ"
        if error := petsc[f"{kind}GetArray"](handle, ctypes.byref(entries)):
            raise PETSc.Error(error)
        blocks = np.ctypeslib.as_array(entries, shape) if len(columns) else np.zeros(shape)
        petsc[f"{kind}RestoreArray"](handle, ctypes.byref(entries))
        return cls(start.astype(np.int64), columns.astype(np.intc), blocks, "SBAIJ" in kind)

    def _sweep(self, name: str, *arrays: Array) -> None:
        rows, size = len(self.start) - 1, self.blocks.shape[1]
        assert all(vector.size == rows * size for vector in arrays[:2])
        kind = {"SYMMETRIC": int(self.symmetric), "SINGLE": int(self.blocks.itemsize == 4)}
        library(_SOURCE, B=size, **kind).call(
            name, rows, self.start, self.columns, self.blocks, *arrays
        )

    @property
    def _rows(self) -> Array:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def between(self, inside: Array) -> "SparseBlocks":
        """A copy of the blocks that couple the rows `inside` (a mask) to the others."""
        rows = self._rows
        kept = inside[rows] != inside[self.columns]
        start = offsets_of(np.bincount(rows[kept], minlength=len(inside))).astype(np.int64)
        return SparseBlocks(start, self.columns[kept], self.blocks[kept], self.symmetric)

    def within(self, order: Array, part: Array) -> "SparseBlocks":
        """A copy of the rows and columns `order`, without the blocks between different parts."""
        place = np.full(len(self.start) - 1, -1)
        place[order] = np.arange(len(order))
        row, column, part = place[self._rows], place[self.columns], np.append(part, -1)
        kept = np.flatnonzero((row >= 0) & (part[row] == part[column]))
        row, column = row[kept], column[kept]
        turned = self.symmetric & (row > column)
        row[turned], column[turned] = column[turned], row[turned]
        sort = np.lexsort((column, row))
        blocks, turned = self.blocks[kept[sort]], turned[sort]
        blocks[turned] = blocks[turned].mT
        start = offsets_of(np.bincount(row, minlength=len(order))).astype(np.int64)
        return SparseBlocks(start, column[sort].astype(np.intc), blocks, self.symmetric)

    def add_product(self, x: Array, y: Array, sparse: bool = False) -> None:
        """y += S x. It is quicker to know if x is `sparse`."""
        if sparse:
            self._sweep("add_sparse_product", x, y, np.empty(len(self.start), dtype=np.uint8))
        else:
            self._sweep("add_product", x, y)

    def incomplete_factors(self, shift: Array | float, dtype: type = np.float32) -> "SparseBlocks":
        """LDU with no fill, of S with its diagonal times 1 + shift (rows, b)."""
        factors = replace(self, blocks=self.blocks.astype(dtype))
        diagonals = np.einsum("eii->ei", factors.blocks)
        diagonals[self._rows == self.columns] *= 1 + shift
        factors._sweep("factorise")
        return factors

    def substitute(self, r: Array) -> Array:
        """(LDU)⁻¹ r, if these are factors."""
        z = r.astype(self.blocks.dtype)
        self._sweep("substitute", z)
        return z

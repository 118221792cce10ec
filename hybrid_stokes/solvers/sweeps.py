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
    def rows(self) -> Array:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @classmethod
    def joined(
        cls, parts: list[tuple["SparseBlocks", Array]], count: int, dtype: type
    ) -> "SparseBlocks":
        """Matrices that share no block, each with the rising new numbers of its rows."""
        keys = [new[part.rows].astype(np.int64) * count + new[part.columns] for part, new in parts]
        ordered, first = np.sort(np.concatenate(keys), kind="stable"), parts[0][0]
        blocks: Array = np.empty((len(ordered), *first.blocks.shape[1:]), dtype)
        for (part, _), own in zip(parts, keys, strict=True):
            blocks[np.searchsorted(ordered, own)] = part.blocks
        start = np.searchsorted(ordered, count * np.arange(count + 1)).astype(np.int64)
        return cls(start, (ordered % max(count, 1)).astype(np.intc), blocks, first.symmetric)

    def copy(self, dtype: type) -> "SparseBlocks":
        return replace(self, blocks=self.blocks.astype(dtype))

    def only(self, kept: Array) -> "SparseBlocks":
        """A copy of the blocks in a mask."""
        lengths = np.bincount(self.rows[kept], minlength=len(self.start) - 1)
        start = offsets_of(lengths).astype(np.int64)
        return SparseBlocks(start, self.columns[kept], self.blocks[kept], self.symmetric)

    def within(self, order: Array, part: Array) -> "SparseBlocks":
        """A copy of the rows and columns `order`, without the blocks between different parts."""
        place = np.full(len(self.start) - 1, -1)
        place[order] = np.arange(len(order))
        row, column, part = place[self.rows], place[self.columns], np.append(part, -1)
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

    def factorise(self, shift: Array | float) -> "SparseBlocks":
        """In place, LDU with no fill, of S with its diagonal times 1 + shift (rows, b)."""
        np.einsum("eii->ei", self.blocks)[self.rows == self.columns] *= 1 + shift
        self._sweep("factorise")
        return self

    def substitute(self, z: Array) -> Array:
        """In place, (LDU)⁻¹ z, if these are factors."""
        assert z.dtype == self.blocks.dtype
        self._sweep("substitute", z)
        return z

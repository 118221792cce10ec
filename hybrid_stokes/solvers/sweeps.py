"""Products and incomplete factors of a block matrix on one rank: see sweeps.c.

Above a block size of 7, PETSc's own call BLAS for each block, which takes several times as long.
"""

import ctypes
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from ..algebra.compiled import library
from ..support.arrays import Array, offsets_of

_SOURCE = Path(__file__).with_suffix(".c")

#: A matrix, and the number that each of its rows has in a larger or a reordered one.
type Part = tuple["SparseBlocks", Array]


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

    def _call(self, name: str, *arguments: Array | int) -> None:
        kind = {"SYMMETRIC": int(self.symmetric), "SINGLE": int(self.blocks.itemsize == 4)}
        library(_SOURCE, B=self.blocks.shape[1], **kind).call(name, *arguments)

    def _sweep(self, name: str, *arrays: Array) -> None:
        rows = len(self.start) - 1
        assert all(vector.size == rows * self.blocks.shape[1] for vector in arrays[:2])
        self._call(name, rows, self.start, self.columns, self.blocks, *arrays)

    @property
    def rows(self) -> Array:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    @classmethod
    def joined(cls, parts: list[Part], count: int, dtype: type) -> "SparseBlocks":
        """A copy of matrices that share no block, in their new numbers."""
        first = parts[0][0]
        rows = np.concatenate([new[part.rows] for part, new in parts])
        columns = np.concatenate([new[part.columns] for part, new in parts])
        turned = first.symmetric & (rows > columns)
        rows, columns = np.where(turned, columns, rows), np.where(turned, rows, columns)
        order = np.argsort(rows * np.int64(count) + columns)
        places = np.empty(len(order), dtype=np.int64)
        places[order] = np.arange(len(order))
        start = offsets_of(np.bincount(rows, minlength=count)).astype(np.int64)
        blocks: Array = np.empty((len(order), *first.blocks.shape[1:]), dtype)
        result = cls(start, columns[order].astype(np.intc), blocks, first.symmetric)
        for (part, _), at in zip(
            parts, offsets_of(np.array([len(p.columns) for p, _ in parts])), strict=False
        ):
            source = np.ascontiguousarray(part.blocks, dtype=float)
            result._call("copy_blocks", len(source), source, places[at:], turned[at:], blocks)
        return result

    def only(self, kept: Array) -> "SparseBlocks":
        """A copy of the blocks in a mask."""
        lengths = np.bincount(self.rows[kept], minlength=len(self.start) - 1)
        start = offsets_of(lengths).astype(np.int64)
        return SparseBlocks(start, self.columns[kept], self.blocks[kept], self.symmetric)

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

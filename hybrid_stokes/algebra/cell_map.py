"""A sparse matrix that is one small dense matrix for each cell or face."""

from functools import cache

import numpy as np

from ..support.arrays import Array
from .loops import call


class CellMap:
    """`blocks` (c, m, n) act between two contiguous arrays, whose entries count as if flattened.

    Each block reads n entries and writes m, in equally long runs. `columns` (c, runs) or (c,) says
    where each run starts that it reads, and `rows` where each starts that it writes. Blocks that
    are stored column by column cost nothing where the entry that they read is zero.
    """

    def __init__(self, blocks: Array, rows: Array, columns: Array) -> None:
        if 8 not in blocks.strides[1:] or blocks.dtype != np.float64:
            blocks = np.ascontiguousarray(blocks, dtype=float)
        self._arguments: list[Array | int] = [blocks]
        self._ends = []
        for starts, size in zip((rows, columns), blocks.shape[1:], strict=True):
            runs = 1 if starts.ndim == 1 else starts.shape[1]
            assert len(starts) == len(blocks) and size % runs == 0 and starts.min(initial=0) >= 0
            self._arguments += [runs, np.ascontiguousarray(starts, dtype=np.int64)]
            self._ends.append(int(starts.max()) + size // runs if starts.size else 0)

    def add(self, y: Array, x: Array, sign: int = 1) -> None:
        """y ± the product with x. With a `sign` of 0, the product replaces the rows of y."""
        assert y.size >= self._ends[0] and x.size >= self._ends[1]
        assert y.flags.c_contiguous and y.dtype == np.float64
        call("add_cell_products", *self._arguments, sign, np.ascontiguousarray(x, dtype=float), y)

    def put(self, y: Array, x: Array) -> Array:
        """Set the rows of y, and return it. It may be x, if no block reads what another writes."""
        self.add(y, x, 0)
        return y


class SymmetricCellMap:
    """Symmetric blocks (c, n, n) that read and write one run each, kept in half the memory."""

    def __init__(self, blocks: Array, starts: Array) -> None:
        count, n = blocks.shape[:2]
        upper = blocks.reshape(count, n * n).take(_upper_triangle(n), axis=1)
        self._arguments = count, n, upper, np.ascontiguousarray(starts, dtype=np.int64)
        self._end = int(starts.max(initial=-n)) + n

    def put(self, y: Array, x: Array) -> Array:
        """As `CellMap.put`."""
        assert min(x.size, y.size) >= self._end and y.flags.c_contiguous and y.dtype == np.float64
        call("symmetric_cell_products", *self._arguments, np.ascontiguousarray(x, dtype=float), y)
        return y


@cache
def _upper_triangle(n: int) -> Array:
    return np.ravel_multi_index(np.triu_indices(n), (n, n))

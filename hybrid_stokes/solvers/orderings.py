"""The order in which factors eliminate the rows of a block matrix."""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array, distinct_pairs, offsets_of
from .sweeps import Part, SparseBlocks


def reordered(parts: list[Part], count: int, kind: str, dtype: type) -> tuple[Array, SparseBlocks]:
    """An order of one of PETSc's kinds, and in it the matrix that the parts make up."""
    order = places = np.arange(count)
    if count:
        ends = [(new[part.rows].astype(np.int64), new[part.columns]) for part, new in parts]
        keys = [key for i, j in ends for key in (i * count + j, j * np.int64(count) + i)]
        start, neighbours = (a.astype(PETSc.IntType) for a in pattern(count, keys))
        csr = start, neighbours, np.ones(len(neighbours))
        graph = PETSc.Mat().createAIJWithArrays((count, count), csr, comm=PETSc.COMM_SELF)
        order = graph.getOrdering(kind)[0].indices.astype(np.int64)
        places[order] = np.arange(count)
    return order, SparseBlocks.joined([(part, places[new]) for part, new in parts], count, dtype)


def pattern(count: int, keys: list[Array]) -> tuple[Array, Array]:
    """The rows' starts and the columns, from keys row × count + column that may repeat."""
    rows, columns = distinct_pairs(keys, count)
    return offsets_of(np.bincount(rows, minlength=count)).astype(np.int64), columns

"""Batched dense algebra, and the compiled loops of loops.c. The first axis runs over cells."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array
from .compiled import Library, library


@cache
def _loops() -> Library:
    # Once glibc has seen a block this large freed, it keeps smaller ones for reuse. Otherwise each
    # batch's arrays come as new pages, which costs a third of the time.
    np.empty(30 << 20, dtype=np.uint8)
    return library(Path(__file__).with_suffix(".c"))


def call(name: str, *arguments: Any) -> None:
    """Call a function of loops.c."""
    _loops().call(name, *arguments)


def _strided(array: Array) -> tuple[Array, list[int]]:
    """An array of up to four axes with four strides; zero for an axis that it does not vary on."""
    assert array.dtype == np.float64
    strides = [step // 8 * (n > 1) for step, n in zip(array.strides, array.shape, strict=True)]
    return array, [0] * (4 - array.ndim) + strides


def _aligned(size: int) -> Array:
    """Room for `size` numbers, starting on a cache line."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size]


def product(first: Array, *others: Array) -> Array:
    """first @ others[0] @ …, with up to two batch axes; several times faster on small matrices."""
    for second in others:
        (m, k), n = first.shape[-2:], second.shape[-1]
        if not (n >= 4 and 0 < k * n <= 4096):
            first = first @ second
            continue
        assert second.shape[-2] == k
        batch = np.broadcast_shapes(first.shape[:-2], second.shape[:-2])
        outer, inner = (1, 1, *batch)[-2:] if len(batch) < 2 else batch
        result, work = np.empty(outer * inner * m * n + 8), _aligned(k * (n + 8))
        call("multiply", outer, inner, m, k, n, *_strided(first), *_strided(second), result, work)
        first = result[:-8].reshape(*batch, m, n)
    return first


def place(targets: Array, rows: Array, columns: Array, blocks: Array) -> None:
    """targets[:, rows[:, None], columns] += blocks."""
    assert blocks.shape == (len(targets), len(rows), len(columns))
    rows, columns = (np.ascontiguousarray(index, dtype=np.int64) for index in (rows, columns))
    call("place", *blocks.shape, *_strided(blocks), rows, columns, *_strided(targets))


def add_blocks(
    targets: Array, cells: Array, rows: Array, columns: Array, blocks: Array, scale: float = 1.0
) -> None:
    """Add blocks (e, m, n), times `scale`, to `targets[cells]` from these rows and columns on."""
    assert targets.shape[2] == 1 or targets.strides[2] == 8
    places = [np.ascontiguousarray(index, dtype=np.int64) for index in (cells, rows, columns)]
    blocks = np.ascontiguousarray(blocks)
    call("add_blocks", *blocks.shape, scale, blocks, *places, *_strided(targets))


def inverse_and_pivots(matrices: Array, *, exchange: bool) -> tuple[Array, Array]:
    """The inverses (c, n, n) and the pivots (c, n), met from the last to the first.

    Definite and quasi-definite matrices need no row exchanges, and without them the result does
    not depend on how the unknowns are scaled.
    """
    count, n = matrices.shape[:2]
    result, pivots = np.empty((count, n, n)), np.empty((count, n))
    work = _aligned(n * (n + 10)), np.empty(n, dtype=np.intc)
    call("invert", count, n, exchange, *_strided(matrices), result, pivots, *work)
    return result, pivots


def inverse(matrices: Array, *, definite: bool = False) -> Array:
    """The inverses of matrices (c, n, n)."""
    return inverse_and_pivots(matrices, exchange=not definite)[0]


def gram(rows: Array, weights: Array) -> Array:
    """Σ_i w_i z_iᵀ z_i (c, n, n), for rows z (c, ..., n) and weights over their leading axes."""
    weighted = rows * weights.reshape(weights.shape + (1,) * (rows.ndim - weights.ndim))
    return product(as_matrix(rows).mT, as_matrix(weighted))


def as_matrix(array: Array) -> Array:
    """(c, ..., n) as (c, rows, n)."""
    return array.reshape(len(array), math.prod(array.shape[1:-1]), array.shape[-1])


def add_rows(target: Array, rows: Array, values: Array) -> None:
    """target[rows] += values, where a row may come several times."""
    width = int(np.prod(target.shape[1:]))
    assert values.size == rows.size * width and target.dtype == np.float64
    rows = np.ascontiguousarray(rows, dtype=np.int64)
    call("add_rows", rows.size, width, rows, np.ascontiguousarray(values, dtype=float), target)


def label_parts(nodes: int, edges: Array) -> Array:
    """For each node of a graph with `edges` (e, 2), the least node of its connected part."""
    labels = np.empty(nodes, dtype=np.int64)
    call("label_parts", nodes, len(edges), np.ascontiguousarray(edges, dtype=np.int64), labels)
    return labels

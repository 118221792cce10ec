"""Batched dense algebra, and the compiled loops of the C files. The first axis runs over cells."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array
from .compiled import Library, has_wide_vectors, library

#: With more entries than this in its second factor, BLAS takes a plain product, and one that is
#: symmetric or added in place.
_LARGEST_PLAIN, _LARGEST = 1024, 16384


@cache
def _loops() -> Library:
    # Once glibc has seen a block this large freed, it keeps smaller ones for reuse. Otherwise each
    # batch's arrays come as new pages, which costs a third of the time.
    np.empty(30 << 20, dtype=np.uint8)
    return library(Path(__file__).with_suffix(".c"))


def call(name: str, *arguments: Any) -> None:
    """Call a function of loops.c."""
    _loops().call(name, *arguments)


@cache
def _dense(columns: int) -> Library:
    """dense.c, with the widest vectors that fit in so many columns."""
    _loops()
    wide = columns >= 8 and has_wide_vectors()
    return library(Path(__file__).with_name("dense.c"), LANES=8 if wide else 4, WIDE=int(wide))


def _aligned(size: int) -> Array:
    """Room for `size` numbers, starting on a cache line."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data // 8 % 8 :][:size]


def product(first: Array, *others: Array) -> Array:
    """first @ others[0] @ …, with up to two batch axes; faster on small matrices."""
    for second in others:
        if not _is_small(first, second, _LARGEST_PLAIN):
            first = first @ second
            continue
        result = np.empty((*_batch(first, second), first.shape[-2], second.shape[-1]))
        _multiply(first, second, result, 0)
        first = result
    return first


def symmetric_product(first: Array, second: Array) -> Array:
    """first @ second (c, n, n), which is known to be symmetric."""
    if not _is_small(first, second):
        return first @ second
    result = np.empty((*_batch(first, second), first.shape[-2], second.shape[-1]))
    _multiply(first, second, result, 0, symmetric=True)
    return result


def add_product(
    target: Array, first: Array, second: Array, sign: int = 1, symmetric: bool = False
) -> None:
    """target ± first @ second, in place. It is quicker to know if the result is `symmetric`."""
    if _is_small(first, second) and target.strides[-1] == 8:
        assert target.shape[-2:] == (first.shape[-2], second.shape[-1])
        assert target.shape[:-2] == _batch(first, second)
        _multiply(first, second, target, sign, symmetric)
    else:
        (np.add if sign > 0 else np.subtract)(target, first @ second, out=target)


def _batch(first: Array, second: Array) -> tuple[int, ...]:
    one, other = first.shape[:-2], second.shape[:-2]
    return one if one == other or not other else np.broadcast_shapes(one, other)


def _is_small(first: Array, second: Array, most: int = _LARGEST) -> bool:
    k, n = second.shape[-2:]
    return n >= 4 and 0 < k * n <= most and first.dtype == second.dtype == np.float64


def _multiply(
    first: Array, second: Array, result: Array, sign: int, symmetric: bool = False
) -> None:
    k, n = second.shape[-2:]
    assert first.shape[-1] == k and result.ndim <= 4
    assert not symmetric or first.shape[-2] == n
    halved = symmetric and k * n > 250  # else the copy costs more than it saves
    _dense(n).call("multiply", first, second, result, sign, halved, np.empty(k * n))


def place(targets: Array, rows: Array, columns: Array, blocks: Array) -> None:
    """targets[:, rows[:, None], columns] += blocks."""
    assert blocks.shape == (len(targets), len(rows), len(columns))
    assert targets.dtype == blocks.dtype == np.float64
    assert targets.shape[2] <= 1 or targets.strides[2] == 8
    rows, columns = (np.ascontiguousarray(index, dtype=np.int64) for index in (rows, columns))
    call("place", targets, rows, columns, blocks)


def add_blocks(
    targets: Array, cells: Array, rows: Array, columns: Array, blocks: Array, scale: float = 1.0
) -> None:
    """Add blocks (e, m, n), times `scale`, to `targets[cells]` from these rows and columns on."""
    assert targets.shape[2] == 1 or targets.strides[2] == 8
    places = [np.ascontiguousarray(index, dtype=np.int64) for index in (cells, rows, columns)]
    blocks = np.ascontiguousarray(blocks)
    call("add_blocks", *blocks.shape, scale, blocks, *places, targets)


def inverse_and_pivots(matrices: Array, *, exchange: bool) -> tuple[Array, Array]:
    """The inverses (c, n, n) and the pivots (c, n), met from the last to the first.

    Definite and quasi-definite matrices need no row exchanges, and without them the result does
    not depend on how the unknowns are scaled.
    """
    count, n = matrices.shape[:2]
    if n > 32 and not exchange:
        return _inverse_by_halves(matrices)
    result, pivots = np.empty((count, n, n)), np.empty((count, n))
    work = _aligned(n * (n + 10)), np.empty(n, dtype=np.intc)
    _dense(n).call("invert", matrices.astype(float, copy=False), exchange, result, pivots, *work)
    return result, pivots


@np.errstate(invalid="ignore", over="ignore")  # the pivots show a singular matrix
def _inverse_by_halves(M: Array) -> tuple[Array, Array]:
    """The same elimination with most of its work in products, which run faster."""
    first, last = slice(M.shape[1] // 8 * 4), slice(M.shape[1] // 8 * 4, None)
    result = np.empty(M.shape)
    result[:, last, last], late = inverse_and_pivots(M[:, last, last], exchange=False)
    right = product(result[:, last, last], M[:, last, first])
    left = product(M[:, first, last], result[:, last, last])
    removed = product(M[:, first, last], right)
    corner, early = inverse_and_pivots(M[:, first, first] - removed, exchange=False)
    size = sum(np.abs(np.einsum("cii->ci", part)) for part in (M[:, first, first], removed))
    result[:, first, first] = corner
    result[:, first, last] = product(-corner, left)
    result[:, last, first] = product(right, -corner)
    add_product(result[:, last, last], right, result[:, first, last], -1)
    return result, np.hstack([np.where(np.abs(early) > 1e-13 * size, early, 0), late])


def inverse(matrices: Array, *, definite: bool = False) -> Array:
    """The inverses of matrices (c, n, n)."""
    return inverse_and_pivots(matrices, exchange=not definite)[0]


def gram(rows: Array, weights: Array) -> Array:
    """Σ_i w_i z_iᵀ z_i (c, n, n), for rows z (c, ..., n) and weights over their leading axes."""
    weighted = rows * weights.reshape(weights.shape + (1,) * (rows.ndim - weights.ndim))
    return symmetric_product(as_matrix(rows).mT, as_matrix(weighted))


def as_matrix(array: Array) -> Array:
    """(c, ..., n) as (c, rows, n)."""
    return array.reshape(len(array), math.prod(array.shape[1:-1]), array.shape[-1])


def add_rows(target: Array, rows: Array, values: Array) -> None:
    """target[rows] += values, where a row may come several times."""
    width = math.prod(target.shape[1:])
    assert values.size == rows.size * width and target.dtype == np.float64
    rows = np.ascontiguousarray(rows, dtype=np.int64)
    call("add_rows", rows.size, width, rows, np.ascontiguousarray(values, dtype=float), target)


def label_parts(nodes: int, edges: Array) -> Array:
    """For each node of a graph with `edges` (e, 2), the least node of its connected part."""
    labels = np.empty(nodes, dtype=np.int64)
    call("label_parts", nodes, len(edges), np.ascontiguousarray(edges, dtype=np.int64), labels)
    return labels

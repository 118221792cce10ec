"""Array types, and lists of lists stored flat."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


def offsets_of(counts: Array) -> Array:
    """Where consecutive runs of these lengths start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def distinct_pairs(keys: list[Array], count: int) -> tuple[Array, Array]:
    """The different pairs i, j in order, from keys i × count + j ≥ 0 that may repeat."""
    ordered = np.sort(np.concatenate(keys))
    return np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], max(count, 1))


def ranges(starts: Array, counts: Array) -> Array:
    """The concatenation of arange(start, start + count)."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def chunks(count: int, size: int) -> Iterator[slice]:
    """Slices that cover range(count), each at most `size` long."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


@dataclass(frozen=True)
class Ragged:
    """Row i is values[offsets[i]:offsets[i + 1]]."""

    values: Array
    offsets: Array

    @classmethod
    def from_counts(cls, values: Array, counts: Array) -> "Ragged":
        return cls(np.asarray(values, dtype=np.int64), offsets_of(counts))

    @classmethod
    def from_table(cls, table: Array) -> "Ragged":
        return cls.from_counts(table.ravel(), np.full(len(table), table.shape[1]))

    @classmethod
    def join(cls, parts: list["Ragged"]) -> "Ragged":
        none = np.zeros(0, dtype=np.int64)
        values = np.concatenate([none, *(part.values for part in parts)])
        return cls.from_counts(values, np.concatenate([none, *(part.counts for part in parts)]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def counts(self) -> Array:
        return np.diff(self.offsets)

    @property
    def row_of_value(self) -> Array:
        return np.repeat(np.arange(len(self)), self.counts)

    def take(self, rows: Array) -> "Ragged":
        counts = self.offsets[rows + 1] - self.offsets[rows]
        return Ragged.from_counts(self.values[ranges(self.offsets[rows], counts)], counts)

    def tables(self) -> Iterator[tuple[Array, Array]]:
        """The rows grouped by length: their indices (m,) and their values (m, length)."""
        counts = self.counts
        for length in np.unique(counts):
            rows = np.flatnonzero(counts == length)
            yield rows, self.values[self.offsets[rows, None] + np.arange(length)]

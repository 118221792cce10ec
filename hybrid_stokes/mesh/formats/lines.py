"""Text in which each line is one record of numbers, and lines may differ in length."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, Ragged, offsets_of, ranges
from .elements import damaged
from .streams import integers, parse_numbers


@dataclass(frozen=True)
class Lines:
    """The lines that are not blank. Line i is values[starts[i] : starts[i] + counts[i]]."""

    values: Array
    starts: Array
    counts: Array
    where: str

    @classmethod
    def parse(cls, text: str, where: str) -> "Lines":
        raw = text.encode()
        values, characters = parse_numbers(raw, where), np.frombuffer(b" " + raw, np.uint8)
        blank = characters <= ord(" ")
        words = np.flatnonzero(blank[:-1] & ~blank[1:]) + 1
        if len(words) != len(values):
            raise damaged(f"{where} has numbers that run into each other")
        counts = np.bincount(np.searchsorted(np.flatnonzero(characters == ord("\n")), words))
        counts = counts[counts > 0]
        return cls(values, offsets_of(counts)[:-1], counts, where)

    def __len__(self) -> int:
        return len(self.counts)

    def part(self, first: int, count: int) -> "Lines":
        """So many lines from the line `first` on."""
        if not 0 <= count <= len(self) - first:
            raise damaged(f"{self.where} holds less than it announces")
        rows = slice(first, first + count)
        return Lines(self.values, self.starts[rows], self.counts[rows], self.where)

    def exactly(self, count: int, first: int = 0) -> "Lines":
        """The rest of the lines, of which there must be `count`."""
        if len(self) - first > count >= 0:
            raise damaged(f"{self.where} holds more than it announces")
        return self.part(first, count)

    def table(self, first: int, width: int) -> Array:
        """(lines, width): the real numbers from the place `first` on."""
        self._require(first + width)
        return self.values[self.starts[:, None] + first + np.arange(width)]

    def column(self, place: int) -> Array:
        """The whole number at one place of each line."""
        return integers(self.table(place, 1)[:, 0], self.where)

    def runs(self, first: int, counts: Array | int) -> Ragged:
        """So many whole numbers of each line, from the place `first` on."""
        self._require(first + counts)
        sizes = np.broadcast_to(counts, len(self))
        values = self.values[ranges(self.starts + first, sizes)]
        return Ragged.from_counts(integers(values, self.where), sizes)

    def _require(self, length: Array | int) -> None:
        if (self.counts < length).any():
            raise damaged(f"{self.where} has a line with too few numbers")

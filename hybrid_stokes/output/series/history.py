"""history.csv, which gains a row at each step, and the plot of its forces."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...support.arrays import Array
from ...support.errors import SolveError
from ..tables import inert

NAME, PLOT = "history.csv", "forces.png"
#: The plot shows no more of the rows than about this many.
_SHOWN = 20_000


def header(columns: Sequence[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(inert, columns))
    return text.getvalue().encode(errors="backslashreplace")


def line(row: Array) -> bytes:
    return (",".join(map(repr, row.tolist())) + "\n").encode()


def write(folder: Path, columns: Sequence[str], rows: Iterable[Array] = ()) -> None:
    with (folder / NAME).open("wb") as file:
        file.write(header(columns))
        file.writelines(map(line, rows))


class History:
    """The open file. It is for one rank alone."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._file = self._path.open("r+b", buffering=0)
        self.length = self._file.seek(0, os.SEEK_END)

    def append(self, row: Array) -> None:
        self._require_own()
        rest = data = line(row)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._file.truncate(self.length)
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self.length += len(data)

    def secure(self) -> None:
        """Put the rows on the disk."""
        os.fsync(self._file.fileno())
        self._require_own()

    def _require_own(self) -> None:
        with suppress(FileNotFoundError):
            found = self._path.stat()
            if found.st_size == self.length and os.path.samestat(
                os.fstat(self._file.fileno()), found
            ):
                return
        raise SolveError(
            f"another program has changed or removed {str(self._path)!r} during the run. If that "
            "was not another run, go on with --resume."
        )

    def close(self) -> None:
        self._file.close()

    def plot(self, columns: Sequence[str], steps: int, start: float) -> bytes | None:
        """A PNG with a panel for each boundary, if there is any."""
        from ..canvas import Picture, plain, short_ticks

        names = [name.removesuffix(".force_x") for name in columns if name.endswith(".force_x")][
            :12
        ]
        if not names:
            return None
        with self._path.open("rb") as file:
            file.seek(len(header(columns)))
            stride = 1 + steps // _SHOWN
            rows = np.array(
                [[*map(float, row.split(b","))] for i, row in enumerate(file) if i % stride == 0]
            )
        figure = Picture(figsize=(8, 0.7 + 1.7 * len(names)), dpi=100, layout="constrained")
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            keys = [key for key in (f"{name}.force_{a}" for a in "xyz") if key in columns]
            forces = rows[:, [columns.index(key) for key in keys]]
            axes.plot(rows[:, 0], forces, linewidth=1, label=[key[-1] for key in keys])
            # A sudden start has forces that would hide all later ones.
            later = forces[rows[:, 0] - start >= 0.02 * (rows[-1, 0] - start)]
            low, high = later.min(), later.max()
            if np.ptp(forces) > 3 * (high - low) > 0:
                axes.set_ylim(low - (high - low) / 2, high + (high - low) / 2)
            low, high = axes.get_ylim()
            axes.set_ylabel(short_ticks(axes.yaxis, low, high, "force"))
            axes.set_title(plain(name), loc="left", fontsize=11)
            axes.grid(alpha=0.3)
        panels[0].legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        panels[-1].set_xlabel(short_ticks(panels[-1].xaxis, start, rows[-1, 0], "t"))
        return figure._repr_png_()

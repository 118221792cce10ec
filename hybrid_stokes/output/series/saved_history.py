"""Read history.csv back, also after a spreadsheet has saved it again in its own way."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, takewhile, zip_longest
from pathlib import Path
from typing import TextIO

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from ..tables import inert
from . import history

_NUMBER = re.compile(r"[-+]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[-+]?[0-9]+)?|nan|inf)", re.I)
_WIDEST_NUMBER = 24


class _Unreadable(ValueError):
    """Its text goes on from the file's name."""


def restore(
    path: Path, folder: Path, columns: Sequence[str], count: int, time: float, length: int
) -> bool:
    """Write a saved file's first `count` rows into `folder` in our own spelling, or refuse it.

    The last was at `time`, and they ended at byte `length`. Returns whether digits have changed.
    """
    try:
        with path.open("rb") as raw:
            is_wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            raw.seek(max(path.stat().st_size - 1, 0))
            ends_in_cell = raw.read() not in b"\r\n\0"
        encoding = "utf-16" if is_wide else "utf-8-sig"
        with path.open(encoding=encoding, errors="surrogateescape", newline="") as file:
            records = _records(file)
            _check_header(next(records, (1, []))[1], columns)
            history.write(folder, columns, _rows(records, len(columns), count, time))
            is_last = not _count_rest(records)
        lost = length - (folder / history.NAME).stat().st_size
        apostrophes = sum(inert(name) != name for name in columns)  # which older headers lack
        changed = lost not in (0, -apostrophes)
        if changed and is_last and ends_in_cell and -apostrophes < lost < _WIDEST_NUMBER:
            raise _Unreadable("is cut off in its last number")
        return changed
    except FileNotFoundError:
        fault = "is missing"
    except (csv.Error, UnicodeError):
        fault = "is not CSV text"
    except _Unreadable as error:
        fault = str(error)
    raise InputError(
        f"{str(path)!r} {fault}. Put the file back as the run wrote it, or start the run again "
        "without --resume."
    )


def _records(file: TextIO) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line that has any. The first column is always t."""
    written = takewhile(lambda line: "\0" not in line, file)  # a power cut may leave zeros
    lines = (line for line in written if not re.fullmatch(r"sep=.\s*", line))
    first = next(lines, "")
    found = re.match(r' *"?t"? *([,;\t|])', first)
    reader = csv.reader(
        chain([first], lines), delimiter=found[1] if found else ";", skipinitialspace=True
    )
    for record in reader:
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _check_header(cells: list[str], columns: Sequence[str]) -> None:
    def bare(name: str, encoding: str, errors: str) -> bytes:
        return "".join(name.split()).lstrip("'").encode(encoding, errors)

    for number, (cell, name) in enumerate(zip_longest(cells, columns, fillvalue=""), 1):
        spellings = bare(name, "utf-8", "backslashreplace"), bare(name, "cp1252", "replace")
        if bare(cell, "utf-8", "surrogateescape") not in spellings:
            raise _Unreadable(f"has {cell!r:.60} for column {number}, where the run has {name!r}")


def _rows(
    records: Iterator[tuple[int, list[str]]], width: int, count: int, time: float
) -> Iterator[Array]:
    marks, last, digits, finest = set[str](), -np.inf, 1, 0
    for step in range(1, count + 1):
        line, cells = next(records, (0, []))
        if not cells:
            raise _Unreadable("lacks steps that the checkpoint has")
        if len(cells) != width:
            raise _Unreadable(f"has {len(cells)} values in line {line}, for {width} columns")
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise _Unreadable(f"has {cell!r:.40} in line {line}, which is not a plain number")
        marks |= {".", ","} & set("".join(cells))
        if len(marks) > 1:  # one of them may part thousands
            raise _Unreadable(f"has both points and commas in its numbers, by line {line}")
        cells = [cell.replace(",", ".") for cell in cells]
        row = np.array(cells, dtype=float)
        if not last < row[0] < np.inf:
            raise _Unreadable(f"has a time in line {line} that is not after the one before")
        shown = Decimal(cells[0]).as_tuple()
        last, digits, finest = (
            row[0],
            max(digits, len(shown.digits)),
            min(finest, int(shown.exponent)),
        )
        if step == count:
            # The times are rounded to some significant digits, or to some decimals.
            unit = 10.0 ** max(Decimal(time).adjusted() + 1 - digits if time else finest, finest)
            if abs(last - time) > unit / 2 + 1e-14 * abs(time):
                raise _Unreadable(f"has t = {last:.15g} for step {step}, which was at {time:.15g}")
            row[0] = time  # so that the next step comes after it
        yield row


def _count_rest(records: Iterator[tuple[int, list[str]]]) -> int:
    """Steps after the checkpoint are taken again, and a crash may have torn them."""
    count = 0
    for line, cells in records:
        count += 1
        if not re.match(r"[-+.,0-9]", cells[0]):
            raise _Unreadable(f"has something in line {line} that is not a step, and would be lost")
    return count

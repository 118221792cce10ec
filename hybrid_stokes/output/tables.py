"""Text files: summary.json, and samples along lines as CSV."""

import json
import math
import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..support.arrays import Array

#: Of a line's name in its file's name. File systems allow 255.
_MOST_BYTES = 200


def strict(document: Mapping[str, Any]) -> dict[str, Any]:
    """For strict JSON: a number that is not finite becomes null."""
    return json.loads(json.dumps(document), parse_constant=lambda _: None)


def write_json(path: Path, document: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(strict(document), indent=2) + "\n", encoding="ascii")


def inert(name: str) -> str:
    """For a cell of a CSV file. A spreadsheet would take some names for formulas."""
    return "'" * name.startswith(tuple("=+-@")) + name


def write_csv(path: Path, samples: Mapping[str, Array]) -> None:
    path.write_text(as_csv(samples) + "\n", encoding="ascii")


def as_csv(samples: Mapping[str, Array]) -> str:
    """A column for each scalar (n,) and each component of a vector (n, d); NaN is left empty."""
    header = []
    for name, values in samples.items():
        prefix = "" if name == "point" else f"{name}_"
        header += [name] if values.ndim == 1 else [prefix + a for a in "xyz"[: values.shape[1]]]
    rows = np.column_stack(list(samples.values())).tolist()
    lines = (",".join("" if math.isnan(value) else repr(value) for value in row) for row in rows)
    return "\n".join([",".join(header), *lines])


def line_files(names: Iterable[str]) -> list[str]:
    """A plain file name for each line, distinct even where the file system ignores letter case."""
    files: dict[str, str] = {}
    for name in names:
        # Letters, digits, and the marks that many scripts write their vowels with.
        plain = "".join(
            c if c in ".-" or unicodedata.category(c)[0] in "LMN" else "_" for c in name
        )
        plain = plain[:50].encode()[:_MOST_BYTES].decode(errors="ignore")
        stem = "line-" + os.fsdecode(plain.encode())  # UTF-8, whatever the locale can spell
        file, copy = f"{stem}.csv", 1
        while _folded(file) in files:
            copy += 1
            file = f"{stem}-{copy}.csv"
        files[_folded(file)] = file
    return list(files.values())


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()

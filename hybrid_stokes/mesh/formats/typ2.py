"""The .typ2 files of the FVCA5 benchmark: vertices, then polygons."""

import re

import numpy as np

from ...support.arrays import Ragged
from ...support.errors import InputError
from ...support.text import decode
from ..cells.data import Kind, MeshData
from .elements import Elements, assemble, damaged
from .streams import Stream, counted_rows, integers, parse_numbers

_HEADING = re.compile(r"^[ \t]*(?!nan\b|inf)([a-z]{3,})\b[^\d\n]*", re.MULTILINE)


def read(raw: bytes) -> MeshData:
    _, *parts = _HEADING.split(decode(raw).lower())
    headings, bodies = parts[::2], parts[1::2]
    if headings[:2] not in (["vertices", "cells"], ["vertices", "control"]):
        raise InputError(
            "a .typ2 file needs the line 'Vertices', and then the line 'cells' or 'Control "
            "volumes'. If the file is not cut short, give its lists these headings."
        )

    where = "the list of vertices"
    stream = Stream(parse_numbers(bodies[0].replace("d", "e"), where), where)  # Fortran's 1d-3
    points = stream.take("real", 2 * stream.count("size")).reshape(-1, 2)
    if stream.position < len(stream.items):
        raise damaged(f"{where} holds more than two coordinates for each of {len(points)} vertices")

    where = "the list of cells"
    stream = Stream(parse_numbers(bodies[1], where), where)
    count, values = stream.count("size"), integers(stream.items[1:], where)
    cells, end = counted_rows(values, count, where)
    if end < len(values):
        raise damaged(f"{where} holds more than the {count} that it announces")
    # Nothing marks the end of the file, and a number that lost digits is still a vertex.
    if end and bodies[1][-1].isdigit() and 10 * values[-1] <= len(points):
        raise InputError(
            "the last line has no line break, so its last number may be cut short. "
            "If the file is whole, add one."
        )
    polygons = Ragged(cells.values - 1, cells.offsets)
    return assemble(points, Elements(polygons, np.full(count, Kind.POLYGON), 1 + np.arange(count)))

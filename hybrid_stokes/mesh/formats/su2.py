"""SU2's text meshes, whose markers are the boundary groups."""

import re
from itertools import count

import numpy as np

from ...support.errors import InputError
from ...support.text import decode
from ..cells.data import MeshData
from .elements import POINT, SHAPES, Elements, assemble, damaged
from .lines import Lines
from .sides import with_faces

_KEYWORD = re.compile(r"^[ \t]*([A-Z][A-Z_0-9]*)[ \t]*=(.*)$", re.MULTILINE)
# SU2 numbers the shapes as VTK does.
_CORNERS = {shape: corners for shape, (_, corners) in SHAPES.items() if corners} | {POINT: 1}


def read(raw: bytes) -> MeshData:
    _, *parts = _KEYWORD.split(re.sub(r"%.*", "", decode(raw)))
    entries = list(zip(parts[::3], map(str.strip, parts[1::3]), parts[2::3], strict=True))
    if sum(key == "NDIME" for key, _, _ in entries) > 1:
        raise InputError(
            "the file holds several SU2 zones, which are separate meshes. "
            "Save the zone of the fluid as a file of its own."
        )
    found = {key: (value, body) for key, value, body in entries}
    for key in ("NDIME", "NELEM", "NPOIN", "NMARK"):
        if key not in found:
            raise damaged(f"the SU2 keyword {key} is missing")
    dim = _count("NDIME", found["NDIME"][0])
    if dim not in (2, 3):
        raise damaged(f"NDIME is {dim}")
    points = _lines("NPOIN", *found["NPOIN"]).table(0, dim)
    names = [value for key, value, _ in entries if key == "MARKER_TAG"]
    faces = [
        _elements(_marker(entries, i)) for i, e in enumerate(entries) if e[0] == "MARKER_ELEMS"
    ]
    if not len(names) == len(faces) == _count("NMARK", found["NMARK"][0]):
        raise damaged("the file does not hold as many markers as NMARK announces")
    markers = list(zip(names, _numbers(names), faces, strict=True))
    return assemble(points, *with_faces(_elements(_lines("NELEM", *found["NELEM"])), markers))


def _count(key: str, value: str) -> int:
    """NPOIN may give a second number, of the points that are no ghosts."""
    match = re.match(r"\d{1,18}\b", value)
    if not match:
        raise damaged(f"{key} is {value[:40]!r}, not a count")
    return int(match[0])


def _lines(key: str, value: str, body: str) -> Lines:
    return Lines.parse(body, f"the list after {key}").exactly(_count(key, value))


def _marker(entries: list[tuple[str, str, str]], index: int) -> Lines:
    key, value, body = entries[index]
    if entries[index + 1 :] and entries[index + 1][0] == "SEND_TO":  # it stands before the list
        body = entries[index + 1][2]
    return _lines(key, value, body)


def _elements(lines: Lines) -> Elements:
    shapes, corners = lines.column(0), np.zeros(len(lines), dtype=np.int64)
    for shape in np.unique(shapes).tolist():
        if shape not in _CORNERS:
            raise InputError(f"SU2's element type {shape} is not read. Use cells of first order.")
        corners[shapes == shape] = _CORNERS[shape]
    return Elements(lines.runs(1, corners), shapes, np.arange(len(lines)))


def _numbers(names: list[str]) -> list[int]:
    """A marker's number is its place, unless some marker has that number as its name."""
    taken = {name: int(name) for name in names if re.fullmatch(r"\d{1,9}", name)}
    spare = (n for n in count(len(names) + 1) if n not in taken.values())
    return [
        taken[name] if name in taken else next(spare) if place in taken.values() else place
        for place, name in enumerate(names, start=1)
    ]

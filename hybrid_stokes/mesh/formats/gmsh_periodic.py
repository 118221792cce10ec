"""The $Periodic section of a Gmsh file: which entities are images of others, and by what map."""

import re
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ..cells.point_set_keys import find
from .elements import damaged
from .streams import Stream, parse_numbers

_WHERE = "$Periodic"
_TOLERANCE = 1e-8  # relative; Gmsh copies nodes only to its geometric tolerance


@dataclass(frozen=True)
class Link:
    dim: int
    affine: Array  # (16,) a 4 x 4 matrix by rows, or nothing
    pairs: Array  # (·, 2) the tags of a node and of its original


def links_41(stream: Stream) -> list[Link]:
    return [_link(stream, stated=True) for _ in range(stream.count("size"))]


def links_22(text: bytes) -> list[Link]:
    """The section is text even in a binary file, and a link need not give its map."""
    stream = Stream(parse_numbers(re.sub(rb"\bAffine\b", b"nan 16", text), _WHERE), _WHERE)
    links = [_link(stream, stated=False) for _ in range(stream.count("size"))]
    if stream.position < len(stream.items):
        raise damaged(f"{_WHERE} holds more than it announces")
    return links


def _link(stream: Stream, stated: bool) -> Link:
    """Unless the count of the map's entries is always `stated`, NaN stands before it."""
    dim = int(stream.take("int", 3)[0])
    if not stated and (stated := bool(np.isnan(stream.items[stream.position :][:1]).any())):
        stream.skip(1)
    affine = stream.take("real", stream.count("size") if stated else 0)
    if len(affine) not in (0, 16) or not np.isfinite(affine).all():
        raise damaged(f"{_WHERE} has a map that is not 16 finite numbers")
    return Link(dim, affine, stream.take("size", 2 * stream.count("size")).reshape(-1, 2))


def translations(links: list[Link], tags: Array, points: Array) -> tuple[Array, bool]:
    """The distinct translations (·, 3) of these links, and whether some link is none."""
    found, others = np.zeros((0, 3)), False
    for link in links:
        shift = _translation(link, tags, points)
        if shift is None:
            others = True
        elif (np.abs(found - shift).max(axis=1) > _TOLERANCE * np.abs(shift).max()).all():
            found = np.vstack([found, shift])
    return found, others


def _translation(link: Link, tags: Array, points: Array) -> Array | None:
    if len(link.affine):
        matrix = link.affine.reshape(4, 4)
        return matrix[:3, 3] if np.abs(matrix[:3, :3] - np.eye(3)).max() <= _TOLERANCE else None
    rows = find(link.pairs, tags)
    image, original = points[rows[(rows >= 0).all(axis=1)].T]
    shifts = image - original
    if len(shifts) == 0 or np.ptp(shifts, axis=0).max() > _TOLERANCE * np.abs(shifts).max():
        return None
    return shifts.mean(axis=0)

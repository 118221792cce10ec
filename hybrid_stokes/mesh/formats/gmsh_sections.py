"""The sections of a Gmsh file that hold numbers, in versions 2.2 and 4.1."""

from dataclasses import dataclass, field

import numpy as np

from ...support.arrays import Array, Ragged, ranges
from ...support.errors import InputError
from ..cells.data import Kind
from . import node_orders
from .elements import LINE, POINT, Elements, damaged, rows_by_value
from .gmsh_periodic import Link, links_41
from .streams import Stream, integers

# fmt: off
_NODES_BY_TYPE: dict[int, dict[int, int]] = {
    POINT: {15: 1},
    LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    Kind.TRIANGLE: {
        2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66,
        20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    Kind.QUADRILATERAL: {
        3: 4, 10: 9, 36: 16, 37: 25, 38: 36, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121,
        16: 8, 39: 12, 40: 16, 41: 20, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
    Kind.TETRAHEDRON: {
        4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286,
        137: 16, 32: 22, 33: 28, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58},
    Kind.HEXAHEDRON: {
        5: 8, 12: 27, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000,
        17: 20, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104},
    Kind.PRISM: {
        6: 6, 13: 18, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550,
        18: 15, 111: 24, 112: 33, 113: 42, 114: 51, 115: 60, 116: 69, 117: 78},
    Kind.PYRAMID: {
        7: 5, 14: 14, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285, 124: 385,
        19: 13, 125: 21, 126: 29, 127: 37, 128: 45, 129: 53, 130: 61, 131: 69},
}  # each shape's complete types by rising order, then its serendipity types
# fmt: on
TYPES = {
    code: (shape, nodes) for shape, types in _NODES_BY_TYPE.items() for code, nodes in types.items()
}


def node_order(kind: Kind, code: int, count: int) -> Array:
    counts = list(_NODES_BY_TYPE[kind].values())
    place = list(_NODES_BY_TYPE[kind]).index(code)
    return node_orders.gmsh(kind, count, place + 1 if place <= np.argmax(counts) else None)


@dataclass
class Contents:
    """What the sections read so far hold. Entities and groups go by (dimension, tag)."""

    names: dict[tuple[int, int], str] = field(default_factory=dict)
    physicals: dict[tuple[int, int], list[int]] = field(default_factory=dict)  # of each entity
    partitions: dict[tuple[int, int], list[int]] = field(default_factory=dict)  # of each entity
    filled: set[tuple[int, int]] = field(default_factory=set)  # the entities that have elements
    node_tags: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[Elements] = field(default_factory=list)  # their nodes are still tags
    block_groups: list[list[int]] = field(default_factory=list)  # the physical tags of each
    links: list[Link] = field(default_factory=list)


def _type(code: int) -> tuple[int, int]:
    if code not in TYPES:
        raise InputError(f"Gmsh's element type {code} is not supported. Mesh with ordinary cells.")
    return TYPES[code]


def entities(stream: Stream, contents: Contents) -> None:
    for dim, count in enumerate([stream.count("size") for _ in range(4)]):
        for _ in range(count):
            tag = stream.one("int")
            contents.physicals[dim, tag] = _physical_tags(stream, dim)


def partitioned_entities(stream: Stream, contents: Contents) -> None:
    stream.one("size")
    stream.take("int", 2 * stream.count("size"))  # ghost entities
    for dim, count in enumerate([stream.count("size") for _ in range(4)]):
        for _ in range(count):
            tag, parent_dim, _ = stream.take("int", 3).tolist()
            contents.partitions[dim, tag] = stream.take("int", stream.count("size")).tolist()
            tags = _physical_tags(stream, dim)
            # A seam between partitions may carry the tags of the region that it cuts.
            contents.physicals[dim, tag] = tags if parent_dim == dim else []


def _physical_tags(stream: Stream, dim: int) -> list[int]:
    """Read an entity from its bounding box on. The sign of a tag is only an orientation."""
    stream.take("real", 6 if dim else 3)
    tags = abs(stream.take("int", stream.count("size"))).tolist()
    if dim:
        stream.take("int", stream.count("size"))
    return tags


def nodes_41(stream: Stream, contents: Contents) -> None:
    blocks, total, _, _ = stream.take("size", 4).tolist()
    for _ in range(blocks):
        dim, _, parametric = stream.take("int", 3).tolist()
        if dim not in range(4):
            raise damaged(f"$Nodes has a block of dimension {dim}")
        count, width = stream.count("size"), 3 + (dim if parametric else 0)
        contents.node_tags.append(stream.take("size", count))
        contents.points.append(stream.take("real", count * width).reshape(count, width)[:, :3])
        total -= count
    if total:
        raise damaged("$Nodes does not hold as many nodes as it announces")


def elements_41(stream: Stream, contents: Contents) -> None:
    blocks, total, _, _ = stream.take("size", 4).tolist()
    for _ in range(blocks):
        dim, entity, code = stream.take("int", 3).tolist()
        count, (shape, nodes) = stream.count("size"), _type(code)
        table = stream.take("size", count * (1 + nodes)).reshape(count, 1 + nodes)
        contents.blocks.append(Elements.from_table(table[:, 1:], shape, table[:, 0], code))
        contents.block_groups.append(contents.physicals.get((dim, entity), []))
        contents.filled.add((dim, entity))
        total -= count
    if total:
        raise damaged("$Elements does not hold as many elements as it announces")


def periodic_41(stream: Stream, contents: Contents) -> None:
    contents.links += links_41(stream)


def nodes_22(stream: Stream, contents: Contents, count: int) -> None:
    start, width = stream.position, stream.width("int") + 3 * stream.width("real")
    stream.skip(count * width)
    _add_nodes(stream, contents, start + width * np.arange(count))


def parametric_nodes_22(stream: Stream, contents: Contents, count: int) -> None:
    starts = []
    for _ in range(count):
        starts.append(stream.position)
        stream.skip(stream.width("int") + 3 * stream.width("real"))
        dim = int(stream.take("int", 2)[0])
        stream.skip(dim % 3 * stream.width("real"))  # nodes in volumes have no parameters
    _add_nodes(stream, contents, np.array(starts, dtype=np.int64))


def _add_nodes(stream: Stream, contents: Contents, starts: Array) -> None:
    contents.node_tags.append(stream.gather("int", starts, 1)[:, 0])
    contents.points.append(stream.gather("real", starts + stream.width("int"), 3))


def elements_22(stream: Stream, contents: Contents, count: int) -> None:
    rest, width = stream.items[stream.position :], stream.width("int")
    rest = rest[: len(rest) // width * width]
    values = integers(rest.view(stream.codes["int"]) if stream.codes else rest, stream.where)
    try:
        heads, end = (_binary_heads if stream.codes else _text_heads)(values.data, count)
    except IndexError:
        raise damaged("$Elements holds less than it announces") from None
    stream.skip(end * width)
    numbers_at, codes, tag_counts, tags_at = np.array(heads, dtype=np.int64).reshape(-1, 4).T
    distinct, which = np.unique(codes, return_inverse=True)
    shapes, sizes = np.array([TYPES[c] for c in distinct], dtype=np.int64).reshape(-1, 2)[which].T
    nodes = Ragged.from_counts(values[ranges(tags_at + tag_counts, sizes)], sizes)
    elements = Elements(nodes, shapes, values[numbers_at], codes)
    physical = np.where(tag_counts > 0, abs(values[tags_at]), 0)
    for tag, rows in rows_by_value(np.arange(len(elements)), physical).items():
        contents.blocks.append(elements.take(rows))
        contents.block_groups.append([tag] if tag else [])


def _text_heads(values: memoryview, count: int) -> tuple[list[int], int]:
    """For each element: where its number is, its type, its count of tags, and where they are."""
    heads: list[int] = []
    at = 0
    for _ in range(count):
        code, tags = values[at + 1], values[at + 2]
        if tags < 0:
            raise IndexError
        heads += at, code, tags, at + 3
        at += 3 + tags + _type(code)[1]
    return heads, at


def _binary_heads(values: memoryview, count: int) -> tuple[list[int], int]:
    """The same, where a run of elements shares one type and one count of tags."""
    heads: list[int] = []
    at = 0
    while count > 0:
        code, run, tags = values[at], values[at + 1], values[at + 2]
        width = 1 + tags + _type(code)[1]
        first, at = at + 3, at + 3 + run * width
        if tags < 0 or not 0 < run <= count or at > len(values):
            raise IndexError
        for start in range(first, at, width):
            heads += start, code, tags, start + 1
        count -= run
    return heads, at

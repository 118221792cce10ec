"""FreeFEM's own .msh files of triangles, whose labels are the groups."""

import re

import numpy as np

from ...support.text import decode
from ..cells.data import Kind, MeshData
from .cell_arrays import tagged
from .elements import LINE, Elements, assemble, damaged
from .streams import Stream, parse_numbers

#: The counts of vertices, triangles and edges, and then a vertex of a plane mesh.
START = re.compile(r"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*\n\s*\S+[ \t]+\S+[ \t]+-?\d+[ \t]*\n")


def read(raw: bytes) -> MeshData:
    where = "the FreeFEM mesh"
    stream = Stream(parse_numbers(decode(raw), where), where)
    vertices, triangles, edges = (stream.count("size") for _ in range(3))
    points = stream.take("real", 3 * vertices).reshape(-1, 3)[:, :2]
    blocks, labels = [], []
    for shape, count, corners in [(Kind.TRIANGLE, triangles, 3), (LINE, edges, 2)]:
        table = stream.take("int", count * (corners + 1)).reshape(-1, corners + 1)
        blocks.append(Elements.from_table(table[:, :-1] - 1, shape, 1 + np.arange(count)))
        labels.append(table[:, -1])
    if stream.position < len(stream.items):
        raise damaged(f"{where} holds more than it announces")
    elements = Elements.join(blocks)
    return assemble(points, elements, *tagged(elements, {"region": np.concatenate(labels)}, 2))

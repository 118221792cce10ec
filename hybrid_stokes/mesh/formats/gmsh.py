"""Gmsh's .msh files, versions 2 and 4.1, text and binary."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...support.arrays import Array, Ragged, offsets_of
from ...support.errors import InputError
from ...support.text import decode
from ..cells.data import MeshData
from ..cells.point_set_keys import row_keys
from . import gmsh_sections as sections
from .elements import PERIODIC, Elements, Tagged, assemble, damaged, rows_by_value
from .gmsh_periodic import links_22, translations
from .gmsh_sections import Contents
from .streams import Stream, parse_numbers

_HEADER = re.compile(rb"\$MeshFormat\s+(\S{1,12})\s+([01])\s+([48])[ \t\r]*\n")
_SECTION = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_COUNT = re.compile(rb"\s*(\d{1,18})[ \t\r]*\n")
_NAME = re.compile(r"(?:([0-3])\s+)?-?(\d{1,18})\s+(.*)")  # version 2.0 gives no dimension
_VERSION = re.compile(r"(2)(?:\.\d*)?|(4\.1)0*")
_SAVED_ALL = (
    "Gmsh put nothing in it, as it does when it saves version 2.2 with Mesh.SaveAll on. "
    "Turn that off, or save as version 4.1"
)
_SAVE_AGAIN = "Open it in Gmsh and save it as version 4.1 (gmsh old.msh -save -o new.msh)."

_READERS_41: dict[str, Callable[[Stream, Contents], None]] = {
    "Entities": sections.entities,
    "PartitionedEntities": sections.partitioned_entities,
    "Nodes": sections.nodes_41,
    "Elements": sections.elements_41,
    "Periodic": sections.periodic_41,
}
_READERS_22: dict[str, Callable[[Stream, Contents, int], None]] = {
    "Nodes": sections.nodes_22,
    "ParametricNodes": sections.parametric_nodes_22,
    "Elements": sections.elements_22,
}


def read(raw: bytes) -> MeshData:
    contents = _File(raw).read()
    if not contents.blocks:
        raise InputError(
            "the file has no elements. If it is not cut short, mesh the model in Gmsh "
            "(gmsh -2 or gmsh -3) before saving it."
        )
    points, elements = _numbered_from_zero(contents)
    _require_cells(elements, contents)
    _require_all_partitions(contents, elements.top_dimension)
    groups = _groups(contents)
    left_out = {}
    if not any(contents.block_groups):
        left_out = dict.fromkeys(contents.names.values(), _SAVED_ALL)
    if _cells_may_repeat(contents, elements.top_dimension):
        elements, groups = _without_repeats(elements, groups)
    mesh = assemble(points, elements, groups, (), left_out, sections.node_order)
    if elements.top_dimension == 2:
        _require_plane(mesh, contents)
    return _with_links(mesh, contents, elements.top_dimension) if contents.links else mesh


def _with_links(mesh: MeshData, contents: Contents, dim: int) -> MeshData:
    """Only the links between faces count: those of their edges and corners follow from them."""
    links = [link for link in contents.links if link.dim == dim - 1]
    nodes = np.concatenate(contents.node_tags), np.concatenate(contents.points)
    found, others = translations(links, *nodes)
    note = PERIODIC + others * " Those that are not translations cannot be used."
    return replace(mesh, translations=found, notes=(*mesh.notes, note))


class _File:
    """Walks through the sections."""

    def __init__(self, raw: bytes) -> None:
        header = _HEADER.search(raw)
        if not header or header[2] == b"0":
            raw = decode(raw).encode() + b"\n"
            header = _HEADER.search(raw)
        if not header:
            raise _no_header(raw)
        self.raw, self.at = raw, header.end()
        self.version = header[1].decode("ascii", "replace")
        if "," in self.version:
            parse_numbers(header[1], "$MeshFormat")
        if not (known := _VERSION.fullmatch(self.version)):
            raise InputError(
                f"version {self.version!r} of Gmsh's format is not read. {_SAVE_AGAIN}"
            )
        self.version = known[1] or known[2]
        self.codes = self._binary_codes(int(header[3])) if header[2] == b"1" else None
        self._body("MeshFormat")

    def _binary_codes(self, size: int) -> dict[str, str]:
        order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(self.raw[self.at : self.at + 4])
        if order is None:
            raise damaged("the binary header is wrong, as after a transfer in text mode")
        return {"int": f"{order}i4", "size": f"{order}i{size}", "real": f"{order}f8"}

    def read(self) -> Contents:
        contents = Contents()
        while opening := _SECTION.search(self.raw, self.at):
            name, self.at = opening[1].decode(), opening.end()
            if name == "PhysicalNames":
                contents.names |= _names(decode(self._body(name)))
            elif name in (_READERS_41 if self.version == "4.1" else _READERS_22):
                self._numbers(name, contents)
            elif name == "Periodic":
                contents.links += links_22(self._body(name))
            else:
                self._body(name)
        return contents

    def _body(self, name: str) -> bytes:
        """The rest of the section, which is left behind."""
        mark = f"$End{name}".encode()
        end = self.raw.find(mark, self.at)
        if end < 0:
            raise damaged(f"the section ${name[:40]} has no end")
        body, self.at = self.raw[self.at : end], end + len(mark)
        return body

    def _numbers(self, name: str, contents: Contents) -> None:
        if self.version == "4.1":
            stream = self._stream(name)
            _READERS_41[name](stream, contents)
        else:
            count = _COUNT.match(self.raw, self.at)  # text, even in a binary file
            if not count:
                raise damaged(f"${name} does not begin with a count")
            self.at = count.end()
            stream = self._stream(name)
            _READERS_22[name](stream, contents, int(count[1]))
        if self.codes:
            self.at += stream.position
        if self._body(name).strip() if self.codes else stream.position < len(stream.items):
            raise damaged(f"${name} holds more than it announces")

    def _stream(self, name: str) -> Stream:
        where = f"${name}"
        if self.codes:
            return Stream(np.frombuffer(self.raw, np.uint8, offset=self.at), where, self.codes)
        dtype = np.int64 if name == "Elements" else np.float64
        return Stream(parse_numbers(self._body(name), where, dtype), where)


def _no_header(raw: bytes) -> InputError:
    start = raw.lstrip()
    if start.startswith(b"$NOD"):
        return InputError(f"version 1 of Gmsh's format is not read. {_SAVE_AGAIN}")
    if re.match(rb"\d+\s+\d+\s+\d+\s", start):
        return InputError(
            'this looks like a 3D mesh of FreeFEM. Save it there with savemesh(Th, "a.mesh").'
        )
    if b"$MeshFormat" in raw:
        return damaged("$MeshFormat does not give a version, a file type and a data size")
    return InputError(
        "this is not a Gmsh mesh: it has no $MeshFormat. If it is a script, which is never run "
        "here, mesh it first with gmsh -2 or gmsh -3."
    )


def _names(text: str) -> dict[tuple[int, int], str]:
    names = {}
    for line in [line.strip() for line in text.split("\n") if line.strip()][1:]:
        match = _NAME.fullmatch(line)
        if not match:
            raise damaged(f"$PhysicalNames has the line {line[:60]!r}")
        name = match[3]
        quoted = len(name) > 1 and name[0] in '"“' and name[-1] in '"”'
        for dim in [int(match[1])] if match[1] else range(4):
            names[dim, int(match[2])] = (name[1:-1] if quoted else name).strip()
    return names


def _numbered_from_zero(contents: Contents) -> tuple[Array, Elements]:
    """The points, and the elements with rows of them in place of node tags."""
    if not sum(map(len, contents.node_tags)):
        raise damaged("the file has no nodes")
    given, all_tags = np.concatenate(contents.points), np.concatenate(contents.node_tags)
    tags, first, which = np.unique(all_tags, return_index=True, return_inverse=True)
    points = given[first]
    if not np.array_equal(points[which], given, equal_nan=True):
        raise damaged("two different nodes have the same tag")
    elements = Elements.join(contents.blocks)
    used = elements.nodes.values
    dense = int(tags[-1]) - int(tags[0]) == len(tags) - 1
    rows = (used - tags[0] if dense else np.searchsorted(tags, used)).clip(0, len(tags) - 1)
    if (unknown := tags[rows] != used).any():
        raise damaged(f"an element uses node {used[unknown.argmax()]}, which is not in $Nodes")
    return points, replace(elements, nodes=Ragged(rows, elements.nodes.offsets))


def _groups(contents: Contents) -> list[Tagged]:
    """Groups of different dimensions may share a number. One that has only a name is empty."""
    offsets = offsets_of(np.array([len(block) for block in contents.blocks]))
    members = {key: [offsets[:0]] for key in contents.names}
    for block, start, tags in zip(contents.blocks, offsets, contents.block_groups, strict=False):
        for dim, rows in rows_by_value(start + np.arange(len(block)), block.dimensions).items():
            for tag in tags:
                members.setdefault((dim, tag), []).append(rows)
    return [
        (contents.names.get(key, ""), key[1], np.concatenate(members[key]))
        for key in sorted(members)
    ]


def _cells_may_repeat(contents: Contents, dim: int) -> bool:
    """Version 2.2, which has no entities, writes an element once for each of its groups."""
    return not contents.physicals and sum(b.top_dimension == dim for b in contents.blocks) > 1


def _without_repeats(elements: Elements, groups: list[Tagged]) -> tuple[Elements, list[Tagged]]:
    cells = np.flatnonzero(elements.dimensions == elements.top_dimension)
    first = np.arange(len(elements))
    keys = row_keys(elements.corners(cells))
    _, earliest, which = np.unique(keys, return_index=True, return_inverse=True)
    first[cells] = cells[earliest[which]]
    kept, new_row = np.unique(first, return_inverse=True)
    return elements.take(kept), [(name, number, new_row[rows]) for name, number, rows in groups]


def _no_cells(found: str, entity: str) -> InputError:
    return InputError(
        f"the file holds no cells, only {found}: once a model has physical groups, Gmsh saves only "
        f'what is in one. Put the fluid in a group, as with Physical {entity}("fluid") = {{1}}; '
        "then mesh and save it again."
    )


def _require_cells(elements: Elements, contents: Contents) -> None:
    if elements.top_dimension < 2:
        raise _no_cells("lines or points", "Volume" if _has_volumes(contents) else "Surface")


def _require_all_partitions(contents: Contents, dim: int) -> None:
    named = {part for parts in contents.partitions.values() for part in parts}
    regions = [entity for entity in contents.filled if entity[0] == dim]
    held = {part for entity in regions for part in contents.partitions.get(entity, [])}
    if len(held) == 1 < len(named):
        raise InputError(
            "the file holds only one partition of the mesh. "
            "Save all of them in one file, with Mesh.PartitionSplitMeshFiles = 0."
        )


def _has_volumes(contents: Contents) -> bool:
    named = [key for key, name in contents.names.items() if contents.names.get((0, key[1])) != name]
    return any(dim == 3 for dim, _ in [*contents.physicals, *named])


def _require_plane(mesh: MeshData, contents: Contents) -> None:
    """Surfaces are a 2D mesh only if they are flat, and not just one side of a solid."""
    used = mesh.points[np.flatnonzero(np.bincount(mesh.cells.values))]
    used = used / (abs(used).max() or 1)
    used = used - used.mean(axis=0)
    extents = np.linalg.svd(used, compute_uv=False)
    flat = extents[-1] <= 1e-6 * extents[0]
    if not flat or (_has_volumes(contents) and not mesh.groups and np.ptp(used[:, 2]) > 1e-12):
        raise _no_cells("the surfaces of a 3D model", "Volume")

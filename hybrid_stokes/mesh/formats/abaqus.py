"""Abaqus and CalculiX decks: surfaces and sets of faces are boundaries, sets of cells regions."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from ...support.arrays import Array, Ragged, ranges
from ...support.errors import InputError
from ...support.text import listed
from ..cells.data import Kind, MeshData
from ..cells.point_set_keys import find
from .abaqus_deck import keywords
from .abaqus_model import RANGE, Model, Named, model_of
from .elements import ONLY_POINTS, Elements, Tagged, assemble, rows_of_numbers
from .node_orders import usual_quadratic
from .sides import EDGES, face_keys, inner_keys, sides_of, with_faces

_SIDES = {
    **EDGES,
    Kind.TETRAHEDRON: "012 031 132 230",
    Kind.PYRAMID: "0123 041 142 243 340",
    Kind.PRISM: "012 354 0143 1254 2035",
    Kind.HEXAHEDRON: "0123 4765 0451 1562 2673 3740",
}
_NOT_SIDES = "it is a surface that the deck does not list by the sides of its cells"


def read(path: Path, raw: bytes) -> MeshData:
    model = model_of(keywords(path, raw))
    if not model.blocks or not model.points:
        unknown = (
            f" Those of type {listed(model.skipped_types)} are not read."
            if model.skipped_types
            else ""
        )
        raise InputError(f"this Abaqus deck lacks nodes or elements. Mesh the part.{unknown}")
    given = Elements.join(model.blocks)
    nodes = rows_of_numbers(np.concatenate(model.node_numbers), given.nodes.values, "node")
    elements = Elements(Ragged(nodes, given.nodes.offsets), given.shapes, given.numbers % RANGE)
    lookup = _Lookup(model, elements, given.numbers)

    sets: list[Tagged] = [
        (name, None, lookup.rows(np.concatenate([numbers for numbers, _ in named.members])))
        for name, named in _shown(model.sets).items()
    ]
    left_out = dict.fromkeys(_shown(model.node_sets), ONLY_POINTS)
    left_out |= dict.fromkeys(_shown(model.other_surfaces), _NOT_SIDES)
    surfaces = []
    for name, named in _shown(model.surfaces).items():
        parts = [lookup.faces(numbers, label) for numbers, label in named.members]
        if any(part is None for part in parts):
            left_out[name] = _NOT_SIDES
        else:
            surfaces.append((name, None, Elements.join([p for p in parts if p is not None])))
    # A surface and a set of faces may share a name. The surface is what conditions are put on.
    taken, on_cells = (
        {name for name, _, _ in surfaces},
        elements.dimensions == elements.top_dimension,
    )
    sets = [(name, n, at[on_cells[at]] if name in taken else at) for name, n, at in sets]
    elements, groups = with_faces(elements, surfaces)
    return assemble(
        np.concatenate(model.points),
        elements,
        groups + sets,
        _notes(model),
        left_out,
        usual_quadratic,
    )


def _shown(known: dict[str, Named]) -> dict[str, Named]:
    """The user's own sets or surfaces. A name has its instance before it only to tell it apart."""
    own = [named for named in known.values() if not named.hidden]
    names = [named.name.casefold() for named in own]
    return {
        f"{n.instance}.{n.name}" if n.instance and names.count(name) > 1 else n.name: n
        for n, name in zip(own, names, strict=True)
    }


def _notes(model: Model) -> list[str]:
    notes = []
    if model.skipped_types:
        types = listed(sorted(model.skipped_types))
        notes.append(f"Warning: elements of type {types} are not read, and were left out.")
    if any("AX" in kind for kind in model.types):
        notes.append("Warning: the deck's elements are axisymmetric, but the flow is a plane one.")
    return notes


class _Lookup:
    """From the deck's numbers of elements to rows and faces."""

    def __init__(self, model: Model, elements: Elements, numbers: Array) -> None:
        self.elements, self.numbers, self.complete = elements, numbers, not model.skipped_types

    def rows(self, numbers: Array) -> Array:
        if self.complete:
            return rows_of_numbers(self.numbers, numbers, "element")
        rows = find(numbers, self.numbers)
        return rows[rows >= 0]

    @cached_property
    def _inner(self) -> Array:
        return inner_keys(self.elements)

    def faces(self, numbers: Array, label: str) -> Elements | None:
        """The side `label` of these elements; with no label, their sides on the boundary."""
        elements, rows = self.elements, self.rows(numbers)
        depth = elements.top_dimension - elements.dimensions[rows]
        cells, whole = rows[depth == 0], elements.take(rows[depth == 1])
        if side := re.fullmatch(r"[SE]([1-6])", label):
            return sides_of(elements, cells, np.full(len(cells), int(side[1])), _SIDES)
        if label:
            return whole if label in ("SPOS", "SNEG") and not len(cells) else None
        counts = np.array([len(_SIDES[shape].split()) for shape in elements.shapes[cells]], int)
        sides = 1 + ranges(0 * counts, counts)
        faces = sides_of(elements, np.repeat(cells, counts), sides, _SIDES)
        outer = np.flatnonzero(~np.isin(face_keys(faces), self._inner))
        return Elements.join([whole, faces.take(outer)])

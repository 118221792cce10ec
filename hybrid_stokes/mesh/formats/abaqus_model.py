"""The nodes, elements, sets and surfaces that the keywords of an Abaqus deck define."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...support.arrays import Array
from ...support.errors import InputError
from .abaqus_deck import Keyword, fields
from .elements import LINE, Elements, damaged, shapes_by_nodes
from .lines import Lines
from .streams import integers, parse_numbers

#: Each instance numbers its nodes and elements by itself, so each gets a range of this length.
RANGE = 10**10
_TYPES = {  # by dimension; the group is the count of nodes
    3: re.compile(r"(?:(?:|D|DC|A|F|E|EM)C3D|COH3D|GK3D|Q3D|SC|CSS)(\d\d?)[A-Z]*"),
    2: re.compile(
        r"(?:CPS|CPEG?|CG?AX|(?:D|DC|A|EM)C(?:2D|AX)|COH(?:2D|AX)|D?S|STRI|(?:M|R|SFM|F)3D)"
        r"(\d)(?:5|[A-Z]+5?)?"
    ),
    1: re.compile(r"(?:T[23]D|R2D|RB[23]D|RAX|DC1D|F2D)([23])[A-Z]*"),
}
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_WRITE_OUT = "Import the deck into Abaqus/CAE or a mesher, and write it again."


@dataclass
class Named:
    """A set or a surface."""

    instance: str  # empty outside the instances
    name: str
    hidden: bool  # made by Abaqus/CAE for its own use
    members: list[tuple[Array, str]] = field(default_factory=list)  # elements, and a side's label


@dataclass
class Model:
    """All instances side by side. Sets and surfaces go by their full names in lower case."""

    node_numbers: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    blocks: list[Elements] = field(default_factory=list)  # their nodes are still numbers
    sets: dict[str, Named] = field(default_factory=dict)
    surfaces: dict[str, Named] = field(default_factory=dict)
    node_sets: dict[str, Named] = field(default_factory=dict)
    other_surfaces: dict[str, Named] = field(default_factory=dict)
    instances: dict[str, int] = field(default_factory=lambda: {"": 0})  # where each range starts
    types: set[str] = field(default_factory=set)
    skipped_types: set[str] = field(default_factory=set)


def model_of(deck: Iterable[Keyword]) -> Model:
    model, parts = Model(), dict[str, list[Keyword]]()
    outside = _Scope(model, "")
    keywords = iter(deck)
    for keyword in keywords:
        name = keyword.parameters.get("NAME", "")
        if keyword.name not in ("PART", "INSTANCE"):
            outside.add(keyword)
            continue
        inside = []
        for item in keywords:
            if item.name == f"END{keyword.name}":
                break
            inside.append(item)
        else:
            raise damaged(f"*{keyword.name} {name[:40]!r} has no end")
        if keyword.name == "PART":
            parts[name.casefold()] = inside
        elif (part := keyword.parameters.get("PART", "")).casefold() in parts:
            _instance(model, name, parts[part.casefold()] + inside, keyword.data)
        else:
            raise InputError(f"the instance {name!r} is of no part in this deck. {_WRITE_OUT}")
    if len(model.instances) == 1:  # parts without an assembly
        for name, inside in parts.items():
            _instance(model, name, inside, "")
    return model


def _instance(model: Model, name: str, keywords: list[Keyword], placement: str) -> None:
    """`placement` is a shift, and then a turn by some degrees about the line through two points."""
    model.instances[name.casefold()] = RANGE * len(model.instances)
    scope, first = _Scope(model, name), len(model.points)
    for keyword in keywords:
        scope.add(keyword)
    shift, turn = _padded(_lines(placement + "\n0\n0", "*INSTANCE"), 7)[:2]
    for index in range(first, len(model.points)):
        x = model.points[index] + shift[:3]
        if turn[6]:
            axis, angle, r = _unit(turn[3:6] - turn[:3]), np.radians(turn[6]), x - turn[:3]
            x = x + np.sin(angle) * np.cross(axis, r)
            x += (1 - np.cos(angle)) * np.cross(axis, np.cross(axis, r))
        model.points[index] = x


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _spaced(data: str) -> str:
    """The numbers between spaces. An empty field is zero, and Fortran writes 1d-3."""
    return re.sub(r",[ \t]*(?=,)", ",0", data).lower().replace(",", " ").replace("d", "e")


def _lines(data: str, where: str) -> Lines:
    return Lines.parse(_spaced(data), where)


def _padded(lines: Lines, width: int) -> Array:
    """(lines, width), with zeros for the numbers that a line leaves out."""
    places = np.minimum(lines.starts[:, None] + np.arange(width), len(lines.values) - 1)
    return np.where(np.arange(width) < lines.counts[:, None], lines.values[places], 0.0)


class _Scope:
    """Adds the keywords of one instance, or those outside all instances, to the model."""

    def __init__(self, model: Model, instance: str) -> None:
        self.model, self.instance = model, instance
        self.start = model.instances[instance.casefold()]
        self.origin, self.axes = np.zeros(3), np.eye(3)

    def add(self, keyword: Keyword) -> None:
        model, parameters = self.model, keyword.parameters
        if keyword.name in _GENERATORS:
            raise InputError(f"the Abaqus keyword *{keyword.name} is not read. {_WRITE_OUT}")
        if keyword.name == "SYSTEM":
            self._system(parse_numbers(_spaced(keyword.data), "*SYSTEM"))
        elif keyword.name == "NODE":
            self._nodes(keyword)
        elif keyword.name == "ELEMENT":
            self._elements(keyword)
        elif keyword.name == "ELSET":
            numbers = self._listed(keyword)
            self._named(model.sets, keyword, "ELSET").members.append((numbers, ""))
        elif keyword.name == "NSET":
            self._named(model.node_sets, keyword, "NSET")
        elif keyword.name == "SURFACE":
            plain = parameters.keys().isdisjoint(["COMBINE", "CROP"])
            if plain and parameters.get("TYPE", "ELEMENT").upper() == "ELEMENT":
                self._surface(keyword)
            else:
                self._named(model.other_surfaces, keyword, "NAME")

    def _named(self, known: dict[str, Named], keyword: Keyword, parameter: str) -> Named:
        name = keyword.parameters.get(parameter, "")
        if not name:
            raise damaged(f"a *{keyword.name} has no name")
        hidden = "INTERNAL" in keyword.parameters or name.startswith("_")
        return known.setdefault(_full(self.instance, name), Named(self.instance, name, hidden))

    def _system(self, values: Array) -> None:
        """An origin, a point on the x-axis, and one in the xy-plane; later ones may be absent."""
        a, b, c = np.pad(values[:9], (0, 9 - len(values[:9]))).reshape(3, 3)
        z = _unit(np.cross(b - a, c - a)) if len(values) > 6 else np.eye(3)[2]
        y = _unit(np.cross(z, b - a)) if len(values) > 3 else np.eye(3)[1]
        self.origin, self.axes = a, np.array([np.cross(y, z), y, z])

    def _nodes(self, keyword: Keyword) -> None:
        if keyword.parameters.get("SYSTEM", "R").upper() != "R":
            raise InputError(f"nodes in cylindrical or spherical form are not read. {_WRITE_OUT}")
        lines = _lines(keyword.data, "*NODE")
        self.model.node_numbers.append(self.start + lines.column(0))
        self.model.points.append(self.origin + _padded(lines, 4)[:, 1:] @ self.axes)

    def _elements(self, keyword: Keyword) -> None:
        kind, numbers = keyword.parameters.get("TYPE", "").upper(), np.zeros(0, dtype=np.int64)
        if found := _shape(kind):
            shape, nodes = found
            where = f"*ELEMENT of type {kind}"
            values = integers(parse_numbers(_spaced(keyword.data), where), where)
            if len(values) % (1 + nodes):
                raise damaged(f"{where} does not give {nodes} nodes for each element")
            table = self.start + values.reshape(-1, 1 + nodes)
            if (shape, nodes) == (LINE, 3):  # the middle node stands in the middle
                table = table[:, [0, 1, 3, 2]]
            numbers = table[:, 0]
            self.model.blocks.append(Elements.from_table(table[:, 1:], shape, numbers))
            self.model.types.add(kind)
        else:
            self.model.skipped_types.add(kind[:40])
        if "ELSET" in keyword.parameters:
            self._named(self.model.sets, keyword, "ELSET").members.append((numbers, ""))

    def _listed(self, keyword: Keyword) -> Array:
        instance = keyword.parameters.get("INSTANCE", self.instance)
        if "GENERATE" not in keyword.parameters:
            return self._resolved(fields(keyword.data), instance)
        first, last, step = integers(_padded(_lines(keyword.data, "*ELSET"), 3), "*ELSET").T
        # A range may be far longer than the list of elements, so test these instead.
        known = np.concatenate([first[:0], *(b.numbers for b in self.model.blocks)])
        local, chosen = known - self._start_of(instance), np.zeros(len(known), dtype=bool)
        for low, high, stride in zip(first, last, np.maximum(step, 1), strict=True):
            chosen |= (low <= local) & (local <= high) & ((local - low) % stride == 0)
        return known[chosen]

    def _surface(self, keyword: Keyword) -> None:
        by_label: dict[str, list[str]] = {}
        for words in filter(None, map(fields, keyword.data.split("\n"))):
            by_label.setdefault("".join(words[1:2]).upper(), []).append(words[0])
        self._named(self.model.surfaces, keyword, "NAME").members += [
            (self._resolved(words, self.instance), label) for label, words in by_label.items()
        ]

    def _start_of(self, instance: str) -> int:
        if instance.casefold() not in self.model.instances:
            raise damaged(f"the deck uses the instance {instance[:40]!r}, but does not define it")
        return self.model.instances[instance.casefold()]

    def _resolved(self, words: list[str], instance: str) -> Array:
        """The elements that these numbers and names of sets stand for."""
        numbers, sets = [], []
        for word in words:
            owner, _, last = word.rpartition(".")
            if named := self.model.sets.get(_full(instance, word)):
                sets += [members for members, _ in named.members]
            elif last.isdecimal() and len(last) <= 10:
                numbers.append(self._start_of(owner or instance) + int(last))
            else:
                raise damaged(f"the deck uses the set {word[:40]!r}, but does not define it before")
        return np.unique(np.concatenate([np.array(numbers, dtype=np.int64), *sets]))


def _full(instance: str, name: str) -> str:
    return (f"{instance}.{name}" if instance else name).casefold()


def _shape(kind: str) -> tuple[int, int] | None:
    """The shape and the count of nodes of an element type, if it is known."""
    if beam := _BEAM.fullmatch(kind):
        return LINE, 3 if beam[1] == "2" else 2
    for dim, pattern in _TYPES.items():
        if match := pattern.fullmatch(kind):
            nodes = int(match[1])
            return int(shapes_by_nodes(dim, np.array([nodes]))[0]), nodes
    return None

"""A case's expressions: from their text and its parameters to numbers and functions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ..support.errors import InputError
from ..support.text import near_name
from .expression_graph import VARIABLES, ZERO, Node, differentiable, number, variables
from .expressions import parse, require_condition

#: How long a chain of parameters may be, each defined by the next.
_MAX_CHAIN = 30


class ComponentError(InputError):
    """A vector has the wrong length, perhaps for a decimal comma that only the text shows."""

    def __init__(self, key: str, fault: str) -> None:
        super().__init__(f"{key} {fault}")
        self.word = key.rpartition(".")[2].partition("[")[0]  # what the vector's line must hold


class _Placed(InputError):
    """It names its key already."""


@dataclass(frozen=True)
class Formula:
    """A key's value as it was written, and what that key takes."""

    key: str
    written: Any  # a number or text, or a list of these
    kind: Literal["scalar", "vector", "condition"]
    arguments: tuple[str, ...]  # of "x", "t", "normal" and "shear_rate"
    #: A scalar that is constant goes through this, with the key.
    check: Callable[[float, str], float] = lambda value, key: value


@dataclass(frozen=True)
class Field:
    """A formula that varies, or has components, and so awaits the mesh's dimension."""

    formula: Formula
    nodes: list[Node]

    def components(self, dim: int) -> list[Node]:
        key, nodes = self.formula.key, self.nodes
        if self.formula.kind == "vector":
            nodes = nodes * dim if nodes == [ZERO] else nodes
            if len(nodes) != dim:
                raise ComponentError(
                    key, f"has {len(nodes)} components, and the mesh is {dim}D. Give {dim}."
                )
        for each in variables(nodes):
            if each.row == dim:
                raise InputError(f"{key} uses {each.name}, and the mesh is 2D. Use only x and y.")
        return nodes

    def value(self, dim: int) -> list[float] | Callable[..., Any]:
        nodes, kind = self.components(dim), self.formula.kind
        if kind == "vector" and all(node.op == "number" for node in nodes):
            return [node.value for node in nodes]
        function = differentiable(nodes, (dim,) if kind == "vector" else (), dim)
        return (lambda x: function(x) == 1) if kind == "condition" else function


class Parameters(Mapping[str, Node]):
    """The case's own names, with `viscosity`, `density` and their ratio `nu`.

    Each is parsed at its first use, so their order is free.
    """

    def __init__(self, tables: dict[str, Any]) -> None:
        given, viscosity = tables.get("parameters", {}), tables["viscosity"]
        fluid = {
            "viscosity": viscosity,
            "density": tables.get("density", Formula("density", 1.0, "scalar", ())),
            "nu": Formula("nu", "viscosity/density", "scalar", ()),
        }
        self._given: dict[str, Formula] = given
        self._formulas: dict[str, Formula] = fluid | given
        self._in_time = "time" in tables
        self._nodes: dict[str, Node] = {}
        self._open: list[str] = []
        if "nu" in given:
            self._parse(viscosity, viscosity.written)
            if "nu" not in self._nodes:
                raise InputError(
                    "nu is a parameter, but the viscosity does not use it. "
                    'Write viscosity = "nu" at the top of the case, and change it with --set.'
                )

    def __iter__(self) -> Iterator[str]:
        return iter(self._formulas)

    def __len__(self) -> int:
        return len(self._formulas)

    def __contains__(self, name: object) -> bool:
        return name in self._formulas

    def __getitem__(self, name: str) -> Node:
        if name not in self._nodes:
            formula = self._formulas[name]
            if name in self._open:
                circle = " uses ".join([*self._open[self._open.index(name) :], name])
                raise _Placed(f"{formula.key} is defined by itself: {circle}. Give one a number.")
            if len(self._open) == _MAX_CHAIN:
                raise _Placed(
                    f"over {_MAX_CHAIN} parameters define each other in a row. Use fewer."
                )
            self._open.append(name)
            self._nodes[name] = self._parse(formula, formula.written)
            self._open.pop()
        return self._nodes[name]

    def compiled(self, formula: Formula) -> float | Field:
        key, written = formula.key, formula.written
        nodes = [self._parse(formula, e) for e in (written if type(written) is list else [written])]
        if formula.kind == "vector" and type(written) is not list and nodes != [ZERO]:
            raise InputError(
                f"{key} must be 0, or a list of components in square brackets such as [1, 0], "
                f"not {written!r:.60}."
            )
        allowed = [name for name in formula.arguments if name != "t" or self._in_time]
        for each in variables(nodes):
            if each.argument in formula.arguments and each.argument not in allowed:
                raise InputError(
                    f"{key} depends on the time t, and this flow is steady. Take t out, or follow "
                    "the flow in time with a [time] table that gives its `end`."
                )
            if each.argument not in allowed:
                known = [other.name for other in VARIABLES if other.argument in allowed]
                cure = f"It may use {', '.join(known)} and" if known else "Use only numbers and"
                raise InputError(
                    f"{key} cannot depend on {each.name}, {each.meaning}. {cure} [parameters]."
                )
        if formula.kind == "scalar" and nodes[0].op == "number":
            return formula.check(nodes[0].value, key)
        return Field(formula, nodes)

    def notes(self, settings: Iterable[str]) -> list[str]:
        """On those that no formula has used. Such a one among the `settings` is refused."""
        unused = [name for name in self._given if name not in self._nodes]
        for name in filter(unused.__contains__, settings):
            near = near_name(name, self._nodes.keys() & self._given.keys())
            raise InputError(
                f"--set {name} would change nothing, since no expression uses {name}. "
                + (f"Did you mean {near!r}?" if near else "Use it in the case, for a number.")
            )
        for name in unused:
            self[name]
        return [f"The parameter {name!r} is not used." for name in unused]

    def _parse(self, formula: Formula, entry: str | float) -> Node:
        if not isinstance(entry, str):
            return number(entry)
        try:
            node = parse(entry, self)
            return require_condition(node) if formula.kind == "condition" else node
        except _Placed:
            raise
        except RecursionError:
            raise _Placed(f"{formula.key} and its parameters nest too deep. Simplify.") from None
        except InputError as error:
            shown = entry if len(entry) <= 50 else f"{entry[:47]}..."
            raise _Placed(f"{formula.key}, in {shown!r}: {error}") from None


def replaced[T](tables: Any, kind: type[T], change: Callable[[T], Any]) -> Any:
    """A copy of nested tables and lists, with each value of this kind changed."""
    if isinstance(tables, dict):
        return {key: replaced(value, kind, change) for key, value in tables.items()}
    if isinstance(tables, list):
        return [replaced(value, kind, change) for value in tables]
    return change(tables) if isinstance(tables, kind) else tables

"""Formulas as a graph in which equal parts are one node: their derivatives, and their values.

Nothing here recurses along the graph, so a sum of thousands of terms is as safe as a short one.
"""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError

type Operand = Node | float


class Node:
    """A number, a variable, or an operation on earlier nodes. Made by the functions below."""

    __slots__ = ("__weakref__", "args", "op", "serial", "value")
    _serials = itertools.count()

    def __init__(self, op: str, args: tuple["Node", ...], value: float) -> None:
        self.op, self.args, self.value, self.serial = op, args, value, next(self._serials)

    def __add__(self, other: Operand) -> "Node":
        return apply("+", self, other)

    def __sub__(self, other: Operand) -> "Node":
        return apply("-", self, other)

    def __mul__(self, other: Operand) -> "Node":
        return apply("*", self, other)

    def __truediv__(self, other: Operand) -> "Node":
        return apply("/", self, other)

    def __pow__(self, other: Operand) -> "Node":
        return apply("^", self, other)

    def __neg__(self) -> "Node":
        return apply("*", -1, self)


_nodes: WeakValueDictionary[tuple[object, ...], Node] = WeakValueDictionary()


def _node(op: str, args: tuple[Node, ...] = (), value: float = 0.0) -> Node:
    key = (op, value, *(arg.serial for arg in args))
    return _nodes.get(key) or _nodes.setdefault(key, Node(op, args, value))


def number(value: float) -> Node:
    return _node("number", value=float(value))


class Variable(NamedTuple):
    name: str
    argument: str  # of the function that `evaluator` makes
    row: int | None  # of that argument
    meaning: str


VARIABLES = (
    *(Variable(name, "x", row, "a coordinate") for row, name in enumerate("xyz")),
    Variable("t", "t", None, "the time"),
    *(Variable(f"n{name}", "normal", row, "a boundary's normal") for row, name in enumerate("xyz")),
    Variable("shear_rate", "shear_rate", None, "the flow's rate of shear"),
)


def variable(index: int) -> Node:
    return _node("variable", value=index)


ZERO, ONE = number(0), number(1)

# Each operation f: its values, and its partial derivatives from (f, *arguments).
type _Rule = tuple[Callable[..., Array], Callable[..., Sequence[Operand]]]

FUNCTIONS: dict[str, _Rule] = {
    "sin": (np.sin, lambda f, a: [apply("cos", a)]),
    "cos": (np.cos, lambda f, a: [-apply("sin", a)]),
    "tan": (np.tan, lambda f, a: [ONE + f**2]),
    "asin": (np.arcsin, lambda f, a: [(ONE - a**2) ** -0.5]),
    "acos": (np.arccos, lambda f, a: [-((ONE - a**2) ** -0.5)]),
    "atan": (np.arctan, lambda f, a: [ONE / (ONE + a**2)]),
    "atan2": (np.arctan2, lambda f, a, b: [b / (a**2 + b**2), -a / (a**2 + b**2)]),
    "sinh": (np.sinh, lambda f, a: [apply("cosh", a)]),
    "cosh": (np.cosh, lambda f, a: [apply("sinh", a)]),
    "tanh": (np.tanh, lambda f, a: [ONE - f**2]),
    "asinh": (np.arcsinh, lambda f, a: [(a**2 + 1) ** -0.5]),
    "acosh": (np.arccosh, lambda f, a: [(a**2 - 1) ** -0.5]),
    "atanh": (np.arctanh, lambda f, a: [ONE / (ONE - a**2)]),
    "exp": (np.exp, lambda f, a: [f]),
    "log": (np.log, lambda f, a: [ONE / a]),
    "log10": (np.log10, lambda f, a: [ONE / (a * math.log(10))]),
    "sqrt": (np.sqrt, lambda f, a: [number(0.5) / f]),
    "abs": (np.abs, lambda f, a: [apply("sign", a)]),
    "sign": (np.sign, lambda f, a: [0]),
    "floor": (np.floor, lambda f, a: [0]),
    "min": (np.minimum, lambda f, a, b: [apply("<=", a, b), apply("<", b, a)]),
    "max": (np.maximum, lambda f, a, b: [apply("<=", b, a), apply("<", a, b)]),
}

# True is 1 and false is 0. Equality allows for round-off, as face centres are computed.
CONDITIONS: dict[str, Callable[..., Any]] = {
    "<": lambda a, b: 1.0 * (a < b),
    "<=": lambda a, b: 1.0 * (a <= b),
    "==": lambda a, b: 1.0 * np.isclose(a, b, rtol=1e-12, atol=1e-12),
    "and": np.minimum,
    "or": np.maximum,
    "not": lambda a: 1.0 - a,
}

_RULES: dict[str, _Rule] = {
    "+": (np.add, lambda f, a, b: [1, 1]),
    "-": (np.subtract, lambda f, a, b: [1, -1]),
    "*": (np.multiply, lambda f, a, b: [b, a]),
    "/": (np.divide, lambda f, a, b: [ONE / b, -f / b]),
    "^": (np.power, lambda f, a, b: [b * a ** (b - 1), 0 if a is ZERO else f * apply("log", a)]),
    **FUNCTIONS,
    **{op: (values, lambda f, *args: [0] * len(args)) for op, values in CONDITIONS.items()},
}


def apply(op: str, *operands: Operand) -> Node:
    """The node of an operation, simplified. Refuses a constant that is not finite."""
    args = tuple(arg if isinstance(arg, Node) else number(arg) for arg in operands)
    if op in ("+", "*"):
        args = tuple(sorted(args, key=lambda arg: (arg.op != "number", arg.serial)))
    if all(arg.op == "number" for arg in args):
        return number(_fold(op, [arg.value for arg in args]))
    return (_simplify(op, *args) if len(args) == 2 else None) or _node(op, args)


def _fold(op: str, values: list[float]) -> float:
    try:
        with np.errstate(all="raise", under="ignore"):
            return float(_RULES[op][0](*values))
    except FloatingPointError as error:
        shown = [f"{value:g}" for value in values]
        part = f"{op}({', '.join(shown)})" if op in FUNCTIONS else f" {op} ".join(shown)
        fault = "overflows" if "overflow" in str(error) else "is not a finite real number"
        raise InputError(f"{part} {fault}.") from None


def _simplify(op: str, a: Node, b: Node) -> Node | None:
    if (op == "+" and a is ZERO) or (op == "*" and a is ONE):
        return b
    if (op == "-" and b is ZERO) or (op in ("/", "^") and b is ONE):
        return a
    if (op in ("*", "/") and a is ZERO) or (op == "-" and a is b):
        return ZERO
    if op == "+" and a is b:
        return a * 2
    if op == "*" and a.op == "number" and b.op == "*" and b.args[0].op == "number":
        return (a * b.args[0]) * b.args[1]
    if op == "^" and b.op == "number" and b.value.is_integer() and abs(b.value) <= 32:
        return _by_squaring(a, int(b.value))
    return None


def _by_squaring(base: Node, exponent: int) -> Node:
    if exponent <= 0:
        return ONE / _by_squaring(base, -exponent) if exponent else ONE
    half = _by_squaring(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def parts(roots: Iterable[Node]) -> list[Node]:
    """The roots and all that they are made of, each node after its arguments."""
    found: dict[Node, None] = {}
    pending = [(root, False) for root in roots]
    while pending:
        node, ready = pending.pop()
        if ready:
            found[node] = None
        elif node not in found:
            pending += [(node, True), *((arg, False) for arg in reversed(node.args))]
    return list(found)


def variables(roots: Iterable[Node]) -> dict[Variable, Node]:
    """Those that the roots use, in the order of VARIABLES."""
    used = sorted(int(node.value) for node in parts(roots) if node.op == "variable")
    return {VARIABLES[index]: variable(index) for index in used}


def derivatives(roots: Sequence[Node], index: int) -> list[Node]:
    """The derivative of each root by one of VARIABLES, by the chain rule."""
    slope = {variable(index): ONE}
    for node in parts(roots):
        inner = [slope.get(arg, ZERO) for arg in node.args]
        if any(arg is not ZERO for arg in inner):
            outer = _RULES[node.op][1](node, *node.args)
            slope[node] = sum((d * f for d, f in zip(inner, outer, strict=True)), ZERO)
    return [slope.get(root, ZERO) for root in roots]


def differentiable(roots: Sequence[Node], shape: tuple[int, ...], dim: int) -> Callable[..., Array]:
    """An `evaluator`, with the methods by which a datum gives its derivatives."""

    def gradient() -> Callable[..., Array]:
        by_root = zip(*(derivatives(roots, axis) for axis in range(dim)), strict=True)
        return differentiable([*itertools.chain(*by_root)], (*shape, dim), dim)

    def laplacian() -> Callable[..., Array]:
        terms = (derivatives(derivatives(roots, axis), axis) for axis in range(dim))
        return evaluator([sum(row, ZERO) for row in zip(*terms, strict=True)], shape)

    def rate() -> Callable[..., Array]:
        return evaluator(derivatives(roots, [each.name for each in VARIABLES].index("t")), shape)

    function = evaluator(roots, shape)
    vars(function).update(_gradient=gradient, _laplacian=laplacian, _rate=rate)
    return function


def evaluator(roots: Sequence[Node], shape: tuple[int, ...]) -> Callable[..., Array]:
    """A function from points x (3, n) to the roots' values (*shape, n), each node computed once.

    Its further parameters are those of `t`, `normal` (d, n) and `shear_rate` that the roots use.
    """
    nodes = parts(roots)
    last_use = {arg: node for node in nodes for arg in node.args}
    steps = [
        (node, _RULES[node.op][0], {arg for arg in node.args if last_use[arg] is node} - {*roots})
        for node in nodes
        if node.args
    ]
    numbers = {node: node.value for node in nodes if node.op == "number"}
    used = variables(roots)
    names = dict.fromkeys(["x", *(each.argument for each in used)])
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def evaluate(*args: Any, **kwargs: Any) -> Array:
        given = signature.bind(*args, **kwargs).arguments
        x: Array = given["x"]
        values: dict[Node, Any] = dict(numbers)
        for (_, argument, row, _), node in used.items():
            whole = given[argument]
            values[node] = whole if row is None else np.ascontiguousarray(whole[row])
        # Whoever uses the values refuses those that are not finite.
        with np.errstate(all="ignore"):
            for node, operation, spent in steps:
                values[node] = operation(*(values[arg] for arg in node.args))
                for arg in spent:
                    del values[arg]
        result = np.empty((len(roots), *x.shape[1:]))
        for row, root in enumerate(roots):
            result[row] = values[root]
        return result.reshape(*shape, *x.shape[1:])

    evaluate.__signature__ = signature  # type: ignore[attr-defined]
    return evaluate

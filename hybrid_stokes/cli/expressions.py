"""The parser of a case file's formulas. Their text is never run as Python."""

import math
import re
from dataclasses import dataclass

from ..support.errors import InputError
from ..support.text import match_name
from .expression_graph import CONDITIONS, FUNCTIONS, Node, apply, coordinate, number

MAX_LENGTH = 20_000
MAX_DEPTH = 100

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S)"
)

# What arrives when a formula is pasted from a paper.
_TYPESET = str.maketrans({"−": "-", "×": "*", "·": "*", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="})

_SYNONYMS = {
    **{"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"},
    **{"π": "pi", "ν": "nu", "ln": "log", "arctan2": "atan2"},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}

# How tightly each operator binds. A sign binds between * and ^, so that -x^2 is -(x^2).
_NOT, _COMPARISON, _SIGN = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)

_TWO_ARGUMENTS = ("atan2", "min", "max")
_DECIMAL_COMMA = re.compile(r"[0-9]+,[0-9]+")


def parse(text: str, viscosity: float) -> Node:
    """The graph of a formula in x, y, z, pi and nu."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}.")
    names = {"x": coordinate(0), "y": coordinate(1), "z": coordinate(2)}
    names |= {"pi": number(math.pi), "nu": number(viscosity)}
    return _Parser(text.translate(_TYPESET), names).whole()


def require_condition(node: Node) -> Node:
    if node.op not in CONDITIONS and not (node.op == "number" and node.value in (0, 1)):
        raise InputError('a condition is needed here, such as "x < 1e-9 and y > 0.5".')
    return node


@dataclass(frozen=True)
class _Token:
    kind: str  # number, name, sign or end
    text: str
    start: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        word, kind = _SYNONYMS.get(match[0].lower(), match[0]), str(match.lastgroup)
        if word.lower() in ("and", "or", "not"):
            word, kind = word.lower(), "sign"
        tokens.append(_Token(kind, word, match.start()))
    return [*tokens, _Token("end", "", len(text))]


class _Parser:
    """Precedence climbing over the tokens of one formula."""

    def __init__(self, text: str, names: dict[str, Node]) -> None:
        self.text, self.names = text, names
        self.pending = _tokens(text)[::-1]

    def whole(self) -> Node:
        node = self.expression(0, depth=0)
        self.expect("")
        return node

    def expression(self, binding: int, depth: int) -> Node:
        """The longest expression whose operators bind more tightly than `binding`."""
        if depth > MAX_DEPTH:
            raise InputError(f"the expression is nested more than {MAX_DEPTH} deep. Simplify it.")
        left = self.operand(depth + 1)
        compared = None  # the b of a < b, which a < b < c uses twice
        while _BINDING.get(self.pending[-1].text, 0) > binding:
            op = self.pending.pop().text
            right = self.expression(_SIGN if op == "^" else _BINDING[op], depth + 1)
            if _BINDING[op] == _COMPARISON:
                link = _compare(op, compared or left, right)
                left, compared = apply("and", left, link) if compared else link, right
            elif op in ("and", "or"):
                left = apply(op, require_condition(left), require_condition(right))
            else:
                left = apply(op, left, right)
        return left

    def operand(self, depth: int) -> Node:
        token = self.pending.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise InputError(f"the number {token.text[:20]} overflows.")
            return number(float(token.text))
        if token.kind == "name":
            return self.named(token.text, depth)
        if token.text in ("+", "-"):
            return self.expression(_SIGN, depth) * (1 if token.text == "+" else -1)
        if token.text == "not":
            return apply("not", require_condition(self.expression(_NOT, depth)))
        if token.text == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        raise self.unexpected(token, "a number, a name or '('")

    def named(self, word: str, depth: int) -> Node:
        if re.fullmatch("[xyz]{2,3}", word):
            raise InputError(f"unknown name {word!r}. Write a product with *: {'*'.join(word)}.")
        if word == "e":
            raise InputError("unknown name 'e'. Write exp(1), or exp(x) for e^x.")
        name = match_name(word[:40], [*self.names, *FUNCTIONS], "name")
        if name in self.names:
            return self.names[name]
        if self.pending.pop().text != "(":
            raise InputError(f"{name} is a function, and needs brackets: {name}(...).")
        args = [self.expression(0, depth)]
        if name in _TWO_ARGUMENTS:
            self.expect(",", f"{name} takes two arguments")
            args.append(self.expression(0, depth))
        self.expect(")", f"{name} takes {'two arguments' if len(args) == 2 else 'one argument'}")
        return apply(name, *args)

    def expect(self, text: str, count: str = "") -> None:
        token = self.pending.pop()
        if token.text == text:
            return
        comma = _DECIMAL_COMMA.search(self.text)
        if token.text == "," and comma:
            raise InputError(decimal_comma(comma[0]))
        if count and token.text in (",", ")"):
            raise InputError(f"{count}.")
        if token.kind in ("number", "name") or token.text == "(":
            raise InputError(f"an operator is missing {self.place(token)}. Write a product with *.")
        if token.text == "=":
            raise InputError(f"there is a lone '=' {self.place(token)}. Compare with ==, < or >.")
        raise self.unexpected(token, repr(text) if text else "an operator")

    def unexpected(self, token: _Token, wanted: str) -> InputError:
        if token.kind == "end":
            return InputError(f"the expression ends where {wanted} should follow.")
        return InputError(f"expected {wanted} {self.place(token)}. Only arithmetic is allowed.")

    def place(self, token: _Token) -> str:
        return f"at character {token.start + 1}, before {self.text[token.start :][:12]!r}"


def _compare(op: str, a: Node, b: Node) -> Node:
    if op == "!=":
        return apply("not", apply("==", a, b))
    return apply(op.replace(">", "<"), b, a) if ">" in op else apply(op, a, b)


def decimal_comma(text: str) -> str:
    return f"{text} has a decimal comma. Write it with a point: {text.replace(',', '.')}."

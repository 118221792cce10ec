"""The parser of a case file's formulas. Their text is never run as Python."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from ..support.errors import InputError
from ..support.text import near_name
from .expression_graph import CONDITIONS, FUNCTIONS, VARIABLES, Node, apply, number, variable

MAX_LENGTH = 20_000
MAX_DEPTH = 100

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S)"
)

# What arrives when a formula is pasted from a paper.
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)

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
_UNIT = re.compile(r"[nuμmcdhkM]?(m|s|g|l|L|N|P|Pa|Pas|St|bar|Hz)[23]?|h|psi|atm|in|ft|deg|[%°]")

BUILT_IN = {each.name: variable(index) for index, each in enumerate(VARIABLES)}
BUILT_IN["pi"] = number(math.pi)
# Other names keep their letter case, since T is seldom t, and R is seldom r.
_ANY_CASE = {"x", "y", "z", "pi", "nu", *FUNCTIONS}


def parse(text: str, names: Mapping[str, Node]) -> Node:
    """The graph of a formula, which may use these names beside the built-in ones."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return _Parser(text, names).whole()


def as_name(text: str) -> str | None:
    """The name that a formula would read this text as, if it is one."""
    first, *rest = _tokens(_plain(text))
    return first.text if first.kind == "name" and len(rest) == 1 else None


def require_condition(node: Node) -> Node:
    if node.op not in CONDITIONS and not (node.op == "number" and node.value in (0, 1)):
        raise InputError('a condition is needed here, such as "x < 1e-9 and y > 0.5".')
    return node


@dataclass(frozen=True)
class _Token:
    kind: str  # number, name, sign or end
    text: str
    start: int


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text.translate(_TYPESET))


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

    def __init__(self, text: str, names: Mapping[str, Node]) -> None:
        self.text, self.names = _plain(text), names
        self.pending = _tokens(self.text)[::-1]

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
        name = word.lower() if word not in self.names and word.lower() in _ANY_CASE else word
        if name in self.names:
            return self.names[name]
        if name in BUILT_IN:
            return BUILT_IN[name]
        if name not in FUNCTIONS:
            raise InputError(f"unknown name {word[:40]!r}. {self.cure(word[:40])}")
        if self.pending.pop().text != "(":
            raise InputError(f"{name} is a function, and needs brackets: {name}(...).")
        args = [self.expression(0, depth)]
        if name in _TWO_ARGUMENTS:
            self.expect(",", f"{name} takes two arguments")
            args.append(self.expression(0, depth))
        self.expect(")", f"{name} takes {'two arguments' if len(args) == 2 else 'one argument'}")
        return apply(name, *args)

    def cure(self, word: str) -> str:
        """For a name that is not known."""
        if self.pending[-1].text == "(":
            near = near_name(word, FUNCTIONS)
            return f"Did you mean {near!r}?" if near else f"The functions: {', '.join(FUNCTIONS)}."
        if re.fullmatch("[xyz]{2,3}", word):
            return f"Write a product with *: {'*'.join(word)}."
        if word == "e":
            return "Write exp(1), or exp(x) for e^x."
        near = near_name(word, self.names)
        return (
            f"Did you mean {near!r}? " * bool(near)
            + f"Give it a value under [parameters], or with --set {word}=VALUE."
        )

    def expect(self, text: str, count: str = "") -> None:
        token = self.pending.pop()
        if token.text == text:
            return
        comma = _DECIMAL_COMMA.search(self.text)
        if token.text == "," and comma:
            raise InputError(decimal_comma(comma[0]))
        if count and token.text in (",", ")"):
            raise InputError(f"{count}.")
        if _UNIT.fullmatch(token.text) and token.text not in self.names:
            raise InputError(
                f"{token.text!r} is a unit, and values take none. Give plain numbers in one system "
                "of units: in SI, 2 mm is 2e-3, and 1 mPa s is 1e-3."
            )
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

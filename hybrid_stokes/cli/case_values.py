"""The kinds of value that a key of a case may take."""

import math
import re
from collections.abc import Callable
from typing import Any

from ..support.errors import InputError
from ..support.text import match_name
from .formulas import ComponentError, Formula

# A rule takes a value and its key, and gives the value in its standard form or refuses it.
type Rule = Callable[[Any, str], Any]


def refuse(value: object, key: str, wanted: str) -> InputError:
    shown = str(value).lower() if isinstance(value, bool) else repr(value)
    shown = "a table" if isinstance(value, dict) else shown[:60]
    return InputError(f"{key} must be {wanted}, not {shown}.")


def subkey(key: str, name: str) -> str:
    """The dotted key, for messages."""
    name = name if re.fullmatch(r"[\w-]+", name) else repr(name)
    return f"{key}.{name}" if key else name


def _number_or_text(value: Any, key: str) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise refuse(value, key, "a number or an expression")
    if not isinstance(value, str) and not abs(value) < 1e300:
        raise InputError(f"{key} must be a finite number, below 1e300.")
    return value if isinstance(value, str) else float(value)


def scalar(*arguments: str, check: Rule = lambda value, key: value) -> Rule:
    """A number, or an expression in these of "x", "t", "normal" and "shear_rate".

    With none, it is a constant. `check` is a further rule for a value that is constant.
    """

    def rule(value: Any, key: str) -> Formula:
        value = _number_or_text(value, key)
        written = value if isinstance(value, str) else check(value, key)
        return Formula(key, written, "scalar", arguments, check)

    return rule


def positive(*arguments: str) -> Rule:
    def check(value: float, key: str) -> float:
        if value <= 0:
            raise InputError(f"{key} must be positive, not {value:g}.")
        return value

    return scalar(*arguments, check=check)


def whole(least: int, most: float = math.inf) -> Rule:
    def check(value: float, key: str) -> int:
        # 0.3/0.1 falls just short of 3.
        if abs(value - round(value)) > 1e-12 * abs(value) or not least <= round(value) <= most:
            limit = f"from {least} to {most}" if most < math.inf else f"of {least} or more"
            raise InputError(f"{key} must be a whole number {limit}, not {value:.15g}.")
        return round(value)

    return scalar(check=check)


def vector(*arguments: str) -> Rule:
    """A list with a `scalar` for each dimension of the mesh, or 0."""

    def rule(value: Any, key: str) -> Formula:
        if not isinstance(value, list):
            if isinstance(value, bool | dict) or str(value).strip()[:1] == "[" or _is_tuple(value):
                raise refuse(value, key, "a list in square brackets and no quotes, such as [1, 0]")
            return Formula(key, _number_or_text(value, key), "vector", arguments)
        if len(value) not in (2, 3):
            raise ComponentError(key, f"needs 2 components in 2D or 3 in 3D, not {len(value)}.")
        return Formula(key, list_of(_number_or_text, "")(value, key), "vector", arguments)

    return rule


def _is_tuple(value: object) -> bool:
    return bool(re.fullmatch(r"\s*\(.*,.*\)\s*|[^(]*,.*", str(value)))


def point(value: Any, key: str) -> Formula:
    if not isinstance(value, list):
        raise refuse(value, key, "a list such as [0.5, 0.5]")
    return vector()(value, key)


def condition(value: Any, key: str) -> Formula:
    return Formula(key, text(value, key), "condition", ("x",))


def level_set(value: Any, key: str) -> Formula:
    """An expression in x that is zero on a surface, or that surface's equation."""
    sides = re.split(r"(?<![<>=!])=(?!=)", text(value, key))
    written = "({}) - ({})".format(*map(str.strip, sides)) if len(sides) == 2 else value
    return Formula(key, written, "scalar", ("x",))


def group(value: Any, key: str) -> str | int:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise refuse(value, key, 'the name or number of another boundary, such as "left"')
    return value


def text(value: Any, key: str) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise refuse(value, key, "text in quotes")
    return value


def flag(value: Any, key: str) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise refuse(value, key, "true or false")
    return word == "true"


def choice(*names: str) -> Rule:
    return lambda value, key: match_name(text(value, key), names, key)


def petsc_value(value: Any, key: str) -> str | float:
    if not isinstance(value, str | int | float):
        raise refuse(value, key, "text, a number or true")
    return _number_or_text(value, key) if isinstance(value, float) else value


def list_of(item: Rule, example: str) -> Rule:
    def rule(value: Any, key: str) -> list[Any]:
        if not isinstance(value, list):
            raise refuse(value, key, f"a list such as {example}")
        return [item(entry, f"{key}[{index}]") for index, entry in enumerate(value)]

    return rule


def per_axis(item: Rule) -> Rule:
    """One value for all directions, or a list with one for each."""
    return lambda value, key: (list_of(item, "") if isinstance(value, list) else item)(value, key)


def named(item: Rule) -> Rule:
    """A table whose keys are the user's own."""

    def rule(value: Any, key: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise refuse(value, key, "a table")
        return {name: item(entry, subkey(key, name)) for name, entry in value.items()}

    return rule

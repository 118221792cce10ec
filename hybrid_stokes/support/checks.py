"""Checks of users' numbers."""

import math
from numbers import Integral, Real

from .errors import InputError


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"the {name} must be a positive number, not {value!r:.40}.")
    return float(value)


def finite_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"the {name} must be a number, not {value!r:.40}.")
    return float(value)


def whole_number(value: object, name: str, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(
            f"the {name} must be a whole number from {least} to {most}, not {value!r:.40}."
        )
    return int(value)

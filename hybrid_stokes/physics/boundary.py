"""Boundary conditions.

Each applies to the boundary of the mesh that its key in `bcs` names. With `where`, a function of
the face centres x (3, n) that returns booleans, it applies to those faces under any name.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from ..support.arrays import Array
from .data import Data

type Where = Callable[[Array], Array] | None


@dataclass(frozen=True)
class Velocity:
    """u = value. With no value, no slip."""

    value: Data = None
    _: KW_ONLY
    where: Where = None


@dataclass(frozen=True)
class Traction:
    """(ν∇u − p I) n = value. With no value, the do-nothing outflow: not zero Cauchy stress."""

    value: Data = None
    _: KW_ONLY
    where: Where = None


@dataclass(frozen=True, kw_only=True)
class Slip:
    """u·n = 0, and no tangential part of ν∇u n. That is free slip only on a flat wall."""

    where: Where = None


type Condition = Velocity | Traction | Slip

"""Boundary conditions.

Each applies to the boundary of the mesh that its key in `bcs` names. With `where`, a function of
the face centres x (3, n) that returns booleans, it applies to those faces under any name.
"""

from dataclasses import KW_ONLY, dataclass

from .data import Data
from .selection import Where


@dataclass(frozen=True)
class Velocity:
    """u = value. With no value, no slip."""

    value: Data = None
    _: KW_ONLY
    where: Where = None


@dataclass(frozen=True)
class Traction:
    """(τ − p I) n = value, with the problem's viscous stress τ. With no value, zero.

    With the gradient stress zero is the do-nothing outflow, and with the symmetric one it is a
    surface free of stress. `backflow` is as for `Pressure`.
    """

    value: Data = None
    _: KW_ONLY
    where: Where = None
    backflow: float | None = None


@dataclass(frozen=True)
class Pressure:
    """An opening at this pressure, through which developed flow passes undisturbed.

    Fluid that comes back through an outlet loses the share `backflow` of its momentum; by default
    all of it.
    """

    value: Data = None
    _: KW_ONLY
    where: Where = None
    backflow: float | None = None


@dataclass(frozen=True)
class FlowRate:
    """This volume enters in unit time, as developed flow in a straight duct of that section.

    The boundary must be flat. The value is a number, a Constant, or a function of t.
    """

    value: Data
    _: KW_ONLY
    where: Where = None


@dataclass(frozen=True, kw_only=True)
class Slip:
    """u·n = 0, and no shear. With Navier's slip `length` ℓ, the shear is μ u / ℓ."""

    where: Where = None
    length: float | None = None


@dataclass(frozen=True)
class Periodic:
    """This boundary is a translate of the boundary `source`, and has the same flow.

    `pressure_drop` is the pressure there, less the pressure here.
    """

    source: str | int
    _: KW_ONLY
    pressure_drop: float = 0.0
    where: Where = None


Condition = Velocity | Traction | Pressure | FlowRate | Slip | Periodic

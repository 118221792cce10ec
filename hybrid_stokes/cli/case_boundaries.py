"""From a case's [boundary.NAME] tables to conditions and surfaces."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..physics.boundary import Condition, FlowRate, Periodic, Pressure, Slip, Traction, Velocity
from ..physics.data import Data
from ..support.errors import InputError
from ..support.text import listed
from .case_values import subkey
from .formulas import Field

type Tables = dict[str, dict[str, Any]]

# A boundary has one of these keys. Its other keys, but for `surface`, are passed as keywords.
_CONDITIONS: dict[str, Callable[..., Condition]] = {
    "velocity": Velocity,
    "flow_rate": lambda rate, **others: FlowRate(
        (lambda t: rate(np.zeros((3, 1)), t)[0]) if callable(rate) else rate, **others
    ),
    "pressure": Pressure,
    "traction": Traction,
    "noslip": lambda _, **others: Velocity(0, **others),
    "slip": lambda _, slip_length=None, **others: Slip(length=slip_length, **others),
    "periodic": Periodic,
}


def check_boundaries(tables: Tables) -> None:
    for name, table in tables.items():
        key, kinds = subkey("boundary", name), _kinds(table)
        if "pressure_drop" in table and "periodic" not in kinds:
            raise InputError(
                f"{key}.pressure_drop needs `periodic` beside it. Between an inlet and an outlet, "
                "give each its `pressure` instead."
            )
        if "backflow" in table and not {"pressure", "traction"} & {*kinds}:
            raise InputError(f"{key}.backflow is for an outlet. Give it a pressure or a traction.")
        if "slip_length" in table and table.get("slip") is False:
            raise InputError(f"{key} has a slip_length, and slip = false. Keep one.")
        if len(kinds) > 1 or not (kinds or "surface" in table or _image_of(name, tables)):
            raise InputError(
                f"{key} needs exactly one of {listed(_CONDITIONS)}, and has "
                + (f"{listed(kinds)}." if kinds else "none. For a wall, write noslip = true.")
            )


def conditions(tables: Tables, elsewhere: Data) -> dict[str, Condition]:
    """`elsewhere` is the velocity of faces that have no condition."""
    result = {}
    for name, table in tables.items():
        others = {k: v for k, v in table.items() if k not in _CONDITIONS and k != "surface"}
        if kinds := _kinds(table):
            result[name] = _CONDITIONS[kinds[0]](table.get(kinds[0]), **others)
        elif image := _image_of(name, tables):
            result[name] = Periodic(image, **others)
        elif "where" in table:
            result[name] = Velocity(elsewhere, **others)
    return result


def surfaces(tables: Tables, dim: int, to_refine: bool = False) -> dict[str, Any]:
    """From tables whose expressions are still `Field`s."""
    result = {}
    for name, table in tables.items():
        if "surface" not in table:
            continue
        if to_refine and "where" in table:
            raise InputError(
                f"{subkey('boundary', name)} has a `surface`, and is selected with `where`. "
                "Refinement can follow only the surface of a group: make it one in the mesh file."
            )
        given = table["surface"]
        result[name] = given.value(dim) if isinstance(given, Field) else given
    return result


def _kinds(table: dict[str, Any]) -> list[str]:
    table = table | {"slip": True} if "slip_length" in table else table
    return [kind for kind in _CONDITIONS if table.get(kind, False) is not False]


def _image_of(name: str, tables: Tables) -> str | None:
    """The boundary that is periodic with this one."""
    sources = {str(t["periodic"]).casefold(): n for n, t in tables.items() if "periodic" in t}
    return sources.get(name.casefold())

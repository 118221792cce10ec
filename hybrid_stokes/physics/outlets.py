"""Which open faces are outlets. Fluid that comes back through one brings no momentum with it."""

from collections.abc import Iterator

import numpy as np

from ..support.arrays import Array
from ..support.parallel import summed
from .boundary import Pressure, Traction
from .conditions import Conditions
from .data import as_field
from .model import Model


class Outlets:
    """An outlet has a pressure or a uniform traction, and on the whole fluid does not enter there.

    A traction that varies, and any in an exact flow, means just what it says. Collective.
    """

    def __init__(self, model: Model) -> None:
        conditions: Conditions = model.conditions
        self._surface, self._comm, self._names = conditions.surface, model.h.comm, []
        masks = []
        for name, condition in (
            conditions.given.items() if model.convects and not model.exact else ()
        ):
            if isinstance(condition, Pressure) or (
                isinstance(condition, Traction) and _is_uniform(condition, model.h.spaces.d)
            ):
                self._names.append(name)
                masks.append(conditions.masks[name])
        self._masks = np.array(masks, dtype=bool).reshape(len(masks), len(conditions.kind))
        self._areas = self._surface.area[:, None] * self._surface.normal

    def _flows(self, u_F: Array) -> tuple[Array, Array]:
        """What leaves through each candidate, and what enters."""
        flux = (u_F[..., 0] * self._areas).sum(axis=1)
        out, net = summed(self._comm, np.array([np.maximum(flux, 0), flux]) @ self._masks.T)
        return out, out - net

    def faces(self, u_F: Array) -> Array:
        """A mask over the boundary faces, for the velocity (boundary faces, d, m) on them."""
        out, back = self._flows(u_F)
        return (back <= _BALANCED * out) @ self._masks

    def with_backflow(self, u_F: Array) -> set[str]:
        out, back = self._flows(u_F)
        found = (back <= _BALANCED * out) & (back > 1e-3 * out)
        return {name for name, has in zip(self._names, found, strict=True) if has}

    def fast_inlets(self, u_F: Array, nu: float) -> set[str]:
        """The openings through which fluid enters too fast for its kinematic viscosity."""
        (out, back), d = self._flows(u_F), u_F.shape[1]
        area = summed(self._comm, self._masks @ self._surface.area)
        found = (back > _BALANCED * out) & (back > _FAST * nu * area ** ((d - 2) / (d - 1)))
        return {name for name, has in zip(self._names, found, strict=True) if has}


#: Above this Reynolds number, the profile at an inlet that has only a pressure may drift away.
_FAST = 50
#: An opening that takes in about as much as it lets out counts as an outlet.
_BALANCED = 1.2


def _is_uniform(condition: Traction, d: int) -> bool:
    return as_field(condition.value, (d,), "", ("t", "normal")).constant is not None


def inlet_notes(names: set[str]) -> Iterator[str]:
    for name in sorted(names):
        yield (
            f"Fluid enters through {name!r} at a Reynolds number above {_FAST}, and only the "
            "pressure is given there. That does not hold its profile, so a jet may grow without "
            "limit. Give that boundary a flow rate or a velocity."
        )


def backflow_notes(names: set[str]) -> Iterator[str]:
    for name in sorted(names):
        yield (
            f"Fluid flows back in through the outlet {name!r}. It is given no momentum there, "
            "which keeps the flow stable but changes it nearby. Move the outlet downstream."
        )

"""Which open faces are outlets. Fluid that comes back through one loses its momentum."""

from collections.abc import Iterator

import numpy as np

from ..method.elements import legendre, rule
from ..method.unknowns import Unknowns
from ..support.arrays import Array
from ..support.parallel import summed
from .boundary import Pressure, Traction
from .conditions import Conditions
from .data import as_field
from .model import Model


class Outlets:
    """An outlet has a pressure or a uniform traction, and on the whole fluid does not enter there.

    A traction that varies, and any in an exact flow, means just what it says, unless it is given
    a `backflow`. Collective.
    """

    def __init__(self, model: Model) -> None:
        conditions: Conditions = model.conditions
        self._surface, self._comm, self._names = conditions.surface, model.h.comm, []
        self._share, self._drops, masks = conditions.backflow, [], []
        for name, condition in conditions.given.items() if model.convects else ():
            if isinstance(condition, Pressure | Traction) and _may_be_outlet(condition, model):
                self._names.append(name)
                self._drops.append(condition.backflow != 0)
                masks.append(conditions.masks[name])
        self._masks = np.array(masks, dtype=bool).reshape(len(masks), len(conditions.kind))
        self._areas = self._surface.area[:, None] * self._surface.normal

    def _flows(self, u_F: Array) -> tuple[Array, Array]:
        """What leaves through each candidate, and what enters."""
        flux = (u_F[..., 0] * self._areas).sum(axis=1)
        out, net = summed(self._comm, np.array([np.maximum(flux, 0), flux]) @ self._masks.T)
        return out, out - net

    def faces(self, u_F: Array) -> Array:
        """The share that each boundary face drops, for their velocity (boundary faces, d, m)."""
        out, back = self._flows(u_F)
        return self._share * ((back <= _BALANCED * out) @ self._masks)

    def with_backflow(self, u_F: Array) -> set[str]:
        """Fluid may come back through a part of a face, though it leaves through the whole."""
        (out, back), surface = self._flows(u_F), self._surface
        degree = surface.integrator.degree
        quadrature = rule(surface.places.cell_type, 2 * degree + 4)
        modes = surface.patches.spread(np.vecdot(u_F.mT, surface.normal[:, None])[:, None, :, None])
        basis = legendre(quadrature.cell, degree, quadrature.points)[: u_F.shape[2]]
        inflow = np.maximum(-modes[:, 0, :, 0] @ basis, 0) @ quadrature.weights
        inflow = summed(self._comm, self._masks @ surface.patches.sum(surface.facet_area * inflow))
        found = (back <= _BALANCED * out) & (inflow > 1e-3 * out) & np.array(self._drops, bool)
        return {name for name, has in zip(self._names, found, strict=True) if has}

    def fast_inlets(self, u_F: Array, nu: float) -> set[str]:
        """The openings through which fluid enters too fast for its kinematic viscosity."""
        (out, back), d = self._flows(u_F), u_F.shape[1]
        area = summed(self._comm, self._masks @ self._surface.area)
        found = (back > _BALANCED * out) & (back > _FAST * nu * area ** ((d - 2) / (d - 1)))
        return {name for name, has in zip(self._names, found, strict=True) if has}


#: Above this Reynolds number, the profile at an inlet that has only a pressure may drift away.
_FAST = 50
#: A stress there holds the flow along it only by about exp(−Re), so steady flows differ far sooner.
_AMBIGUOUS = 5
#: An opening that takes in about as much as it lets out counts as an outlet.
_BALANCED = 1.2


def _may_be_outlet(condition: Pressure | Traction, model: Model) -> bool:
    if condition.backflow is not None or model.exact:
        return condition.backflow is not None
    if isinstance(condition, Pressure):
        return True
    return as_field(condition.value, (model.h.spaces.d,), "", ("t", "normal")).constant is not None


def unused_backflow_notes(model: Model) -> Iterator[str]:
    for name, condition in () if model.convects else model.conditions.given.items():
        if getattr(condition, "backflow", None):
            yield f"The backflow of {name!r} has no effect, since Stokes flow carries no momentum."


def loose_inlets(model: Model, viscosity: float, x: Unknowns, reynolds: float) -> list[str]:
    """The open boundaries, but for outlets, through which x enters above this Reynolds number.

    Collective.
    """
    conditions, surface, d = model.conditions, model.conditions.surface, model.h.spaces.d
    u_F, least = x.u_F[surface.members], reynolds * viscosity / model.rho
    inflow = np.maximum(-surface.area * np.vecdot(u_F[..., 0], surface.normal), 0)
    inflow *= conditions.is_open * (1 - Outlets(model).faces(u_F))
    both = np.column_stack([inflow, surface.area])
    sums = {name: summed(model.h.comm, conditions.masks[name] @ both) for name in conditions.given}
    return [name for name, (q, area) in sums.items() if q > least * area ** ((d - 2) / (d - 1))]


def steady_inlet_notes(model: Model, viscosity: float, x: Unknowns) -> Iterator[str]:
    """Collective."""
    for name in loose_inlets(model, viscosity, x, _AMBIGUOUS) if model.convects else ():
        yield (
            f"Fluid enters through {name!r} at a Reynolds number above {_AMBIGUOUS}, and only a "
            "pressure or a traction is given there. Other steady flows may fit the same data. A "
            "flow rate or a velocity on that boundary says which is meant."
        )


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
            f"Fluid flows back in through the outlet {name!r}. Its momentum is dropped there, "
            "which keeps the flow stable but may change the whole of it. Move the outlet "
            "downstream, or turn that term off with backflow = 0."
        )

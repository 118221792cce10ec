"""Figures of a flow for its summary. Every function is collective."""

from typing import Any

import numpy as np

from ..method.elements import rule
from ..physics.boundary import Velocity
from ..physics.conditions import Kind
from ..support.arrays import Array
from .derived import values_at
from .flow import Flow


def extent(flow: Flow) -> list[list[float]]:
    """The lowest and the highest corner of the box that holds the mesh."""
    x = flow.h.integrator.mesh.geometry.x[:, : flow.h.spaces.d]
    own = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
    low, high = zip(*flow.h.comm.allgather(own), strict=True)
    return [np.min(low, axis=0).tolist(), np.max(high, axis=0).tolist()]


def reynolds(flow: Flow) -> float | None:
    """ρ U D / μ, with the greatest speed U and the hydraulic diameter D, if ρ plays a part.

    D is four times the volume over the area of the walls, and at most the mesh's least width.
    """
    model, conditions = flow.solved.model, flow.conditions
    if model.density is None and not model.convects:
        return None
    solid = (conditions.kind == Kind.VELOCITY) & (flow.solved.values.flux == 0)
    area = flow.h.comm.allreduce(conditions.surface.area @ solid)
    width = np.diff(extent(flow), axis=0).min()
    diameter = min(width, 4 * flow.h.volume / area) if area else width
    return float(model.rho * flow.max_speed * diameter / flow.viscosity)


def reynolds_notes(flow: Flow) -> list[str]:
    number = None if flow.solved.model.convects else reynolds(flow)
    if number is None or number <= 1:
        return []
    return [
        f"The Reynolds number is {number:.3g}, so inertia matters, and Stokes flow leaves it out. "
        "That is safe only up to about 1, or where the streamlines are straight. Use "
        'equations = "navier-stokes" in a case, or NavierStokesProblem in Python.'
    ]


def boundary_figures(flow: Flow) -> dict[str, dict[str, Any]]:
    """For each boundary: its condition, flux, force, torque, area and mean pressure."""
    conditions, surface, d = flow.conditions, flow.conditions.surface, flow.h.spaces.d
    area = surface.area.copy()
    if conditions.wall:
        area[conditions.wall.mask] = conditions.wall.faces.patches.sum(conditions.wall.area.sum(1))
    pressure = _mean_pressures(flow)
    columns = np.column_stack([flow.face_fluxes, area, area * pressure, flow.face_forces])
    figures, same_as = {}, _same_faces(flow)
    for name, mask in conditions.masks.items():
        flux, size, load, *force = flow.h.comm.allreduce(columns[mask].sum(axis=0)).tolist()
        figures[name] = {
            "condition": _condition(flow, name),
            "flux": flux,
            "force": force[:d],
            "torque": force[d] if d == 2 else force[d:],
            "area": size,
            "mean_pressure": load / size,
            "same_as": same_as.get(name),
        }
    return figures


def _mean_pressures(flow: Flow) -> Array:
    """Where the viscosity jumps across a periodic face, p_F is not the pressure."""
    surface, pressure = flow.surface, flow.unknowns.p_F[flow.surface.members, 0]
    if not (flow.conditions.pairings and flow.equations.interfaces):
        return pressure
    quadrature = rule(surface.places.cell_type, flow.pressure.degree)
    x = surface.places.locator(quadrature.points)(slice(None)).transpose(1, 2, 0)
    p_T = values_at(flow.pressure, surface.places.pieces, x)[..., 0] @ quadrature.weights
    jumps = flow.equations.interfaces.mask[surface.members]
    return np.where(jumps, surface.patches.sum(surface.patches.share * p_T), pressure)


def _same_faces(flow: Flow) -> dict[str, str]:
    """For a boundary with just the faces of another, that other. One with a condition leads."""
    masks, first = flow.conditions.masks, dict[tuple[str, ...], str]()
    names = list(dict.fromkeys([*flow.conditions.given, *masks]))
    on_rank = dict[bytes, str]()
    alike = [on_rank.setdefault(masks[name].tobytes(), name) for name in names]
    keys = zip(*flow.h.comm.allgather(alike), strict=True)
    leaders = {name: first.setdefault(key, name) for name, key in zip(names, keys, strict=True)}
    return {name: leader for name, leader in leaders.items() if leader != name}


def _condition(flow: Flow, name: str) -> str:
    """What holds on its faces, in a word: "mixed" if they differ."""
    conditions, mask = flow.conditions, flow.conditions.masks[name]
    moves = flow.h.comm.allreduce(bool(flow.solved.values.g[mask].any()))
    given, words = [*conditions.given.values(), Velocity()], set()
    for index in set().union(*flow.h.comm.allgather(set(conditions.first[mask].tolist()))):
        word = type(given[index]).__name__.lower().replace("flowrate", "flow_rate")
        words.add("noslip" if word == "velocity" and not moves else word)
    return words.pop() if len(words) == 1 else "mixed"

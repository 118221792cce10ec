"""A flow as a solver leaves it, and the notes on its data."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..method.unknowns import Unknowns
from ..physics.boundary_notes import boundary_notes
from ..physics.boundary_values import BoundaryData, BoundaryValues
from ..physics.data_notes import jump_notes, layer_notes
from ..physics.material import Material, geometric_mean
from ..physics.model import Model
from ..physics.outlets import unused_backflow_notes
from ..physics.posing import scheme_notes
from ..physics.system import System
from ..physics.wall_correction import lowered_notes
from ..support.arrays import Array


@dataclass(frozen=True)
class Solved:
    """A flow, and what it was found with."""

    model: Model
    system: System
    unknowns: Unknowns  # u, and p over the unit of viscosity
    force: Array  # (pieces, d, n); in time, less ρ ∂u/∂t
    boundary: BoundaryData
    values: BoundaryValues
    solver: str
    iterations: int
    notes: tuple[str, ...] = ()
    figures: dict[str, float] = field(default_factory=dict)  # further keys of the summary


def in_own_unit(solved: Solved) -> Solved:
    """With the geometric mean of its own viscosity for the unit. Collective."""
    material = solved.system.equations.material
    factor = geometric_mean(material.h, material.viscosity)
    material = Material(
        material.h,
        factor * material.unit,
        material.viscosity / factor,
        material.drag / factor,
        None if material.lagged is None else material.lagged / factor,
    )
    system = System(solved.model.equations(material), solved.system.drift)
    return replace(solved, system=system, unknowns=solved.unknowns.with_pressure_times(1 / factor))


def model_notes(
    model: Model, system: System, values: BoundaryValues, force: Array
) -> Iterator[str]:
    """What may be wrong with the data. Collective."""
    yield from scheme_notes(system.equations, force)
    yield from system.drift.notes
    yield from values.notes
    yield from unused_backflow_notes(model)
    yield from lowered_notes(model.conditions, system.equations.wall_degrees)
    yield from boundary_notes(model.conditions, values.g, force[..., 0])
    yield from jump_notes(model, force)
    yield from layer_notes(model.conditions, system.equations.material, values)

"""A posed problem: all that the equations and their loads are made from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..method.assembly import FormData
from ..method.discretisation import Discretisation
from ..support.arrays import Array
from .boundary_values import BoundaryData, BoundaryValues
from .conditions import Conditions
from .data import Datum, Field, as_field
from .equations import Equations, Load
from .exact import ExactFields
from .exact_force import ExactForce, exact_form_data
from .interfaces import Interfaces
from .jumps import viscosity_jumps
from .material import Material
from .quadrature import affordable_degree, all_pieces, project
from .regions import ByRegion, Regions
from .user_terms import UserTerms


@dataclass(frozen=True)
class Model:
    """Its methods are collective. They read users' Functions and Constants anew."""

    h: Discretisation
    conditions: Conditions
    regions: Regions
    users: UserTerms
    viscosity: ByRegion
    drag: ByRegion
    force: ByRegion | None  # None if it is that of the exact flow
    exact: ExactFields | None
    density: float | None  # None counts as 1
    convects: bool
    force_degree: int | None
    by_forms: bool
    time: float | None = None
    inertia: float = 0.0  # ρ / Δt, for a scheme that has d_h
    least_shear: float = 0.0  # the viscosity is read at no lower shear rate
    #: The last that were found, by their time. `at_time` shares this.
    _found: dict[float | None, Interfaces] = field(default_factory=dict)

    def at_time(self, time: float) -> Self:
        return replace(
            self,
            viscosity=self.viscosity.at_time(time),
            drag=self.drag.at_time(time),
            force=self.force and self.force.at_time(time),
            exact=self.exact and self.exact.at_time(time),
            time=time,
        )

    def with_inertia(self, inertia: float) -> Self:
        return replace(self, inertia=inertia) if self.h.spaces.scheme.delta else self

    @property
    def rho(self) -> float:
        return self.density or 1.0

    @property
    def is_linear(self) -> bool:
        return not (self.convects or self.users.nonlinear or self.thins)

    @property
    def thins(self) -> bool:
        """Whether the viscosity depends on the shear rate."""
        return self.viscosity.depends_on("shear_rate")

    def equations(self, material: Material | None = None) -> Equations:
        material = material or Material.of(self.h, self.viscosity, self.drag)
        return Equations(
            self.conditions,
            material,
            self.regions,
            self.users,
            self._interfaces(material),
            self.by_forms,
            self.time is not None,
            self.inertia,
        )

    def _interfaces(self, material: Material) -> Interfaces:
        """They are sought once for each time, and not for each shear rate."""
        if self.time not in self._found:
            stresses = self.users.stress_data(self.regions.masks)
            mask = viscosity_jumps(self.conditions.nodes, self.viscosity, material, stresses)
            last = self._found.popitem()[1] if self._found else None
            if last is None or self.h.comm.allreduce(int((last.mask != mask).sum())):
                last = Interfaces(self.h, mask)
            self._found[self.time] = last
        return self._found[self.time]

    def boundary_data(self) -> BoundaryData:
        elsewhere: Field = (
            self.exact.velocity if self.exact else as_field(None, (self.h.spaces.d,), "")
        )
        return BoundaryData(self.conditions, elsewhere, self.viscosity, self.drag, self.least_shear)

    @cached_property
    def body_force(self) -> Datum:
        if self.force is not None:
            return self.force
        assert self.exact is not None
        stress, rho = self.conditions.symmetric_stress, self.rho
        return ExactForce(self.exact, self.viscosity, self.drag, stress, rho, rho * self.convects)

    def force_rule(self, careful: bool) -> int:
        """The degree for the force. Where the pressure dominates, robustness rests on it."""
        if self.force_degree is not None:
            return self.force_degree
        mesh, m = self.h.integrator.mesh, self.h.spaces.degree
        if careful:
            return affordable_degree(mesh, (m + 12, m + 18), 1e7)
        return affordable_degree(mesh, (m + 6, m + 12, m + 18), 3e5)

    def projected_force(self, exact_to: int) -> Array:
        """(pieces, d, n)."""
        places = all_pieces(self.h.integrator.mesh)
        return project(self.body_force, places, self.h.spaces.degree, exact_to)

    def load(self, equations: Equations, force: Array, values: BoundaryValues) -> Load:
        load = equations.load(force if np.any(force) else None, values)
        if data := self.exact_terms(equations):
            for terms in self.users.all:
                equations.add_residual(
                    load.rows, terms.residual, load.rows, 1 / equations.unit, data
                )
        return load

    def exact_terms(self, equations: Equations) -> FormData | None:
        """If users' terms are part of an exact flow's force, what they read for that."""
        if self.force is None and self.exact is not None and self.users:
            return exact_form_data(equations, self.exact)
        return None

"""The equations with their inertia and their nonlinear terms: a residual, and its derivative."""

from dataclasses import replace

import numpy as np

from ..method.assembly import CompiledForm, FormData
from ..method.discretisation import Arguments, Term
from ..method.unknowns import Unknowns
from ..method.view_matrices import ViewMatrices
from ..method.views import Subdomain
from ..support.arrays import Array
from . import terms
from .boundary_values import BoundaryValues
from .equations import Addition
from .model import Model
from .shear_rate import Shear
from .system import System
from .viscosity_jacobian import ViscosityJacobian
from .viscosity_tangent import Tangent

_OUTLET = Subdomain("faces", role="outlet")


class NonlinearEquations:
    """Every method is collective.

    `system` holds the linear terms, and `force` (pieces, d, n) is the projected force. A time
    step adds ρ `rate` u_T to the equations. A `strength` below 1 weakens all that is nonlinear.
    """

    def __init__(
        self,
        model: Model,
        system: System,
        force: Array,
        values: BoundaryValues,
        outlets: Array,
        rate: float = 0.0,
        strength: float = 1.0,
    ) -> None:
        self.model, self.system, self.rate, self.strength = model, system, rate, strength
        surface = model.conditions.surface
        self._outlets, self._backflow = surface.among_all(outlets > 0), surface.as_datum(outlets)
        self._given = force, values
        self._load = None if model.thins else model.load(system.equations, force, values)
        self._shear: Shear | None = None
        self._tangent: Tangent | None = None
        self._x: Unknowns | None = None
        self._lagged: Array | None = None

    def lag_stabilisation(self, x: Unknowns) -> None:
        """Give s_T the viscosity of this flow. With the present one the equations may fold."""
        shear = Shear.of(self.system.equations, x, self.model.least_shear)
        self._lagged = shear.material(self.model, self.system.equations.unit).nu_T

    def _terms(self, arguments: Arguments) -> list[tuple[CompiledForm, float]]:
        """The forms beyond `system`, as "residual" or "jacobian", each with its factor."""
        model, equations = self.model, self.system.equations
        own: list[tuple[Term, float]] = [(terms.mass, self.rate)] if self.rate else []
        if model.convects:
            own.append((terms.convection, self.strength))
            if equations.has_curved_slip:
                own.append((terms.convection_along_wall, self.strength))
        found = [(equations.form(term, arguments=arguments), model.rho * s) for term, s in own]
        if model.users.nonlinear:
            found.insert(0, (getattr(model.users.nonlinear, arguments), self.strength))
        return [(form, factor / equations.unit) for form, factor in found]

    @property
    def _data(self) -> FormData:
        data = self.system.equations.data
        masks = {**data.masks, _OUTLET: self._outlets}
        return replace(data, values={**data.values, "backflow": self._backflow}, masks=masks)

    def residual(self, x: Unknowns) -> Array:
        """The entries of the load, less all terms. `system` then has the viscosity of x."""
        self._x = x
        if self.model.thins:
            unit = self.system.equations.unit
            self._shear = Shear.of(self.system.equations, x, self.model.least_shear)
            material = self._shear.material(self.model, unit, self.strength)
            material = replace(material, lagged=self._lagged)
            self._tangent = self._shear.tangent(self.model, unit, self.strength, self._tangent)
            self.system = System(self.model.equations(material), self.system.drift)
        # The rows of a curved wall, and users' terms, bring the viscosity into the load.
        load = self._load or self.model.load(self.system.equations, *self._given)
        rows, data = 1.0 * load.rows, self._data
        for form, factor in self._terms("residual"):
            self.system.equations.add_residual(rows, form, x, -factor, data)
        return self.system.residual(replace(load, rows=rows), x)

    def derivative(self) -> Addition:
        """What the Jacobian has beside `system`, at the flow of the last residual."""
        x, forms, data, equations = (
            self._x,
            self._terms("jacobian"),
            self._data,
            self.system.equations,
        )
        assert x is not None
        viscous = None
        if self._shear and self._tangent:
            viscous = ViscosityJacobian(equations, self._shear, self._tangent)
        users = bool(self.model.users.nonlinear)

        def add(views: ViewMatrices, A: Array) -> None:
            state = equations.interfaces.substituted(views.batch, x.local_velocity(views.batch))
            for number, (form, factor) in enumerate(forms):
                form.add_to(A, views, data, state, factor)
                # Users' terms come first. UFL's derivative of one like |u| u is 0/0 at rest.
                if number == 0 and users:
                    A[~np.isfinite(A)] = 0
            if viscous:
                viscous.add_to(A, views, state)

        return add

"""A known solution, to measure errors against."""

from dataclasses import KW_ONLY, dataclass

import dolfinx
import numpy as np

from ..method.elements import rule
from ..method.tensors import Integrator
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text
from .data import Data, Field, Places, Sampler, as_field
from .quadrature import all_pieces, differences, runs


@dataclass(frozen=True)
class ExactFlow:
    """A divergence-free velocity and its pressure.

    It gives the velocity of every face that has no other condition. If both parts are UFL or
    numbers, it also gives the force, unless the problem has one.

    Args:
        velocity: u.
        pressure: p.
        gradient: For a callable velocity, a callable that returns ∂u_i/∂x_j as (d, d, n). Without
            it the gradient comes from differences, which are good to about ten digits.
    """

    velocity: Data
    pressure: Data
    _: KW_ONLY
    gradient: Data = None


@dataclass(frozen=True)
class ExactFields:
    velocity: Field
    pressure: Field
    gradient: Field | None

    @classmethod
    def of(cls, exact: ExactFlow, d: int) -> "ExactFields":
        if not isinstance(exact, ExactFlow):
            raise InputError("exact must be an ExactFlow(velocity, pressure).")
        u = as_field(exact.velocity, (d,), "the exact velocity")
        p = as_field(exact.pressure, (), "the exact pressure")
        if exact.gradient is None:
            return cls(u, p, u.gradient(d))
        return cls(u, p, as_field(exact.gradient, (d, d), "the exact velocity's gradient"))

    @property
    def depends_on_time(self) -> bool:
        return any("t" in field.variables for field in (self.velocity, self.gradient) if field)

    def at_time(self, time: float | None) -> "ExactFields":
        gradient = self.gradient and self.gradient.at_time(time)
        return ExactFields(self.velocity.at_time(time), self.pressure.at_time(time), gradient)

    def frozen(self, mesh: dolfinx.mesh.Mesh) -> "ExactFields":
        gradient = self.gradient and self.gradient.frozen(mesh)
        return ExactFields(self.velocity.frozen(mesh), self.pressure.frozen(mesh), gradient)

    def gradient_sampler(self, places: Places, points: Array) -> Sampler:
        """Like `Field.sampler`. Collective."""
        if self.gradient is not None:
            return self.gradient.sampler(places, points)
        return differences(self.velocity.at, places, points)

    def require_divergence_free(self, integrator: Integrator) -> None:
        """Collective."""
        places, comm = all_pieces(integrator.mesh), integrator.faces.comm
        points = rule(places.cell_type, 2).points
        sample, largest, worst = self.gradient_sampler(places, points), 0.0, (0.0, "")
        with together(comm):
            for rows in runs(places, points):
                gradient = sample(rows)
                divergence = np.abs(np.trace(gradient))
                where = places.locator(points)(rows).reshape(len(gradient), -1)[
                    :, divergence.argmax()
                ]
                largest = max(largest, np.abs(gradient).max())
                worst = max(worst, (divergence.max(), point_text(where)))
        divergence, where = max(comm.allgather(worst))
        if divergence > (1e-4 if self.gradient is None else 1e-9) * max(comm.allgather(largest)):
            raise InputError(
                f"the exact velocity is not divergence-free: |div u| = {divergence:.3g} "
                f"at {where}. Correct it; the curl of a stream function always is."
            )

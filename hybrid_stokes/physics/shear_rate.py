"""The shear rate of a flow, and the viscosity that depends on it."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..method.discretisation import Discretisation
from ..method.elements import legendre
from ..method.unknowns import Unknowns
from ..support.arrays import Array
from .material import LEAST_SHEAR, Material, material_rule, values_of
from .model import Model


@dataclass(frozen=True)
class Shear:
    """At the points of `material_rule`. Every method is collective."""

    strain: Array  # (pieces, points, d d): √2 sym E_T u, whose length is the shear rate γ
    rate: Array  # (pieces, points): γ, kept away from zero

    @classmethod
    def of(cls, h: Discretisation, x: Unknowns) -> "Shear":
        d, points = h.spaces.d, material_rule(h)[0].points
        basis = legendre(h.integrator.piece_type, h.spaces.gradient_degree, points).T
        G = np.empty((len(h.faces.pieces.cell), len(points), d * d))
        for views in h.views():
            modes = views.of(x.local_velocity(views.batch), "gradient", "cells")
            G[views.batch.pieces] = basis @ modes.reshape(len(modes), -1, d * d)
        strain = (G + G[..., np.arange(d * d).reshape(d, d).T.ravel()]) / np.sqrt(2)
        rate = np.linalg.norm(strain, axis=2)
        # In a uniform flow the rate is round-off. In a fluid at rest any rate will do.
        noise = np.abs(x.u_F).max(initial=0) / h.volume ** (1 / d)
        greatest = h.comm.allreduce(rate.max(initial=noise), MPI.MAX)
        return cls(strain, np.hypot(rate, LEAST_SHEAR * greatest or 1))

    @classmethod
    def uniform(cls, h: Discretisation, rate: float) -> "Shear":
        shape = len(h.faces.pieces.cell), len(material_rule(h)[0].points)
        return cls(np.zeros((*shape, 1)), np.full(shape, rate))

    def mean_rate(self, h: Discretisation) -> float:
        means = self.rate @ material_rule(h)[0].weights
        return h.comm.allreduce(h.integrator.piece_volume @ means) / h.volume

    def material(self, model: Model, unit: float | None, strength: float = 1.0) -> Material:
        """With a `strength` below 1, the viscosity lies nearer to the unit."""
        material = Material.of(model.h, model.viscosity, model.drag, self.rate, unit)
        return replace(material, viscosity=material.viscosity**strength)

    def slope(self, model: Model, unit: float, strength: float, earlier: "Shear | None") -> Array:
        """∂μ/∂γ² in units, for Newton's method.

        Where the fluid thins, Newton's steps overshoot until the strain has settled, and steps
        with a frozen viscosity do not. So the slope fades in as it settles, point by point.
        """
        rates = self.rate * (1 + 1e-4), self.rate * (1 - 1e-4)
        up, down = (
            (values_of(model.h, model.viscosity, rate) / unit) ** strength for rate in rates
        )
        slope = (up - down) / (rates[0] ** 2 - rates[1] ** 2)
        if earlier is None:
            return np.maximum(slope, 0)
        change = np.linalg.norm(self.strain - earlier.strain, axis=2) / self.rate
        return np.where(slope < 0, slope * np.clip(1 - change, 0, 1), slope)

"""The shear rate of a flow, and the viscosity that depends on it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..method.discretisation import Discretisation
from ..method.elements import legendre
from ..method.unknowns import Unknowns
from ..support.arrays import Array
from ..support.errors import InputError
from .equations import Equations
from .material import LEAST_SHEAR, Material, material_rule, values_of
from .model import Model
from .quadrature import all_pieces, sampled
from .viscosity_tangent import Tangent


@dataclass(frozen=True)
class Shear:
    """At the points of `material_rule`. Every method is collective."""

    gradient: Array  # (pieces, points, d d): E_T u
    strain: Array  # √2 sym E_T u, whose length is the shear rate γ
    rate: Array  # (pieces, points): γ, kept away from zero

    @classmethod
    def of(cls, equations: Equations, x: Unknowns, least: float = 0.0) -> "Shear":
        h, d, basis = equations.h, equations.spaces.d, gradient_basis(equations.h)
        G = np.empty((len(h.faces.pieces.cell), len(basis), d * d))
        for views in h.views():
            u = equations.interfaces.substituted(views.batch, x.local_velocity(views.batch))
            modes = views.of(u, "gradient", "cells")
            G[views.batch.pieces] = basis @ modes.reshape(len(modes), -1, d * d)
        strain = (G + G[..., np.arange(d * d).reshape(d, d).T.ravel()]) / np.sqrt(2)
        rate = np.linalg.norm(strain, axis=2)
        # In a uniform flow the rate is round-off. In a fluid at rest any rate will do.
        noise = np.abs(x.u_F).max(initial=0) / h.volume ** (1 / d)
        greatest = h.comm.allreduce(rate.max(initial=noise), MPI.MAX)
        return cls(G, strain, np.hypot(rate, max(LEAST_SHEAR * greatest, least) if greatest else 1))

    @classmethod
    def uniform(cls, h: Discretisation, rate: float) -> "Shear":
        shape = len(h.faces.pieces.cell), len(material_rule(h)[0].points)
        return cls(np.zeros((*shape, 1)), np.zeros((*shape, 1)), np.full(shape, rate))

    def mean_rate(self, h: Discretisation) -> float:
        means = self.rate @ material_rule(h)[0].weights
        return h.comm.allreduce(h.integrator.piece_volume @ means) / h.volume

    def material(self, model: Model, unit: float | None, strength: float = 1.0) -> Material:
        """With a `strength` below 1, the viscosity lies nearer to the unit."""
        material = Material.of(model.h, model.viscosity, model.drag, self.rate, unit)
        return replace(material, viscosity=material.viscosity**strength)

    def tangent(
        self, model: Model, unit: float, strength: float, earlier: Tangent | None
    ) -> Tangent:
        """Of the viscosity that `material` has."""

        def law(rate: Array) -> Array:
            return (values_of(model.h, model.viscosity, rate) / unit) ** strength

        return Tangent.of(law, self.strain, self.rate, earlier)


def least_shear(model: Model, duration: float) -> float:
    """The rate below which the viscosity's formula loses its digits, as 1 − exp(−m γ) does.

    A flow that starts or stops passes through all rates. The search begins at one that barely
    strains the fluid within the run, and leaves a sound formula alone however short that is.
    Collective.
    """
    h, close = model.h, 1 + 1e-6 * np.arange(6)
    places, points = all_pieces(h.integrator.mesh), material_rule(h)[0].points[[0] * len(close)]
    # No round numbers, at which a law may have a kink.
    rates = LEAST_SHEAR / duration * np.exp(-np.arange(1.0, 60))
    with suppress(InputError):  # the run is to stop only if it gets there
        for rate in rates:
            at = replace(places, shear_rate=np.tile(rate * close, (len(h.faces.pieces.cell), 1)))
            mu = sampled(model.viscosity, at, points)
            if h.comm.allreduce(int((np.abs(np.diff(mu, 2)) > 1e-9 * mu[:, :1]).sum())):
                return float(np.e * rate)
    return float(rates[-1])


def gradient_basis(h: Discretisation) -> Array:
    """The polynomials (points, n) of E_T u, at the points of `material_rule`."""
    return legendre(h.integrator.piece_type, h.spaces.gradient_degree, material_rule(h)[0].points).T


def slip_wall_notes(equations: Equations) -> Iterator[str]:
    """Friction and curved slip walls read polynomials that are fitted in the cell. Collective."""
    conditions, surface = equations.conditions, equations.conditions.surface
    reads = np.isfinite(conditions.slip_length) | conditions.is_curved_slip
    mu = equations.material.viscosity[surface.places.pieces[reads[surface.patches.patch]]]
    if equations.h.comm.allreduce(int((mu.max(axis=1) > 3 * mu.min(axis=1)).sum())):
        yield (
            "The viscosity peaks inside cells on a slip wall, where the shear rate nearly "
            "vanishes. The flow along that wall may be off by several per cent or more. Refine "
            "the mesh there."
        )

"""The viscosity and the drag, as the forms read them."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..method.discretisation import Discretisation
from ..method.elements import Rule, rule
from ..method.views import Host
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from ..support.text import point_text
from .quadrature import all_pieces, basis_at, gradients_at, sampled
from .regions import ByRegion

#: A power law has no finite viscosity at rest. So no rate counts as less than this share of the
#: greatest.
LEAST_SHEAR = 1e-6


def material_rule(h: Discretisation) -> tuple[Rule, Host]:
    """Where a coefficient that varies inside cells is sampled."""
    degree = 2 * h.spaces.degree + 1
    return rule(h.integrator.piece_type, degree), Host(degree, at_points=True)


@dataclass(frozen=True)
class Material:
    """Viscosity and drag count in `unit`s, so that the matrix does not scale with them.

    Each is (pieces, 1) if it is constant on every cell, and else has values at `material_rule`.
    """

    h: Discretisation
    unit: float
    viscosity: Array
    drag: Array
    lagged: Array | None = None  # (cells,) takes the place of `nu_T`

    @classmethod
    def of(
        cls,
        h: Discretisation,
        viscosity: ByRegion,
        drag: ByRegion,
        shear_rate: Array | None = None,
        unit: float | None = None,
    ) -> "Material":
        """By default the unit is the geometric mean of the viscosity. Collective."""
        mu, sigma = values_of(h, viscosity, shear_rate), values_of(h, drag)
        _require(h, mu > 0, mu, "viscosity must be positive")
        _require(h, sigma >= 0, sigma, "drag must not be negative")
        if unit is None and viscosity.constant is not None:
            unit = float(viscosity.constant)
        elif unit is None:
            unit = geometric_mean(h, mu)
        return cls(h, unit, mu / unit, sigma / unit)

    @cached_property
    def nu_T(self) -> Array:
        """The mean viscosity of each cell."""
        return _cell_means(self.h, self.viscosity) if self.lagged is None else self.lagged

    @cached_property
    def sigma_T(self) -> Array:
        return _cell_means(self.h, self.drag)

    @cached_property
    def contrast(self) -> float:
        """The largest viscosity over the least. Collective."""
        ends = self.viscosity.max(initial=0), -self.viscosity.min(initial=np.inf)
        most, least = (self.h.comm.allreduce(end, MPI.MAX) for end in ends)
        return float(most / -least)

    @cached_property
    def has_drag(self) -> bool:
        """Collective."""
        return self.h.comm.allreduce(bool(self.drag.any()), MPI.LOR)

    @property
    def hosts(self) -> dict[str, Host]:
        varying = material_rule(self.h)[1]
        values = {"viscosity": self.viscosity, "drag": self.drag}
        hosts = {name: varying if v.shape[1] > 1 else Host() for name, v in values.items()}
        return hosts | {"wall_viscosity": Host(self.h.spaces.degree if self.varies else 0)}

    @property
    def varies(self) -> bool:
        """Whether the viscosity varies inside cells."""
        return self.viscosity.shape[1] > 1

    @cached_property
    def values(self) -> dict[str, Array]:
        cell = self.h.faces.pieces.cell
        return {
            "viscosity": self.viscosity,
            "drag": self.drag,
            "wall_viscosity": self.polynomial(self.viscosity),
            "nu_T": self.nu_T[cell, None],
            "sigma_T": self.sigma_T[cell, None],
        }

    def polynomial(self, values: Array) -> Array:
        """The coefficients (pieces, n or 1) of the viscosity's or the drag's projection."""
        if values.shape[1] == 1:
            return values
        return values @ material_rule(self.h)[0].projector(self.h.spaces.degree).T

    def viscosity_at(self, pieces: Array, points: Array) -> Array:
        """Its projection's values (pieces, q) at each piece's own points (pieces, q, d)."""
        modes = self.values["wall_viscosity"][pieces, :, None]
        basis = basis_at(
            self.h.integrator.mesh, self.hosts["wall_viscosity"].degree, pieces, points
        )
        return (basis @ modes)[..., 0]

    def viscosity_slope_at(self, pieces: Array, points: Array) -> Array:
        """And its gradient (pieces, q, d)."""
        modes = self.values["wall_viscosity"][pieces, None, :, None]
        degree = self.hosts["wall_viscosity"].degree
        return (gradients_at(self.h.integrator.mesh, degree, pieces, points) @ modes)[..., 0]


def values_of(h: Discretisation, datum: ByRegion, shear_rate: Array | None = None) -> Array:
    """(pieces, 1) if the datum is constant on every cell, and else (pieces, points). Collective."""
    cell = h.faces.pieces.cell
    if datum.constant is not None:
        return np.full((len(cell), 1), float(datum.constant))
    places = replace(all_pieces(h.integrator.mesh), shear_rate=shear_rate)
    values = sampled(datum, places, material_rule(h)[0].points)
    of_cell = np.zeros(len(h.faces.of_cell))
    of_cell[cell] = values[:, 0]
    flat = shear_rate is None and (np.abs(values - of_cell[cell, None]) <= 1e-14 * values).all()
    return of_cell[cell, None] if h.comm.allreduce(bool(flat), MPI.LAND) else values


def geometric_mean(h: Discretisation, values: Array) -> float:
    """Collective."""
    total = h.comm.allreduce(h.integrator.piece_volume @ np.log(values).mean(axis=1))
    return float(np.exp(total / h.volume))


def _cell_means(h: Discretisation, values: Array) -> Array:
    integrator, cell = h.integrator, h.faces.pieces.cell
    if values.shape[1] == 1:
        means = np.empty(len(h.faces.of_cell))
        means[cell] = values[:, 0]
        return means
    integrals = integrator.piece_volume * (values @ material_rule(h)[0].weights)
    return np.bincount(cell, integrals, len(integrator.volume)) / integrator.volume


def _require(h: Discretisation, holds: Array, values: Array, rule: str) -> None:
    with together(h.comm):
        if not holds.all():
            piece, point = np.unravel_index(holds.argmin(), holds.shape)
            centre = all_pieces(h.integrator.mesh).corners[piece].mean(axis=0)
            raise InputError(
                f"the {rule}, and is {values[piece, point]:.4g} near {point_text(centre)}."
            )

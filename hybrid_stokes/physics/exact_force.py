"""The load under which a known flow solves the equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..method.assembly import FormData
from ..method.discretisation import Discretisation
from ..method.views import hosts
from ..support.arrays import Array
from ..support.errors import InputError
from .data import Field, Places, Sampler
from .equations import Equations
from .exact import ExactFields
from .quadrature import all_pieces, differences, project
from .regions import ByRegion
from .surface import FaceSet


@dataclass(frozen=True)
class ExactForce:
    """ρ ∂u/∂t + ρ (u·∇)u − div τ + σ u + ∇p. `convection` is ρ, or 0 for Stokes flow."""

    exact: ExactFields
    viscosity: ByRegion
    drag: ByRegion
    symmetric_stress: bool
    density: float
    convection: float
    constant: None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.exact.velocity.shape

    def sampler(self, places: Places, points: Array) -> Sampler:
        """As `Field.sampler`. Collective."""
        exact, (d,) = self.exact, self.shape
        hessian = exact.gradient and exact.gradient.gradient(d)
        rate, grad_p = exact.velocity.rate(), exact.pressure.gradient(d)
        if hessian is None or rate is None or grad_p is None:
            raise InputError(
                "the force cannot be derived from callables. Give `force` too, "
                "or write the exact flow in UFL."
            )
        uniform, no_drag = self.viscosity.constant is not None, self.drag.constant == 0
        sources = {
            "p": grad_p,
            "laplacian": exact.velocity.laplacian() if uniform else None,
            "hessian": None if uniform else hessian,
            "gradient": exact.gradient if self.convection or not uniform else None,
            "u": exact.velocity if self.convection or not no_drag else None,
            "rate": rate if rate.constant is None else None,
            "drag": None if no_drag else self.drag,
        }
        sample = {key: s.sampler(places, points) for key, s in sources.items() if s is not None}
        viscosity = (
            None if uniform else self.viscosity.combined(places, self._viscosity(points, hessian))
        )

        def force(rows: Array | slice) -> Array:
            at = {key: sampler(rows) for key, sampler in sample.items()}
            if viscosity is None:
                f = at["p"] - self.viscosity.constant * at["laplacian"]
            else:
                mu, G = viscosity(rows), at["gradient"]
                strain = G + self.symmetric_stress * G.swapaxes(0, 1)
                f = at["p"] - mu[0] * np.einsum("ijj...->i...", at["hessian"])
                f -= np.einsum("ij...,j...->i...", strain, mu[1:])
            if self.convection:
                f += self.convection * np.einsum("ij...,j...->i...", at["gradient"], at["u"])
            if "drag" in at:
                f += at["drag"] * at["u"]
            return f + self.density * at["rate"] if "rate" in at else f

        return force

    def _viscosity(self, points: Array, hessian: Field) -> Callable[[Field, Places], Sampler]:
        """For a region's field: a sampler of μ and its gradient, stacked."""

        def make(field: Field, places: Places) -> Sampler:
            if (slope := field.gradient(self.shape[0])) and "shear_rate" not in field.variables:
                parts = field.sampler(places, points), slope.sampler(places, points)
                return lambda rows: np.concatenate([parts[0](rows)[None], parts[1](rows)])
            locate, gradient = places.locator(points), self.exact.gradient_sampler(places, points)
            second = hessian.sampler(places, points)

            def sample(rows: Array | slice) -> Array:
                x, G, H = locate(rows), gradient(rows), second(rows)

                def mu(y: Array) -> Array:
                    return field.at(y, shear_rate=shear_rate(G + (H * (y - x)).sum(axis=2)))

                return np.concatenate([mu(x)[None], differences(mu, places, points)(rows)])

            return sample

        return make


def shear_rate(gradient: Array) -> Array:
    """γ = √(2 sym ∇u : sym ∇u), from (d, d, ...)."""
    return np.sqrt(((gradient + gradient.swapaxes(0, 1)) ** 2).sum(axis=(0, 1)) / 2)


def exact_form_data(equations: Equations, exact: ExactFields) -> FormData:
    """With which users' terms act on the exact flow, and those on the boundary not. Collective."""
    data = equations.data
    inside = {s: mask & (not s.is_boundary) for s, mask in data.masks.items()}
    return FormData(data.integrator, {**data.values, **_views(equations.h, exact)}, inside)


def _views(h: Discretisation, exact: ExactFields) -> dict[str, Array]:
    """The projections of the exact flow onto the hosts of its views."""
    host, exact_to = hosts(h.spaces), 2 * h.spaces.degree + 8
    places, faces = all_pieces(h.integrator.mesh), h.faces
    assert exact.gradient is not None
    fields = {"cell": exact.velocity, "reconstruction": exact.velocity, "gradient": exact.gradient}
    values = {name: project(f, places, host[name].degree, exact_to) for name, f in fields.items()}
    skeleton = FaceSet(h.integrator, np.arange(faces.count))
    on_faces = skeleton.project(exact.velocity, exact_to)[..., : h.spaces.n_UF, None]
    on_facets = np.zeros((len(faces.of_facet), *on_faces.shape[1:3]))
    on_facets[skeleton.facets] = skeleton.patches.spread(on_faces)[..., 0]
    values["face"] = on_facets[faces.facets_of_piece]
    return {
        name: v.mT.reshape(*v.shape[:-2], v.shape[-2] * v.shape[-1]) for name, v in values.items()
    }

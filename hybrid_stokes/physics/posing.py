"""From users' arguments to a model."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..mesh.mesh import Mesh
from ..method.discretisation import Discretisation
from ..method.scheme import LocalSpaces
from ..method.stabilisation import Boxed
from ..support.arrays import Array
from ..support.checks import positive_number
from ..support.errors import InputError
from ..support.text import match_name
from .boundary import Condition
from .conditions import Conditions, boundary_name
from .data import Data, as_field
from .equations import Equations
from .exact import ExactFields, ExactFlow
from .model import Model
from .regions import Regions
from .surface import Surface
from .user_terms import UserTerms


@dataclass(frozen=True)
class Given:
    """The physics of a problem, as its user gave it."""

    viscosity: Data
    density: float | None
    stress: str | None
    drag: Data
    force: Data
    regions: Any
    terms: Any
    bcs: dict[str, Condition]
    surfaces: Any
    exact: ExactFlow | None
    convects: bool
    force_degree: int | None
    by_forms: bool


def posed(
    given: Given, mesh: Mesh, h: Discretisation, earlier: tuple[Given, Model] | None = None
) -> Model:
    """What has not changed is taken from an `earlier` model on the same `h`. Collective."""
    before, model = earlier if earlier and earlier[1].h is h else (None, None)
    regions = model.regions if model else Regions(given.regions, h.integrator)
    if isinstance(given.viscosity, Real | str) or given.viscosity is None:
        positive_number(given.viscosity, "viscosity")

    def datum(quantity: str, shape: tuple[int, ...], *variables: str) -> Any:
        default = as_field(getattr(given, quantity), shape, f"the {quantity}", variables)
        return regions.datum(quantity, default, variables)

    viscosity, drag = datum("viscosity", (), "t", "shear_rate"), datum("drag", (), "t")
    force = datum("force", (mesh.dim,), "t")
    if given.exact is not None and given.force is None and not regions.any_gives("force"):
        force = None
    symmetric = _is_symmetric(given.stress, viscosity.constant is not None, h.spaces)
    if given.convects and h.spaces.conforming_element is None:
        raise InputError(
            f"the scheme {h.spaces.scheme.name!r} cannot convect momentum, as inertia needs: its "
            "velocity does not conserve mass exactly. "
            "Choose 'rtn', 'botti-massa' or 'rhebergen-wells' on simplices, "
            "'bdfm' on boxes, or 'rtn-composite' on any mesh."
        )

    conditions = model and model.conditions
    if not (
        before
        and conditions
        and before.bcs is given.bcs
        and conditions.symmetric_stress == symmetric
    ):
        surface = conditions.surface if conditions else Surface(h.integrator)
        conditions = Conditions(
            given.bcs, given.surfaces, surface, h.spaces, symmetric, not mesh._off_wall
        )
    names = list(conditions.masks)

    def proper_name(over: str, key: object) -> str:
        if over == "cells":
            return regions.name_of(key)
        return boundary_name(key, names, mesh._pieces, mesh._inner_groups)

    exact = model.exact if model else None
    if given.exact is not None and not (before and before.exact is given.exact):
        exact = ExactFields.of(given.exact, mesh.dim)
        if not exact.depends_on_time:  # else a run checks it at its start
            exact.require_divergence_free(h.integrator)
    users = model.users if model else UserTerms(given.terms, h, proper_name)
    density = None if given.density is None else positive_number(given.density, "density")
    return Model(
        h, conditions, regions, users, viscosity, drag, force, exact, density,
        given.convects, given.force_degree, given.by_forms,
    )  # fmt: skip


def _is_symmetric(stress: str | None, uniform: bool, spaces: LocalSpaces) -> bool:
    """Whether the stress is the symmetric one; refuses a scheme that cannot take it."""
    stress = ("gradient" if uniform else "symmetric") if stress is None else stress
    symmetric = match_name(stress, ("gradient", "symmetric"), "stress") == "symmetric"
    if spaces.scheme.gradient == "potential" and (symmetric or not uniform):
        raise InputError(
            "gradient = 'potential' loses its order with the symmetric stress, and with a "
            "viscosity that varies. Use 'full'."
        )
    # The faces must tell rigid motions apart. In 2D a continuous normal velocity does so too.
    by_normal = spaces.d == 2 and spaces.n_PF > 1 and spaces.conforming_element is not None
    if symmetric and spaces.n_UF == 1 and not by_normal:
        why = "" if uniform else ", which a varying viscosity needs,"
        raise InputError(
            f"the symmetric stress{why} does not converge with {spaces.scheme.name!r} at degree "
            f"{spaces.k}, where Korn's inequality fails. Raise the degree."
        )
    return symmetric


def scheme_notes(equations: Equations, force: Array) -> Iterator[str]:
    """Where the scheme is not pressure-robust, or depends on the units. Collective."""
    scheme = equations.spaces.scheme
    if scheme.delta:
        yield (
            f"The scheme {scheme.name!r} is not pressure-robust: its velocity error grows as "
            "the viscosity falls. The default scheme's does not."
        )
    is_boxed = Boxed() in scheme.stabilisation and equations.is_the_papers
    if is_boxed and equations.unit < 1 and equations.h.comm.allreduce(force[..., 1:].any()):
        yield (
            f"The scheme {scheme.name!r} has a term that depends on the units. It changes the "
            "field `velocity`, within its error, and no other result."
        )

"""The boundary data, projected onto the faces and made compatible."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..algebra.connected_parts import Parts
from ..method.scheme import LocalSpaces
from ..support.arrays import Array
from ..support.errors import InputError
from .boundary import Slip
from .conditions import Conditions, Kind
from .data import Field, as_field


@dataclass(frozen=True)
class BoundaryValues:
    g: Array  # (boundary faces, d, m): the velocity or the traction; zero for slip
    notes: tuple[str, ...]

    def load(self, conditions: Conditions, spaces: LocalSpaces, viscosity: float) -> Array:
        """The boundary faces' rows of the right-hand side, for the unknowns (u, p / ν)."""
        surface, n_UF, n_PF = conditions.surface, spaces.n_UF, spaces.n_PF
        area, traction = surface.area[:, None], conditions.kind == Kind.TRACTION
        g_n = np.einsum("fam,fa->fm", self.g[..., :n_PF], surface.normal)
        u_rows = self.g[..., :n_UF].reshape(len(area), spaces.d * n_UF).copy()
        p_rows = area * g_n
        u_rows[traction] *= area[traction] / viscosity
        p_rows[traction, :n_UF] = 0
        p_rows[traction, n_UF:] = -g_n[traction, n_UF:] / viscosity
        return np.hstack([u_rows, p_rows])


def boundary_values(
    conditions: Conditions, elsewhere: Field, spaces: LocalSpaces, parts: Parts
) -> BoundaryValues:
    """Project each condition's data, and `elsewhere` on the faces left over. Collective."""
    exact_to = 2 * spaces.degree + 18
    g = _projected(conditions, elsewhere, spaces, exact_to)
    surface, part = conditions.surface, conditions.part
    flux = surface.area * np.einsum("fa,fa->f", g[..., 0], surface.normal) * conditions.closed[part]
    sizes = surface.area * np.linalg.norm(g, axis=(1, 2))
    net, gross, size = parts.total(part, np.column_stack([flux, np.abs(flux), sizes])).T

    notes = tuple(_unresolved(conditions, g, exact_to + 2))
    if (np.abs(net) > 1e-9 * size).any():
        # Two rules differ by about the error of the worse. A chord falls short by bend² / 6.
        rough = _projected(conditions, elsewhere, spaces, 2 * spaces.degree + 4, compare=False)
        doubt = parts.total(part, surface.area * np.linalg.norm((g - rough)[..., 0], axis=1))
        bend = surface.bend(conditions.first + 1, len(conditions.given) + 1)
        allowed = 4 * doubt + parts.total(part, sizes * np.minimum(1e-6 + bend**2 / 4, 0.05))
        worst = np.argmax(np.abs(net) - allowed)
        if abs(net[worst]) > allowed[worst]:
            raise InputError(
                f"the boundary velocities give a net {'outflow' if net[worst] > 0 else 'inflow'} "
                f"of {abs(net[worst]):.4g} in a closed domain, and the fluid is incompressible. "
                "Balance the flow, or make a boundary an outlet with a traction."
            )
        notes += (
            f"A net flux of {net[np.abs(net).argmax()]:.2g}, from quadrature or faceting, "
            "was removed from the boundary velocity.",
        )
    # In proportion to each face's flux, so that walls stay tight.
    excess = np.abs(flux) * (net / np.where(gross > 0, gross, 1))[part]
    g[..., 0] -= (excess / surface.area)[:, None] * surface.normal
    return BoundaryValues(g, notes)


def _fields(conditions: Conditions) -> Iterator[tuple[int, str, Field]]:
    """The place, the name and the data of each condition that has any."""
    shape = conditions.surface.normal.shape[1:]
    for index, (name, condition) in enumerate(conditions.given.items()):
        if not isinstance(condition, Slip):
            what = f"the {type(condition).__name__.lower()} on {name!r}"
            yield index, name, as_field(condition.value, shape, what)


def _unresolved(conditions: Conditions, g: Array, exact_to: int) -> Iterator[str]:
    """A note on each datum whose integral another rule does not confirm. Collective."""
    surface = conditions.surface
    for _, name, field in _fields(conditions):
        if field.constant is None:
            mask = conditions.masks[name]
            means, again = g[mask, :, 0], surface.subset(mask).project(field, exact_to)[..., 0]
            sums = np.linalg.norm([means - again, np.linalg.norm(g[mask], axis=2)], axis=2)
            doubt, size = surface.places.mesh.comm.allreduce(sums @ surface.area[mask])
            if doubt > 1e-3 * size:
                yield (
                    f"The integral of {field.name} is uncertain by about {doubt / size:.1%}: "
                    "it jumps or peaks inside a face. Put a vertex there, or refine the mesh."
                )


def _projected(
    conditions: Conditions,
    elsewhere: Field,
    spaces: LocalSpaces,
    exact_to: int,
    compare: bool = True,
) -> Array:
    surface, comm = conditions.surface, conditions.surface.places.mesh.comm
    left_over = surface.subset(conditions.left_over).project(elsewhere, exact_to)
    g = np.zeros((len(surface.members), *left_over.shape[1:]))
    g[conditions.left_over] = left_over
    for index, name, field in _fields(conditions):
        mask = conditions.masks[name]
        earlier = g.copy()
        g[mask] = surface.subset(mask).project(field, exact_to)
        if compare:
            largest = comm.allreduce(np.abs([g, earlier]).max(initial=0), MPI.MAX)
            differs = np.abs(g - earlier).max(axis=(1, 2)) > 1e-10 * largest
            conditions.refuse_clash(name, differs & (conditions.first < index))
    return g

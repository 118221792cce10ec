"""Notes on boundary conditions that seldom mean what their user wants."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array
from .boundary import Pressure, Slip, Traction
from .conditions import Conditions, Kind
from .wall_notes import wall_notes


def boundary_notes(conditions: Conditions, g: Array, force: Array) -> Iterator[str]:
    """For the boundary values `g`, and the force's means (pieces, d). Collective."""
    yield from wall_notes(conditions)
    yield from _faceted_slip(conditions)
    for name, condition in conditions.given.items():
        if isinstance(condition, Traction | Pressure):
            yield from _gravity_along(name, conditions, g, force)


def _faceted_slip(conditions: Conditions) -> Iterator[str]:
    surface, given = conditions.surface, conditions.given
    if not any(isinstance(condition, Slip) for condition in given.values()):
        return
    flat = (conditions.kind == Kind.SLIP) & ~conditions.wall.mask
    bend = surface.bend(flat * (conditions.first + 1), len(given) + 1, at_ends=False) * flat
    for index, name in enumerate(given):
        turn = surface.faces.comm.allreduce(bend[conditions.first == index].max(initial=0), MPI.MAX)
        if turn > 1e-5:
            yield (
                f"The slip wall {name!r} is made of flat faces that turn by up to "
                f"{np.degrees(2 * np.arcsin(turn / 2)):.2g} degrees. If the true wall is curved, "
                "this flow is wrong however fine the mesh: give that boundary its `surface`, or "
                "use a mesh of second or higher order."
            )


def _gravity_along(name: str, conditions: Conditions, g: Array, force: Array) -> Iterator[str]:
    """A force along an opening needs the pressure there to vary with it."""
    surface, mask = conditions.surface, conditions.masks[name]
    comm, facets = surface.faces.comm, mask[surface.patches.patch]
    f, area = force[surface.places.pieces[facets]], surface.facet_area[facets]
    sums = comm.allreduce(area @ np.column_stack([f, (f**2).sum(axis=1), np.ones(len(f))]))
    mean, square = sums[:-2] / sums[-1], sums[-2] / sums[-1]
    if not mean.any():
        return

    def spread(values: Array) -> float:
        ends = (comm.allreduce(v.max(initial=-np.inf), MPI.MAX) for v in (values, -values))
        return float(sum(ends))

    x = surface.places.corners[facets]
    head, extent = spread(x @ mean), max(spread(x[..., a]) for a in range(x.shape[2]))
    pressure = np.einsum("fam,fa->fm", g[mask], surface.normal[mask])
    given = spread(pressure[:, 0]) + spread(np.append(pressure[:, 1:], 0))
    noise = 1e-6 * np.sqrt(square) + np.sqrt(max(square - mean @ mean, 0))
    if head > extent * noise and given < 0.01 * head:
        yield (
            f"The force acts along {name!r}, where the pressure is uniform. Its head of "
            f"{head:.3g} drives fluid in at one side of that boundary and out at the other. For "
            "gravity, give the hydrostatic pressure there, or leave the force out: in one fluid "
            "it changes only the pressure."
        )

"""Notes for the report, on where the correction for curved walls falls short."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array
from ..support.text import point_text
from .conditions import Conditions
from .ridges import Ridges
from .true_wall import TrueWall

_CURE = "Make the faces shorter there, or the cells thicker."


def wall_notes(conditions: Conditions) -> Iterator[str]:
    """Collective."""
    wall, comm = conditions.wall, conditions.surface.faces.comm
    if not comm.allreduce(bool(wall.shape.bent.any()), MPI.LOR):
        return
    masks = {repr(name): mask for name, mask in conditions.masks.items()}
    masks["the boundary"] = ~np.any([*masks.values(), np.zeros_like(wall.mask)], axis=0)
    for name, mask in masks.items():
        yield from _too_far(wall, name, mask & conditions.is_wall)
        if comm.allreduce(bool((mask & wall.shape.bent & conditions.is_open).any()), MPI.LOR):
            yield (
                f"The condition on {name} holds on its flat faces and not on the curved surface. "
                "Only velocity and slip conditions are corrected for that."
            )
    if wall and conditions.spaces.d == 3:
        yield from _rims(wall, masks)


def _too_far(wall: TrueWall, name: str, mask: Array) -> Iterator[str]:
    shape, comm = wall.shape, wall.shape.surface.faces.comm

    def count(some: Array) -> int:
        return int(comm.allreduce(some.sum()))

    def worst(some: Array) -> str:
        own = zip(shape.heights[some], shape.surface.centre[some].tolist(), strict=True)
        ratio, place = max(comm.allgather(max(own, default=(0, [0.0]))))
        return f"by up to {ratio:.2g} times the cell's height, at {point_text(place)}"

    curved = mask & shape.bent
    flat, doubtful = curved & ~wall.mask, curved & wall.mask & (shape.heights > wall.limit / 4)
    if count(flat):
        yield (
            f"The true wall of {name} lies too far from {count(flat)} of its {count(curved)} "
            f"curved faces to correct them: {worst(flat)}. They are taken as flat, which is of "
            f"second order. {_CURE}"
        )
    if count(doubtful):
        yield (
            f"The true wall of {name} lies far from {count(doubtful)} of its {count(curved)} "
            f"curved faces: {worst(doubtful)}. They are corrected, but a ratio above "
            f"{wall.limit / 4:.2g} costs accuracy and slows the iterative solver. {_CURE}"
        )


def _rims(wall: TrueWall, masks: dict[str, Array]) -> Iterator[str]:
    """On flat boundaries that end on a curved wall, and so are polygons."""
    surface = wall.shape.surface
    ridges, curved = Ridges(surface, 0), wall.mask[surface.patches.patch]
    strips = np.zeros(ridges.x.shape)
    strips[curved, :, 0] = wall.by_side(wall.sides[3]).sum(axis=2)
    lacking = np.einsum("frqa,fa->f", ridges.sums(strips), surface.normals) * ~curved
    for name, mask in masks.items():
        facets = mask[surface.patches.patch]
        sums = surface.faces.comm.allreduce(facets @ np.column_stack([lacking, surface.facet_area]))
        if abs(sums[0]) > 1e-3 * sums[1]:
            yield (
                f"A curved wall ends on {name}, whose flat faces have {abs(sums[0] / sums[1]):.1%} "
                f"{'less' if sums[0] > 0 else 'more'} area than the true boundary. Its flux and "
                "force are those of the faces. Shorter edges on its rim mend that."
            )

"""From the faces that groups list to the DOLFINx facets that lie in them."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from ..support.arrays import Array
from .cells.data import MeshData
from .cells.point_set_keys import row_keys
from .index_maps import Exchange
from .pieces import FacetGroup, Pieces


@dataclass(frozen=True)
class WallFacets:
    """The facets of the rank's own pieces that lie on the boundary, or on a face of a group."""

    mesh: dolfinx.mesh.Mesh
    facets: Array  # sorted local indices
    exterior: Array  # (facets,) of bool
    keys: Array  # (facets,) of the cell's face that each lies in
    corners: Array  # (facets, vertices) rows of the share's points

    def groups(self, data: MeshData, *, inner: bool) -> tuple[FacetGroup, ...]:
        """The groups that have exterior facets, or those that have inner ones. Collective."""
        side = self.exterior != inner
        facets, keys = self.facets[side], self.keys[side]
        found = [facets[np.isin(keys, row_keys(group.faces))] for group in data.groups]
        totals = self.mesh.comm.allreduce(np.array([len(part) for part in found]))
        return tuple(
            FacetGroup(group.name, group.number, self._with_copies(part) if inner else part)
            for group, part, total in zip(data.groups, found, totals, strict=True)
            if total
        )

    def _with_copies(self, facets: Array) -> Array:
        """The local facets, owned or ghost, that some rank lists. Collective."""
        return np.flatnonzero(on_any_rank(self.mesh, facets)).astype(np.int32)


def on_any_rank(mesh: dolfinx.mesh.Mesh, facets: Array) -> Array:
    """A mask of the local facets that some rank lists. Collective."""
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    marks, exchange = np.zeros(index_map.size_local + index_map.num_ghosts), Exchange(index_map)
    marks[facets] = 1
    return exchange.share(exchange.add_up(marks)) > 0


def global_numbers(mesh: dolfinx.mesh.Mesh) -> Array:
    """The global index of each local facet."""
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def tag_facets(pieces: Pieces) -> dolfinx.mesh.MeshTags:
    """The groups' numbers on their facets. Where groups overlap, the smallest wins. Collective."""
    mesh, groups = pieces.mesh, pieces.groups
    sizes = mesh.comm.allreduce(np.array([len(group.facets) for group in groups]))
    spare = 1 + max([0, *(group.number or 0 for group in groups)])
    numbers = [spare + i if g.number is None else g.number for i, g in enumerate(groups)]
    order = np.argsort(sizes, kind="stable")
    facets = np.concatenate([np.zeros(0, np.int32), *(groups[i].facets for i in order)])
    values = np.repeat([numbers[i] for i in order], [len(groups[i].facets) for i in order])
    facets, first = np.unique(facets, return_index=True)
    return dolfinx.mesh.meshtags(
        mesh, mesh.topology.dim - 1, facets, values[first].astype(np.int32)
    )

"""From the faces that groups list to the DOLFINx facets that lie in them."""

from dataclasses import dataclass

import dolfinx
import numpy as np

from ..support.arrays import Array, Ragged
from .cells.data import FaceGroup, MeshData
from .cells.outward_faces import oriented_keys, shell_of
from .cells.point_set_keys import row_keys, scramble
from .distribution import select
from .index_maps import Exchange
from .pieces import FacetGroup, Pieces


@dataclass(frozen=True)
class WallFacets:
    """The sides of the rank's own pieces that lie on the boundary, or on a face of a group."""

    mesh: dolfinx.mesh.Mesh
    facets: Array  # sorted local indices; one between two own pieces stands twice
    sides: Array  # (facets, 2) the piece, and which facet of it
    cell: Array  # (facets,) of the share
    exterior: Array  # (facets,) of bool
    baffle: Array  # (facets,) of bool
    keys: Array  # (facets,) of the cell's face that each lies in
    vertices: Array  # (facets, vertices, d)

    def baffles(self) -> Array | None:
        """Collective."""
        return (
            np.unique(self.facets[self.baffle])
            if self.mesh.comm.allreduce(self.baffle.sum())
            else None
        )

    def groups(self, data: MeshData, *, inner: bool) -> tuple[FacetGroup, ...]:
        """The groups that have facets on the boundary, or those with inner ones. Collective."""
        wanted = (self.exterior | self.baffle) != inner
        found = [np.flatnonzero(wanted & self._in_group(data, group)) for group in data.groups]
        totals = self.mesh.comm.allreduce(np.array([len(rows) for rows in found]))
        listed = self._with_copies if inner else np.unique
        return tuple(
            FacetGroup(group.name, group.number, listed(self.facets[rows]), self.sides[rows])
            for group, rows, total in zip(data.groups, found, totals, strict=True)
            if total
        )

    def _in_group(self, data: MeshData, group: FaceGroup) -> Array:
        member = np.isin(self.keys, row_keys(group.faces))
        if group.one_sided and len(rows := np.flatnonzero(member & self.baffle)):
            cells, cell = np.unique(self.cell[rows], return_inverse=True)
            beside = select(data, cells)
            shell = shell_of(beside.data)
            loops = Ragged(beside.labels[shell.loops.values], shell.loops.offsets)
            outward = np.isin(oriented_keys(loops), oriented_keys(group.faces))
            held = (row_keys(loops) + scramble(~shell.cell))[outward]
            member[rows] = np.isin(self.keys[rows] + scramble(~cell), held)
        return member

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

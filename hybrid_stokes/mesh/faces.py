"""The faces of a mesh: their numbers across ranks, their facets, and the submesh of those."""

from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np

from ..support.arrays import Array, Ragged
from .index_maps import add_up, index_map_for, share
from .pieces import Pieces


def corners(mesh: dolfinx.mesh.Mesh, cells: Array | slice) -> Array:
    """The vertices (cells, vertices, d) of straight DOLFINx cells."""
    return mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]


def jacobians(x: Array) -> Array:
    """(pieces, d, d), for the corners (pieces, vertices, d) of simplices or boxes."""
    d = x.shape[2]
    # Vertex 2^a of a box lies along axis a, as vertex a + 1 of a simplex does.
    ends = np.arange(1, d + 1) if x.shape[1] == d + 1 else 2 ** np.arange(d)
    return (x[:, ends] - x[:, :1]).mT


def diameters(points: Array) -> Array:
    """The largest distance within each set of points (sets, points, d)."""
    first, second = np.triu_indices(points.shape[1], 1)
    edges = points[:, first] - points[:, second]
    return np.sqrt(np.einsum("spa,spa->sp", edges, edges).max(axis=1))


class Faces:
    """The faces of a rank's own cells, those that it owns first. Collective.

    A face belongs to the rank that owns its leader: the facet of it with the least global index.
    Each side of a baffle, or of an inner facet among `walls`, is a boundary facet of its own. If
    there are none, facets have DOLFINx's local numbers.
    """

    submesh_cell: Array  # of each facet

    def __init__(self, pieces: Pieces, walls: Array | None = None) -> None:
        self.pieces = pieces
        self.comm: MPI.Intracomm = pieces.mesh.comm
        topology = pieces.mesh.topology
        self.dim: int = topology.dim
        self.facet_map = topology.index_map(self.dim - 1)
        count, per_piece = pieces.side.shape

        links = topology.connectivity(self.dim, self.dim - 1).array
        self.facets_of_piece: Array = links.reshape(-1, per_piece)[:count]
        self.permutations: Array = topology.get_facet_permutations().reshape(-1, per_piece)[:count]
        self.dolfinx_facet: Array = np.arange(self.facet_map.size_local + self.facet_map.num_ghosts)
        self._make_submesh()
        if thin := [facets for facets in (walls, pieces.baffles) if facets is not None]:
            self._split(np.concatenate(thin))
        facets = len(self.dolfinx_facet)

        # Each face of each cell is a slot; an inner face has two, perhaps on different ranks.
        piece, local = np.nonzero(pieces.side >= 0)
        facet, side = self.facets_of_piece[piece, local], pieces.side[piece, local]
        sides = np.zeros(len(pieces.diameter), dtype=np.int64)
        np.maximum.at(sides, pieces.cell[piece], side + 1)
        offsets = Ragged.from_counts(side[:0], sides).offsets
        slot = offsets[pieces.cell[piece]] + side
        leaders = facet if pieces.whole else self._leaders(slot, facet)

        leads = np.zeros(facets, dtype=bool)
        leads[leaders] = True
        self.leader: Array = np.flatnonzero(leads)
        self.of_cell = Ragged((np.cumsum(leads) - 1)[leaders], offsets)
        self.of_facet: Array = np.full(facets, -1)  # -1 inside a cell, or beyond this rank
        self.of_facet[facet] = self.of_cell.values[slot]
        self.holder: Array = np.zeros((facets, 2), dtype=np.int32)  # a piece, and which facet of it
        self.holder[facet] = np.column_stack([piece, local])

        self.count = len(self.leader)
        self.owned = int(np.searchsorted(self.leader, self.facet_map.size_local))
        self._number()
        cells_beside = np.bincount(self.of_cell.values, minlength=self.count)
        self.exterior: Array = np.flatnonzero(add_up(self.index_map, cells_beside) == 1)

    def _split(self, walls: Array) -> None:
        """Number the facets anew, so that each side of a wall belongs to its own piece's rank."""
        old, owned = self.facet_map, self.facet_map.size_local
        is_wall = np.isin(self.dolfinx_facet, walls).astype(float)
        kept = np.flatnonzero(share(old, add_up(old, is_wall)) == 0)
        own, sides = kept[kept < owned], ~np.isin(self.facets_of_piece, kept)
        count = len(own) + int(sides.sum())
        numbers = np.zeros(len(is_wall), dtype=np.int64)
        numbers[own] = (self.comm.exscan(count) or 0) + np.arange(len(own))
        self.facet_map, local = index_map_for(self.comm, count, share(old, numbers)[kept])

        self.dolfinx_facet = np.empty(count + self.facet_map.num_ghosts, dtype=np.int64)
        self.dolfinx_facet[local] = kept
        self.dolfinx_facet[len(own) : count] = self.facets_of_piece[sides]
        self.submesh_cell = self.submesh_cell[self.dolfinx_facet]
        numbers[kept] = local
        self.facets_of_piece = numbers[self.facets_of_piece].astype(np.int32)
        self.facets_of_piece[sides] = np.arange(len(own), count)

    def _leaders(self, slot: Array, facet: Array) -> Array:
        order = np.lexsort((self.facet_map.local_to_global(facet), slot))
        return facet[order][np.diff(slot[order], prepend=-1) > 0]

    def _number(self) -> None:
        numbers = np.zeros(len(self.of_facet), dtype=np.int64)
        numbers[self.leader[: self.owned]] = (self.comm.exscan(self.owned) or 0) + np.arange(
            self.owned
        )
        self.numbers: Array = share(self.facet_map, numbers)[self.leader]
        owners = self.facet_map.owners[self.leader[self.owned :] - self.facet_map.size_local]
        self.index_map = dolfinx.common.IndexMap(
            self.comm, self.owned, self.numbers[self.owned :].copy(), owners.astype(np.int32), 0
        )

    def _make_submesh(self) -> None:
        on_face = np.zeros(len(self.dolfinx_facet), dtype=bool)
        on_face[self.facets_of_piece[self.pieces.side >= 0]] = True
        facets = np.flatnonzero(share(self.facet_map, on_face)).astype(np.int32)
        self.submesh, entity_map = dolfinx.mesh.create_submesh(
            self.pieces.mesh, self.dim - 1, facets
        )[:2]
        self.submesh_cell = np.full(len(on_face), -1)
        self.submesh_cell[facets] = entity_map.sub_topology_to_topology(facets, inverse=True)

    @cached_property
    def facets(self) -> Ragged:
        """The facets of each face."""
        facets = np.flatnonzero(self.of_facet >= 0)
        faces = self.of_facet[facets]
        counts = np.bincount(faces, minlength=self.count)
        return Ragged.from_counts(facets[np.argsort(faces, kind="stable")], counts)

    def corners(self, facets: Array) -> Array:
        """The vertices (..., vertices, d) of facets, in the order that all ranks agree on."""
        return corners(self.submesh, self.submesh_cell[facets])

    def area_vectors(self, facets: Array) -> Array:
        """|f| n (facets, d), with n pointing out of the facet's holder."""
        x = self.corners(facets)
        edges = x[:, 1:] - x[:, :1]
        if self.dim == 2:
            vectors = edges[:, 0, ::-1] * [1, -1]
        else:
            vectors = np.cross(edges[:, 0], edges[:, 1]) * (0.5 if x.shape[1] == 3 else 1.0)
        inward = (corners(self.pieces.mesh, self.holder[facets, 0]) - x[:, :1]).sum(axis=1)
        return vectors * -np.sign(np.einsum("fa,fa->f", vectors, inward))[:, None]

    @cached_property
    def diameter(self) -> Array:
        """h_F (faces,)."""
        result = np.empty(self.count)
        for faces, facets in self.facets.tables():
            result[faces] = diameters(self.corners(facets).reshape(len(faces), -1, self.dim))
        return result

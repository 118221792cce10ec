"""From the ranks' shares to a DOLFINx mesh of pieces, which stay on the ranks that made them."""

from collections.abc import Callable
from dataclasses import replace

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np

from ..support.arrays import Array, Ragged, offsets_of
from .cells.data import MeshData
from .cells.point_set_keys import find, number_globally, row_keys, scramble, table_keys
from .cells.shapes import BOX_ORDER, diameters
from .curved.on_facets import curved_wall
from .cutting.cut import cut
from .distribution import Share
from .facet_groups import WallFacets
from .pieces import Pieces

# The peak while a mesh is made, by dimension.
BYTES_PER_PIECE = {2: 600, 3: 800}
_CELL_NAMES = {
    (2, 3): "triangle",
    (2, 4): "quadrilateral",
    (3, 4): "tetrahedron",
    (3, 8): "hexahedron",
}


def whole_pieces(comm: MPI.Comm, share: Share) -> tuple[Pieces, MeshData, Array]:
    """`as_pieces` of the share's own simplices or boxes, and the cell of each piece. Collective."""
    data = share.data
    size = comm.allreduce(int(data.cells.counts.max(initial=0)), MPI.MAX)
    mesh, source = _create_mesh(comm, data.points, share.labels, _corners(data, size))
    return *as_pieces(mesh, data, source), source


def cut_pieces(comm: MPI.Comm, share: Share) -> tuple[Pieces, MeshData, int]:
    """The simplices that the cells are cut into, the data as used, and how many faces warp."""
    data = share.data
    result = cut(comm, share)
    surface = result.surface
    data = replace(data, notes=(*data.notes, *surface.notes))
    inner = -1 - comm.rank - comm.size * np.arange(len(result.points) - len(surface.points))
    labels = np.concatenate([surface.labels, inner])
    mesh, source = _create_mesh(comm, result.points, labels, result.simplices)
    cell = result.cell[source]
    keys = scramble(result.simplices[source])[:, facet_corners(mesh)].sum(axis=2)
    # Which facet of its cell's surface each facet of a piece is, or -1.
    place = find(
        keys + scramble(~cell)[:, None], table_keys(surface.facets) + scramble(~surface.cell)
    )
    faces = np.append(row_keys(surface.loops)[surface.loop], 0)  # no face's key, for place -1
    corners = result.simplices[source]
    walls = _wall_facets(mesh, data, result.points, corners, cell, lambda *at: faces[place[at]])
    curved, data = curved_wall(data, walls)
    pieces = Pieces(
        mesh=mesh,
        cell=cell,
        side=np.where(place < 0, -1, surface.side[place]).astype(np.int32),
        diameter=diameters(data.points, data.cells),
        numbers=data.numbers,
        groups=walls.groups(data, inner=False),
        inner_groups=walls.groups(data, inner=True),
        baffles=walls.baffles(),
        regions=data.regions,
        curved=curved,
        translations=data.translations[:, : mesh.topology.dim],
        hubs=surface.points[len(data.points) :],
        polytopes=data,
    )
    # Each warped face is counted from both of its sides, of which one may be the outside.
    _, piece, local = exterior_facets(mesh)
    outer = np.unique(surface.loop[place[piece, local]])
    warped = comm.allreduce(int(surface.warped.sum() + surface.warped[outer].sum())) // 2
    return pieces, data, warped


def _corners(data: MeshData, size: int) -> Array:
    """The corners of simplices or boxes that have `size` of them, in DOLFINx's order."""
    corners = data.cells.values.reshape(-1, size)
    return corners if size == data.points.shape[1] + 1 else corners[:, BOX_ORDER[:size]]


def as_pieces(mesh: dolfinx.mesh.Mesh, data: MeshData, source: Array) -> tuple[Pieces, MeshData]:
    """`mesh` as whole pieces, of which piece i is the cell source[i] of `data`. Collective.

    Also returns the data as used: with only the true faces that serve, and a note on the others.
    """
    table = facet_corners(mesh)
    corners = _corners(data, table.max() + 1)[source]
    walls = _wall_facets(
        mesh,
        data,
        data.points,
        corners,
        source,
        lambda piece, local: table_keys(corners[piece[:, None], table[local]]),
    )
    curved, data = curved_wall(data, walls)
    pieces = Pieces(
        mesh=mesh,
        cell=np.arange(len(source)),
        side=np.tile(np.arange(len(table), dtype=np.int32), (len(source), 1)),
        diameter=diameters(data.points, data.cells)[source],
        numbers=data.numbers[source],
        groups=walls.groups(data, inner=False),
        inner_groups=walls.groups(data, inner=True),
        baffles=walls.baffles(),
        regions=data.regions_of(source),
        curved=curved,
        translations=data.translations[:, : mesh.topology.dim],
        hubs=data.points[:0],
        polytopes=None,
    )
    return pieces, data


def facet_corners(mesh: dolfinx.mesh.Mesh) -> Array:
    """The local corners of each facet of the mesh's reference cell."""
    return np.array(basix.topology(mesh.basix_cell())[-2])


def exterior_facets(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array, Array]:
    """The exterior facets of the rank's own pieces, with the piece and the place in it of each."""
    topology = mesh.topology
    dim = topology.dim
    facets = dolfinx.mesh.exterior_facet_indices(topology)
    to_pieces = topology.connectivity(dim - 1, dim)
    piece = to_pieces.array[to_pieces.offsets[facets]]
    to_facets = topology.connectivity(dim, dim - 1).array.reshape(-1, len(facet_corners(mesh)))
    return facets, piece, np.argmax(to_facets[piece] == facets[:, None], axis=1)


def boundary_sides(pieces: Pieces) -> tuple[Array, Array, Array]:
    """`exterior_facets`, and each side of a baffle."""
    found = [np.column_stack(exterior_facets(pieces.mesh))]
    if pieces.baffles is not None:
        topology = pieces.mesh.topology
        links = topology.connectivity(topology.dim, topology.dim - 1).array
        facets = links[: pieces.side.size].reshape(pieces.side.shape)
        on_baffle = np.isin(facets, pieces.baffles)
        found.append(np.column_stack([facets[on_baffle], np.argwhere(on_baffle)]))
    return tuple(np.vstack(found).T)


def connect(mesh: dolfinx.mesh.Mesh) -> None:
    """Create the facets, their links to cells and the permutations. Collective."""
    topology = mesh.topology
    topology.create_entities(topology.dim - 1)
    topology.create_connectivity(topology.dim - 1, topology.dim)
    topology.create_connectivity(topology.dim, topology.dim - 1)
    topology.create_entity_permutations()


def _wall_facets(
    mesh: dolfinx.mesh.Mesh,
    data: MeshData,
    points: Array,
    corners: Array,
    cell: Array,
    key_of: Callable[[Array, Array], Array],
) -> WallFacets:
    """`corners` and `cell` are those of the own pieces. `key_of(piece, local)` names a face."""
    topology, table = mesh.topology, facet_corners(mesh)
    links = topology.connectivity(topology.dim, topology.dim - 1).array
    facets = links.reshape(-1, len(table))[: len(corners)]
    listed = Ragged.join([group.faces for group in data.groups])
    exterior = np.isin(facets, dolfinx.mesh.exterior_facet_indices(topology))
    near = np.isin(corners, listed.values, kind="table") | (corners >= len(data.points))
    near = near[:, table].all(axis=2)
    piece, local = np.nonzero(exterior | near)
    keys = key_of(piece, local)
    walls = np.flatnonzero(exterior[piece, local] | np.isin(keys, row_keys(listed)))
    walls = walls[np.argsort(facets[piece, local][walls], kind="stable")]
    piece, local, keys = piece[walls], local[walls], keys[walls]
    facets, exterior = facets[piece, local], exterior[piece, local]
    # A baffle's sides may have only some corners in common, and yet be cut into the same facet.
    baffle = ~exterior & np.isin(keys, row_keys(data.one_sided_faces))
    vertices, sides = points[corners[piece[:, None], table[local]]], np.column_stack([piece, local])
    return WallFacets(mesh, facets, sides, cell[piece], exterior, baffle, keys, vertices)


def _create_mesh(
    comm: MPI.Comm, points: Array, labels: Array, corners: Array
) -> tuple[dolfinx.mesh.Mesh, Array]:
    """The ghosted mesh, and the row of `corners` that each of its own cells came from."""
    dim = points.shape[1]
    numbers, x = number_globally(comm, labels, points)
    starts = offsets_of(np.array(comm.allgather(len(corners))))

    def stay(_comm: object, _parts: int, graph: dolfinx.graph.AdjacencyList, _: bool) -> object:
        return _destinations(graph.array, graph.offsets, starts, comm.rank)

    ghosts = dolfinx.mesh.GhostMode.shared_facet
    partitioner = dolfinx.mesh.create_cell_partitioner(stay, ghosts, 2) if comm.size > 1 else None
    name = _CELL_NAMES[dim, corners.shape[1]]
    element = basix.ufl.element("Lagrange", name, 1, shape=(dim,), dtype=np.float64)
    mesh = dolfinx.mesh.create_mesh(comm, numbers[corners], element, x, partitioner)
    connect(mesh)
    return mesh, mesh.topology.original_cell_index[: len(corners)] - starts[comm.rank]


def _destinations(neighbours: Array, offsets: Array, starts: Array, rank: int) -> object:
    """For each cell: this rank, which owns it, then the other ranks that own a neighbour."""
    count, size = len(offsets) - 1, len(starts) - 1
    owner = np.searchsorted(starts, neighbours, side="right") - 1
    cell = np.repeat(np.arange(count), np.diff(offsets))
    ghost, other = np.divmod(np.unique((cell * size + owner)[owner != rank]), size)
    ranks = np.insert(np.full(count, rank), ghost + 1, other).astype(np.int32)
    rows = offsets_of(1 + np.bincount(ghost, minlength=count)).astype(np.int32)
    return dolfinx.cpp.graph.AdjacencyList_int32(ranks, rows)

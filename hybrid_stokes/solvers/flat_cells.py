"""Where flat cells couple their faces so strongly that the smoother must solve for them together.

Flat cells that lie on one another form a stack, and so do needles that lie side by side. Each stack
goes whole to one rank, wherever the mesh's partition has cut it, so the iteration does not depend
on that partition.
"""

from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from ..algebra.face_nodes import FaceNodes
from ..algebra.loops import add_rows, label_parts
from ..mesh.cells.point_set_keys import count_globally
from ..mesh.index_maps import add_up, index_map_for, share
from ..method.operators import BOOST_FROM
from ..method.tensors import Integrator
from ..support.arrays import Array
from ..support.parallel import Post, available_memory

#: |T| / h_T^d of a simplex that is stretched about 4 to 1.
_ROUND = {2: 0.1, 3: 0.012}
#: A cell joins a stack through a face if its diameter is this many times its height over that face.
_STRETCHED = {2: 3, 3: 5}
#: The ordinary smoother copes with stacks of fewer cells.
_SHORTEST = 5
#: A needle's length squared is this many times the area of its largest face.
_NEEDLE = 15
#: A stack of more needles than this is no thin layer, and its factors would cost too much.
_MOST_NEEDLES = 10_000


@dataclass(frozen=True)
class Stacks:
    """A rank's stacks of one colour. No two stacks of a colour share a node, on any rank."""

    nodes: Array  # global numbers
    stack: Array  # of each of these


@dataclass(frozen=True)
class FlatCells:
    roundness: Array  # (owned nodes,) 1 between ordinary cells, and near 0 between flat ones
    stacks: list[Stacks]  # for each colour
    stiff: Array | None  # the owned nodes of cells whose weights are raised, if any rank has some
    are_many: bool  # whether they are more than the stray slivers of an ordinary mesh

    @classmethod
    def of(cls, integrator: Integrator, nodes: FaceNodes, block: int) -> Self:
        """For `block` unknowns on each node. Collective."""
        faces, d = integrator.faces, nodes.dim
        roundness = np.minimum(1, integrator.volume / faces.pieces.diameter**d / _ROUND[d])
        of_cells = [roundness, integrator.flatness > BOOST_FROM, np.ones(len(roundness))]
        sums = np.zeros((nodes.count, 3))
        add_rows(sums, nodes.of_cell.values, np.column_stack(of_cells)[nodes.of_cell.row_of_value])
        total, stiff, cells = nodes.add_up(sums).T
        has_stacks, has_stiff = (_anywhere(nodes.comm, a) for a in (roundness < 1, stiff))
        stacks = _stacks(nodes, _links(integrator, nodes, block)) if has_stacks else []
        flat = nodes.comm.allreduce(int((total < 0.5 * cells).sum()))
        are_many = has_stiff or flat > 0.01 * nodes.index_map.size_global
        return cls(total / cells, stacks, np.flatnonzero(stiff) if has_stiff else None, are_many)


def _anywhere(comm: MPI.Comm, mask: Array) -> bool:
    return bool(comm.allreduce(bool(mask.any()), MPI.LOR))


def _summed(nodes: FaceNodes, where: Array, values: Array | None = None) -> Array:
    """On each of the rank's nodes, the sum over all ranks of the values there, or their count."""
    own = np.bincount(where, values, nodes.count).astype(float)
    return nodes.share(np.pad(nodes.add_up(own), (0, len(own) - nodes.owned)))


def _links(integrator: Integrator, nodes: FaceNodes, block: int) -> Array:
    """The nodes (cells, ·) through which each cell joins a stack, or −1. Its neighbours must agree.

    They are its two largest faces, if it is flat over them; or all that run along a needle.
    """
    faces, of_cell, comm = integrator.faces, integrator.faces.of_cell, nodes.comm
    area = np.linalg.norm(faces.area_vectors(faces.facets.values), axis=1)
    area = np.bincount(faces.facets.row_of_value, area, faces.count)
    by_area = np.lexsort((-area[of_cell.values], of_cell.row_of_value))
    side = np.arange(comm.allreduce(int(of_cell.counts.max(initial=2)), MPI.MAX))
    exists, length = side < of_cell.counts[:, None], faces.pieces.diameter[:, None]
    largest = of_cell.values[by_area[of_cell.offsets[:-1, None] + side * exists]]
    prism = integrator.volume * np.where(of_cell.counts == nodes.dim + 1, nodes.dim, 1)
    flat = (area[largest] * length > _STRETCHED[nodes.dim] * prism[:, None]) & (side < 2)
    table = nodes.of_face[largest]

    def agreed(wanted: Array) -> Array:
        return np.where(wanted & (_summed(nodes, table[wanted])[table] == 2), table, -1)

    along = (length**2 > _NEEDLE * area[largest[:, :1]]) & (faces.diameter[largest] > length / 3)
    along &= exists & (nodes.dim == 3)
    # The factors of a layer of needles take some tens of blocks for each face.
    needed = comm.allreduce(int(along.sum())) * 30 * 8 * block**2
    if not 0 < needed < available_memory(comm):
        return agreed(flat)
    links = agreed(flat | along)
    cells = np.flatnonzero(links.max(axis=1) >= 0)
    along[cells[count_globally(comm, _names(nodes, links[cells])) > _MOST_NEEDLES]] = False
    return agreed(flat | along)


def _names(nodes: FaceNodes, links: Array) -> Array:
    """For cells that have links, the name of their stack: the least key of a link in it."""
    (cell, _), link, last = np.nonzero(links >= 0), links[links >= 0], links.max(axis=1)
    part = label_parts(nodes.count, np.column_stack([link, last[cell]]))[last]
    # The key's high bits are as if random, which spreads the stacks over the ranks.
    keys = ((nodes.numbers * 2654435761 >> 13) % 2**16 << 32) + nodes.numbers
    least, found = np.full(nodes.count, 2**48), keys[link]
    while _anywhere(nodes.comm, found < least[part[cell]]):
        np.minimum.at(least, part[cell], found)
        own = least[part[cell]]
        found = _summed(nodes, link, own)[link].astype(np.int64) - own  # the other cell's
    return least[part]


def _stacks(nodes: FaceNodes, links: Array) -> list[Stacks]:
    comm, cells = nodes.comm, np.flatnonzero(links.max(axis=1) >= 0)
    links, members = links[cells], nodes.of_cell.take(cells)
    names = _names(nodes, links)
    # One row for each cell: its stack, and its nodes, with the first one as padding.
    side = np.arange(links.shape[1])
    table = members.values[members.offsets[:-1, None] + side * (side < members.counts[:, None])]
    ends = np.cumsum(comm.allgather(nodes.owned))  # a stack goes to the owner of its least link
    post = Post(comm, np.searchsorted(ends, names % 2**32, side="right"))
    rows = post.send(np.column_stack([names, nodes.numbers[table]]))

    names, stack, length = np.unique(rows[:, 0], return_inverse=True, return_counts=True)
    long = length[stack] >= _SHORTEST
    stack, node = np.divmod(np.unique(stack[long, None] << 32 | rows[long, 1:]), 2**32)
    return [Stacks(node[mask], stack[mask]) for mask in _colours(nodes, node, stack, names)]


def _colours(nodes: FaceNodes, node: Array, stack: Array, names: Array) -> list[Array]:
    """Masks of `node`, each for stacks that share none. Of two, the greater name chooses first.

    A node has two cells, and so at most two stacks.
    """
    index_map, local = index_map_for(nodes.comm, nodes.owned, node)
    count = nodes.owned + index_map.num_ghosts

    def other(of_stacks: Array) -> Array:
        """At each node, the value of the stack that shares it, or 0."""
        sums = add_up(index_map, np.bincount(local, of_stacks[stack], count).astype(float))
        return share(index_map, np.pad(sums, (0, count - len(sums))))[local] - of_stacks[stack]

    def without(mask: Array) -> Array:
        return np.bincount(stack[mask], minlength=len(names)) == 0

    left, masks = np.isin(np.arange(len(names)), stack), []
    while _anywhere(nodes.comm, left):
        free, chosen = left.copy(), np.zeros(len(names), dtype=bool)
        while _anywhere(nodes.comm, free):
            chosen |= free & without(other(free * (names + 1)) > names[stack])
            free &= ~chosen & without(other(1.0 * chosen) > 0)
        masks.append(chosen[stack])
        left &= ~chosen
    return masks

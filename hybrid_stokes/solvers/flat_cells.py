"""Where flat cells couple their faces so strongly that the smoother must solve for them together.

Flat cells that lie on one another form a line. Each line goes whole to one rank, wherever the
mesh's partition has cut it, so the iteration does not depend on that partition.
"""

from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from ..algebra.face_nodes import FaceNodes
from ..algebra.loops import add_rows, chain_order, label_parts
from ..mesh.index_maps import add_up, index_map_for, share
from ..method.operators import BOOST_FROM
from ..method.tensors import Integrator
from ..support.arrays import Array

#: |T| / h_T^d of a simplex that is stretched about 4 to 1.
_ROUND = {2: 0.1, 3: 0.012}
#: A cell joins a line through a face if its diameter is this many times its height over that face.
_STRETCHED = {2: 3, 3: 5}
#: The ordinary smoother copes with lines of fewer cells.
_SHORTEST = 5


@dataclass(frozen=True)
class Lines:
    """A rank's lines of one colour. No two lines of a colour share a node, on any rank."""

    nodes: Array  # global numbers, in an order along each line that gives its factors no fill
    line: Array  # of each of these


@dataclass(frozen=True)
class FlatCells:
    roundness: Array  # (owned nodes,) 1 between ordinary cells, and near 0 between flat ones
    lines: list[Lines]  # for each colour
    stiff: Array | None  # the owned nodes of cells whose weights are raised, if any rank has some
    are_many: bool  # whether they are more than the stray slivers of an ordinary mesh

    @classmethod
    def of(cls, integrator: Integrator, nodes: FaceNodes) -> Self:
        """Collective."""
        faces, d = integrator.faces, nodes.dim
        roundness = np.minimum(1, integrator.volume / faces.pieces.diameter**d / _ROUND[d])
        of_cells = [roundness, integrator.flatness > BOOST_FROM, np.ones(len(roundness))]
        sums = np.zeros((nodes.count, 3))
        add_rows(sums, nodes.of_cell.values, np.column_stack(of_cells)[nodes.of_cell.row_of_value])
        total, stiff, cells = nodes.add_up(sums).T
        has_lines, has_stiff = (_anywhere(nodes.comm, a) for a in (roundness < 1, stiff))
        lines = _lines(nodes, _links(integrator, nodes)) if has_lines else []
        flat = nodes.comm.allreduce(int((total < 0.5 * cells).sum()))
        are_many = has_stiff or flat > 0.01 * nodes.index_map.size_global
        return cls(total / cells, lines, np.flatnonzero(stiff) if has_stiff else None, are_many)


def _anywhere(comm: MPI.Comm, mask: Array) -> bool:
    return bool(comm.allreduce(bool(mask.any()), MPI.LOR))


def _summed(nodes: FaceNodes, where: Array, values: Array | None = None) -> Array:
    """On each of the rank's nodes, the sum over all ranks of the values there, or their count."""
    own = np.bincount(where, values, nodes.count).astype(float)
    return nodes.share(np.pad(nodes.add_up(own), (0, len(own) - nodes.owned)))


def _links(integrator: Integrator, nodes: FaceNodes) -> Array:
    """The two nodes (cells, 2) through which each cell joins a line, or −1.

    They are its two largest faces, if it is flat over them and its neighbour agrees.
    """
    faces, of_cell = integrator.faces, integrator.faces.of_cell
    area = np.linalg.norm(faces.area_vectors(faces.facets.values), axis=1)
    area = np.bincount(faces.facets.row_of_value, area, faces.count)
    by_area = np.lexsort((-area[of_cell.values], of_cell.row_of_value))
    largest = of_cell.values[by_area[of_cell.offsets[:-1, None] + np.arange(2)]]
    prism = integrator.volume * np.where(of_cell.counts == nodes.dim + 1, nodes.dim, 1)
    flat = area[largest] * (faces.pieces.diameter / prism)[:, None] > _STRETCHED[nodes.dim]
    links = nodes.of_face[largest]
    return np.where(flat & (_summed(nodes, links[flat])[links] == 2), links, -1)


def _names(nodes: FaceNodes, links: Array) -> Array:
    """For cells that have links, the name of their line: the least key of a link in it."""
    joined = links >= 0
    part = label_parts(nodes.count, links[joined.all(axis=1)])[links.max(axis=1)]
    # The key's high bits are as if random, which spreads the lines over the ranks.
    keys = ((nodes.numbers * 2654435761 >> 13) % 2**16 << 32) + nodes.numbers
    cell, link = np.nonzero(joined)[0], links[joined]
    least, found = np.full(nodes.count, 2**48), keys[link]
    while _anywhere(nodes.comm, found < least[part[cell]]):
        np.minimum.at(least, part[cell], found)
        own = least[part[cell]]
        found = _summed(nodes, link, own)[link].astype(np.int64) - own  # the other cell's
    return least[part]


def _lines(nodes: FaceNodes, links: Array) -> list[Lines]:
    comm, cells = nodes.comm, np.flatnonzero(links.max(axis=1) >= 0)
    links, members = links[cells], nodes.of_cell.take(cells)
    names, numbers = _names(nodes, links), np.append(nodes.numbers, -1)
    # One row for each cell: its line, its links, and its nodes, with the first one as padding.
    side = np.arange(comm.allreduce(int(members.counts.max(initial=1)), MPI.MAX))
    table = members.values[members.offsets[:-1, None] + side * (side < members.counts[:, None])]
    rows = np.column_stack([names, numbers[links], numbers[table]])
    rows = _sent(comm, rows, np.cumsum(comm.allgather(nodes.owned)), names % 2**32)

    rows = rows[chain_order(rows[:, 1:3])]
    names, line, length = np.unique(rows[:, 0], return_inverse=True, return_counts=True)
    long = length[line] >= _SHORTEST
    line, node = line[long].repeat(len(side)), rows[long, 3:].ravel()
    # A node that is eliminated with the last of its cells leaves only that cell's other nodes.
    last = np.unique((line << 32 | node)[::-1], return_index=True)[1]
    kept = np.sort(len(node) - 1 - last)
    line, node = line[kept], node[kept]
    return [Lines(node[mask], line[mask]) for mask in _colours(nodes, node, line, names)]


def _sent(comm: MPI.Comm, rows: Array, ends: Array, node: Array) -> Array:
    """Each row, on the rank that owns its node."""
    rank = np.searchsorted(ends, node, side="right")
    parts = np.split(rows[np.argsort(rank)], np.bincount(rank, minlength=comm.size).cumsum()[:-1])
    return np.concatenate(comm.alltoall(parts))


def _colours(nodes: FaceNodes, node: Array, line: Array, names: Array) -> list[Array]:
    """Masks of `node`, each for lines that share none. Of two lines the greater name chooses first.

    A node has two cells, and so at most two lines.
    """
    index_map, local = index_map_for(nodes.comm, nodes.owned, node)
    count = nodes.owned + index_map.num_ghosts

    def other(of_lines: Array) -> Array:
        """At each node, the value of the line that shares it, or 0."""
        sums = add_up(index_map, np.bincount(local, of_lines[line], count).astype(float))
        return share(index_map, np.pad(sums, (0, count - len(sums))))[local] - of_lines[line]

    def without(mask: Array) -> Array:
        return np.bincount(line[mask], minlength=len(names)) == 0

    left, masks = np.isin(np.arange(len(names)), line), []
    while _anywhere(nodes.comm, left):
        free, chosen = left.copy(), np.zeros(len(names), dtype=bool)
        while _anywhere(nodes.comm, free):
            chosen |= free & without(other(free * (names + 1)) > names[line])
            free &= ~chosen & without(other(1.0 * chosen) > 0)
        masks.append(chosen[line])
        left &= ~chosen
    return masks

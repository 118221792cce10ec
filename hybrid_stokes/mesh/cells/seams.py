"""Boundary faces that lie on one another: hanging nodes to insert, and hidden walls to report."""

from dataclasses import replace
from itertools import product

import dolfinx
import numpy as np

from ...support.arrays import Array, Ragged, ranges
from ...support.boxes import points_in_boxes
from ...support.parallel import Post
from ..from_dolfinx import own_corners
from ..to_dolfinx import exterior_facets, facet_corners
from .data import MeshData
from .outward_faces import area_vectors, dot
from .point_set_keys import find, row_keys, scramble, table_keys
from .shapes import EPS, following, polygon_kinds


def insert_hanging_nodes(data: MeshData) -> MeshData:
    """Split each edge that other polygons cover from end to end with several edges of theirs."""
    corners, cell = data.cells.values, data.cells.row_of_value
    ends = np.column_stack([corners, corners[following(data.cells)]])
    keys = table_keys(ends)
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    free = first[(uses == 1) & ~np.isin(keys[first], row_keys(data.one_sided_faces))]
    if len(free) == 0:
        return data
    edge, node = _nodes_on(data.points, ends[free])
    if len(edge) == 0:
        return data
    edge = free[edge]
    starts, stops = np.diff(edge, prepend=-1) != 0, np.diff(edge, append=-1) != 0
    covered = np.ones(len(corners), dtype=bool)
    before = np.where(starts, ends[edge, 0], np.roll(node, 1))
    after = np.where(stops, ends[edge, 1], np.roll(node, -1))
    for neighbour in (before, after):
        match = find(table_keys(np.column_stack([node, neighbour])), keys[free])
        covered[edge[(match < 0) | (cell[free[match]] == cell[edge])]] = False
    inserted = covered[edge]
    edge, node = edge[inserted], node[inserted]
    if len(edge) == 0:
        return data
    counts = data.cells.counts + np.bincount(cell[edge], minlength=len(data.cells))
    note = f"Hanging nodes that the larger cell did not list were added to it: {len(node)} in all."
    # A group that holds a split edge holds its parts instead.
    parts = np.vstack([np.column_stack([node, end[inserted]]) for end in (before, after)])
    whole = np.tile(keys[edge], 2)
    return replace(
        data,
        groups=tuple(replace(g, faces=_split(g.faces, whole, parts)) for g in data.groups),
        cells=Ragged.from_counts(np.insert(corners, edge + 1, node), counts),
        kinds=polygon_kinds(counts),
        notes=(*data.notes, note),
    )


def _split(edges: Ragged, whole: Array, parts: Array) -> Ragged:
    """The edges, with parts[i] in place of the one whose key is whole[i]."""
    keys = row_keys(edges)
    new = np.unique(np.sort(parts[np.isin(whole, keys)], axis=1), axis=0)
    return Ragged.join([edges.take(np.flatnonzero(~np.isin(keys, whole))), Ragged.from_table(new)])


def _nodes_on(points: Array, ends: Array) -> tuple[Array, Array]:
    """Pairs of an edge and another edge's end inside it, in order along each edge."""
    nodes, x = np.unique(ends), points[ends]
    along = x[:, 1] - x[:, 0]
    length = np.sqrt(dot(along, along))
    tolerance = 1e-6 * length + 16 * EPS * np.abs(x).max(axis=(1, 2))
    edge, near = _points_near(x, tolerance, points[nodes])
    node = nodes[near]
    offset = points[node] - x[edge, 0]
    t = dot(offset, along[edge]) / dot(along, along)[edge]
    gap = np.abs(dot(offset, along[edge, ::-1] * [1, -1])) / length[edge]
    inside = np.flatnonzero((t > 0) & (t < 1) & (gap <= tolerance[edge]))
    inside = inside[np.lexsort((t[inside], edge[inside]))]
    return edge[inside], node[inside]


def hidden_walls(mesh: dolfinx.mesh.Mesh) -> tuple[str, ...]:
    """A warning, if the centre of an exterior facet lies on another that faces it. Collective."""
    dim = mesh.topology.dim
    _, piece, local = exterior_facets(mesh)
    cell = mesh.geometry.x[own_corners(mesh)[piece], :dim]
    x = np.take_along_axis(cell, facet_corners(mesh)[local][:, :, None], axis=1)
    normal = area_vectors(x[:, :3] - x[:, :1])
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    depth = dot(normal, (x[:, :1] - cell).mean(axis=1))
    normal *= np.sign(depth)[:, None]
    tolerance = 1e-5 * np.abs(depth) + 16 * EPS * np.abs(x).max(axis=(1, 2))

    # Each centre goes to the ranks whose facets' bounding box holds it.
    own, margin = x.mean(axis=1), tolerance.max(initial=0)
    box = x.min(axis=(0, 1), initial=np.inf) - margin, x.max(axis=(0, 1), initial=-np.inf) + margin
    sent, rank = points_in_boxes(own, *np.array(mesh.comm.allgather(box)).swapaxes(0, 1))
    post = Post(mesh.comm, rank)
    centres, normals = post.send(own[sent]), post.send(normal[sent])

    facet, other = _points_near(x, tolerance, centres)
    offset = centres[other] - x[facet, 0]
    facing = dot(normal[facet], normals[other]) < -0.99
    facing &= np.abs(dot(offset, normal[facet])) <= tolerance[facet]
    facet, other, offset = facet[facing], other[facing], offset[facing]
    edges = x[facet, 1:dim] - x[facet, :1]
    t = (offset[:, None] @ np.linalg.pinv(edges))[:, 0]
    reach = t.max(axis=1) if x.shape[1] == 4 else t.sum(axis=1)
    is_hit = np.zeros(len(centres), dtype=bool)
    is_hit[other[(t.min(axis=1) > -1e-9) & (reach < 1 + 1e-9)]] = True
    hits = sorted(own[np.unique(sent[post.answer(is_hit)])].tolist())
    if not (count := mesh.comm.allreduce(len(hits))):
        return ()
    place = ", ".join(f"{value:.6g}" for value in min(mesh.comm.allreduce(hits[:1])))
    return (
        f"Warning: boundary faces lie on one another without being merged ({count} facets, "
        f"one at ({place})), and act as a hidden wall. Unless a wall is meant, give both sides "
        "the same faces: merge duplicate points, and list each hanging node in the larger cell.",
    )


def _points_near(x: Array, margin: Array, points: Array) -> tuple[Array, Array]:
    """Pairs (i, j) that include every point j within `margin` of the box round x[i] (n, d).

    Boxes of like size share a grid, in which each meets at most 2^d squares.
    """
    origin = points.min(axis=0, initial=np.inf)
    low, high = x.min(axis=1) - margin[:, None] - origin, x.max(axis=1) + margin[:, None] - origin
    sizes = 2 ** np.ceil(np.log2(np.max(high - low, axis=1)))
    dim = points.shape[1]
    weights = scramble(np.arange(dim))
    shifts = np.array(list(product((0, 1), repeat=dim)))
    boxes, found = [np.zeros(0, dtype=np.int64)], [np.zeros(0, dtype=np.int64)]
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        keys = ((points - origin) // size).astype(np.int64) @ weights
        order = np.argsort(keys)
        wanted = (((low[rows, None] // size).astype(np.int64) + shifts) @ weights).ravel()
        start, stop = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
        box = np.repeat(np.repeat(rows, len(shifts)), stop - start)
        point = order[ranges(start, stop - start)]
        at = points[point] - origin
        inside = np.all((low[box] <= at) & (at <= high[box]), axis=1)
        boxes.append(box[inside])
        found.append(point[inside])
    return np.concatenate(boxes), np.concatenate(found)

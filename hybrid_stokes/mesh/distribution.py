"""A rank's share of a mesh, and how rank 0 deals the shares out."""

from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array, Ragged
from .cells.data import MeshData
from .cells.shapes import SIMPLEX, all_boxes


@dataclass(frozen=True)
class Share:
    """Whole cells, on points with d coordinates. All ranks list the same names and notes."""

    data: MeshData
    labels: Array  # (points,) any int64 that names the point on every rank that has it


def shape_of(comm: MPI.Comm, data: MeshData) -> str:
    """What all the cells of all ranks are: "simplex", "box" or "polytope". Collective."""
    if comm.allreduce(bool(np.all(data.kinds == SIMPLEX[data.points.shape[1]])), MPI.LAND):
        return "simplex"
    return "box" if comm.allreduce(all_boxes(data), MPI.LAND) else "polytope"


def select(data: MeshData, cells: Array) -> Share:
    """These cells, with only the points that they use. Labels are rows of `data.points`."""
    corners = data.cells.take(cells)
    used = np.flatnonzero(np.bincount(corners.values))
    new = np.full(len(data.points), -1)
    new[used] = np.arange(len(used))
    faces = cell_faces = None
    if data.faces is not None and data.cell_faces is not None:
        rows = data.cell_faces.take(cells)
        faces = renumbered(data.faces.take(rows.values), new)
        cell_faces = Ragged(np.arange(len(faces)), rows.offsets)
    part = replace(
        data,
        points=data.points[used],
        cells=Ragged(new[corners.values], corners.offsets),
        kinds=data.kinds[cells],
        numbers=data.numbers[cells],
        faces=faces,
        cell_faces=cell_faces,
        groups=tuple(replace(g, faces=renumbered(g.faces, new)) for g in data.groups),
        regions=data.regions_of(cells),
        curved=tuple(faces.renumbered(new) for faces in data.curved),
    )
    return Share(part, used)


def renumbered(rows: Ragged, new: Array) -> Ragged:
    """The rows in new numbers, without those that have a point whose new number is -1."""
    values = new[rows.values]
    lost = np.bincount(rows.row_of_value[values < 0], minlength=len(rows))
    return Ragged(values, rows.offsets).take(np.flatnonzero(lost == 0))


def deal(comm: MPI.Comm, data: MeshData | None) -> Share:
    """Give each rank a compact part of rank 0's mesh, of about equal work. Collective."""
    if data is None:
        return comm.scatter(None)
    counts = data.cells.counts
    centres = np.add.reduceat(data.points[data.cells.values], data.cells.offsets[:-1])
    parts = _bisect(np.arange(len(counts)), centres / counts[:, None], counts, comm.size)
    return comm.scatter([select(data, part) for part in parts])


def _bisect(cells: Array, centres: Array, weights: Array, parts: int) -> list[Array]:
    """Recursive coordinate bisection."""
    if parts == 1 or len(cells) == 0:
        return [np.sort(cells)] * parts
    x = centres[cells]
    cells = cells[np.argsort(x[:, np.argmax(x.std(axis=0))], kind="stable")]
    total = np.cumsum(weights[cells])
    low = parts // 2
    split = np.searchsorted(total - weights[cells] / 2, total[-1] * low / parts)
    return [
        *_bisect(cells[:split], centres, weights, low),
        *_bisect(cells[split:], centres, weights, parts - low),
    ]

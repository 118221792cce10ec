"""A rank's share of a mesh, and how the shares are dealt out."""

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
    """Give each rank a compact part of rank 0's mesh, of about equal work. Collective.

    By recursive coordinate bisection, in which each rank that has cells hands half of them on.
    """
    share = None if data is None else Share(data, np.arange(len(data.points)))
    private, first, count = comm.Dup(), 0, comm.size
    while count > 1:
        low = count // 2
        if share is not None:
            kept, given = _halves(share.data, low / count)
            private.send(_part(share, given), first + low)
            share = _part(share, kept)
        elif comm.rank == first + low:
            share = private.recv(source=first)
        first, count = (first, low) if comm.rank < first + low else (first + low, count - low)
    private.Free()
    assert share is not None
    return share if comm.size > 1 else _part(share, np.arange(len(share.data.cells)))


def _part(share: Share, cells: Array) -> Share:
    part = select(share.data, cells)
    return Share(part.data, share.labels[part.labels])


def _halves(data: MeshData, fraction: float) -> tuple[Array, Array]:
    """The cells on each side of a plane, with that fraction of the work on the first."""
    counts = data.cells.counts
    if len(counts) == 0:
        return np.arange(0), np.arange(0)
    x = np.add.reduceat(data.points[data.cells.values], data.cells.offsets[:-1]) / counts[:, None]
    cells = np.argsort(x[:, np.argmax(x.std(axis=0))], kind="stable")
    total = np.cumsum(counts[cells])
    split = np.searchsorted(total - counts[cells] / 2, total[-1] * fraction)
    return np.sort(cells[:split]), np.sort(cells[split:])

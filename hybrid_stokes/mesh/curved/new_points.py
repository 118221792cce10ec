"""Moving the points that refinement has made onto the true walls."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...support.arrays import Array
from ...support.text import point_text
from ..cells.data import MeshData
from ..cells.point_set_keys import find
from ..cells.shapes import CORNERS, FACES, corners_of
from ..distribution import Share
from ..level_set import LevelSet
from .maps import REFERENCE, polynomial
from .surfaces import onto_surfaces

#: The least part of its volume that a cell must keep at each of its corners.
_LEAST_KEPT = 0.01


def onto_walls(
    comm: MPI.Comm, fine: Share, new: Array, surfaces: list[LevelSet]
) -> tuple[Share, int]:
    """Move the points of the mask `new`, and count those that had to stay. Collective."""
    data = fine.data
    points = _onto_true_faces(comm, fine, new)
    if surfaces:
        points = onto_surfaces(comm, fine, points, new, surfaces)
    moving = (points != data.points).any(axis=1)
    stay = np.zeros(len(points), dtype=bool)
    # A point that stays may in turn spoil a cell whose other points move.
    while len(labels := np.concatenate(comm.allgather(fine.labels[_spoilers(data, points)]))):
        stay |= moving & np.isin(fine.labels, labels)
        points[stay] = data.points[stay]
    notes = data.notes
    if count := len(np.unique(np.concatenate(comm.allgather(fine.labels[stay])))):
        lowest = comm.allgather(sorted(points[stay].tolist())[:1])
        notes += (
            f"Warning: refinement left new points off the true wall ({count} in all, one at "
            f"{point_text(min(x for part in lowest for x in part))}), since moving them would "
            "invert or flatten a cell. Start from a mesh with shorter faces along the wall there.",
        )
    return replace(fine, data=replace(data, points=points, notes=notes)), count


def _onto_true_faces(comm: MPI.Comm, fine: Share, new: Array) -> Array:
    """A rank may have a point of the wall without a face of it, so all ranks hear of all."""
    data = fine.data
    labels, places = [fine.labels[:0]], [data.points[:0]]
    for faces in data.curved:
        count = faces.corners.shape[1]
        s = REFERENCE[count][None]
        labels.append(fine.labels[faces.corners[new[faces.corners]]])
        places.append(polynomial(count, faces.degree, faces.nodes, s)[0][new[faces.corners]])
    label, place = (np.concatenate(comm.allgather(np.concatenate(a))) for a in (labels, places))
    # Faces agree on a point only to round-off. Every rank, of however many, takes the lowest.
    order = np.lexsort(place.T)
    label, first = np.unique(label[order], return_index=True)
    points, row = data.points.copy(), find(fine.labels, label)
    points[row >= 0] = place[order[first]][row[row >= 0]]
    return points


def _spoilers(data: MeshData, points: Array) -> Array:
    """The moved corners of the cells that `points` invert or flatten."""
    moved, found = (points != data.points).any(axis=1), [np.zeros(0, dtype=np.int64)]
    for kind, count in CORNERS.items():
        corners = corners_of(data, kind)[1]
        corners = corners[moved[corners].any(axis=1)]
        if len(corners) == 0:
            continue
        loops = FACES.get(kind, [tuple(range(count))])
        edges = {frozenset(pair) for f in loops for pair in zip(f, f[1:] + f[:1], strict=True)}
        stars = [[i, *(j for j in range(count) if {i, j} in edges)] for i in range(count)]
        frames = corners[:, [star for star in stars if len(star) == points.shape[1] + 1]]
        before, after = (
            np.linalg.det(x[frames[..., 1:]] - x[frames[..., :1]]) for x in (data.points, points)
        )
        spoilt = corners[(after * np.sign(before) < _LEAST_KEPT * np.abs(before)).any(axis=1)]
        found.append(spoilt[moved[spoilt]])
    return np.concatenate(found)

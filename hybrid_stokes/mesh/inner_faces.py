"""The groups that are not plain boundaries: those with faces between two cells, or with none."""

from collections.abc import Container, Iterator

from mpi4py import MPI

import numpy as np

from ..support.arrays import Ragged
from ..support.text import listed, point_text
from .cells.data import MeshData
from .cells.group_faces import faces_near_groups
from .cells.point_set_keys import count_globally, row_keys
from .distribution import Share

type Point = tuple[float, ...]
type InnerFaces = dict[str, tuple[int, Point]]


def inner_faces(comm: MPI.Comm, share: Share) -> InnerFaces:
    """For each group that has such faces: how many, and the centre of one. Collective."""
    data = share.data

    def keys_of(faces: Ragged) -> np.ndarray:
        return row_keys(Ragged(share.labels[faces.values], faces.offsets))

    faces = faces_near_groups(data, data.points.shape[1])
    keys, first, cells = np.unique(keys_of(faces), return_index=True, return_counts=True)
    members = [np.flatnonzero(np.isin(keys, keys_of(group.faces))) for group in data.groups]
    listed = np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *members]))
    # A face with one cell here may have its other cell on another rank.
    singles, inner = listed[cells[listed] == 1], cells == 2
    inner[singles] = count_globally(comm, keys[singles]) == 2
    inner &= ~np.isin(keys, keys_of(data.one_sided_faces))

    found = []
    for rows in (rows[inner[rows]] for rows in members):
        loops = faces.take(first[rows])
        centres = np.add.reduceat(data.points[loops.values], loops.offsets[:-1])
        centres /= loops.counts[:, None]
        found.append((int(cells[rows].sum()), centres[np.lexsort(centres.T[::-1])[:1]].tolist()))
    result = {}
    for group, *parts in zip(data.groups, *comm.allgather(found), strict=True):
        if sides := sum(count for count, _ in parts):
            result[group.name] = sides // 2, min(tuple(x) for _, lowest in parts for x in lowest)
    return result


def described(count: int, point: Point) -> str:
    faces, one = ("a face", "at") if count == 1 else (f"{count} faces", "one at")
    return f"{faces} inside the domain ({one} {point_text(point)})"


def off_boundary(data: MeshData, inner: InnerFaces, boundaries: tuple[str, ...]) -> dict[str, str]:
    """For each of the source's groups that is no boundary, the reason."""
    return {
        group.name: "it lies inside the domain" if group.name in inner else "it is empty"
        for group in data.groups
        if group.name not in boundaries
    } | dict(data.left_out)


def open_face_notes(inner: InnerFaces, walls: Container[str] = ()) -> Iterator[str]:
    """Sentences for the report, on the groups whose inner faces are not `walls`."""
    for name, place in inner.items():
        if name not in walls:
            yield (
                f"The group {name!r} has {described(*place)}. Inner faces are not walls unless "
                "their group has a velocity or slip condition: the fluid passes through them."
            )


def group_notes(data: MeshData, inner: InnerFaces, reasons: dict[str, str]) -> Iterator[str]:
    """Sentences for the report, on the groups that have no face, and are no region."""
    told = {*inner, *(region.name for region in data.regions)}
    by_reason: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        if name not in told:
            by_reason.setdefault(reason, []).append(name)
    for reason, (first, *others) in by_reason.items():
        more = listed(others) if 0 < len(others) < 10 else f"{len(others)} more"
        same = f" The same holds for {more}." if others else ""
        yield f"The group {first!r} is no boundary: {reason}.{same}"

"""A mesh's straight cells and its groups of faces, as plain arrays."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..mesh.cells.checks import check_cells
from ..mesh.cells.data import FaceGroup, MeshData
from ..mesh.cells.outward_faces import oriented_keys
from ..mesh.cells.point_set_keys import row_keys
from ..mesh.cells.prepare import check_lists
from ..mesh.distribution import Share
from ..support.arrays import Array, Ragged
from .archive import Arrays


def mesh_arrays(share: Share) -> dict[str, Array]:
    """Points are named by their labels, so the ranks' shares can be joined."""
    data = share.data
    arrays = {"labels": share.labels, "points": data.points}
    arrays |= {"kinds": data.kinds, "numbers": data.numbers}
    lists = {"cells": data.cells} | {f"group{i}": g.faces for i, g in enumerate(data.groups)}
    lists["faces"], arrays["faces_per_cell"] = Ragged.join([]), np.zeros(len(data.cells), int)
    if data.faces is not None and data.cell_faces is not None:
        lists["faces"] = data.faces.take(data.cell_faces.values)
        arrays["faces_per_cell"] = data.cell_faces.counts
    if any(one_sided := [group.one_sided for group in data.groups]):
        arrays["one_sided"] = np.array(one_sided)
    for name, rows in lists.items():
        arrays |= {f"{name}/points": share.labels[rows.values], f"{name}/counts": rows.counts}
    return {f"mesh/{name}": values for name, values in arrays.items()}


def joined_mesh(parts: Iterable[Arrays], groups: Sequence[tuple[str, int | None]]) -> MeshData:
    """From every rank's `mesh_arrays`, and the groups' names and numbers."""
    shares = [{key: part[key] for key in part if key.startswith("mesh/")} for part in parts]

    def whole(name: str) -> Array:
        return np.concatenate([share[f"mesh/{name}"] for share in shares])

    labels, first = np.unique(whole("labels"), return_index=True)

    def lists(name: str) -> Ragged:
        return Ragged.from_counts(
            np.searchsorted(labels, whole(f"{name}/points")), whole(f"{name}/counts")
        )

    def group(i: int) -> FaceGroup:
        faces = lists(f"group{i}")
        one_sided = "mesh/one_sided" in shares[0] and bool(shares[0]["mesh/one_sided"][i])
        keys = oriented_keys(faces) if one_sided else row_keys(faces)
        return FaceGroup(*groups[i], faces.take(np.unique(keys, return_index=True)[1]), one_sided)

    faces = lists("faces")
    cell_faces = Ragged.from_counts(np.arange(len(faces)), whole("faces_per_cell"))
    data = MeshData(
        whole("points")[first],
        lists("cells"),
        whole("kinds"),
        whole("numbers"),
        faces=faces if len(faces) else None,
        cell_faces=cell_faces if len(faces) else None,
        groups=tuple(map(group, range(len(groups)))),
    )
    check_lists(data)
    check_cells(data)
    return data

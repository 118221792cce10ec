"""What the types of OpenFOAM's patches mean here: baffles, couplings, and advice on conditions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Array, Ragged
from ...support.text import listed
from ..cells.data import MeshData
from ..cells.outward_faces import area_vectors, dot
from ..cells.point_set_keys import row_keys
from ..cells.shapes import diameters

_UNLIKE = (
    "It is not joined to its partner, and cannot be: only faces that are equal, or shifted copies, "
    "can. It is a wall unless you give it a condition. If the two touch, mesh them as one block."
)
_MEANINGS = {  # by the start of a patch's type
    "symmetry": "To make it a plane of symmetry, give it slip = true.",
    "wedge": "The wedge is solved in 3D: for an axisymmetric flow without swirl, give it "
    "slip = true.",
    "empty": "The mesh is not one flat layer of cells between such patches, so it is solved in "
    "3D: for a flow that does not vary across it, give it slip = true.",
}


@dataclass(frozen=True)
class Patch:
    name: str
    number: int | None
    type: str
    faces: Array  # rows of the file 'faces'
    partner: str = ""  # of a coupled one
    original: str = ""  # the patch that holds the faces of a non-conformal one


def with_patch_types(mesh: MeshData, patches: list[Patch]) -> MeshData:
    """Each patch is boundary, also where its faces are another's; but cyclic ones are then open."""
    faces = {group.name: group.faces for group in mesh.groups}
    own = [patch for patch in patches if patch.name in faces]
    keys, uses = np.unique(row_keys(Ragged.join([faces[p.name] for p in own])), return_counts=True)
    double = [p for p in own if np.isin(row_keys(faces[p.name]), keys[uses > 1]).any()]
    joined = {patch.name for patch in double if patch.type.startswith("cyclic")}
    notes = list(_type_notes(mesh.points, faces, patches, joined))
    if baffles := [patch.name for patch in double if patch.name not in joined]:
        notes.append(
            f"The mesh has baffles, with fluid on both sides, in {listed(baffles)}. Each side is "
            "a boundary of its own, and a wall unless you give it another condition."
        )
    closed = {patch.name for patch in own} - joined
    groups = tuple(replace(group, one_sided=group.name in closed) for group in mesh.groups)
    return replace(mesh, groups=groups, notes=(*mesh.notes, *notes))


def _type_notes(
    points: Array, faces: dict[str, Ragged], patches: list[Patch], joined: set[str]
) -> Iterator[str]:
    for patch in patches:
        said = f"patch {patch.name!r} has OpenFOAM's type {patch.type!r}"
        if patch.type.startswith("nonConformal") and patch.type != "nonConformalError":
            where = f" Its faces are those of {patch.original!r}." if patch.original else ""
            yield f"Warning: the {said}.{where} {_UNLIKE}"
        elif patch.name not in faces or patch.type in ("patch", "wall"):
            continue
        elif patch.name in joined:
            yield f"The {said}. It has its partner's faces, so the fluid crosses it with no jump."
        elif not patch.type.startswith("cyclic"):
            advice = (text for start, text in _MEANINGS.items() if patch.type.startswith(start))
            meaning = next(advice, "It is an ordinary boundary.")
            yield f"The {said}, which sets no condition here. {meaning}"
        elif _are_translates(points, faces[patch.name], faces.get(patch.partner, Ragged.join([]))):
            yield (
                f"The {said}, which sets no condition here. It is not joined to its partner "
                f'unless you give it periodic = "{patch.partner}".'
            )
        else:
            yield f"Warning: the {said}. {_UNLIKE}"


def _are_translates(points: Array, one: Ragged, other: Ragged) -> bool:
    """Whether one shift takes each face to one that faces it, as a periodic condition needs."""
    from scipy.spatial import KDTree

    def described(faces: Ragged) -> Array:
        found = np.empty((2, len(faces), points.shape[1]))
        for rows, table in faces.tables():
            x = points[table]
            found[:, rows] = x.mean(axis=1), area_vectors(x - x[:, :1])
        return found

    if len(one) != len(other):
        return False
    (x, n), (y, m) = described(one), described(other)
    distance, nearest = KDTree(y - y.mean(axis=0)).query(x - x.mean(axis=0))
    turn = n + m[nearest]
    return bool(
        np.all((distance <= 1e-5 * diameters(points, one)) & (dot(turn, turn) < 1e-8 * dot(n, n)))
    )

"""From the true faces of a rank's cells to the wall over all its facets, ghosts too."""

from dataclasses import replace

import dolfinx
import numpy as np

from ...support.text import point_text
from ..cells.data import MeshData
from ..cells.point_set_keys import find, table_keys
from ..facet_groups import WallFacets, global_numbers, on_any_rank
from .wall import CurvedWall, Patches


def curved_wall(data: MeshData, walls: WallFacets) -> tuple[CurvedWall | None, MeshData]:
    """The wall, if any rank has one, and `data` with only the true faces in it. Collective."""
    comm = walls.mesh.comm
    if not comm.allreduce(len(data.curved)):
        return None, data
    parts, kept, folds = [], [], []
    once = np.diff(walls.facets, prepend=-1) > 0
    for faces in data.curved:
        face = np.where(once, find(walls.keys, table_keys(faces.corners)), -1)
        on, face = np.flatnonzero(face >= 0), face[face >= 0]
        if len(on) == 0:
            continue
        vertices, corners = walls.vertices[on], data.points[faces.corners[face]]
        patches = Patches(walls.facets[on], vertices, corners, faces.degree, faces.nodes[face])
        folded = np.isin(face, face[patches.folded()])
        folds += corners[folded].mean(axis=1).tolist()
        parts.append(patches.take(~folded))
        kept.append(faces.take(np.unique(face[~folded])))
    notes = data.notes
    if places := [x for lowest in comm.allgather(sorted(folds)[:1]) for x in lowest]:
        notes += (
            "Warning: high-order nodes fold some faces of the wall back on themselves (one at "
            f"{point_text(min(places))}), so those faces are taken as flat. Mend the mesh there, "
            "as Gmsh's Mesh.HighOrderOptimize does.",
        )
    wall = CurvedWall(parts + _from_other_ranks(walls.mesh, parts))
    data = replace(data, curved=tuple(kept), notes=notes)
    return wall if comm.allreduce(len(wall.facets)) else None, data


def _from_other_ranks(mesh: dolfinx.mesh.Mesh, own: list[Patches]) -> list[Patches]:
    """The patches of the local facets that lie on none of the rank's own cells. Collective."""
    numbers = global_numbers(mesh)
    missing, taken = np.ones(len(numbers), dtype=bool), []
    for part in own:
        missing[part.facets] = False
    asked, candidates = on_any_rank(mesh, missing), np.flatnonzero(missing).astype(np.int32)
    offered = [part.take(asked[part.facets]) for part in own]
    offered = [replace(part, facets=numbers[part.facets]) for part in offered]
    for part in (part for parts in mesh.comm.allgather(offered) for part in parts):
        wanted = candidates[missing[candidates]]
        rows = find(numbers[wanted], part.facets)
        if (rows >= 0).any():
            taken.append(replace(part.take(rows[rows >= 0]), facets=wanted[rows >= 0]))
            missing[taken[-1].facets] = False
    return taken

"""A mesh of star-shaped polyhedra, by way of OpenFOAM's files."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

import hybrid_stokes as hs

from .geometry import corners_of, faces_of


def by_openfoam(points, cells, groups, comm):
    """A group's faces between two cells become a baffle. Collective."""
    folder = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    if comm.rank == 0:
        for name, rows in _lists(points, cells, groups).items():
            head = f"FoamFile {{format ascii; class faceList; object {name};}}"
            (folder / name).write_text("\n".join([head, str(len(rows)), "(", *rows, ")"]))
    comm.barrier()
    mesh = hs.read_mesh(folder, comm=comm)
    comm.barrier()
    shutil.rmtree(folder, ignore_errors=True)
    return mesh


def _lists(points, cells, groups):
    sides = {}
    for number, cell in enumerate(cells):
        for face in faces_of(cell, 3):
            x = points[face] - points[corners_of(cell)].mean(axis=0)
            is_outward = np.cross(x, np.roll(x, -1, axis=0)).sum(axis=0) @ x.mean(axis=0) > 0
            sides.setdefault(frozenset(face), []).append((face[:: 1 if is_outward else -1], number))
    patches = {
        name: [side for face in faces for side in sides.pop(frozenset(face))]
        for name, faces in groups.items()
    }
    patches["unnamed"] = [both[0] for both in sides.values() if len(both) == 1]
    inner = [both for both in sides.values() if len(both) == 2]
    listed, entries = [both[0] for both in inner], []
    for name, own in patches.items():
        entries.append(f"{name} {{type wall; nFaces {len(own)}; startFace {len(listed)};}}")
        listed += own
    return {
        "points": [f"({x} {y} {z})" for x, y, z in points],
        "faces": [f"{len(face)}({' '.join(map(str, face))})" for face, _ in listed],
        "owner": [str(cell) for _, cell in listed],
        "neighbour": [str(both[1][1]) for both in inner],
        "boundary": entries,
    }

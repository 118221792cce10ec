"""What the tests of the mesh readers share."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from hybrid_stokes.mesh.cells.data import Kind
from hybrid_stokes.mesh.distribution import select
from hybrid_stokes.mesh.formats import read
from hybrid_stokes.support.errors import InputError

DATA = Path(__file__).parent / "data"
SHARED = Path(__file__).parents[2] / "shared" / "meshes"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the outside meshes are absent")

# Faces of each solid in VTK's order of corners, all turning the same way.
LOOPS = {
    Kind.TETRAHEDRON: ["013", "123", "203", "021"],
    Kind.PYRAMID: ["0321", "014", "124", "234", "304"],
    Kind.PRISM: ["012", "354", "0341", "1452", "2530"],
    Kind.HEXAHEDRON: ["0473", "1265", "0154", "3762", "0321", "4567"],
}


def rows(ragged):
    return np.split(ragged.values, ragged.offsets[1:-1]) if len(ragged) else []


def vector_area(x):
    x = np.pad(x, [(0, 0), (0, 3 - x.shape[1])])
    return np.cross(x, np.roll(x, -1, axis=0)).sum(axis=0) / 2


def face_size(x):
    return np.linalg.norm(x[1] - x[0] if len(x) == 2 else vector_area(x))


def size(mesh):
    """The total area or volume, which is right only if the corners are in the right order."""
    total = 0
    for cell, (kind, corners) in enumerate(zip(mesh.kinds, rows(mesh.cells), strict=True)):
        x = mesh.points[corners]
        if kind == Kind.POLYHEDRON:  # convex ones, as cones on their faces
            faces = mesh.faces.take(mesh.cell_faces.take(np.array([cell])).values)
            loops = [mesh.points[face] - x.mean(axis=0) for face in rows(faces)]
            cones = sum(abs(vector_area(loop) @ loop[0]) / 3 for loop in loops)
            assert cones == pytest.approx(ConvexHull(x).volume, rel=1e-6)
            total += cones
        elif kind in LOOPS:
            loops = [x[[int(corner) for corner in loop]] for loop in LOOPS[kind]]
            total += abs(sum(vector_area(loop) @ loop[0] for loop in loops)) / 3
        else:
            total += face_size(x)
    return total


def group_sizes(mesh):
    return {g.name: sum(face_size(mesh.points[f]) for f in rows(g.faces)) for g in mesh.groups}


def region_sizes(mesh):
    return {region.name: size(select(mesh, region.cells).data) for region in mesh.regions}


def essence(mesh):
    """All that the solver sees of a mesh, in a form that compares."""
    groups = [(g.name, g.number, mesh.points[g.faces.values].tolist()) for g in mesh.groups]
    return mesh.points[mesh.cells.values].tolist(), mesh.kinds.tolist(), groups


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def refusal(path):
    with pytest.raises(InputError) as caught:
        read(path)
    return str(caught.value)


def damage(raw, rng):
    at, length = rng.integers(len(raw)), rng.integers(1, 40)
    match rng.integers(5):
        case 0:
            return raw[:at] + rng.bytes(1) + raw[at + 1 :]
        case 1:
            return raw[:at] + rng.bytes(length) + raw[at + length :]
        case 2:
            return raw[:at] + raw[at + length :]
        case 3:
            return raw[:at] + raw[at : at + length] + raw[at:]
    numbers = list(re.finditer(rb"\d+", raw))
    number = numbers[rng.integers(len(numbers))]
    odd = ["0", "1", "2", "3", "7", "42", "-1", "-9", "", "0.5", "nan", "1e308", "1e999"]
    odd += [str(n) for n in (2**31, 10**12, 2**63 - 1, -(2**63), 10**30)]
    return raw[: number.start()] + rng.choice(odd).encode() + raw[number.end() :]


def check_damage(path, trials, target=None, seed=0, marks_end=True):
    """Damage to `target` gives a sound record or a refusal; a cut never gives another mesh.

    The second holds only for a format that `marks_end`.
    """
    target, rng = target or path, np.random.default_rng(seed)
    raw, whole = target.read_bytes(), essence(read(path))
    for trial in range(trials):
        cut = trial % 4 == 0
        target.write_bytes(raw[: rng.integers(len(raw))] if cut else damage(raw, rng))
        try:
            mesh = read(path)
        except InputError:
            continue
        assert not (cut and marks_end) or essence(mesh) == whole
        assert len(mesh.cells) == len(mesh.kinds) == len(mesh.numbers) > 0
        assert np.isfinite(mesh.points).all()
        for part in [mesh.cells, mesh.faces or mesh.cells, *(g.faces for g in mesh.groups)]:
            assert 0 <= part.values.min() <= part.values.max() < len(mesh.points)
    target.write_bytes(raw)

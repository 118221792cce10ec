"""Meshes with round walls, as (points, cells, groups) for `Mesh.from_arrays`."""

from itertools import pairwise, permutations, product

import numpy as np
from meshes import Lattice, unit_box

import hybrid_stokes as hs


def mesh_of(points, cells, groups):
    return hs.Mesh.from_arrays(points, cells, boundaries=groups)


def box(kind, dim, n):
    return mesh_of(*unit_box(kind, dim, n))


def ball(radius, centre=0.0):
    """The level set of a circle or a sphere."""
    return lambda x: ((x - centre) ** 2).sum(axis=0) - radius**2


def tube(radius):
    """The level set of a cylinder along x."""
    return lambda x: x[1] ** 2 + x[2] ** 2 - radius**2


def _cube_surface(dim, n):
    """The points of [−1, 1]^dim's surface, and for each side its simplices, all cut alike."""
    number, sides = Lattice(), {}
    steps = permutations(np.eye(dim - 1, dtype=int))
    paths = [np.cumsum([[0] * (dim - 1), *step], axis=0) for step in steps]
    names = ["left", "right", "bottom", "top", "back", "front"]
    for name, (axis, end) in zip(names, product(range(dim), (0, n)), strict=False):
        faces = (
            np.add(origin, path) for origin in product(range(n), repeat=dim - 1) for path in paths
        )
        sides[name] = np.sort([number(np.insert(face, axis, end, axis=1)) for face in faces])
    return 2 * number.points(n) - 1, sides


def _between(low, high):
    """The simplices between two layers of faces, whose corners are in one order throughout."""
    d, both = low.shape[1], np.hstack([low, high])
    return np.vstack([both[:, [*range(i + 1), *range(d + i, 2 * d)]] for i in range(d)])


def _round_a_ball(outer, sides, radius, rings):
    distance, count = np.linalg.norm(outer, axis=1, keepdims=True), len(outer)
    points = np.vstack([outer * (radius / distance) ** t for t in np.linspace(0, 1, rings + 1)])
    faces = np.vstack(list(sides.values()))
    cells = np.vstack([_between(faces + i * count, faces + (i + 1) * count) for i in range(rings)])
    return points, cells, {**sides, "ball": faces + rings * count}


def cell_with_a_ball(dim, n, rings, radius):
    """The square or cube [−1/2, 1/2]^dim, with n faces along each edge, round a ball."""
    x, sides = _cube_surface(dim, n)
    return _round_a_ball(np.tan(np.pi / 4 * x).round(14) / 2, sides, radius, rings)


def _onto_disc(y):
    """From the square [−1, 1]² to the unit disc."""
    return y * np.sqrt(1 - y[:, ::-1] ** 2 / 2)


def _extruded(points, section, places):
    """Carry the triangles along x: the new points, the cells, and the last triangles."""
    used, local = np.unique(section, return_inverse=True)
    layers = [section, *(len(points) + i * len(used) + local for i in range(len(places)))]
    new = [np.insert(points[used, 1:], 0, x, axis=1) for x in places]
    cells = np.vstack([_between(a, b) for a, b in pairwise(layers)])
    return np.vstack([points, *new]), cells, layers[-1]


def _on_tube(points, cells, radius):
    faces = cells[:, [0, 1, 2, 0, 1, 3, 0, 2, 3, 1, 2, 3]].reshape(-1, 3)
    faces, counts = np.unique(np.sort(faces), axis=0, return_counts=True)
    on = np.abs(np.hypot(*points[:, 1:].T) - radius) < 1e-12
    return faces[(counts == 1) & on[faces].all(axis=1) & (np.ptp(points[faces, 0], axis=1) > 0)]


def pipe(n, layers):
    """Of radius 1 and length 1 along x, with 4 n sides and the groups left, right and tube."""
    y = np.array(list(product(np.linspace(-1, 1, n + 1), repeat=2)))
    points, at = np.insert(_onto_disc(y), 0, 0, axis=1), np.arange(len(y)).reshape(n + 1, -1)
    # The diagonals are mirrored, so that no triangle has all its corners on the wall.
    quarters = [at[::i, ::j][: n // 2 + 1, : n // 2 + 1] for i, j in product((1, -1), repeat=2)]
    left = np.sort(
        [
            [q[i, j], q[i + a, j + 1 - a], q[i + 1, j + 1]]
            for q, i, j, a in product(quarters, range(n // 2), range(n // 2), (0, 1))
        ]
    )
    points, cells, right = _extruded(points, left, np.linspace(0, 1, layers + 1)[1:])
    return points, cells, {"left": left, "right": right, "tube": _on_tube(points, cells, 1)}


def ball_in_a_tube(n, rings):
    """A unit ball on the axis of a closed tube of radius 2 and length 12."""
    x, sides = _cube_surface(3, n)
    outer = np.column_stack([1.6 * x[:, 0], 2 * _onto_disc(x[:, 1:])])
    points, cells, groups = _round_a_ball(outer, sides, 1, rings)
    for sign, end in ((-1, "left"), (1, "right")):
        points, more, _ = _extruded(points, sides[end], sign * np.array([2.6, 4, 6]))
        cells = np.vstack([cells, more])
    return points, cells, {"ball": groups["ball"], "tube": _on_tube(points, cells, 2)}

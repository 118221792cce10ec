"""Seeded meshes of the unit square and cube, as (points, cells) for `Mesh.from_arrays`."""

from itertools import pairwise, permutations, product

import numpy as np

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = [(*corner, z) for z in (0, 1) for corner in SQUARE]
FACES = {  # by the number of corners, in VTK's order
    4: [(0, 1, 2), (0, 1, 3), (1, 2, 3), (0, 2, 3)],
    5: [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


class Lattice(dict):
    """Numbers the points of an integer lattice as they are first used."""

    def __call__(self, corners):
        return [self.setdefault(tuple(corner), len(self)) for corner in np.array(corners).tolist()]

    def points(self, width):
        return np.array(list(self)) / width


def origins(dim, n):
    return np.array(list(product(range(n), repeat=dim)))


def grid(dim, n):
    """n^d equal squares or cubes."""
    number = Lattice()
    cells = [number(origin + (SQUARE if dim == 2 else CUBE)) for origin in origins(dim, n)]
    return number.points(n), np.array(cells)


def boxes(dim, n, seed=0):
    """n^d rectangles or boxes, graded at random along each axis."""
    points, cells = grid(dim, n)
    steps = np.random.default_rng(seed).uniform(0.5, 1.5, (dim, n)).cumsum(axis=1)
    ticks = np.column_stack([np.zeros(dim), steps / steps[:, -1:]])
    return ticks[np.arange(dim), np.rint(points * n).astype(int)], cells


def perturbed(points, size, seed):
    """Each coordinate moved by up to `size`, unless it holds the point on the boundary."""
    shift = np.random.default_rng(seed).uniform(-size, size, points.shape)
    return points + shift * (points > 0) * (points < 1)


def simplices(dim, n, seed=0):
    """d! n^d simplices, with the vertices moved at random."""
    number = Lattice()
    paths = [
        np.cumsum([[0] * dim, *steps], axis=0) for steps in permutations(np.eye(dim, dtype=int))
    ]
    cells = [number(origin + path) for origin in origins(dim, n) for path in paths]
    return perturbed(number.points(n), 0.15 / n, seed), np.array(cells)


def warped_hexahedra(n):
    """n³ hexahedra whose inner faces are not flat; n ≥ 2."""
    points, cells = grid(3, n)
    return perturbed(points, 0.15 / n, 0), cells


def prisms(n):
    """2 n³ prisms, over perturbed triangles."""
    points, triangles = simplices(2, n)
    layers = [np.hstack([triangles, triangles + len(points)]) + k * len(points) for k in range(n)]
    return _stacked(points, n), np.vstack(layers)


def extruded(points, polygons, layers):
    """Polyhedra over the polygons of a mesh of the unit square."""
    cells = []
    for k, polygon in product(range(layers), polygons):
        low, high = ([v + layer * len(points) for v in polygon] for layer in (k, k + 1))
        sides = [[low[i - 1], low[i], high[i], high[i - 1]] for i in range(len(low))]
        cells.append([low, high, *sides])
    return _stacked(points, layers), cells


def _stacked(points, layers):
    heights = np.linspace(0, 1, layers + 1)
    return np.column_stack([np.tile(points, (layers + 1, 1)), heights.repeat(len(points))])


def mixed(dim, n):
    """Triangles and quadrilaterals; or hexahedra, prisms, pyramids and tetrahedra. n ≥ 2."""
    number, cells = Lattice(), []
    for origin in origins(dim, n):
        c = np.array(number(2 * (origin + (SQUARE if dim == 2 else CUBE))))
        if sum(origin[:2]) % 2:
            halves = [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]
            cells += [c[half[: 3 * (dim - 1)]].tolist() for half in halves]
        elif dim == 2 or origin[2] % 2:
            cells.append(c.tolist())
        else:
            bases = FACES[8] if origin[2] else [(0, 1, 2), (0, 2, 3), *FACES[8][1:]]
            cells += [c[list(base)].tolist() + number([2 * origin + 1]) for base in bases]
    points = number.points(2 * n)
    return perturbed(points, 0.15 / n, 0) if dim == 2 else points, cells


def u_shapes(n):
    """n² U-shaped polygons, which are not star-shaped, each with a rectangle in its gap."""
    u = [(0, 0), (1, 0), (2, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]
    gap = [(1, 1), (2, 1), (2, 3), (1, 3)]
    number = Lattice()
    cells = [number(3 * origin + shape) for origin in origins(2, n) for shape in (u, gap)]
    return number.points(3 * n), cells


def hanging(dim, n):
    """n^d boxes, of which those near the origin are halved; n ≥ 2. Cells list hanging nodes."""
    number, corners = Lattice(), np.array(SQUARE if dim == 2 else CUBE)
    fine = [origin for origin in origins(dim, n) if origin.max() < n // 2]
    coarse = [origin for origin in origins(dim, n) if origin.max() >= n // 2]
    cells = [number(2 * origin + shift + corners) for origin in fine for shift in corners]

    def loop(x):
        ring = [p for a, b in pairwise([*x, x[0]]) for p in (a, (a + b) // 2)]
        return number([p for i, p in enumerate(ring) if i % 2 == 0 or tuple(p) in number])

    def faces(x):
        centre = x.sum(axis=0) // 4
        return [number((x + p) // 2) for p in x] if tuple(centre) in number else [loop(x)]

    for origin in coarse:
        x = 2 * (origin + corners)
        cells.append(loop(x) if dim == 2 else [f for i in FACES[8] for f in faces(x[list(i)])])
    return number.points(2 * n), cells


def short_edges(n, ratio):
    """n² squares whose inner vertices are drawn out into edges of `ratio` times their side."""
    number, cells = Lattice(), []
    for i, j in origins(2, n):
        ends = [(i, j, 1), (i + 1, j, -1), (i + 1, j, 1), (i + 1, j + 1, -1), (i, j + 1, 1)]
        ends = [(a, b, s * bool(a % n and b % n)) for a, b, s in [*ends, (i, j + 1, -1)]]
        cells.append(list(dict.fromkeys(number(ends))))
    lattice = number.points(n)
    return lattice[:, :2] + ratio / np.sqrt(8) * lattice[:, 2:], cells


def voronoi(dim, n, seed=0):
    """n Voronoi cells, of random seeds that are evened out a little."""
    seeds = np.random.default_rng(seed).uniform(0.02, 0.98, (n, dim))
    for _ in range(3):
        points, faces = _voronoi_faces(seeds)
        corners = [np.unique(np.concatenate(own)) for own in faces]
        seeds = np.array([points[own].mean(axis=0) for own in corners])
    if dim == 2:
        cells = [_in_order(own, points[own]) for own in corners]
    else:
        cells = [[_in_order(face, points[face]) for face in own] for own in faces]
    return points, cells


def _voronoi_faces(seeds):
    from scipy.spatial import Voronoi

    n, dim = seeds.shape
    mirrored = [
        np.where(np.arange(dim) == axis, 2 * wall - seeds, seeds)
        for axis, wall in product(range(dim), (0, 1))
    ]
    diagram = Voronoi(np.vstack([seeds, *mirrored]))
    ridges = np.flatnonzero(diagram.ridge_points.min(axis=1) < n)
    used = np.unique(np.concatenate([diagram.ridge_vertices[ridge] for ridge in ridges]))
    x = diagram.vertices[used]
    x = np.where(np.abs(x - x.round()) < 1e-10, x.round() + 0.0, x)
    _, first, merged = np.unique(x.round(10), axis=0, return_index=True, return_inverse=True)
    faces = [[] for _ in seeds]
    for ridge in ridges:
        face = np.unique(merged[np.searchsorted(used, diagram.ridge_vertices[ridge])])
        for cell in diagram.ridge_points[ridge]:
            if cell < n and len(face) >= dim:
                faces[cell].append(face)
    return x[first], faces


def _in_order(corners, x):
    """The corners of a flat convex polygon, in order round it."""
    u, v = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)[0].T[:2]
    return corners[np.argsort(np.arctan2(v, u))].tolist()


def as_polyhedra(cells):
    """3D cells, all as lists of faces."""
    return [
        cell if np.ndim(cell[0]) else [[cell[i] for i in face] for face in FACES[len(cell)]]
        for cell in cells
    ]


def shuffled(points, cells, seed=0):
    """The same mesh with vertices and cells renumbered, and loops rolled and flipped."""
    rng = np.random.default_rng(seed)
    new = rng.permutation(len(points))

    def spun(n):
        return np.roll(np.arange(n), rng.integers(n))[:: rng.choice([-1, 1])]

    def shuffle(cell):
        if np.ndim(cell[0]):
            return [new[cell[i]][spun(len(cell[i]))].tolist() for i in rng.permutation(len(cell))]
        n = len(cell)
        if points.shape[1] == 2:
            order = spun(n)
        elif n in (4, 5):
            order = rng.permutation(4) if n == 4 else [*spun(4), 4]
        else:
            order = (spun(n // 2) + n // 2 * rng.permutation(2)[:, None]).ravel()
        return new[cell][order].tolist()

    return points[np.argsort(new)], [shuffle(cells[i]) for i in rng.permutation(len(cells))]


def moved(points, seed=0, scale=1.0, distance=0.0):
    """The points turned at random, moved by `distance` times the mesh's size, and then scaled."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.normal(size=(points.shape[1],) * 2))[0]
    return scale * (points @ rotation + distance * rotation[0])


def sides(points, cells):
    """The faces on each side of the unit square or cube, by name, for `boundaries`."""
    dim = points.shape[1]
    if dim == 2:
        faces = [[cell[i - 1], cell[i]] for cell in cells for i in range(len(cell))]
    else:
        faces = [face for cell in as_polyhedra(cells) for face in cell]
    names = ["left", "right", "bottom", "top", "back", "front"][: 2 * dim]
    return {
        name: [face for face in faces if np.all(np.abs(points[face, i // 2] - i % 2) < 1e-12)]
        for i, name in enumerate(names)
    }


def layers(kind, n, count):
    """Cells of one kind on the integer lattice: n along each side, and `count` up."""
    dim = 2 if kind in ("triangles", "quadrilaterals") else 3
    number, cube = Lattice(), np.array(SQUARE if dim == 2 else CUBE)
    if kind == "prisms":
        shapes = [cube[[0, 1, 2, 4, 5, 6]], cube[[0, 2, 3, 4, 6, 7]]]
    elif kind in ("triangles", "tetrahedra"):
        steps = permutations(np.eye(dim, dtype=int))
        shapes = [np.cumsum([[0] * dim, *step], axis=0) for step in steps]
    else:
        shapes = [cube]
    corners = product(*[range(n)] * (dim - 1), range(count))
    cells = [number(np.array(corner) + shape) for corner in corners for shape in shapes]
    return np.rint(number.points(1)).astype(int), np.array(cells)


def boundary_layer(kind, flatness, *, shear=0.0, bend=0.0, twist=0.0, n=3):
    """Layers that grow from a wall, on which the cells are flattened so much to 1; then turned.

    `shear` slides each layer along the wall, in its heights; `bend` and `twist` curve the wall.
    """
    lattice, cells = layers(kind, n, 7)
    dim = lattice.shape[1]
    height = np.cumsum([0, *np.geomspace(1 / flatness, 1, 7)])[lattice[:, -1]] / n
    along = lattice[:, :-1] / n + shear * height[:, None]
    x, y = along[:, 0], along[:, -1] * (dim == 3)
    slope = np.column_stack([2 * bend * x + twist * y, twist * x + bend * y])[:, : dim - 1]
    normal = np.column_stack([-slope, np.ones(len(x))])
    wall = np.column_stack([along, bend * (x**2 + y**2 / 2) + twist * x * y])
    points = wall + height[:, None] * normal / np.linalg.norm(normal, axis=1, keepdims=True)
    return moved(points), cells


def annulus(sides, rings, kind="triangles", radii=None):
    """Between the circles of radius 1 and 2: points, cells, and the groups inner and outer."""
    radii = np.linspace(1, 2, rings + 1) if radii is None else radii
    z = np.outer(np.exp(2j * np.pi * np.arange(sides) / sides), radii).ravel()
    at = np.arange(len(z)).reshape(sides, -1)
    after = np.roll(at, -1, axis=0)
    cells = np.stack([at[:, :-1], after[:, :-1], after[:, 1:], at[:, 1:]], axis=2).reshape(-1, 4)
    if kind == "triangles":
        cells = cells[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    groups = {
        name: np.column_stack([at[:, j], after[:, j]]) for name, j in (("inner", 0), ("outer", -1))
    }
    return np.column_stack([z.real, z.imag]), cells, groups


def shell(n, rings, kind="tetrahedra"):
    """Between the spheres of radius 1 and 2, over an octahedron with n parts to each edge."""
    number, triangles = Lattice(), []
    for signs, i, j in product(product((1, -1), repeat=3), range(n), range(n)):
        for corners in ([(0, 0), (1, 0), (0, 1)], [(1, 0), (1, 1), (0, 1)]):
            ij = np.add(corners, (i, j))
            if ij.sum(axis=1).max() <= n:
                triangles.append(sorted(number(np.column_stack([ij, n - ij.sum(axis=1)]) * signs)))
    x, triangles = np.sin(np.pi / 2 * number.points(1) / n), np.array(triangles)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    cells = np.vstack(
        [np.hstack([triangles, triangles + len(x)]) + i * len(x) for i in range(rings)]
    )
    if kind == "tetrahedra":
        cells = cells[:, [0, 1, 2, 5, 0, 1, 4, 5, 0, 3, 4, 5]].reshape(-1, 4)
    points = np.vstack([r * x for r in np.geomspace(1, 2, rings + 1)])
    return points, cells, {"inner": triangles, "outer": triangles + rings * len(x)}


def unit_box(kind, dim, n):
    """The arrays and named sides of the unit square or cube. Opposite sides are alike."""
    if kind == "simplices":
        points, cells = layers({2: "triangles", 3: "tetrahedra"}[dim], n, n)
        points = points / n
        points += 0.05 * np.sin(2 * np.pi * points) * np.cos(2 * np.pi * points[:, ::-1])
    elif kind == "boxes":
        points, cells = boxes(dim, n)
    else:
        points, cells = u_shapes(n) if dim == 2 else extruded(*u_shapes(n), n)
    points, cells = shuffled(points, cells)
    return points, cells, sides(points, cells)

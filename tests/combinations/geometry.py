"""The unit box and its meshes, in the plain frame.

The top may be an arc. The plane Y = 1/2 is made of faces, and parts two layers.
"""

import itertools

import numpy as np

from .features import SIDES, rng_for

RADIUS = 2.0
_FACES = {
    4: [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    5: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_ELL = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 1)]


class Box:
    def __init__(self, seed, f):
        self.seed, self.f = seed, f
        self.bulge = {0: 0, "convex": 1, "concave": -1}[f.curved]
        self.centre = np.array([0.5, 1 - self.bulge * np.sqrt(RADIUS**2 - 0.25)])  # of the arc
        quarters = [0, 0.1, 0.5, 0.8, 1] if f.graded else [0, 0.25, 0.5, 0.75, 1]
        halves, z = [0, 0.5, 1], [0, 0.3, 1] if f.graded else [0, 1]
        along = quarters if f.mesh == "warped" else halves
        self.lines = [quarters, quarters] if f.dim == 2 else [along, halves, z]

    def height(self, X):
        if not self.bulge:
            return 1 + 0 * X
        return self.centre[1] + self.bulge * np.sqrt(RADIUS**2 - (X - 0.5) ** 2)

    def level_set(self, X):
        return ((X[:2] - self.centre[:, None]) ** 2).sum(axis=0) - RADIUS**2

    def onto_arc(self, X):
        """The nearest points (3, n) of the top, and its normals there."""
        N = np.zeros_like(X)
        N[:2] = X[:2] - self.centre[:, None]
        N /= np.linalg.norm(N, axis=0)
        return np.vstack([self.centre[:, None] + RADIUS * N[:2], X[2]]), self.bulge * N

    def rule(self, name):
        """Points (3, n), normals, weights and layers of a boundary, or of the cells for None."""
        flat = np.zeros(1), np.ones(1)
        axes = [self._gauss(self.lines[0]), self._gauss([0, 0.5, 1])]
        axes.append(self._gauss([0, 1]) if self.f.dim == 3 else flat)
        if name is not None:
            axis, place = (1, 0.5) if name == "plate" else divmod(SIDES.index(name), 2)
            axes[axis] = flat[0] + place, flat[1]
        X, W = (
            np.array([v.ravel() for v in np.meshgrid(*part, indexing="ij")])
            for part in zip(*axes, strict=True)
        )
        W, N, layer = W.prod(axis=0), np.zeros_like(X), (X[1] > 0.5).astype(int)
        if name == "plate":
            keep = X[0] < (0.5 if "half" in self.f.inner else 2)
            X, W, N = X[:, keep], W[keep], N[:, keep]
            N[1] = 1
            return np.tile(X, 2), np.hstack([N, -N]), np.tile(W, 2), np.repeat([0, 1], len(W))
        if name is not None:
            N[axis] = 2 * place - 1
        if self.bulge and name == "top":
            X[1] = self.height(X[0])
            N = self.onto_arc(X)[1]
            W = W / N[1]
        elif self.bulge and name in (None, "back", "front"):
            chords = np.interp(X[0], self.lines[0], self.height(np.array(self.lines[0], float)))
            stretch = np.where(layer, 2 * chords - 1, 1)
            X[1], W = 0.5 + (X[1] - 0.5) * stretch, W * stretch
        return X, N, W, layer

    def _gauss(self, cuts):
        x, w = np.polynomial.legendre.leggauss(9 if self.f.dim == 2 else 6)
        start, length = np.array(cuts[:-1])[:, None], np.diff(cuts)[:, None]
        return (start + length * (x + 1) / 2).ravel(), (length * w / 2).ravel()

    def arrays(self):
        """Points, cells, groups of faces, and whether each cell lies in the upper layer."""
        f, r, numbers = self.f, rng_for(self.seed, "mesh"), {}
        cut = self._polygons if f.dim == 2 else self._polyhedra
        cells = [
            [numbers.setdefault(corner, len(numbers)) for corner in cell]
            for index in itertools.product(*(range(len(line) - 1) for line in self.lines))
            for cell in cut(index, r)
        ]
        X = np.array([*numbers], float)
        faces = {frozenset(face): face for cell in cells for face in faces_of(cell, f.dim)}

        def on(axis, place):
            return [face for face in faces.values() if (X[face, axis] == place).all()]

        groups = {name: on(*divmod(i, 2)) for i, name in enumerate(f.sides)}
        if f.inner:
            end = 0.5 if "half" in f.inner else 2
            groups["plate"] = [face for face in on(1, 0.5) if X[face, 0].mean() < end]
        if f.mesh == "snapped":
            X, cells = _with_slivers(X, cells)
        upper = [X[corners_of(cell), 1].mean() > 0.5 for cell in cells]
        return self._moved(X, r), cells, groups, upper

    def _moved(self, X, r):
        f = self.f
        free = ~np.isin(X, (0, 0.5, 1)) & ((X[:, :2] > 0) & (X[:, :2] < 1)).all(axis=1)[:, None]
        if f.mesh == "warped":
            X[:, 0] += free[:, 0] * 0.04 * (1 if f.back == "periodic" else np.cos(3 * X[:, 2]))
        elif f.dim == 2 and f.mesh in ("simplex", "quad", "mixed"):
            X += 0.03 * r.uniform(-1, 1, X.shape) * free
        if f.dent:
            X[:, 0] -= 0.01 * ((X[:, 0] == 0) & (X[:, 1] == 0.5))
        stretched = 0.5 + (X[:, 1] - 0.5) * (2 * self.height(X[:, 0]) - 1)
        X[:, 1] = np.where(X[:, 1] > 0.5, stretched, X[:, 1])
        return X

    def _corner(self, index, steps):
        return tuple(line[i + s] for line, i, s in zip(self.lines, index, steps, strict=True))

    def _polygons(self, index, r):
        kind, square = self.f.mesh, [self._corner(index, steps) for steps in _SQUARE]
        if kind == "simplex" or (kind == "mixed" and r.random() < 0.5):
            a, b, c, d = square[1:] + square[:1] if r.random() < 0.5 else square
            return [[a, b, c], [a, c, d]]
        if kind == "hanging" and index in ((1, 0), (2, 0)):
            x, y = ((a, (a + b) / 2, b) for a, b in zip(square[0], square[2], strict=True))
            return [[(x[i + a], y[j + b]) for a, b in _SQUARE] for i, j in np.ndindex(2, 2)]
        if kind == "ell" and index in ((0, 0), (2, 2)):
            return [[self._corner(index, steps) for steps in _ELL]]
        return [] if kind == "ell" and index in ((1, 0), (0, 1), (3, 2), (2, 3)) else [square]

    def _polyhedra(self, index, _):
        kind = self.f.mesh
        cube = [self._corner(index, (a, b, c)) for c in (0, 1) for a, b in _SQUARE]
        if kind == "simplex":
            return [
                [self._corner(index, [int(a in order[:n]) for a in range(3)]) for n in range(4)]
                for order in itertools.permutations(range(3))
            ]
        if kind == "prism":
            return [[cube[i] for i in prism] for prism in ((0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7))]
        if kind == "pyramid" and sum(index) % 2:
            apex = tuple((a + b) / 2 for a, b in zip(cube[0], cube[6], strict=True))
            return [[*(cube[i] for i in base[::-1]), apex] for base in _FACES[8]]
        return [cube]


def _with_slivers(X, cells):
    """Cells of two quadrilaterals that share two edges, as snappyHexMesh leaves them.

    One stands on each face at X = 1/2. Diagonals often cannot cut it, and its faces are fanned.
    """
    for number, cell in enumerate(cells[:]):
        if X[cell, 0].min() == 0.5:
            *others, base = faces_of(cell, 3)
            a, b, c, d = np.roll(base, number).tolist()
            e, X = len(X), np.vstack([X, 0.8 * X[d] + 0.2 * X[b] + [0.1, 0, 0]])
            lid = [[a, b, c, e], [c, d, e], [d, a, e]]
            cells[number] = others + lid
            cells.append([base, *lid])
    return X, cells


def corners_of(cell):
    """A cell is a list of corners, or of faces."""
    return np.unique(np.hstack(cell))


def faces_of(cell, dim):
    if isinstance(cell[0], list):
        return cell
    if dim == 2:
        return map(list, zip(cell, cell[1:] + cell[:1], strict=True))
    return ([cell[i] for i in face] for face in _FACES[len(cell)])


def cross(a, b):
    return a[0] * b[1] - a[1] * b[0] if len(a) == 2 else np.cross(a, b, axis=0)

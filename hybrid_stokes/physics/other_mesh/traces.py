"""The L2 projection of the other mesh's Function onto facets of ours.

Each facet is cut along the sides of the other mesh's cells. The Function is a polynomial on every
fragment, so its integrals, the flux among them, are exact.
"""

import basix
import numpy as np

from ...support.arrays import Array, chunks
from .cells import spans, unit_normals
from .search import Search

#: Cuts about halve a fragment, so this many are never needed.
_MOST_CUTS = 100
_SIMPLICES = ("interval", "triangle", "tetrahedron")


def project_on_facets(
    search: Search, shape: basix.CellType, corners: Array, inside: Array, degree: int
) -> Array:
    """The coefficients (facets, n, components) in Basix's orthonormal polynomials on `shape`.

    The facets have `corners` (facets, v, d), and a point `inside` (facets, d) their piece.
    """
    cells, d = search.cells, corners.shape[2]
    simplex = basix.CellType.interval if d == 2 else basix.CellType.triangle
    # On a box, the degree is that in each coordinate.
    theirs = cells.element.degree * (1 if cells.mapping.cell_type.name in _SIMPLICES else d)
    ours = degree * (1 if shape == simplex else 2)
    points, weights = basix.make_quadrature(simplex, theirs + ours)
    count = legendre(shape, degree, points).shape[1]

    result = np.zeros((len(corners), count, cells.values.shape[2]))
    facets = _Facets(corners, inside)
    for rows in chunks(len(corners), 2000):
        all_facets, fragments = _cut(search, facets, np.arange(len(corners))[rows])
        for some in chunks(len(fragments), 5000):
            facet, edges = all_facets[some], fragments[some, 1:] - fragments[some, :1]
            s = fragments[some, :1] + points @ edges
            each = np.repeat(facet, len(points))
            x = facets.positions(facet, s).reshape(-1, d)
            values = search.values(x, facets.inward[each], facets.size[each])
            basis = legendre(shape, degree, s.reshape(-1, d - 1)).reshape(*s.shape[:2], count)
            basis *= np.outer(np.abs(np.linalg.det(edges)), weights)[..., None]
            np.add.at(result, facet, basis.mT @ values.reshape(*s.shape[:2], -1))
    return result


def legendre(shape: basix.CellType, degree: int, points: Array) -> Array:
    """(points, n)."""
    kind = basix.PolynomialType.legendre
    return basix.tabulate_polynomials(kind, shape, degree, np.ascontiguousarray(points)).T


class _Facets:
    def __init__(self, corners: Array, inside: Array) -> None:
        d, normals = corners.shape[2], unit_normals(corners)
        self.is_square = corners.shape[1] == 4
        self._origin, self._edges = corners[:, :1], corners[:, 1:d] - corners[:, :1]
        self.inward = normals * np.sign(((inside - corners[:, 0]) * normals).sum(axis=1))[:, None]
        self.size = spans(corners)

    def positions(self, facet: Array, s: Array) -> Array:
        """Of reference points (n, q, d − 1) on each facet (n,)."""
        return self._origin[facet] + s @ self._edges[facet]


def _cut(search: Search, facets: _Facets, facet: Array) -> tuple[Array, Array]:
    """Simplices (n, d, d − 1) in reference coordinates, each in one cell; and their facets (n,)."""
    d = facets.inward.shape[1]
    first = np.eye(d, d - 1, -1)
    whole = np.array([first, 1 - first] if facets.is_square else [first])
    facet, s = np.repeat(facet, len(whole)), np.tile(whole, (len(facet), 1, 1))
    done = []
    for _ in range(_MOST_CUTS):
        x = facets.positions(facet, s)
        cell = search.locate(x.mean(axis=1), facets.inward[facet], facets.size[facet])[0]
        centres, normals = search.cells.side_planes(cell)
        heights = np.einsum("nsva,nsa->nsv", x[:, None] - centres[:, :, None], normals)
        heights[np.abs(heights) < 1e-14 * np.abs(x).max() + 1e-14 * facets.size[facet].max()] = 0
        thinner_part = np.minimum(heights.max(axis=2), -heights.min(axis=2))
        crossed = thinner_part.max(axis=1) > 0
        done.append((facet[~crossed], s[~crossed]))
        height = heights[np.arange(len(s)), thinner_part.argmax(axis=1)]
        facet, s, height = facet[crossed], s[crossed], height[crossed]
        if not len(s):
            break
        for _ in range(d - 1):
            facet, s, height = _bisect(facet, s, height)
    done.append((facet, s))
    return np.concatenate([part[0] for part in done]), np.concatenate([part[1] for part in done])


def _bisect(facet: Array, s: Array, height: Array) -> tuple[Array, Array, Array]:
    """Split each simplex whose vertices' heights differ in sign, where one edge has height 0."""
    row = np.flatnonzero((height.max(axis=1) > 0) & (height.min(axis=1) < 0))
    top, bottom = height[row].argmax(axis=1), height[row].argmin(axis=1)
    share = height[row, top] / (height[row, top] - height[row, bottom])
    middle = s[row, top] + share[:, None] * (s[row, bottom] - s[row, top])
    twin = len(s) + np.arange(len(row))
    facet, s, height = (np.concatenate([array, array[row]]) for array in (facet, s, height))
    s[row, top] = s[twin, bottom] = middle
    height[row, top] = height[twin, bottom] = 0
    return facet, s, height

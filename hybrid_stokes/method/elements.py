"""Basix elements and quadrature rules on the reference cells."""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import comb
from typing import Any

import basix
import basix.ufl
import numpy as np
from basix import CellType

from ..support.arrays import Array

type Element = basix.ufl._ElementBase


def dimension(d: int, degree: int) -> int:
    """dim P^degree in d variables."""
    return comb(degree + d, d) if degree >= 0 else 0


def exponents(d: int, degree: int) -> Array:
    """The exponents (dim P^degree, d) of the monomials, by rising total degree."""
    powers = (alpha for alpha in product(range(degree + 1), repeat=d) if sum(alpha) <= degree)
    return np.array(sorted(powers, key=sum), dtype=int).reshape(-1, d)


@cache
def dim_of(cell: CellType) -> int:
    return len(basix.topology(cell)) - 1


def facet_of(cell: CellType) -> CellType:
    return basix.cell.subentity_types(cell)[-2][0]


def is_box(cell: CellType) -> bool:
    return cell in (CellType.quadrilateral, CellType.hexahedron)


def _modes(cell: CellType, degree: int) -> Array:
    """Where the Legendre polynomials of total degree ≤ `degree` stand among Basix's."""
    d = dim_of(cell)
    if is_box(cell):
        return np.ravel_multi_index(tuple(exponents(d, degree).T), (degree + 1,) * d)
    return np.arange(dimension(d, degree))


def legendre(cell: CellType, degree: int, points: Array) -> Array:
    """The basis of `orthonormal(cell, degree)` at points: (dim P^degree, points)."""
    points = np.ascontiguousarray(points, dtype=float)
    table = basix.tabulate_polynomials(basix.PolynomialType.legendre, cell, degree, points)
    return table[_modes(cell, degree)] / table[0]


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule for the mean over a reference cell."""

    cell: CellType
    points: Array
    weights: Array

    def projector(self, degree: int) -> Array:
        """From values at the points to coefficients in the orthonormal basis: (n, points)."""
        return _projector(self, degree)


@cache
def _projector(quadrature: Rule, degree: int) -> Array:
    return legendre(quadrature.cell, degree, quadrature.points) * quadrature.weights


@cache
def rule(cell: CellType, degree: int) -> Rule:
    points, weights = basix.make_quadrature(cell, degree, rule=quadrature_type(cell, degree))
    return Rule(cell, np.ascontiguousarray(points), weights / weights.sum())


def quadrature_type(cell: CellType, degree: int) -> basix.QuadratureType:
    """A family with positive weights and all digits; Basix's default lacks both at low degrees."""
    tabulated = {CellType.triangle: 30, CellType.tetrahedron: 15}.get(cell, 0)
    if 1 <= degree <= tabulated:
        return basix.QuadratureType.xiao_gimbutas
    return basix.QuadratureType.gauss_jacobi


@cache
def orthonormal(cell: CellType, degree: int) -> Element:
    """Discontinuous P^degree, of total degree on boxes too.

    The basis is orthonormal for the mean over the cell and is ordered by degree. So a mass matrix
    is the cell's measure, a projection is a slice, and the first function is exactly 1.
    """
    quadrature = rule(cell, 2 * degree)
    d, modes = dim_of(cell), _modes(cell, degree)
    x, M = _no_functionals(cell, 1)
    x[d][0] = quadrature.points
    M[d][0] = quadrature.projector(degree)[:, None, :, None]
    span = np.eye(modes.max() + 1 if not is_box(cell) else (degree + 1) ** d)[modes]
    subdegree = degree // d if is_box(cell) else degree
    return _custom_element(
        cell, [], span, x, M, 0, basix.MapType.identity, basix.SobolevSpace.L2, True,
        subdegree, degree,
    )  # fmt: skip


@cache
def raviart_thomas(cell: CellType, degree: int) -> Element:
    """RTN^degree on a simplex."""
    return basix.ufl.element("RT", cell, degree, lagrange_variant=basix.LagrangeVariant.legendre)


@cache
def nedelec(cell: CellType, degree: int) -> Element:
    """N^degree, of the first kind, on a simplex."""
    return basix.ufl.element("N1E", cell, degree, lagrange_variant=basix.LagrangeVariant.legendre)


@cache
def bdfm(cell: CellType, degree: int) -> Element:
    """BDFM^degree on a box: component a lacks every monomial of that degree that lacks y_a."""
    d, size = dim_of(cell), (degree + 1) ** dim_of(cell)
    alphas, modes = exponents(d, degree), _modes(cell, degree)
    kept = [a * size + modes[(alphas.sum(axis=1) < degree) | (alphas[:, a] > 0)] for a in range(d)]
    span = np.eye(d * size)[np.concatenate(kept)]

    x, M = _no_functionals(cell, d)
    on_facet = rule(facet_of(cell), 2 * degree)
    for f, vertices in enumerate(basix.topology(cell)[d - 1]):
        origin, *others = basix.geometry(cell)[vertices[:d]]
        x[d - 1][f] = origin + on_facet.points @ (others - origin)
        normal = basix.cell.facet_normals(cell)[f]
        M[d - 1][f] = np.einsum("iq,a->iaq", on_facet.projector(degree - 1), normal)[..., None]
    if degree > 1:
        inside = rule(cell, 2 * degree)
        moments = np.einsum("ab,iq->aibq", np.eye(d), inside.projector(degree - 2))
        x[d][0], M[d][0] = inside.points, moments.reshape(-1, d, len(inside.points), 1)
    M = [[np.ascontiguousarray(matrix) for matrix in row] for row in M]
    return _custom_element(
        cell, [d], span, x, M, 0, basix.MapType.contravariantPiola, basix.SobolevSpace.HDiv, False,
        (degree - 1) // d, degree,
    )  # fmt: skip


def _custom_element(*arguments: Any) -> Element:
    """Basix prints each weight as an array, for a signature. A plain format halves that time."""
    with np.printoptions(formatter={"float": "{:.9f}".format}):
        return basix.ufl.custom_element(*arguments)


def _no_functionals(cell: CellType, components: int) -> tuple[list[list[Array]], list[list[Array]]]:
    """Basix's points and weights for each sub-entity, all empty."""
    entities, d = basix.topology(cell), dim_of(cell)
    x = [[np.zeros((0, d)) for _ in row] for row in entities]
    M = [[np.zeros((0, components, 0, 1)) for _ in row] for row in entities]
    return x, M


@cache
def expansion(element: Element) -> tuple[int, Array]:
    """The total degree of a vector element, and an orthonormal basis (d, n, dim) of its span."""
    cell, d = element.cell_type, dim_of(element.cell_type)
    bound = element.embedded_superdegree * (d if is_box(cell) else 1)
    quadrature = rule(cell, 2 * bound)
    values = element.tabulate(0, quadrature.points)[0].reshape(len(quadrature.points), d, -1)
    coefficients = np.einsum("iq,qaj->aij", quadrature.projector(bound), values)
    sizes = np.abs(coefficients).max(axis=(0, 2))
    last = np.flatnonzero(sizes > 1e-10 * sizes.max())[-1]
    degree = int(exponents(d, bound)[last].sum())
    basis = np.linalg.qr(coefficients[:, : dimension(d, degree)].reshape(-1, element.dim)).Q
    return degree, basis.reshape(d, -1, element.dim)

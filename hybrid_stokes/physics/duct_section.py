"""The axial velocity w of developed flow in a duct: −div(μ ∇w) + σ w = 1 on its section.

The section is a set of flat facets, and the method is the interior penalty one, with a polynomial
on each facet. A curved rim's condition holds on the true rim, to which that polynomial extends.
Axes: f facets, r ridges of a facet, q points, n polynomials, d directions of space.
"""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from ..algebra.loops import label_parts
from ..method.elements import Rule, orthonormal, rule
from ..support.arrays import Array


@dataclass(frozen=True)
class Outline:
    """The facets, and what holds on each of their ridges."""

    corners: Array  # (f, vertices, d)
    area: Array  # (f,)
    x: Array  # (f, r, q, d)
    conormal: Array  # (f, r, d) out of the facet, times the ridge's length
    on_rim: Array  # (f, r) whether a wall stands there; else the section goes on
    friction: Array  # (f, r) one over that wall's slip length; infinite where it has no slip
    y: Array  # (f, r, q, d) the true rim
    normal: Array  # (f, r, q, d) and its normal in the section's plane


class Section:
    """`weights` (q,) are the ridges' rule. `translations` (·, d) are the periodic ones."""

    def __init__(
        self,
        outline: Outline,
        cell: basix.CellType,
        degree: int,
        weights: Array,
        translations: Array,
    ) -> None:
        self.outline, self._element, self._weights = outline, orthonormal(cell, degree), weights
        self.rule: Rule = rule(cell, 2 * degree + 2)
        self._projector, d = self.rule.projector(degree), outline.corners.shape[2]
        self._to_reference = np.linalg.pinv(outline.corners[:, 1:d] - outline.corners[:, :1])
        self._length = np.linalg.norm(outline.conormal, axis=2)
        self._penalty = 4 * (degree + 1) ** 2 * self._length / outline.area[:, None]
        self._pair(translations)

    def _pair(self, translations: Array) -> None:
        """Find each inner ridge's twin. `lonely` lists the places of those that have none."""
        from scipy.spatial import KDTree

        self._inner = np.nonzero(~self.outline.on_rim)
        middle = self._weights @ self.outline.x[self._inner]
        twin, self._shift = np.full(len(middle), -1), np.zeros_like(middle)
        tolerance = 1e-4 * (self.outline.area[:, None] / self._length)[self._inner]
        tree, own = KDTree(middle), np.arange(len(middle))[:, None]
        for shift in [np.zeros(middle.shape[1]), *translations, *-translations]:
            distance, nearest = tree.query(middle + shift, k=2)
            hit = (distance <= tolerance[:, None]) & (nearest != own) & (twin < 0)[:, None]
            rows, column = np.nonzero(hit)
            twin[rows], self._shift[rows] = nearest[rows, column], shift
        self._twin = tuple(index[twin] for index in self._inner)
        self.lonely: Array = middle[twin < 0]

    @cached_property
    def part(self) -> Array:
        """The connected part of each facet, numbered from 0."""
        links = np.column_stack([self._inner[0], self._twin[0]])
        return np.unique(label_parts(len(self.outline.area), links), return_inverse=True)[1]

    def is_held(self, sigma: Array) -> Array:
        """For each part, whether a wall or the drag (f, q) resists the flow."""
        rubs = (self.outline.on_rim & (self.outline.friction > 0)).any(axis=1)
        return np.bincount(self.part, rubs | sigma.any(axis=1)) > 0

    def _basis(self, facet: Array, x: Array, direction: Array) -> tuple[Array, Array]:
        """The values and the derivatives (e, q, n) of some facets' bases at points (e, q, d)."""
        to_reference = self._to_reference[facet]
        reference = (x - self.outline.corners[facet, :1]) @ to_reference
        table = self._element.tabulate(1, reference.reshape(-1, reference.shape[2]))
        table = table.reshape(len(table), *x.shape[:2], table.shape[2])
        along = np.broadcast_to(direction @ to_reference, reference.shape)
        return table[0], np.einsum("seqn,eqs->eqn", table[1:], along)

    def shear_rate(self, w: Array) -> Array:
        """|∇w| (f, q) at the points of `rule`."""
        slopes = np.einsum("sqn,fn->fsq", self._element.tabulate(1, self.rule.points)[1:], w)
        return np.linalg.norm(self._to_reference @ slopes, axis=1)

    def solve(self, mu: Array, sigma: Array) -> Array:
        """The modes (f, n) of w, for μ and σ (f, q) at the points of `rule`."""
        from scipy.sparse import coo_array
        from scipy.sparse.linalg import splu

        blocks = [self._on_facets(mu, sigma), *self._between_facets(mu)]
        blocks += [self._on_rim(mu)] if self.outline.on_rim.any() else []
        rows, columns, K = (np.concatenate(part) for part in zip(*blocks, strict=True))
        count, n = len(mu), K.shape[1]
        i, j = np.broadcast_arrays(
            n * rows[:, None, None] + np.arange(n)[:, None],
            n * columns[:, None, None] + np.arange(n),
        )
        matrix = coo_array((K.ravel(), (i.ravel(), j.ravel())), shape=(count * n,) * 2).tocsc()
        load = np.outer(self.outline.area, np.eye(n)[0])
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        return factors.solve(load.ravel()).reshape(count, n)

    def _on_facets(self, mu: Array, sigma: Array) -> tuple[Array, Array, Array]:
        table = self._element.tabulate(1, self.rule.points)
        weights, facets = np.outer(self.outline.area, self.rule.weights), np.arange(len(mu))
        metric = self._to_reference.mT @ self._to_reference
        stiffness = np.einsum("sqi,tqj->stqij", table[1:], table[1:])
        K = np.tensordot(metric[..., None] * (weights * mu)[:, None, None], stiffness, 3)
        return facets, facets, K + table[0].T @ ((weights * sigma)[..., None] * table[0])

    def _side(self, ridges: tuple[Array, ...], x: Array, mu: Array) -> tuple[Array, Array]:
        """The basis φ at points of some ridges, and the projection of μ ∂φ/∂n there: (e, q, n).

        That is exact where the stress is a polynomial, however rough the viscosity.
        """
        facet, outward = ridges[0], self._outward(ridges)
        slopes = self._element.tabulate(1, self.rule.points)[1:]
        stress = np.tensordot((outward @ self._to_reference[facet])[:, 0], slopes, 1)
        values = self._basis(facet, x, outward)[0]
        return values, values @ (self._projector @ (mu[facet, :, None] * stress))

    def _outward(self, ridges: tuple[Array, ...]) -> Array:
        return (self.outline.conormal[ridges] / self._length[ridges][:, None])[:, None]

    def _between_facets(self, mu: Array) -> list[tuple[Array, Array, Array]]:
        """The less viscous side has the more say in the stress, so a jump in μ does no harm."""
        here, there, x = self._inner, self._twin, self.outline.x[self._inner]
        if not len(x):
            return []
        v, stress_v = self._side(here, x, mu)
        w, stress_w = self._side(there, x + self._shift[:, None], mu)
        a, b = (mu[side[0]].max(axis=1)[:, None, None] for side in (here, there))
        weights = self._length[here][:, None, None] * self._weights[:, None] / (a + b)
        penalty = a * (self._penalty[here] + self._penalty[there])[:, None, None]
        jump, test = (weights * v).mT, (weights * b * (penalty * v - stress_v)).mT
        return [
            (here[0], here[0], test @ v - b * jump @ stress_v),
            (here[0], there[0], a * jump @ stress_w - test @ w),
        ]

    def _on_rim(self, mu: Array) -> tuple[Array, Array, Array]:
        outline, rim = self.outline, np.nonzero(self.outline.on_rim)
        facet, friction = rim[0], outline.friction[rim][:, None, None]
        v, stress = self._side(rim, outline.x[rim], mu)
        slope = self._basis(facet, outline.x[rim], self._outward(rim))[1]
        true_v, true_slope = self._basis(facet, outline.y[rim], outline.normal[rim])
        weights = self._length[rim][:, None, None] * self._weights[:, None]
        least, most = mu[facet].min(axis=1)[:, None, None], mu[facet].max(axis=1)[:, None, None]
        penalty = most * self._penalty[rim][:, None, None]
        sticks = (weights * (penalty * v - stress)).mT @ true_v - (weights * v).mT @ stress
        at_wall = np.clip(v @ (self._projector @ mu[facet, :, None]), least, most)
        rubbing = np.where(np.isinf(friction), 0, friction) * true_v
        slides = (weights * at_wall * v).mT @ (true_slope - slope + rubbing)
        return facet, facet, np.where(np.isinf(friction), sticks, slides)

"""The axial velocity w of developed flow in a duct: −div(μ ∇w) + σ w = 1 on its section.

The section is a set of facets, seen along the duct's axis. The method is the interior penalty one,
with a polynomial on each facet. A curved rim's condition holds on the true rim, to which that
polynomial extends.
Axes: f facets, r ridges of a facet, q points, n polynomials, d directions of space.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import numpy as np

from ..algebra.loops import as_matrix, label_parts
from ..method.elements import Rule, orthonormal, rule
from ..support.arrays import Array

#: For Newton's method: the present w, and a derivative of the viscosity there.
type Change = tuple[Array, Array] | None


@dataclass(frozen=True)
class Outline:
    """The facets, and what holds on each of their ridges."""

    corners: Array  # (f, vertices, d)
    area: Array  # (f,) as seen along the axis, like the conormal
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
        axis: Array,
        cell: basix.CellType,
        degree: int,
        weights: Array,
        translations: Array,
    ) -> None:
        self.outline, self._element, self._weights = outline, orthonormal(cell, degree), weights
        self.rule: Rule = rule(cell, 2 * degree + 2)
        self._projector, d = self.rule.projector(degree), outline.corners.shape[2]
        edges = outline.corners[:, 1:d] - outline.corners[:, :1]
        self._to_reference = np.linalg.pinv(edges - (edges @ axis)[..., None] * axis)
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

    @cached_property
    def _gradients(self) -> Array:
        """Of the basis, at the points of `rule`: (f, q, d, n)."""
        slopes = self._element.tabulate(1, self.rule.points)[1:]
        return self._to_reference[:, None] @ slopes.swapaxes(0, 1)

    def gradient(self, w: Array) -> Array:
        """∇w (f, q, d) at the points of `rule`."""
        return np.vecdot(self._gradients, w[:, None, None])

    def solve(self, mu: Array, sigma: Array, about: Change = None) -> Array:
        """The modes (f, n) of w with a flow rate of 1, for μ and σ (f, q) at the points of `rule`.

        With `about` it is Newton's step from a w (f, n), for the derivative (f, q, d) of μ by ∇w.
        """
        from scipy.sparse.linalg import splu

        stress = mu[..., None, None] * self._gradients
        matrix = self._matrix(mu, sigma, stress)
        flux = np.outer(self.outline.area, np.eye(stress.shape[3])[0]).ravel()
        loads = np.column_stack([flux, 0 * flux])
        if about is not None:
            w, slope = about
            d_mu = slope[:, :, None] @ self._gradients
            stress += self.gradient(w)[..., None] * d_mu
            frozen, matrix = matrix, self._matrix(mu, sigma, stress, (w, d_mu[:, :, 0]))
            loads[:, 1] = (matrix - frozen) @ w.ravel()
        driven, rest = (
            splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve(loads).T
        )
        return (rest + driven * (1 - flux @ rest) / (flux @ driven)).reshape(len(mu), -1)

    def _matrix(self, mu: Array, sigma: Array, stress: Array, change: Change = None) -> Any:
        """`stress` (f, q, d, n) is that of each trial function."""
        from scipy.sparse import coo_array

        blocks = [self._on_facets(sigma, stress), *self._between_facets(mu, stress)]
        blocks += [self._on_rim(mu, stress, change)] if self.outline.on_rim.any() else []
        rows, columns, K = (np.concatenate(part) for part in zip(*blocks, strict=True))
        count, n = len(mu), K.shape[1]
        i, j = np.broadcast_arrays(
            n * rows[:, None, None] + np.arange(n)[:, None],
            n * columns[:, None, None] + np.arange(n),
        )
        return coo_array((K.ravel(), (i.ravel(), j.ravel())), shape=(count * n,) * 2).tocsc()

    def _on_facets(self, sigma: Array, stress: Array) -> tuple[Array, Array, Array]:
        values = self._element.tabulate(0, self.rule.points)[0]
        weights, facets = np.outer(self.outline.area, self.rule.weights), np.arange(len(sigma))
        K = as_matrix(weights[..., None, None] * self._gradients).mT @ as_matrix(stress)
        return facets, facets, K + values.T @ ((weights * sigma)[..., None] * values)

    def _side(self, ridges: tuple[Array, ...], x: Array, mu: Array, stress: Array) -> Array:
        """At points of some ridges: the basis φ, and the projections of μ ∂φ/∂n and of the normal
        `stress`, (3, e, q, n). Those are exact for a polynomial stress, however rough μ is."""
        facet, outward = ridges[0], self._outward(ridges)
        values = self._basis(facet, x, outward)[0]
        both = np.array([mu[facet, :, None, None] * self._gradients[facet], stress[facet]])
        normal = (outward[:, None] @ both)[..., 0, :]
        return np.array([values, *(values @ (self._projector @ normal))])

    def _outward(self, ridges: tuple[Array, ...]) -> Array:
        return (self.outline.conormal[ridges] / self._length[ridges][:, None])[:, None]

    def _between_facets(self, mu: Array, stress: Array) -> list[tuple[Array, Array, Array]]:
        """The less viscous side has the more say in the stress, so a jump in μ does no harm."""
        here, there, x = self._inner, self._twin, self.outline.x[self._inner]
        if not len(x):
            return []
        v, tested, stress_v = self._side(here, x, mu, stress)
        w, _, stress_w = self._side(there, x + self._shift[:, None], mu, stress)
        a, b = (mu[side[0]].max(axis=1)[:, None, None] for side in (here, there))
        weights = self._length[here][:, None, None] * self._weights[:, None] / (a + b)
        penalty = a * (self._penalty[here] + self._penalty[there])[:, None, None]
        jump, test = (weights * v).mT, (weights * b * (penalty * v - tested)).mT
        return [
            (here[0], here[0], test @ v - b * jump @ stress_v),
            (here[0], there[0], a * jump @ stress_w - test @ w),
        ]

    def _on_rim(self, mu: Array, stress: Array, change: Change) -> tuple[Array, Array, Array]:
        outline, rim = self.outline, np.nonzero(self.outline.on_rim)
        facet, friction = rim[0], outline.friction[rim][:, None, None]
        v, tested, stress = self._side(rim, outline.x[rim], mu, stress)
        slope = self._basis(facet, outline.x[rim], self._outward(rim))[1]
        true_v, true_slope = self._basis(facet, outline.y[rim], outline.normal[rim])
        weights = self._length[rim][:, None, None] * self._weights[:, None]
        least, most = mu[facet].min(axis=1)[:, None, None], mu[facet].max(axis=1)[:, None, None]
        penalty = most * self._penalty[rim][:, None, None]
        sticks = (weights * (penalty * v - tested)).mT @ true_v - (weights * v).mT @ stress
        fitted = v @ (self._projector @ mu[facet, :, None])
        shear = true_slope - slope + np.where(np.isinf(friction), 0, friction) * true_v
        traction = np.clip(fitted, least, most) * shear
        if change is not None:
            w, d_mu = (a[facet] for a in change)
            low, high = (
                d_mu[np.arange(len(w)), f(mu[facet], 1), None] for f in (np.argmin, np.argmax)
            )
            d_wall = np.select(
                [fitted < least, fitted > most], [low, high], v @ self._projector @ d_mu
            )
            traction += shear @ w[..., None] * d_wall
        slides = (weights * v).mT @ traction
        return facet, facet, np.where(np.isinf(friction), sticks, slides)

"""The flow at the last few times, and the polynomials in time through it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...method.unknowns import Unknowns
from ...support.arrays import Array

#: The formula needs three levels, and the watch on its stability a fourth.
KEPT = 4


def sum_of[T: (Array, Unknowns)](weights: Array, terms: Sequence[T]) -> T:
    first, *others = (w * term for w, term in zip(weights.tolist(), terms, strict=False) if w)
    for other in others:
        first = first + other
    return first


@dataclass(frozen=True)
class Levels:
    """The newest comes first."""

    times: tuple[float, ...]
    unknowns: tuple[Unknowns, ...]
    velocities: Array  # (levels, pieces, d, n): their u_T

    def after(self, time: float, x: Unknowns, velocity: Array) -> "Levels":
        return Levels(
            (time, *self.times)[:KEPT],
            (x, *self.unknowns)[:KEPT],
            np.concatenate([velocity[None], self.velocities[: KEPT - 1]]),
        )

    def weights(self, time: float, count: int = 3) -> Array:
        """Of each level, in the polynomial through the newest `count` of them."""
        times, weights = self.times[:count], [0.0] * len(self.times)
        for i, t in enumerate(times):
            weight = 1.0
            for s in times[:i] + times[i + 1 :]:
                weight *= (time - s) / (t - s)
            weights[i] = weight
        return np.array(weights)

    def velocity(self, weights: Array) -> Array:
        """(..., pieces, d, n), for weights (..., levels)."""
        flat = self.velocities.reshape(len(self.times), self.velocities[0].size)
        return (weights @ flat).reshape(*weights.shape[:-1], *self.velocities.shape[1:])

    def combined(self, weights: Array) -> Unknowns:
        return sum_of(weights, self.unknowns)

    def formula(self, step: float) -> tuple[float, Array, Array]:
        """The rate and the weights with which ∂u/∂t = rate × u − Σ weights × levels, a step ahead.
        Then the weights of the velocity that is to be expected there.

        The level one step back is interpolated, so a new step length needs just one new matrix.
        """
        now = self.weights(self.times[0], 1)
        if len(self.times) == 1:
            return 1 / step, now / step, now
        before = self.weights(self.times[0] - step)
        return 1.5 / step, (2 * now - before / 2) / step, 2 * now - before

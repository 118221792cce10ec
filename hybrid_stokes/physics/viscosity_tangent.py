"""How Newton's method linearises a viscosity that depends on the shear rate, point by point."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array


@dataclass(frozen=True)
class Tangent:
    """Where a fluid thins, a plain Newton step overshoots if the strain is too large.

    So this is the primal-dual method: the stress is an unknown of its own, which each step
    predicts. The slope counts only by the share of the present stress that was predicted. That
    is 0 at first, as in Picard's method, and tends to 1 fast enough for quadratic convergence.
    """

    strain: Array  # (..., components), whose length is the shear rate γ
    viscosity: Array
    slope: Array  # ∂μ/∂γ², times that share

    @classmethod
    def of(
        cls, law: Callable[[Array], Array], strain: Array, rate: Array, earlier: "Tangent | None"
    ) -> "Tangent":
        """`rate` is γ kept away from zero, and `law` gives the viscosity for it."""
        mu, up, down = (law(factor * rate) for factor in (1, 1 + 1e-4, 1 - 1e-4))
        slope, share = (up - down) / (4e-4 * rate**2), np.zeros_like(rate)
        if earlier is not None:
            squares = np.vecdot(strain, strain)
            change = 2 * earlier.slope * np.vecdot(earlier.strain, strain - earlier.strain)
            work = earlier.viscosity * squares + change * np.vecdot(earlier.strain, strain)
            np.divide(work, mu * squares, out=share, where=mu * squares > 0)
        return cls(strain, mu, np.where(slope < 0, slope * share.clip(0, 1), slope))

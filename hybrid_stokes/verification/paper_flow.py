"""The paper's flow on the unit square: the stream function B(x) B(y), with B(t) = t²(1 − t)²."""

from collections.abc import Callable

import numpy as np

from ..physics.exact import ExactFlow
from ..support.arrays import Array


def _bump(x: Array) -> tuple[Array, Array, Array]:
    """B, B' and B'' of each coordinate: (2, n) each."""
    t = x[:2]
    s = t * (1 - t)
    return s * s, 2 * s * (1 - 2 * t), 2 - 12 * s


def _sixth_power(x: Array) -> Array:
    return (x[:2] ** 2 * x[:2]) ** 2


def velocity(x: Array) -> Array:
    B, dB, _ = _bump(x)
    return np.array([B[0] * dB[1], -B[1] * dB[0]])


def gradient(x: Array) -> Array:
    B, dB, ddB = _bump(x)
    return np.array([[dB[0] * dB[1], B[0] * ddB[1]], [-B[1] * ddB[0], -dB[0] * dB[1]]])


def pressure(x: Array) -> Array:
    return (x[:2] * _sixth_power(x)).sum(axis=0) - 1 / 4


def force(viscosity: float) -> Callable[[Array], Array]:
    """−ν Δu + ∇p."""

    def f(x: Array) -> Array:
        B, dB, ddB = _bump(x)
        dddB = 24 * x[:2] - 12
        laplacian = np.array([ddB[0] * dB[1] + B[0] * dddB[1], -ddB[1] * dB[0] - B[1] * dddB[0]])
        return 7 * _sixth_power(x) - viscosity * laplacian

    return f


FLOW = ExactFlow(velocity, pressure, gradient=gradient)

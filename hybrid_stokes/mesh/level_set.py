"""A true wall that a user gives as the zero set of a function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array
from ..support.errors import InputError
from ..support.text import point_text

#: How far a boundary's vertex may lie from its surface, in the sizes of its face.
_ON_THE_WALL = 1e-4


@dataclass(frozen=True)
class LevelSet:
    """`function` takes points (3, n), as DOLFINx's callables do. `name` is the boundary's."""

    function: Callable[[Array], Array]
    name: str

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"the surface of {self.name!r} must be a function of x that is zero on the wall."
            )

    def project(self, x: Array, size: Array) -> tuple[Array, Array]:
        """Points of the wall near x (..., d), and unit normals there, which may point either way.

        `size` (...) is that of the faces that the points lie on.
        """
        y, step = x.reshape(-1, x.shape[-1]).copy(), 1e-3 * np.broadcast_to(size, x.shape[:-1])
        step = step.ravel()
        if len(y) == 0:
            return x.copy(), x.copy()
        noise = 1e-11 * step + 8e-16 * np.abs(y).max(axis=1)
        with np.errstate(all="ignore"):
            for _ in range(30):
                gradient = self._gradient(y, step)
                slope = np.linalg.norm(gradient, axis=1)
                distance = self._values(y) / slope
                y -= (distance / slope)[:, None] * gradient
                if not (np.abs(distance) > noise).any():
                    break
        lost = ~(np.abs(distance) <= 1e3 * noise)
        if lost.any():
            raise InputError(
                f"the surface of {self.name!r} has no smooth zero near "
                f"{point_text(x.reshape(y.shape)[lost.argmax()])}. Give a function that changes "
                "sign across the wall, such as x^2 + y^2 - 1."
            )
        return y.reshape(x.shape), (gradient / slope[:, None]).reshape(x.shape)

    def require_through(self, vertices: Array, size: Array) -> None:
        """Refuse a surface that misses any of the vertices (..., d) of its boundary."""
        distance = np.linalg.norm(self.project(vertices, size)[0] - vertices, axis=-1)
        if (distance > _ON_THE_WALL * size).any():
            worst = np.unravel_index(distance.argmax(), distance.shape)
            raise InputError(
                f"the surface of {self.name!r} does not pass through that boundary's vertices: it "
                f"misses {point_text(vertices[worst])} by {distance[worst]:.3g}. Correct the "
                "function, or put the vertices on the wall."
            )

    def _gradient(self, y: Array, step: Array) -> Array:
        """By differences of the fourth order, which are exact on quadrics and tori."""
        columns = []
        for e in np.eye(y.shape[1])[:, None] * step[:, None]:
            f = [self._values(y + j * e) for j in (-2, -1, 1, 2)]
            columns.append((f[0] - f[3] + 8 * (f[2] - f[1])) / (12 * step))
        return np.column_stack(columns)

    def _values(self, y: Array) -> Array:
        x = np.zeros((3, len(y)))
        x[: y.shape[1]] = y.T
        values = np.asarray(self.function(x))
        if values.shape != (len(y),) or values.dtype.kind != "f":
            raise InputError(
                f"the surface of {self.name!r} must return one number for each point, "
                "which is zero on the wall."
            )
        return values

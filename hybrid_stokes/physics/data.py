"""Users' data (numbers, callables, UFL, Functions and Constants) at quadrature points."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl

from ..algebra.kernels import compile_expression
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.text import point_text
from .ufl_transfer import carried_over, frozen

type Data = Any
type Sampler = Callable[[Array | slice], Array]


@dataclass(frozen=True)
class Places:
    """Pieces, or facets of pieces."""

    mesh: dolfinx.mesh.Mesh
    cell_type: basix.CellType
    entities: Array  # (e,) pieces, or (e, 2) a piece and which facet of it
    corners: Array  # (e, vertices, d)

    def locator(self, points: Array) -> Sampler:
        """From some of the places to the positions (d, places, points) of reference points."""
        linear = basix.create_element(basix.ElementFamily.P, self.cell_type, 1)
        weights = linear.tabulate(0, points)[0, :, 1:, 0].T

        def locate(rows: Array | slice) -> Array:
            x = self.corners[rows].transpose(2, 0, 1)
            return x[..., :1] + (x[..., 1:] - x[..., :1]) @ weights

        return locate


@dataclass(frozen=True)
class Field:
    """A datum of a known shape, and the name by which messages call it."""

    value: Data  # an array, a callable of x, or a UFL expression
    shape: tuple[int, ...]
    name: str

    @property
    def is_ufl(self) -> bool:
        return isinstance(self.value, ufl.core.expr.Expr)

    @property
    def constant(self) -> Array | None:
        """Its present value, if that is the same everywhere."""
        if isinstance(self.value, dolfinx.fem.Constant):
            return self._finite(np.array(self.value.value, dtype=float), None)
        return self.value if isinstance(self.value, np.ndarray) else None

    def sampler(self, places: Places, points: Array) -> Sampler:
        """From some of the places to the values (*shape, places, points). Collective."""
        locate, constant = places.locator(points), self.constant
        if constant is not None:
            return lambda rows: np.broadcast_to(
                constant[..., None, None], (*self.shape, len(places.entities[rows]), len(points))
            )
        if not self.is_ufl:
            return lambda rows: self.at(locate(rows))
        expression = carried_over(self.value, places.mesh, places.entities, self.name)
        evaluate = compile_expression(places.mesh, expression, points)

        def sample(rows: Array | slice) -> Array:
            values = np.moveaxis(evaluate(places.entities[rows]), (0, 1), (-2, -1))
            return self._finite(values, None if np.isfinite(values).all() else locate(rows))

        return sample

    def at(self, x: Array) -> Array:
        """The values (*shape, ...) of a callable at positions (d, ...)."""
        if x.size == 0:
            return np.zeros((*self.shape, *x.shape[1:]))
        with np.errstate(all="ignore"):
            values = self._filled(self.value(in_three_rows(x)), self.shape, x[0].size)
        return self._finite(values.reshape(*self.shape, *x.shape[1:]), x)

    def _filled(self, values: Any, shape: tuple[int, ...], count: int) -> Array:
        """What a callable returned, with plain numbers spread over the points."""
        if shape and np.iterable(values) and operator.length_hint(values) == shape[0]:
            if getattr(values, "shape", None) != (*shape, count):
                values = [self._filled(part, shape[1:], count) for part in values]
        elif not shape and np.shape(values) in ((), (count,), (1, count)):
            values = np.broadcast_to(np.ravel(values), count)
        else:
            raise InputError(
                f"{self.name} must return {_described(self.shape)} for each point, "
                f"as an array of shape {(*self.shape, 'n')}.".replace("'n'", "n")
            )
        values = np.asarray(values)
        if values.dtype.kind not in "fiub":
            raise InputError(f"{self.name} must return real numbers.")
        return values.astype(float, copy=False)

    def _finite(self, values: Array, x: Array | None) -> Array:
        if np.isfinite(values).all():
            return values
        where = ""
        if x is not None:
            bad = ~np.isfinite(values).reshape(-1, x[0].size).all(axis=0)
            where = f" at {point_text(x.reshape(len(x), -1)[:, bad.argmax()])}"
        raise InputError(
            f"{self.name} is NaN or infinite{where}. Give data that is finite on the whole mesh."
        )

    def frozen(self, mesh: dolfinx.mesh.Mesh) -> "Field":
        """The field as it is now, whatever happens to its Constants and Functions later."""
        return replace(self, value=frozen(self.value, mesh)) if self.is_ufl else self


def as_field(value: Data, shape: tuple[int, ...], name: str) -> Field:
    """Check a user's datum; None is zero."""
    if value is None:
        value = np.zeros(shape)
    if isinstance(value, list | tuple) and any(isinstance(v, ufl.core.expr.Expr) for v in value):
        try:
            value = ufl.as_tensor(value)
        except ValueError:
            raise InputError(f"{name} mixes UFL with other things. Write it all in UFL.") from None
    if isinstance(value, ufl.core.expr.Expr):
        found = value.ufl_shape
        if ufl.algorithms.extract_type(value, ufl.classes.ComplexValue):
            raise InputError(f"{name} must be real.")
        # DOLFINx takes no expression that has lost its mesh, as the gradient of x does.
        expanded = ufl.algorithms.expand_derivatives(value)
        if found == shape and not ufl.domain.extract_domains(expanded):
            value = np.array([expanded((), {}, i) for i in np.ndindex(shape)], float).reshape(shape)
    elif callable(value):
        return Field(value, shape, name)
    elif isinstance(value, list | tuple) and any(map(callable, value)):
        parts, found = value, (len(value),)
        value = lambda x: [part(x) if callable(part) else part for part in parts]  # noqa: E731
    else:
        entries = np.array(value, dtype=object)
        if not all(isinstance(entry, Real) for entry in entries.flat):
            raise InputError(
                f"{name} must be numbers, a function of x, or a UFL expression, not {value!r:.60}."
            )
        value = entries.astype(float)
        value = np.zeros(shape) if value.ndim == 0 and value == 0 else value
        found = value.shape
    if found != shape:
        raise InputError(f"{name} needs {_described(shape)}, and has {_described(found)}.")
    field = Field(value, shape, name)
    if isinstance(value, np.ndarray):
        field._finite(value, None)
    return field


def _described(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) + " components" if shape else "one number"


def in_three_rows(x: Array) -> Array:
    """Positions (d, ...) as DOLFINx hands them to callables: (3, n)."""
    flat = np.zeros((3, x[0].size))
    flat[: len(x)] = x.reshape(len(x), -1)
    return flat


def as_points(points: object, d: int) -> Array:
    """One point or several, as (n, d). In 2D a third coordinate is ignored, as in DOLFINx."""
    try:
        array = np.atleast_2d(np.array(points, dtype=float))
    except (TypeError, ValueError):
        array = np.full((1, 1), np.nan)
    if array.size and (array.shape[1:] not in ((d,), (3,)) or not np.isfinite(array).all()):
        raise InputError(f"points must be rows of {d} finite numbers.")
    return array[:, :d] if array.size else np.zeros((0, d))

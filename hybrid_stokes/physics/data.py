"""Users' data (numbers, callables, UFL, Functions and Constants) at quadrature points."""

import inspect
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any, Protocol, Self

import basix
import dolfinx
import numpy as np
import ufl

from ..algebra.kernels import compile_expression
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.text import listed, point_text
from .ufl_transfer import carried_over, frozen

type Data = Any
type Sampler = Callable[[Array | slice], Array]
#: A field, and arguments for its `at` with the points along the last axis.
type Call = tuple[Field, dict[str, Array]]

_calls: ContextVar[list[Call] | None] = ContextVar("calls", default=None)
#: A recorded call keeps about this many points, but at least one of each place.
_RECORDED = 500


@contextmanager
def recorded_calls() -> Iterator[list[Call]]:
    """List where the block reads users' functions that do not take t."""
    calls: list[Call] = []
    token = _calls.set(calls)
    try:
        yield calls
    finally:
        _calls.reset(token)


@dataclass(frozen=True)
class Places:
    """Pieces, or facets of pieces."""

    mesh: dolfinx.mesh.Mesh
    cell_type: basix.CellType
    entities: Array  # (e,) pieces, or (e, 2) a piece and which facet of it
    corners: Array  # (e, vertices, d)
    normal: Array | None = None  # (e, d) out of the fluid, on the boundary
    shear_rate: Array | None = None  # (e, points), for a viscosity that depends on it

    @property
    def pieces(self) -> Array:
        return self.entities if self.entities.ndim == 1 else self.entities[:, 0]

    def subset(self, rows: Array) -> "Places":
        arrays = self.entities, self.corners, self.normal, self.shear_rate
        return Places(self.mesh, self.cell_type, *(a if a is None else a[rows] for a in arrays))  # type: ignore[arg-type]

    def locator(self, points: Array) -> Sampler:
        """From some of the places to the positions (d, places, points) of reference points."""
        weights = _corner_weights(self.cell_type, np.asarray(points, dtype=float).tobytes())

        def locate(rows: Array | slice) -> Array:
            x = self.corners[rows].transpose(2, 0, 1)
            return x[..., :1] + (x[..., 1:] - x[..., :1]) @ weights

        return locate


@lru_cache(64)
def _corner_weights(cell: basix.CellType, points: bytes) -> Array:
    """Of all corners but the first, at reference points: (vertices − 1, points)."""
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    x = np.frombuffer(points).reshape(-1, element.points.shape[1]).copy()
    return element.tabulate(0, x)[0, :, 1:, 0].T


class Datum(Protocol):
    """What can be sampled: a `Field`, or something made of several."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def constant(self) -> Array | None: ...

    def sampler(self, places: Places, points: Array) -> Sampler: ...


@dataclass(frozen=True)
class Field:
    """A datum of a known shape, and the name by which messages call it."""

    value: Data  # an array, a callable of x, or a UFL expression
    shape: tuple[int, ...]
    name: str
    variables: tuple[str, ...] = ()  # what a callable takes beside x: t, normal or shear_rate
    time: float | None = None

    def at_time(self, time: float | None) -> Self:
        return replace(self, time=time) if "t" in self.variables else self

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
            normal, rate = places.normal, places.shear_rate
            return lambda rows: self.at(
                locate(rows),
                normal=None if normal is None else normal[rows].T[..., None],
                shear_rate=None if rate is None else rate[rows],
            )
        expression = carried_over(self.value, places.mesh, places.entities, self.name)
        evaluate = compile_expression(places.mesh, expression, points)

        def sample(rows: Array | slice) -> Array:
            values = np.moveaxis(evaluate(places.entities[rows]), (0, 1), (-2, -1))
            return self._finite(values, None if np.isfinite(values).all() else locate(rows))

        return sample

    def at(self, x: Array, normal: Array | None = None, shear_rate: Array | None = None) -> Array:
        """The values (*shape, ...) of a callable at positions (d, ...)."""
        if x.size == 0:
            return np.zeros((*self.shape, *x.shape[1:]))
        more: dict[str, Any] = {}
        if "t" in self.variables:
            if self.time is None:
                raise InputError(
                    f"{self.name} depends on t, and this flow is steady. "
                    "Take t out, or follow the flow in time."
                )
            more["t"] = self.time
        if "normal" in self.variables and normal is not None:
            more["normal"] = in_three_rows(np.broadcast_to(normal, x.shape))
        if "shear_rate" in self.variables and shear_rate is not None:
            more["shear_rate"] = shear_rate.ravel()
        self._record(x, more)
        with np.errstate(all="ignore"):
            values = self._filled(self.value(in_three_rows(x), **more), self.shape, x[0].size)
        return self._finite(values.reshape(*self.shape, *x.shape[1:]), x)

    def _record(self, x: Array, more: dict[str, Any]) -> None:
        calls, is_formula = _calls.get(), hasattr(self.value, "_rate")  # a case's has no state
        if calls is not None and "t" not in more and not is_formula:
            stride = min(x.shape[-1], 1 + x[0].size // _RECORDED)
            arguments = {"x": x.reshape(len(x), -1), **more}
            if "normal" in more:
                arguments["normal"] = more["normal"][: len(x)]
            calls.append((self, {key: a[..., ::stride].copy() for key, a in arguments.items()}))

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

    def gradient(self, d: int) -> "Field | None":
        """None for a callable, unless its method `_gradient` gives that of its gradient."""
        if self.constant is not None:
            return self._derived(None, (*self.shape, d))
        if self.is_ufl:
            gradient = ufl.grad(self.value)
            return self._derived(gradient, gradient.ufl_shape)
        known = getattr(self.value, "_gradient", None)
        return known and self._derived(known(), (*self.shape, d))

    def laplacian(self) -> "Field | None":
        """As `gradient`, with the method `_laplacian`."""
        if self.constant is not None:
            return self._derived(None, self.shape)
        if self.is_ufl:
            return self._derived(ufl.div(ufl.grad(self.value)), self.shape)
        known = getattr(self.value, "_laplacian", None)
        return known and self._derived(known(), self.shape)

    def rate(self) -> "Field | None":
        """∂/∂t. None for a callable of t, unless its method `_rate` gives that."""
        if "t" not in self.variables:
            return self._derived(None, self.shape)
        known = getattr(self.value, "_rate", None)
        return known and self._derived(known(), self.shape)

    def _derived(self, value: Data, shape: tuple[int, ...]) -> "Field":
        name = f"a derivative of {self.name}"
        return as_field(value, shape, name, self.variables).at_time(self.time)

    def frozen(self, mesh: dolfinx.mesh.Mesh) -> "Field":
        """The field as it is now, whatever happens to its Constants and Functions later."""
        return replace(self, value=frozen(self.value, mesh)) if self.is_ufl else self


def as_field(
    value: Data, shape: tuple[int, ...], name: str, variables: tuple[str, ...] = ("t",)
) -> Field:
    """Check a user's datum; None is zero. A callable may take these `variables` beside x."""
    used: tuple[str, ...] = ()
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
        return Field(value, shape, name, _variables(value, name, variables))
    elif isinstance(value, list | tuple) and any(map(callable, value)):
        parts = [(part, _variables(part, name, variables)) for part in value]
        used, found = tuple({key for _, keys in parts for key in keys}), (len(value),)

        def value(x: Array, **more: Any) -> list:
            return [f(x, **{k: more[k] for k in keys}) if callable(f) else f for f, keys in parts]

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
    field = Field(value, shape, name, used)
    if isinstance(value, np.ndarray):
        field._finite(value, None)
    return field


def _variables(function: Any, name: str, allowed: tuple[str, ...]) -> tuple[str, ...]:
    """The parameters after the first that have no default."""
    try:
        _, *others = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ()
    kinds = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    needed = tuple(p.name for p in others if p.default is p.empty and p.kind not in kinds)
    for parameter in needed:
        if parameter not in allowed:
            more = f", and then {listed(allowed, 'or')} by name" if allowed else " alone"
            raise InputError(f"{name} cannot depend on {parameter!r}. It may take x{more}.")
    return needed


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

"""The built-in meshes of the unit square and cube."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array
from ..support.checks import positive_number
from ..support.errors import InputError
from ..support.parallel import require_memory, together
from ..support.text import match_name
from . import family_recipes
from .cells.shapes import BOX_ORDER
from .distribution import Share
from .mesh import Mesh
from .to_dolfinx import BYTES_PER_PIECE

# The paper's families: squares a side at level 0, and about how many pieces each square makes.
_LEVELLED = {"tri": (1, 14), "cart": (5, 1), "locref": (4, 5), "hexa": (5, 6)}
_DIMENSIONS = {"square": 2, "cube": 3}
FAMILIES = (*_LEVELLED, *_DIMENSIONS)


def family_mesh(
    family: str,
    *,
    level: int | None = None,
    cells: int | Sequence[int] | None = None,
    size: float | Sequence[float] | None = None,
    shape: str | None = None,
    distortion: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A mesh of the unit square or cube, of which each rank builds its own part. Collective.

    The paper's families "tri", "cart", "locref" and "hexa" take a `level`, from 0. "square" and
    "cube" take `cells` a side, a `shape` ("simplex", the default, or "box"), and a `distortion`,
    which adds distortion · Π sin(2π x_j) to every coordinate. A `size` then stretches them from the
    origin. `cells` and `size` may list a value for each direction. The sides are the groups left
    and right (x), bottom and top (y), and back and front (z).
    """
    family = match_name(family, FAMILIES, "mesh family")
    if family in _LEVELLED:
        _refuse_options(family, "level", cells=cells, size=size, shape=shape, distortion=distortion)
        share = _levelled(comm, family, _count(family, "level", level, least=0))
    else:
        _refuse_options(family, "cells", level=level)
        shape = match_name("simplex" if shape is None else shape, ("simplex", "box"), "shape")
        n = [_count(family, "cells", value, least=1) for value in _each(family, "cells", cells)]
        lengths = [_length(value) for value in _each(family, "size", 1 if size is None else size)]
        share = _grid(comm, n, shape, distortion)
        share = replace(share, data=replace(share.data, points=share.data.points * lengths))
    return Mesh._from_share(share, comm)


def _refuse_options(family: str, count: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"the family {family!r} takes no `{name}`. It takes `{count}`.")


def _count(family: str, name: str, value: object, least: int) -> int:
    if value is None:
        raise InputError(f"the family {family!r} needs `{name}`, such as {name} = 2.")
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _each(family: str, name: str, value: object) -> list[object]:
    """A value for each direction, from a list of them or from one for all."""
    dim = _DIMENSIONS[family]
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple):
        return [value] * dim
    if len(value) != dim:
        raise InputError(
            f"`{name}` of the family {family!r} must be one number or a list of {dim}, "
            f"but lists {len(value)}."
        )
    return list(value)


def _length(value: object) -> float:
    length = positive_number(value, "size")
    if not 1e-30 <= length <= 1e30:  # so that no volume overflows or vanishes
        raise InputError(f"the size must lie between 1e-30 and 1e30, not {length:g}.")
    return length


def _require_room(comm: MPI.Comm, n: list[int], pieces: int, option: str) -> None:
    """Refuse a grid of squares or cubes, of so many pieces each, if they cannot fit."""
    cure = f"Lower `{option}`."
    if math.prod(n) > 2**60:
        raise InputError(f"a mesh of over 10^18 cells fits in no machine's memory. {cure}")
    require_memory(comm, BYTES_PER_PIECE[len(n)] * pieces * math.prod(n), "this mesh", cure)


def _levelled(comm: MPI.Comm, family: str, level: int) -> Share:
    coarsest, pieces = _LEVELLED[family]
    n = coarsest * 2 ** min(level, 64)
    _require_room(comm, [n, n], pieces, "level")
    if family == "cart":
        return family_recipes.grid(comm, 2, n, "box")
    return {
        "tri": family_recipes.tri,
        "locref": family_recipes.locref,
        "hexa": family_recipes.hexa,
    }[family](comm, n)


def _grid(comm: MPI.Comm, n: list[int], shape: str, distortion: float | None) -> Share:
    dim = len(n)
    if distortion is not None and (
        isinstance(distortion, bool) or not isinstance(distortion, Real) or not abs(distortion) < 1
    ):
        raise InputError(f"`distortion` must be a small number, such as 0.05, not {distortion!r}.")
    _require_room(comm, n, math.factorial(dim) if shape == "simplex" or distortion else 2, "cells")
    share = family_recipes.grid(comm, dim, np.array(n), shape)
    if not distortion:
        return share
    points = share.data.points + family_recipes.bump(share.data.points, float(distortion))
    with together(comm):
        if _folds(share, points, shape):
            raise InputError(f"a distortion of {distortion} folds cells. Keep it within ±0.1.")
    return replace(share, data=replace(share.data, points=points))


def _folds(share: Share, moved: Array, shape: str) -> bool:
    """Whether moving the points flattens or turns over a simplex, or one of a box's simplices."""
    dim = moved.shape[1]
    if shape == "simplex":
        corners = share.data.cells.values.reshape(-1, dim + 1)
    else:
        boxes = share.data.cells.values.reshape(-1, 2**dim)[:, BOX_ORDER[: 2**dim]]
        corners = boxes[:, np.array(family_recipes.BOX_SIMPLICES[dim])].reshape(-1, dim + 1)
    before, after = (
        np.linalg.det(x[corners[:, 1:]] - x[corners[:, :1]]) for x in (share.data.points, moved)
    )
    return bool(np.any(after / before < 1e-6))

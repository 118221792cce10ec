"""The built-in meshes of the unit square and cube."""

import math
from dataclasses import replace
from numbers import Integral, Real

from mpi4py import MPI

import numpy as np

from ..support.arrays import Array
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
    cells: int | None = None,
    shape: str | None = None,
    distortion: float | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Mesh:
    """A mesh of the unit square or cube, of which each rank builds its own part. Collective.

    The paper's families "tri", "cart", "locref" and "hexa" take a `level`, from 0. "square" and
    "cube" take `cells` a side, a `shape` ("simplex", the default, or "box"), and a `distortion`,
    which adds distortion · Π sin(2π x_j) to every coordinate. The sides are the groups left and
    right (x), bottom and top (y), and back and front (z).
    """
    family = match_name(family, FAMILIES, "mesh family")
    if family in _LEVELLED:
        _refuse_options(family, "level", cells=cells, shape=shape, distortion=distortion)
        share = _levelled(comm, family, _count(family, "level", level, least=0))
    else:
        _refuse_options(family, "cells", level=level)
        shape = match_name("simplex" if shape is None else shape, ("simplex", "box"), "shape")
        n = _count(family, "cells", cells, least=1)
        share = _grid(comm, _DIMENSIONS[family], n, shape, distortion)
    return Mesh._from_share(share, comm)


def _refuse_options(family: str, size: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"the family {family!r} takes no `{name}`. Its size is `{size}`.")


def _count(family: str, name: str, value: object, least: int) -> int:
    if value is None:
        raise InputError(f"the family {family!r} needs `{name}`, such as {name} = 2.")
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"`{name}` must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _require_room(comm: MPI.Comm, dim: int, n: int, pieces: int, option: str) -> None:
    """Refuse n^d squares or cubes, of so many pieces each, if they cannot fit."""
    cure = f"Lower `{option}`."
    if n > 2**30:
        raise InputError(f"a mesh of over 10^18 cells fits in no machine's memory. {cure}")
    require_memory(comm, BYTES_PER_PIECE[dim] * pieces * n**dim, "this mesh", cure)


def _levelled(comm: MPI.Comm, family: str, level: int) -> Share:
    coarsest, pieces = _LEVELLED[family]
    n = coarsest * 2 ** min(level, 64)
    _require_room(comm, 2, n, pieces, "level")
    if family == "cart":
        return family_recipes.grid(comm, 2, n, "box")
    return {
        "tri": family_recipes.tri,
        "locref": family_recipes.locref,
        "hexa": family_recipes.hexa,
    }[family](comm, n)


def _grid(comm: MPI.Comm, dim: int, n: int, shape: str, distortion: float | None) -> Share:
    if distortion is not None and (
        isinstance(distortion, bool) or not isinstance(distortion, Real) or not abs(distortion) < 1
    ):
        raise InputError(f"`distortion` must be a small number, such as 0.05, not {distortion!r}.")
    _require_room(
        comm, dim, n, math.factorial(dim) if shape == "simplex" or distortion else 2, "cells"
    )
    share = family_recipes.grid(comm, dim, n, shape)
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

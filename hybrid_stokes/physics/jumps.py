"""Where users' data jump: across faces, or inside cells. Every function is collective."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

import basix
import numpy as np

from ..algebra.face_nodes import FaceNodes
from ..algebra.loops import add_rows
from ..method.discretisation import Discretisation
from ..method.elements import dim_of, dimension, is_box, legendre
from ..support.arrays import Array
from ..support.errors import InputError
from ..support.parallel import together
from .data import Datum, Places
from .material import Material, material_rule
from .quadrature import all_pieces, runs, sampled
from .regions import ByRegion

#: Two laws may agree at one shear rate, as all power laws do at 1.
_SHEAR_RATES = (1.0, 3e-4, 3e3)
#: A trace is extrapolated from these depths in the piece, which lie beyond the rounding of a file.
_DEPTHS, _EXTRAPOLATION = 1e-3 * np.array([1, 2, 3]), np.array([3, -3, 1])


def viscosity_jumps(
    nodes: FaceNodes, viscosity: ByRegion, material: Material, stresses: list[Array]
) -> Array:
    """A mask over the faces: those between two cells whose viscosities differ there.

    Cells also differ if any of the `stresses` (cells,) does, which stand for users' viscous terms.
    """
    h = material.h
    faces, pieces, is_law = h.faces, h.faces.pieces, viscosity.depends_on("shear_rate")
    if viscosity.constant is not None and not stresses:
        return np.zeros(faces.count, dtype=bool)
    cell = faces.of_cell.row_of_value
    exact = [values[cell] for values in stresses]
    differs = np.zeros(len(cell), dtype=bool)
    if not material.varies:
        exact.append(material.nu_T[cell])
    elif is_law and viscosity.choice is not None:  # regions' laws may differ at any shear rate
        exact.append(_on_faces(h, viscosity.choice[:, None]))
    for rate in (_SHEAR_RATES if is_law else (1.0,)) if material.varies else ():
        with suppress(InputError):  # a law need not hold at a rate that the flow never has
            trace = _traces(viscosity, all_pieces(pieces.mesh), rate)[0]
            exact += [_on_faces(h, moment.mean(axis=2)) for moment in (trace, trace**2)]
            differs |= _jumps_beside(h, nodes, trace, _fitted_traces(h, viscosity, rate))
    own = np.column_stack([0 * cell, *exact]).astype(float)
    other = beyond(nodes, own)
    differs |= (np.abs(own - other) > 1e-6 * np.abs(own + other)).any(axis=1)
    votes = np.bincount(nodes.of_cell.values, differs, nodes.count).astype(float)
    return nodes.share(nodes.add_up(votes))[nodes.of_face] > 0


def _jumps_beside(h: Discretisation, nodes: FaceNodes, trace: Array, fit: Array) -> Array:
    """A jump just off a face lies on it for the forms, whose points do not reach so far. Their
    fit then misses the trace in one of the two cells alone."""
    own = np.column_stack([_on_faces(h, v.mean(axis=2)) for v in (trace, np.abs(fit - trace))])
    return own[:, 1] > np.maximum(1e-3 * own[:, 0], 10 * beyond(nodes, own)[:, 1])


def _on_faces(h: Discretisation, values: Array) -> Array:
    """The means over each face of each cell, of values (pieces, facets of a piece)."""
    faces, pieces = h.faces, h.faces.pieces
    piece, local = np.nonzero(pieces.side >= 0)
    share = np.zeros(len(faces.of_facet))
    share[faces.facets.values] = h.integrator.face_patches.share
    parts = (share[faces.facets_of_piece] * values)[piece, local]
    slot = faces.of_cell.offsets[pieces.cell[piece]] + pieces.side[piece, local]
    return np.bincount(slot, parts, len(faces.of_cell.values))


def beyond(nodes: FaceNodes, own: Array) -> Array:
    """For values (faces of cells, j), those of the cell beyond each face; its own on a boundary."""
    node, sums = nodes.of_cell.values, np.zeros((nodes.count, own.shape[1] + 1))
    add_rows(sums, node, np.column_stack([own, np.ones(len(own))]))
    sums = nodes.share(nodes.add_up(sums))[node]
    return np.where(sums[:, -1:] == 2, sums[:, :-1] - own, own)


def jumps_inside(h: Discretisation, datum: Datum, pieces: Array, largest: float | None) -> Array:
    """Those of the pieces, which make up whole cells, in or beside which the datum jumps or peaks.

    A jump counts beside the `largest` value. With none it counts beside the piece's own mean, and
    so does whatever the scheme's polynomials miss.
    """
    places, d = all_pieces(h.integrator.mesh).subset(pieces), h.spaces.d
    degrees = 2, 6, h.spaces.degree
    points, basis = _scattered(places.cell_type, max(degrees))
    size, misfit = np.zeros(len(pieces)), np.zeros((3, len(pieces)))
    sample = datum.sampler(_at_rate(places, 1.0, points), points)
    with together(h.comm):
        for rows in runs(places, points):
            values = sample(rows).reshape(int(np.prod(datum.shape)), -1, len(points))
            modes, size[rows] = values @ basis, np.abs(values[0]).mean(axis=1)
            for i, n in enumerate(dimension(d, degree) for degree in degrees):
                missed = values - modes[..., :n] @ basis[:, :n].T
                misfit[i, rows] = np.sqrt((missed**2).mean(axis=2).sum(axis=0))
    # Four more degrees leave little of what is smooth, and about half of a jump.
    scale = size if largest is None else np.full(len(pieces), largest)
    rough = misfit[1] > np.maximum(0.25 * misfit[0], 1e-3 * scale)
    if largest is None:
        rough |= misfit[2] > 0.05 * size
    if not h.faces.pieces.whole:
        piece, local = np.nonzero(h.faces.pieces.side[pieces] < 0)
        twins = np.argsort(h.faces.facets_of_piece[pieces[piece], local]).reshape(-1, 2).T
        one, other = _traces(datum, places, 1.0).mean(axis=3)[:, piece, local].T[twins]
        jumps = np.abs(one - other).max(axis=1) > 1e-2 * scale[piece[twins]].max(axis=0)
        rough[piece[twins[0, jumps]]] = True
    return pieces[rough]


@cache
def _scattered(cell: basix.CellType, degree: int) -> tuple[Array, Array]:
    """Points of the reference cell, and polynomials (points, n) that are orthonormal on them.

    A Gauss rule on a box would not do: it has so few values of x that any f(x) fits a polynomial.
    """
    d = dim_of(cell)
    points: Array = np.arange(1, 4 * dimension(d, degree))[:, None] * np.sqrt([2, 3, 7])[:d] % 1
    if not is_box(cell):
        points = np.diff(np.sort(points), prepend=0)
    return points, np.linalg.qr(legendre(cell, degree, points).T).Q


def _traces(datum: Datum, places: Places, shear_rate: float) -> Array:
    """Each piece's own values on its facets: (components, pieces, facets, points)."""
    corners, x = basix.geometry(places.cell_type), _on_facets(places.cell_type)[:, :, None]
    points = x + _DEPTHS[:, None] * (corners.mean(axis=0) - x)
    listed = points.reshape(-1, corners.shape[1])
    values = sampled(datum, _at_rate(places, shear_rate, listed), listed)
    shape = int(np.prod(datum.shape)), len(places.entities), *points.shape[:3]
    return values.reshape(shape) @ _EXTRAPOLATION


def _fitted_traces(h: Discretisation, viscosity: ByRegion, shear_rate: float) -> Array:
    """The same (pieces, facets, points) for the polynomial that fits what the forms read."""
    places, quadrature = all_pieces(h.integrator.mesh), material_rule(h)[0]
    values = sampled(viscosity, _at_rate(places, shear_rate, quadrature.points), quadrature.points)
    x = _on_facets(places.cell_type)
    basis = legendre(places.cell_type, h.spaces.degree, x.reshape(-1, x.shape[2]))
    fit = values @ quadrature.projector(h.spaces.degree).T @ basis
    return fit.reshape(len(fit), *x.shape[:2])


def _on_facets(cell: basix.CellType) -> Array:
    """Points (facets, points, d) of the reference cell, which no turn of a facet changes."""
    x = basix.geometry(cell)[basix.topology(cell)[-2]]
    return (x + x.mean(axis=1, keepdims=True)) / 2


def _at_rate(places: Places, rate: float, points: Array) -> Places:
    return replace(places, shear_rate=np.broadcast_to(rate, (len(places.entities), len(points))))

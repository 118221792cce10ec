"""What the unknowns of the cells on the boundary give on its faces and facets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..method.operators import LocalOperators
from ..method.tensors import Batch
from ..physics.conditions import Kind
from ..physics.equations import Equations
from ..support.arrays import Array


@dataclass(frozen=True)
class BoundaryRows:
    """For the w boundary faces of a batch, and their f facets."""

    batch: Batch
    cell: Array  # (w,)
    face: Array
    viscous: Array  # (w, d n_UF, N) the rows of a_h
    pressure: Array | None  # (w, d n_UF, M) and of b_h, where periodic
    flux: tuple[Array, Array] | None  # (w, N), (w, M): the mass equation's, where periodic
    facet: Array  # (f,)
    facet_cell: Array
    r: Array  # (f, d, n, N) the reconstruction on the facet's piece
    p: Array  # (f, n_PT, n_PT) and the pressure
    trace: Array  # (f, d, m, dim U_T) and u_T on the facet


def boundary_rows(equations: Equations) -> Iterator[BoundaryRows]:
    """Of each batch that touches the boundary."""
    for basis in equations.h.bases:
        if len(equations.conditions.surface.sides_in(basis.batch)[0]):
            yield _rows_of(equations, equations.h.local(basis))


def _rows_of(equations: Equations, local: LocalOperators) -> BoundaryRows:
    surface, spaces, batch = equations.conditions.surface, local.spaces, local.T.batch
    cell, side, face = surface.sides_in(batch)
    size = spaces.d * spaces.n_UF
    u_F = local.U.size + size * side[:, None] + np.arange(size)
    views = equations.h.views_of(local)
    equations.tie(local, views, A := equations.viscous(local, views))
    viscous, pressure, flux = A[cell[:, None], u_F], None, None
    if (periodic := equations.conditions.kind[face] == Kind.PERIODIC).any():
        blocks, mean = equations.blocks_of(local), (cell, spaces.n_PT + side * spaces.n_PF)
        of_u = np.pad(blocks.B[mean], [(0, 0), (0, local.N - local.U.size)])
        if blocks.boundary_rows is not None and blocks.boundary_columns is not None:
            of_u += blocks.boundary_rows[mean]
            pressure = periodic[:, None, None] * blocks.boundary_columns[cell[:, None], u_F]
        flux = of_u, np.zeros((len(face), 0)) if blocks.D is None else -blocks.D[mean]
    facet = np.flatnonzero(np.isin(surface.patches.patch, face))
    piece = batch.place_of(surface.places.pieces[facet])
    r = batch.patches.spread(local.each_component(local.r_T))[piece]
    p = batch.patches.spread(np.tile(np.eye(spaces.n_PT), (local.c, 1, 1, 1)))[piece, 0]
    to_facet = local.T.on_pieces.trace[piece, surface.places.entities[facet, 1], None]
    trace = to_facet @ local.U.on_pieces(batch)[piece]
    return BoundaryRows(
        batch, cell, face, viscous, pressure, flux, facet, batch.patches.patch[piece], r, p, trace
    )

"""Velocity and slip conditions on the true wall, for cells that stay straight.

The reconstruction r is a polynomial, so it can be evaluated at the point y(x) of the wall that
lies beside a point x of a face. The test functions stay as they are.

- Velocity g: u_F + r(y) − r(x) = g(y).
- Slip: u_F·n_F + r(y)·n(y) − r(x)·n_F = 0. The face takes the tangential traction that the form
  has on it, less the true one: the shear at y, and the friction there.

In 2D the flux through a face is that through its arc, so the mean normal part needs no correction.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..algebra.loops import add_rows, as_matrix
from ..mesh.faces import corners
from ..method.elements import exponents
from ..method.operators import LocalOperators
from ..support.arrays import Array
from ..support.text import point_text
from .conditions import Conditions, Kind
from .data import Places
from .material import Material, material_rule
from .quadrature import basis_at, gradients_at


@dataclass(frozen=True)
class WallCorrection:
    """For the w curved faces of a batch, as functions of their cells' N velocity unknowns."""

    cell: Array  # (w,)
    side: Array
    face: Array  # its place in the surface
    value: Array  # (w, d, m, N) the modes of what is added to u_F
    traction: Array  # (w, d, m, N) and those of the tangential traction on the face

    @classmethod
    def of(
        cls,
        local: LocalOperators,
        conditions: Conditions,
        material: Material,
        degrees: Array,
        change: tuple[Array, Array] | None = None,
    ) -> "WallCorrection":
        """r is cut down to the `degrees` of the surface's faces.

        `change` holds velocities (c, N, 1) and the derivative (pieces, points, N) of the
        viscosity's values. With it, `traction` is the derivative of their traction through those.
        """
        wall, batch, spaces = conditions.wall, local.T.batch, local.spaces
        cell, side, own = wall.faces.sides_in(batch)
        rows = np.flatnonzero(np.isin(wall.faces.patches.patch, own))
        pieces, face = wall.faces.places.pieces[rows], wall.face[rows]
        mesh, degree = wall.faces.places.mesh, spaces.degree_of(spaces.scheme.reconstruction)
        x, y, n, n_F = wall.x[rows], wall.y[rows], wall.normal[rows], wall.faces.normals[rows, None]

        r = batch.patches.spread(local.each_component(local.r_T))[batch.place_of(pieces)]
        r = r * (exponents(local.d, degree).sum(axis=1) <= degrees[face, None])[:, None, :, None]
        at_x, at_y = (basis_at(mesh, degree, pieces, z)[:, :, None, None] for z in (x, y))
        identity, slip = np.eye(local.d)[..., None], conditions.kind[face] == Kind.SLIP

        # Each is (facets, q, d, d, n): a component of the result, from a component and mode of r.
        value = identity * (at_y - at_x)
        traction = np.zeros_like(value)
        if slip.any():
            across = n[:, :, None, :, None] * at_y - n_F[:, :, None, :, None] * at_x
            value[slip] = (n_F[..., None, None] * across)[slip]
            shear = _ShearCorrection(conditions, material, rows, at_x, at_y)
            traction[slip] = shear.operator()[slip]

        patches, projector = wall.faces.patches, wall.rule.projector(spaces.degree)
        to_face = projector if patches.R is None else patches.R[rows].mT @ projector
        to_face = patches.share[rows, None, None] * to_face
        target = np.argsort(own)[np.searchsorted(np.sort(own), patches.patch[rows])]

        def on_faces(operator: Array) -> Array:
            modes = to_face[:, None] @ operator.reshape(*operator.shape[:3], -1).swapaxes(1, 2)
            result = np.zeros((len(own), *modes.shape[1:3], local.N))
            add_rows(result, target, modes @ as_matrix(r)[:, None])
            return result

        face, value = np.flatnonzero(wall.mask)[own], on_faces(value)
        if local.d == 2:
            normal = conditions.surface.normal[face]
            value[:, :, 0] -= normal[..., None] * (normal[:, None] @ value[:, :, 0])
        if change is None:
            return cls(cell, side, face, value, on_faces(traction))
        at, derivative = batch.place_of(pieces), np.zeros_like(value)
        r_u = (r @ change[0][batch.patches.patch[at], None])[..., 0]
        by_mu = slip[:, None, None, None] * shear.by_viscosity(r_u)
        add_rows(derivative, target, to_face[:, None] @ by_mu @ change[1][at, None])
        return cls(cell, side, face, value, derivative)


class _ShearCorrection:
    """The form's tangential traction at x, less the true one at y, on some rows of the wall.

    It extends a polynomial fit of the stress to those points. That is smooth even where the
    viscosity is not, as a power law's on a wall free of shear. Axes: f facets, q points of the
    wall, s those of `material_rule`.
    """

    def __init__(
        self, conditions: Conditions, material: Material, rows: Array, at_x: Array, at_y: Array
    ) -> None:
        wall, spaces = conditions.wall, conditions.spaces
        mesh, pieces = wall.faces.places.mesh, wall.faces.places.pieces[rows]
        self._n, self._n_F = wall.normal[rows], wall.faces.normals[rows, None]
        self._symmetric, self._mu = conditions.symmetric_stress, material.viscosity[pieces]
        ends, degree = [wall.x[rows], wall.y[rows]], spaces.degree_of(spaces.scheme.reconstruction)
        #: From values at the points s to their fit at x and at y: each (f, q, s).
        self._fits = None
        if material.varies:
            quadrature = material_rule(material.h)[0]
            projector = quadrature.projector(spaces.degree)
            self._fits = [basis_at(mesh, spaces.degree, pieces, z) @ projector for z in ends]
            places = Places(mesh, mesh.basix_cell(), pieces, corners(mesh, pieces))
            ends = [places.locator(quadrature.points)(slice(None)).transpose(1, 2, 0)]
        self._slopes = [gradients_at(mesh, degree, pieces, z) for z in ends]

        # What else the viscosity multiplies, at x and at y.
        length = conditions.slip_length[wall.face[rows], None, None, None, None]
        friction = np.eye(spaces.d)[..., None] / length
        self._others = [friction * at_x, _tangential(friction * at_y, self._n)]
        if not self._symmetric:
            # u·n is zero along the wall. The slope of r·n is an error that would cost an order.
            across = (self._n[..., None] * at_y[:, :, 0]).reshape(*self._n.shape[:2], -1)
            self._others[1] -= wall.surface_gradient(across, rows).reshape(self._others[1].shape)

    def operator(self) -> Array:
        """(f, q, d, d, n): a component of it, from a component and a mode of r."""
        slopes = [self._mu[..., None, None] * slope for slope in self._slopes]
        mu = [self._mu[..., None]] * 2
        if self._fits is not None:
            slopes = [
                np.einsum("fqs,fsan->fqan", fit, *slopes, optimize=True) for fit in self._fits
            ]
            mu = [fit @ mu[0] for fit in self._fits]
        on_face = _traction(slopes[0], self._n_F, self._symmetric)
        on_wall = _tangential(_traction(slopes[1], self._n, True), self._n)
        at_x, at_y = (m[..., None, None] * other for m, other in zip(mu, self._others, strict=True))
        return _tangential(on_face + at_x - on_wall - at_y, self._n_F)

    def by_viscosity(self, r: Array) -> Array:
        """Its derivative (f, d, q, s) by the viscosity's values, for the modes (f, d, n) of r."""
        assert self._fits is not None
        G = np.einsum("fsbn,fan->fsab", self._slopes[0], r)
        on_face = np.einsum("fsab,fqb->fqas", G + self._symmetric * G.mT, self._n_F)
        on_wall = np.einsum("fsab,fqb->fqas", G + G.mT, self._n)[..., None]
        at_x, at_y = (np.einsum("fqabn,fbn->fqa", other, r)[..., None] for other in self._others)
        on_face = self._fits[0][:, :, None] * (on_face + at_x)
        on_wall = self._fits[1][:, :, None] * (_tangential(on_wall, self._n)[..., 0] + at_y)
        return _tangential((on_face - on_wall)[..., None], self._n_F)[..., 0].swapaxes(1, 2)


def correction_degrees(conditions: Conditions, material: Material, in_time: bool) -> Array:
    """The degree of r that the correction takes, on each face of the surface.

    If r can change its sign between face and wall, the viscous term has modes of negative energy.
    A steady flow does not feel them. But they grow in time, and a drag can cancel them.
    """
    spaces, surface = conditions.spaces, conditions.surface
    degree = spaces.degree_of(spaces.scheme.reconstruction)
    depth = (conditions.wall.shape.gap / [_INSIDE, _OUTSIDE]).max(axis=1) / surface.height
    drags = material.sigma_T[surface.cell] * surface.height**2 > material.nu_T[surface.cell]
    depth = depth * conditions.wall.mask * (drags | in_time)
    return np.clip(np.floor((depth + 1e-9) ** -0.5) - 1, 0, degree).astype(int)


def lowered_notes(conditions: Conditions, degrees: Array) -> Iterator[str]:
    """Collective."""
    spaces, surface = conditions.spaces, conditions.surface
    lowered = degrees < spaces.degree_of(spaces.scheme.reconstruction)
    own = sorted(zip(degrees[lowered].tolist(), surface.centre[lowered].tolist(), strict=True))
    if count := surface.faces.comm.allreduce(len(own)):
        degree, place = min(
            first for some in surface.faces.comm.allgather(own[:1]) for first in some
        )
        yield (
            f"To keep the flow stable, {count} faces follow their curved wall at a lower degree, "
            f"down to {degree} at {point_text(place)}. For full accuracy, make those faces shorter "
            "or their cells thicker."
        )


#: The spectrum stays positive for gaps below these many heights of the cell, over (degree + 1)².
_INSIDE, _OUTSIDE = 2.0, 4.0


def _traction(slope: Array, n: Array, symmetric: bool) -> Array:
    """∇r n, or (∇r + ∇rᵀ) n, from the basis's gradients (f, q, d, n)."""
    along = (n[:, :, None] @ slope)[:, :, None] * np.eye(n.shape[2])[..., None]
    return along + symmetric * slope[:, :, :, None] * n[:, :, None, :, None]


def _tangential(operator: Array, n: Array) -> Array:
    normal = (n[..., None, None] * operator).sum(axis=2, keepdims=True)
    return operator - n[..., None, None] * normal

"""The interpolator I_{U,T}, and the basis of U_T that goes with it."""

from functools import cached_property

import numpy as np
from basix import MapType

from ..algebra.loops import as_matrix, inverse, inverse_and_pivots, product
from ..support.arrays import Array
from ..support.errors import InputError
from .basis import Basis
from .scheme import LocalSpaces
from .spaces import P
from .tensors import CellTensors

#: I_{U,T} on the reference cell, and the push of its range there.
_ON_REFERENCE: dict[tuple[LocalSpaces, int], tuple[Array, Array]] = {}


class Interpolation:
    """I_{U,T} on a batch of cells.

    The basis of U_T starts with one of the interpolator's range, `onto`, and goes on with one of
    its kernel. So on U_T itself the interpolator just drops the last coefficients, and the boxed
    term, however large, stays out of the others' round-off.
    """

    def __init__(self, T: CellTensors, spaces: LocalSpaces, known: Basis | None) -> None:
        self._T, self._spaces = T, spaces
        scheme = spaces.scheme
        self._range = scheme.interpolator.onto or scheme.cell_velocity
        self._interior = scheme.interpolator.interior or self._range
        self.normal_modes = spaces.on_face(scheme.interpolator.normal)
        if self._range == scheme.cell_velocity:
            self.cell_basis = known or self._conditioned(self._range._basis(T, spaces.k))
            self._onto = self.cell_basis
            self.onto = self.U = self.cell_basis.expanded(T.batch)
        else:
            self._onto = self._range._basis(T, spaces.k)
            self.onto = self._onto.expanded(T.batch)
            self.cell_basis = known or self._completed(scheme.cell_velocity._basis(T, spaces.k))
            self.U = self.cell_basis
        #: The L2 projection of U_T's basis onto the polynomials: (c, d, n, dim U_T).
        self.modes: Array = self.U.on_cells(T.batch)

    @property
    def _dual(self) -> tuple[int, int] | None:
        """`Basis.dual` of the basis whose unknowns are the moments, if these are plain modes."""
        if self.normal_modes and isinstance(self._interior, P):
            return self.normal_modes, self._spaces.on_cell(self._interior)
        return None

    def _conditioned(self, basis: Basis) -> Basis:
        """On a flat cell the fields of given moments are huge, and others' moments would cancel."""
        if self._T.flatness is None or self._dual is None or basis.dual or basis.piecewise:
            return basis
        fields = basis.on_cells(self._T.batch) @ self._inverted(self._moments_of(basis))[:, None]
        return Basis(fields, dual=self._dual)

    @cached_property
    def interior_tests(self) -> Array:
        """An orthonormal basis (c, d, n, tests) of the space of the moments inside the cell."""
        tests = self._interior._basis(self._T, self._spaces.k).on_cells(self._T.batch)
        if isinstance(self._interior, P):
            return tests
        return np.linalg.qr(as_matrix(tests)).Q.reshape(tests.shape)

    @property
    def is_identity(self) -> bool:
        """Whether it leaves all the polynomials of the tensors as they are."""
        return isinstance(self._range, P) and (
            self._spaces.degree_of(self._range) == self._spaces.degree
        )

    def __call__(self, on_pieces: Array, normal: Array) -> Array:
        """I_{U,T} v (c, dim onto, j), from projections of v (p, d, n, j) and v·n (c, f, m, j)."""
        return self._inverse @ self._moments(self._T.batch.patches.project(on_pieces), normal)

    @property
    def mass(self) -> Array:
        """Of the range's basis: (c, dim onto, dim onto)."""
        return self._onto.mass(self._T.batch)

    @cached_property
    def on_polynomials(self) -> Array:
        """The matrix (c, dim onto, d, n) of I_{U,T} on vector polynomials."""
        T, push = self._T, self._onto.push
        c, d, n = T.derivative.shape[:3]
        if T.reference is None or push is None or not self._commutes_with_piola:
            return product(self._inverse, self._functionals).reshape(c, -1, d, n)
        if (self._spaces, n) not in _ON_REFERENCE:
            there = Interpolation(T.reference, self._spaces, None)
            assert there._onto.push is not None
            matrix = there.on_polynomials[0].swapaxes(0, 1).reshape(d, -1)
            _ON_REFERENCE[self._spaces, n] = matrix, there._onto.push[0, 0, 0]
        matrix, scale = _ON_REFERENCE[self._spaces, n]
        return product(inverse(push / scale).mT, matrix).reshape(c, d, -1, n).swapaxes(1, 2)

    @property
    def _commutes_with_piola(self) -> bool:
        where = self._spaces.piece_type, self._spaces.k
        return self._range._map(*where) == MapType.contravariantPiola and (
            isinstance(self._interior, P) or self._interior._map(*where) == MapType.covariantPiola
        )

    @cached_property
    def _functionals(self) -> Array:
        """The moments of vector polynomials: (c, moments, d n)."""
        if self._interior._piecewise:
            raise self._fault("must have moments against polynomials")
        tests = self._interior._basis(self._T, self._spaces.k)
        inside = as_matrix(tests.on_cells(self._T.batch)).mT
        return np.concatenate([as_matrix(self._T.normal_trace(self.normal_modes)), inside], axis=1)

    def _moments(self, on_cells: Array, normal: Array) -> Array:
        inside = self._functionals[:, normal.shape[1] * self.normal_modes :] @ as_matrix(on_cells)
        return np.concatenate([as_matrix(normal[:, :, : self.normal_modes]), inside], axis=1)

    def _moments_of(self, basis: Basis) -> Array:
        T = self._T
        if not basis.piecewise:
            return product(self._functionals, as_matrix(basis.on_cells(T.batch)))
        return self._moments(basis.on_cells(T.batch), basis.normal_trace(T, self.normal_modes))

    @cached_property
    def _inverse(self) -> Array:
        if self.onto.dual is not None and self.onto.dual == self._dual:
            size = self.onto.size
            return np.broadcast_to(np.eye(size), (len(self._T.volume), size, size))
        return self._inverted(self._moments_of(self.onto))

    def _inverted(self, moments: Array) -> Array:
        if moments.shape[1] != moments.shape[2]:
            raise self._fault(
                f"has {moments.shape[1]} moments for a space of dimension {moments.shape[2]}"
            )
        result, pivots = inverse_and_pivots(moments, exchange=True)
        least = 1e-13 / (1 if self._T.flatness is None else self._T.flatness)
        if not (np.abs(pivots).min(axis=1) > least * np.abs(pivots).max(axis=1)).all():
            raise self._fault("has moments that do not determine a field")
        return result

    def _completed(self, U: Basis) -> Basis:
        batch = self._T.batch
        if U.piecewise or self.onto.piecewise:
            raise self._fault("must have no `onto` where a space is piecewise")
        whole, part = U.on_cells(batch), self.onto.on_cells(batch)
        span = np.linalg.qr(as_matrix(whole)).Q
        if np.abs(as_matrix(part) - span @ (span.mT @ as_matrix(part))).max() > 1e-8:
            raise self._fault("must map into U_T")
        I = self._inverse @ self._moments_of(U)
        kernel = np.linalg.qr(I.mT, mode="complete").Q[..., self.onto.size :]
        return Basis(np.concatenate([part, whole @ kernel[:, None]], axis=-1))

    def _fault(self, fault: str) -> InputError:
        return InputError(
            f"the interpolator of the scheme {self._spaces.scheme.name!r} {fault} "
            f"at degree {self._spaces.k} in {self._spaces.d}D. Change the scheme's spaces."
        )

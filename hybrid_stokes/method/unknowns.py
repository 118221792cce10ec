"""A hybrid velocity and pressure, or a right-hand side, over a rank's cells and their faces."""

from dataclasses import dataclass

import numpy as np

from ..algebra.loops import add_rows
from ..support.arrays import Array
from .scheme import LocalSpaces
from .tensors import Batch


@dataclass(frozen=True)
class Unknowns:
    """A cell holds p_T, then u_T. A face holds u_F, then p_F."""

    cells: Array  # (cells, cell_size); one with fewer faces may leave the last entries unused
    faces: Array  # (faces, face_size)
    spaces: LocalSpaces

    @property
    def p_T(self) -> Array:
        return self.cells[:, : self.spaces.n_PT]

    @property
    def u_T(self) -> Array:
        return self.cells[:, self.spaces.n_PT :]

    @property
    def u_F(self) -> Array:
        """(faces, d, n_UF)."""
        d, n_UF = self.spaces.d, self.spaces.n_UF
        return self.faces[:, : d * n_UF].reshape(-1, d, n_UF)

    @property
    def p_F(self) -> Array:
        return self.faces[:, -self.spaces.n_PF :]

    def __add__(self, other: "Unknowns") -> "Unknowns":
        return Unknowns(self.cells + other.cells, self.faces + other.faces, self.spaces)

    def __sub__(self, other: "Unknowns") -> "Unknowns":
        return Unknowns(self.cells - other.cells, self.faces - other.faces, self.spaces)

    def __rmul__(self, factor: float) -> "Unknowns":
        return Unknowns(factor * self.cells, factor * self.faces, self.spaces)

    def with_pressure_times(self, factor: float) -> "Unknowns":
        result = 1.0 * self
        result.p_T[:] *= factor
        result.p_F[:] *= factor
        return result

    def pressure_alone(self) -> "Unknowns":
        result = 1.0 * self
        result.u_T[:] = result.faces[:, : -self.spaces.n_PF] = 0
        return result

    def _n_U(self, batch: Batch) -> int:
        return self.spaces.cell_size(batch.faces.shape[1]) - self.spaces.n_PT

    def cell_velocity(self, batch: Batch) -> Array:
        """(c, dim U_T, 1)."""
        return self.u_T[batch.cells, : self._n_U(batch), None]

    def local_velocity(self, batch: Batch) -> Array:
        """(c, N, 1), in the order of `LocalOperators`."""
        around = self.u_F[batch.faces].reshape(len(batch.cells), -1, 1)
        return np.hstack([self.cell_velocity(batch), around])

    def local_pressure(self, batch: Batch) -> Array:
        """(c, M, 1)."""
        around = self.p_F[batch.faces].reshape(len(batch.cells), -1)
        return np.hstack([self.p_T[batch.cells], around])[..., None]

    def add_local(self, batch: Batch, velocity: Array, pressure: Array | None = None) -> None:
        """Add local vectors (c, N or dim U_T, 1) and (c, M, 1)."""
        n_U, n_PT, n_PF = self._n_U(batch), self.spaces.n_PT, self.spaces.n_PF
        self.u_T[batch.cells, :n_U] += velocity[:, :n_U, 0]
        if velocity.shape[1] == n_U and pressure is None:
            return
        around = np.zeros((*batch.faces.shape, self.spaces.face_size))
        if velocity.shape[1] > n_U:
            around[..., :-n_PF] = velocity[:, n_U:].reshape(*batch.faces.shape, -1)
        if pressure is not None:
            self.p_T[batch.cells] += pressure[:, :n_PT, 0]
            around[..., -n_PF:] = pressure[:, n_PT:].reshape(*batch.faces.shape, -1)
        add_rows(self.faces, batch.faces, around)

"""The scheme's equations, for the unknowns (u, p / ν), so that the matrix does not scale with ν.

    [a   bᵀ] [  u  ]   [f / ν]
    [b  −δd] [p / ν] = [  0  ]

A cell holds p_T, then u_T. A face holds u_F, then p_F.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np

from ..algebra.cellwise import CellMatrices, CellwiseMatrix
from ..algebra.connected_parts import Parts
from ..algebra.loops import add_rows, place
from ..mesh.faces import add_up
from ..method.basis import Basis
from ..method.operators import LocalOperators
from ..method.scheme import LocalSpaces
from ..method.tensors import Batch, Integrator
from ..support.arrays import Array
from .conditions import Conditions, Kind


@dataclass(frozen=True)
class Kept:
    """What every later step needs of a batch. Other operators are cheaper to make again."""

    batch: Batch
    U: Basis
    wall_cell: Array  # for each boundary face, the position of its cell
    wall_face: Array
    wall_rows: Array  # (faces, d, N): a_T(·, e_F) for each direction e


@dataclass(frozen=True)
class Unknowns:
    """A hybrid velocity and a hybrid pressure, over a rank's cells and all their faces."""

    cells: Array  # (cells, cell_size)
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

    def local_velocity(self, kept: Kept) -> Array:
        """(c, N, 1), in the order of `LocalOperators`."""
        batch = kept.batch
        around = self.u_F[batch.faces].reshape(len(batch.cells), -1)
        return np.hstack([self.u_T[batch.cells, : kept.U.size], around])[..., None]

    def local_pressure(self, batch: Batch) -> Array:
        """(c, M, 1)."""
        around = self.p_F[batch.faces].reshape(len(batch.cells), -1)
        return np.hstack([self.p_T[batch.cells], around])[..., None]


class Equations:
    """The matrix of a scheme on a mesh with given kinds of boundary. Collective."""

    def __init__(
        self, integrator: Integrator, spaces: LocalSpaces, conditions: Conditions, untried: bool
    ) -> None:
        self._untried, self._indefinite = untried, 0
        self.integrator, self.spaces, self.faces = integrator, spaces, integrator.faces
        self.kept: list[Kept] = []  # filled as the matrix is made
        self._surface = surface = conditions.surface
        self._exterior = np.zeros(self.faces.count, dtype=bool)
        self._exterior[surface.members] = True
        # −∫_F q_F v_F·n, on traction faces, is this vector times the identity on the modes.
        self._coupling = np.zeros((self.faces.count, spaces.d))
        traction = (conditions.kind == Kind.TRACTION)[:, None]
        self._coupling[surface.members] = -surface.area[:, None] * surface.normal * traction
        self._outlet = self._coupling.any(axis=1)
        self._pairing = np.eye(spaces.n_UF, spaces.n_PF)

        most = self.faces.comm.allreduce(int(self.faces.of_cell.counts.max(initial=0)), MPI.MAX)
        self._cell_size, self._constraints = spaces.cell_size(most), conditions.constraints(spaces)
        fixed = (spaces.face_size - np.einsum("fii->f", self._constraints.projectors)).sum()
        #: The size of the condensed system, without the unknowns that the boundary fixes.
        self.size: int = self.faces.comm.allreduce(
            self.faces.owned * spaces.face_size - round(fixed)
        )

    @property
    def matrix(self) -> CellwiseMatrix:
        """Not stored: it refers back here, and a cycle would keep the mesh from being freed."""
        sizes = self._cell_size, self.spaces.face_size
        return CellwiseMatrix(self.faces, *sizes, self._batches, self._constraints, symmetric=True)

    def _batches(self) -> Iterator[CellMatrices]:
        kept, self._indefinite = [], 0
        for cells in self.integrator.groups():
            local = LocalOperators(self.integrator.tensors(cells), self.spaces)
            kept.append(self._keep(local))
            if self._untried:
                spectrum = np.linalg.eigvalsh(local.a_T)
                self._indefinite += int((spectrum[:, 0] < -1e-9 * spectrum[:, -1]).sum())
            yield self._cell_matrices(local)
        self.kept = kept

    @property
    def notes(self) -> list[str]:
        """Collective."""
        cells = self.faces.comm.allreduce(self._indefinite)
        warning = (
            f"a_T is indefinite in {cells} cells, so the result may be wrong. Raise the penalty."
        )
        return [warning] if cells else []

    def _keep(self, local: LocalOperators) -> Kept:
        batch, n_U = local.T.batch, local.U.size
        cell, side = np.nonzero(self._exterior[batch.faces])
        means = n_U + self.spaces.n_UF * (local.d * side[:, None] + np.arange(local.d))
        rows = local.a_T[cell[:, None], means]
        return Kept(batch, local.I.cell_basis, cell, batch.faces[cell, side], rows)

    def local(self, kept: Kept) -> LocalOperators:
        """A batch's operators again."""
        tensors = self.integrator.tensors(kept.batch.cells, kept.batch)
        return LocalOperators(tensors, self.spaces, kept.U)

    @cached_property
    def _pressure_columns(self) -> list[tuple[Array, Array | None]]:
        """b_T and d_T of each batch."""
        delta = self.spaces.scheme.delta
        return [(ops.b_T, ops.d_T if delta else None) for ops in map(self.local, self.kept)]

    def _cell_matrices(self, local: LocalOperators) -> CellMatrices:
        spaces, batch = self.spaces, local.T.batch
        c, n_PT, n_U = local.c, spaces.n_PT, local.U.size
        around = np.arange(local.f * spaces.face_size).reshape(local.f, -1)
        u_F, p_F = around[:, : -spaces.n_PF], around[:, -spaces.n_PF :]
        p_T, u_T = np.arange(n_PT), n_PT + np.arange(n_U)
        sizes = n_PT + n_U, around.size
        TT, TF, FF = (np.zeros((c, sizes[i], sizes[j])) for i, j in ((0, 0), (0, 1), (1, 1)))

        def add(form: Array, inside: Array, outside: Array) -> None:
            n, outside = len(inside), outside.ravel()
            place(TT, inside, inside, form[:, :n, :n])
            place(TF, inside, outside, form[:, :n, n:])
            place(FF, outside, outside, form[:, n:, n:])

        add(local.a_T, u_T, u_F)
        if spaces.scheme.delta:
            add(-local.d_T, p_T, p_F)
        place(TT, p_T, u_T, local.b_T[:, :n_PT])
        place(TT, u_T, p_T, local.b_T[:, :n_PT].mT)
        place(TF, u_T, p_F.ravel(), local.b_T[:, n_PT:].mT)
        cell, side = np.nonzero(self._outlet[batch.faces])
        if len(cell):
            coupling = np.kron(self._coupling[batch.faces[cell, side], :, None], self._pairing)
            cell, rows, columns = cell[:, None, None], u_F[side, :, None], p_F[side, None]
            FF[cell, rows, columns] = FF[cell, columns, rows] = coupling
        return CellMatrices(batch.cells, batch.faces, TT, TF, TF.mT, FF)

    def zeros(self) -> Unknowns:
        cells = np.zeros((len(self.faces.of_cell), self._cell_size))
        return Unknowns(cells, np.zeros((self.faces.count, self.spaces.face_size)), self.spaces)

    def remove_free_constants(self, x: Unknowns, parts: Parts, closed: Array) -> None:
        """Shift the pressure to zero mean in each closed part. Collective."""
        volume = self.integrator.volume
        sums = parts.total(parts.of_cell, np.column_stack([volume * x.p_T[:, 0], volume]))
        mean = closed * sums[:, 0] / sums[:, 1]
        x.p_T[:, 0] -= mean[parts.of_cell]
        x.p_F[:, 0] -= mean[parts.of_face]

    def right_hand_side(self, force: Array, boundary: Array, known: Unknowns | None) -> Array:
        """A rank's entries, for f / ν on the pieces (p, d, n) and the boundary faces' rows.

        With a `known` pressure, the system is for the velocity and the pressure's correction.
        """
        b = self.zeros()
        for kept in self.kept:
            batch = kept.batch
            b.u_T[batch.cells, : kept.U.size] = kept.U.test(batch, force[batch.pieces])
        b.faces[self._surface.members] = boundary
        if known is not None:
            self._subtract_pressure(b, known)
        return np.concatenate([b.cells.ravel(), add_up(self.faces.index_map, b.faces).ravel()])

    def _subtract_pressure(self, b: Unknowns, known: Unknowns) -> None:
        """At small ν this nearly cancels f / ν. So each cell's own constant, which G_T and d_T do
        not see, is taken out first; that is exact, since the first mode of every basis is 1."""
        n_PT, n_PF = self.spaces.n_PT, self.spaces.n_PF
        on_faces = np.zeros((self.faces.count, n_PF))
        for kept, (b_T, d_T) in zip(self.kept, self._pressure_columns, strict=True):
            cells, p = kept.batch.cells, known.local_pressure(kept.batch)
            p[:, n_PT::n_PF] -= p[:, :1]
            p[:, 0] = 0
            b.u_T[cells, : kept.U.size] -= (b_T.mT @ p)[..., 0]
            if d_T is not None:
                stabilised = (d_T @ p)[..., 0]
                b.p_T[cells] += stabilised[:, :n_PT]
                add_rows(on_faces, kept.batch.faces, stabilised[:, n_PT:])
        b.p_F[:] += on_faces
        outlets = np.flatnonzero(self._outlet)
        coupled = self._coupling[outlets, :, None] * (known.p_F[outlets] @ self._pairing.T)[:, None]
        b.u_F[outlets] -= coupled
        b.p_F[outlets, self.spaces.n_UF :] = 0  # these are fixed, and so already right

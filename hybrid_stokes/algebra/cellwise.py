"""A linear system given cell by cell, with unknowns on cells and on faces.

A rank's part of a vector holds `cell_size` entries for each cell, then `face_size` for each node
that it owns. A cell with fewer unknowns leaves the last ones as padding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from .cell_map import CellMap
from .face_nodes import FaceNodes
from .loops import add_rows


@dataclass(frozen=True)
class CellMatrices:
    """[[TT, TF], [FT, FF]] for cells with f faces each. Each TT is eliminated from its last
    unknown to its first with no pivoting, so its definite block must come last."""

    cells: Array  # (c,)
    nodes: Array  # (c, f)
    TT: Array
    TF: Array
    FT: Array
    FF: Array
    symmetric: Array  # (c,) whether each cell's matrix is
    uncoupled: int  # so many first rows of TF, and columns of FT, are zero


@dataclass(frozen=True)
class Constraints:
    """On some boundary faces only the range of a projector P is unknown.

    With K the sum of the cell matrices, the system is P K x + (1 − P) x = b: where an unknown is
    fixed, b holds its value.
    """

    nodes: Array  # (m,) sorted
    projectors: Array  # (m, face_size, face_size)

    def free_part(self, rows: Array) -> Array:
        """P applied to (nodes, face_size)."""
        return self._projection.put(rows.copy(), rows)

    @cached_property
    def _projection(self) -> CellMap:
        starts = self.nodes * self.projectors.shape[1]
        return CellMap(self.projectors, starts, starts)

    def among(self, nodes: Array) -> tuple[Array, Array, Array]:
        """The cell, the side and the projector of each constrained node in `nodes` (c, f)."""
        place = np.searchsorted(self.nodes, nodes)
        cell, side = np.nonzero(np.append(self.nodes, -1)[place] == nodes)
        return cell, side, self.projectors[place[cell, side]]


@dataclass(frozen=True)
class Balances:
    """Some sums e·x of node unknowns that are given. Every method is collective.

    The system's rows then hold up to a multiple of each e, and e·b is the given sum.
    """

    comm: MPI.Comm
    count: int
    which: Array  # (entries,) the sum that each entry of the vectors e belongs to
    rows: Array
    weights: Array

    def sums(self, x: Array) -> Array:
        return self.comm.allreduce(np.bincount(self.which, self.weights * x[self.rows], self.count))

    @cached_property
    def _squares(self) -> Array:
        return self.comm.allreduce(np.bincount(self.which, self.weights**2, self.count))

    def set_sums(self, x: Array, sums: Array) -> None:
        """Change x along each e, so that it has these sums."""
        x[self.rows] += self.weights * ((sums - self.sums(x)) / self._squares)[self.which]


@dataclass
class CellwiseMatrix:
    """The system's operator, and the context of its PETSc matrix. It stores no entries."""

    nodes: FaceNodes
    cell_size: int
    face_size: int
    batches: Callable[[], Iterator[CellMatrices]]
    constraints: Constraints
    balances: Balances | None
    symmetric: bool

    @property
    def local_size(self) -> int:
        return len(self.nodes.of_cell) * self.cell_size + self.nodes.owned * self.face_size

    def split(self, entries: Array) -> tuple[Array, Array]:
        """Views (cells, cell_size) and (owned nodes, face_size) of a rank's entries."""
        middle = len(self.nodes.of_cell) * self.cell_size
        on_cells, on_nodes = entries[:middle], entries[middle:]
        return on_cells.reshape(-1, self.cell_size), on_nodes.reshape(-1, self.face_size)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Only a Krylov method around the condensation calls this; it makes the entries anew."""
        (x_T, owned), (y_T, y_F) = self.split(x.array_r), self.split(y.array_w)
        x_F = self.nodes.share(owned)
        sums = np.zeros_like(x_F)
        y_T[:] = x_T
        for K in self.batches():
            size = K.TT.shape[1]
            inside, around = x_T[K.cells, :size, None], x_F[K.nodes].reshape(len(K.cells), -1, 1)
            y_T[K.cells, :size] = (K.TT @ inside + K.TF @ around)[..., 0]
            add_rows(sums, K.nodes, K.FT @ inside + K.FF @ around)
        y_F[:] = self.constraints.free_part(self.nodes.add_up(sums) - owned) + owned
        if self.balances is not None:
            self.balances.set_sums(y_F.ravel(), self.balances.sums(owned.ravel()))

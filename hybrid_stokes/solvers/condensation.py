"""Static condensation, as a PETSc preconditioner that is an exact inverse.

[TT  TF] [x_T]   [b_T]        S   = FF − FT TT⁻¹ TF
[FT  FF] [x_F] = [b_F]        S x_F = b_F − FT TT⁻¹ b_T
                              x_T = TT⁻¹ (b_T − TF x_F)
"""

import numpy as np
from petsc4py import PETSc

from ..algebra.cell_map import CellMap, SymmetricCellMap
from ..algebra.cellwise import CellMatrices, CellwiseMatrix
from ..algebra.loops import add_product, as_matrix, inverse_and_pivots, product
from ..support.arrays import Array
from ..support.errors import Singular
from ..support.parallel import together
from ..support.progress import detail, stage
from .facet_system import FacetSystem


class Condensation:
    """The context of a `python` PC. Its stages are PETSc log events."""

    def __init__(self, matrix: CellwiseMatrix, solver: FacetSystem) -> None:
        self._matrix, self._solver = matrix, solver
        self._inverses: list[CellMap | SymmetricCellMap] = []  # TT⁻¹
        self._TF: list[CellMap] = []
        self._FT: list[CellMap] = []
        self._liftings: list[CellMap] = []  # the columns of S that fixed values multiply

    def condense(self) -> None:
        """Eliminate the cell unknowns, and set up the solver of the rest. Collective."""
        nodes, done = self._matrix.nodes, 0
        with together(nodes.comm), PETSc.Log.Event("HSCondense"), stage("condensing"):
            for K in self._matrix.batches():
                self._solver.add(K.nodes, self._eliminate(K))
                done += len(K.cells)
                detail(f"{done / len(nodes.of_cell):.0%}")
        with PETSc.Log.Event("HSFacetSetUp"), stage("setting up the solver"):
            self._solver.set_up()

    def _eliminate(self, K: CellMatrices) -> Array:
        matrix, symmetric = self._matrix, bool(K.symmetric.all())
        inverse = cell_inverses(K, matrix.nodes.cell_numbers, symmetric)
        coupled, S = slice(K.uncoupled, None), K.FF
        extension = product(inverse[:, coupled, coupled], K.TF[:, coupled])
        add_product(S, K.FT[..., coupled], extension, -1, symmetric)

        around = K.nodes * matrix.face_size
        for part in (K.symmetric, ~K.symmetric):
            if part.any():
                self._keep(K, slice(None) if part.all() else part, inverse)

        cell, side, P = matrix.constraints.among(K.nodes)
        if len(cell):
            blocks = S.reshape(*K.nodes.shape, P.shape[1], K.nodes.shape[1], P.shape[1])
            lifting = as_matrix(blocks[cell, :, :, side]).mT.copy().mT  # most of what it reads is 0
            self._liftings.append(CellMap(lifting, around[cell], around[cell, side]))
            _constrain(blocks, cell, side, P)
        return S

    def _keep(self, K: CellMatrices, part: Array | slice, inverse: Array) -> None:
        """What a solve needs of some cells, which are all symmetric or all not."""
        inside = K.cells[part] * self._matrix.cell_size
        around, first = K.nodes[part] * self._matrix.face_size, K.uncoupled
        TF = np.ascontiguousarray(K.TF[part, first:])
        if K.symmetric[part][0]:
            FT = TF.mT
            self._inverses.append(SymmetricCellMap(inverse[part], inside))
        else:
            FT = np.ascontiguousarray(K.FT[part, :, first:])
            self._inverses.append(CellMap(inverse[part], inside, inside))
        self._TF.append(CellMap(TF, inside + first, around))
        self._FT.append(CellMap(FT, around, inside + first))

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        matrix, nodes = self._matrix, self._matrix.nodes
        (b_T, b_F), (x_T, x_F) = matrix.split(b.array_r), matrix.split(x.array_w)
        fixed = b_F - matrix.constraints.free_part(b_F)

        with PETSc.Log.Event("HSEliminate"):
            removed = np.zeros((nodes.count, matrix.face_size))
            for inverse in self._inverses:
                inverse.put(x_T, b_T)
            for maps, given in ((self._FT, x_T), (self._liftings, fixed)):
                for each in maps:
                    each.add(removed, given)
            g = matrix.constraints.free_part(b_F - nodes.add_up(removed))
            if matrix.balances is not None:
                matrix.balances.set_sums(g.ravel(), matrix.balances.sums(b_F.ravel()))

        with PETSc.Log.Event("HSFacetSolve"):
            x_F[:] = matrix.constraints.free_part(self._solver.solve(g)) + fixed

        with PETSc.Log.Event("HSRecover"):
            around = nodes.share(x_F)
            x_T[:] = b_T
            for TF in self._TF:
                TF.add(x_T, around, -1)
            for inverse in self._inverses:
                inverse.put(x_T, x_T)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("Static condensation of all cell unknowns. The facet system:\n")
        viewer.pushASCIITab()
        self._solver.ksp.view(viewer)
        viewer.popASCIITab()


def cell_inverses(K: CellMatrices, numbers: Array, symmetric: bool) -> Array:
    """TT⁻¹; refuses a singular block, by the number of its cell."""
    inverse, pivots = inverse_and_pivots(K.TT, exchange=False)
    # A row that should be zero holds round-off, and leaves a pivot of its square.
    peer = np.where(pivots > 0, pivots.max(axis=1)[:, None], -pivots.min(axis=1)[:, None])
    regular = (np.abs(pivots) > 1e-27 * peer).all(axis=1) & np.isfinite(pivots).all(axis=1)
    if not (symmetric or regular.all()):  # a user's term may need rows to be exchanged
        inverse[~regular], pivots = inverse_and_pivots(K.TT[~regular], exchange=True)
        regular[~regular] = np.abs(pivots).min(axis=1) > 1e-14 * np.abs(pivots).max(axis=1)
    if not regular.all():
        raise Singular(
            f"the system is singular in cell {numbers[K.cells[regular.argmin()]]}: its faces do "
            "not determine its unknowns. Check the scheme with `check`, and the cell's shape."
        )
    return inverse


def _constrain(blocks: Array, cell: Array, side: Array, P: Array) -> None:
    """S to P S P in place, with a diagonal of S's size for what is fixed: (c, f, b, f, b)."""
    Q = np.eye(P.shape[1]) - P
    diagonal = np.einsum("cii->ci", blocks[cell, side, :, side])
    blocks[cell, side] = (P[:, None] @ blocks[cell, side].swapaxes(1, 2)).swapaxes(1, 2)
    blocks[cell, :, :, side] = blocks[cell, :, :, side] @ P[:, None]
    blocks[cell, side, :, side] += Q * np.where(diagonal == 0, 1, diagonal)[:, None] @ Q

"""The second route: assemble all four fields, and let PETSc form the Schur complement."""

import numpy as np
from petsc4py import PETSc

from ..algebra.cellwise import CellwiseMatrix
from ..support.arrays import Array
from ..support.parallel import together
from .condensation import cell_inverses
from .index_range import require_indexable
from .lifetime import lasting

#: The cell block is block diagonal, so "selfp" with its exact inverse is the Schur complement.
SCHUR = {
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "full",
    "pc_fieldsplit_schur_precondition": "selfp",
    "fieldsplit_facet_mat_schur_complement_ainv_type": "blockdiag",
    "fieldsplit_cell_ksp_type": "preonly",
    "fieldsplit_cell_pc_type": "pbjacobi",
    "fieldsplit_facet_pc_type": "lu",
}
FACET_PREFIX = "fieldsplit_facet_"


def assemble(K: CellwiseMatrix, pins: Array, springs: Array) -> PETSc.Mat:
    """P K + (1 − P) as a sparse matrix, with a spring on the facet rows `pins`. Collective."""
    nodes, comm = K.nodes, K.nodes.comm
    widths = K.cell_size + nodes.of_cell.counts.astype(np.int64) * K.face_size
    require_indexable(comm, rows=K.local_size, entries=int((widths**2).sum()))
    on_cells = len(nodes.of_cell) * K.cell_size
    starts = np.cumsum([0, *comm.allgather(K.local_size)])
    # A face's rows follow the cells of the rank that owns it, and those of the ranks before.
    owners = np.concatenate([np.full(nodes.owned, comm.rank), nodes.index_map.owners])
    face_rows = nodes.numbers * K.face_size + np.cumsum(comm.allgather(on_cells))[owners]
    cell_rows = starts[comm.rank] + np.arange(on_cells).reshape(-1, K.cell_size)

    rows, columns, values = [face_rows[pins // K.face_size] + pins % K.face_size], [], [springs]
    columns.append(rows[0])
    with together(comm):
        for cells in K.batches():
            # PETSc would not say which cell is singular.
            cell_inverses(cells, nodes.cell_numbers, K.symmetric)
            c, size = cells.TT.shape[:2]
            around = (face_rows[cells.nodes, None] + np.arange(K.face_size)).reshape(c, -1)
            index = np.hstack([cell_rows[cells.cells, :size], around])
            matrix = np.block([[cells.TT, cells.TF], [cells.FT, cells.FF]])
            cell, side, P = K.constraints.among(cells.nodes)
            own = size + K.face_size * side[:, None] + np.arange(K.face_size)
            matrix[cell[:, None], own] = P @ matrix[cell[:, None], own]
            matrix[cell[:, None, None], own[..., None], own[:, None]] += np.eye(K.face_size) - P
            padding = cell_rows[cells.cells, size:].ravel()
            rows += [np.repeat(index, index.shape[1]), padding]
            columns += [np.tile(index, index.shape[1]).ravel(), padding]
            values += [matrix.ravel(), np.ones(len(padding))]

    size = (K.local_size, starts[-1])
    result = PETSc.Mat().create(lasting(comm))
    result.setSizes((size, size))
    result.setType(PETSc.Mat.Type.AIJ)
    result.setPreallocationCOO(*(np.concatenate(a).astype(PETSc.IntType) for a in (rows, columns)))
    result.setValuesCOO(np.concatenate(values))
    return result


def split_fields(pc: PETSc.PC, K: CellwiseMatrix, first_row: int) -> None:
    """Make `pc` a field split into the cell and the facet unknowns."""
    on_cells = len(K.nodes.of_cell) * K.cell_size
    cell = PETSc.IS().createStride(on_cells, first_row, 1, comm=pc.comm)
    facet = PETSc.IS().createStride(K.local_size - on_cells, first_row + on_cells, 1, pc.comm)
    cell.setBlockSize(K.cell_size)
    pc.setType(PETSc.PC.Type.FIELDSPLIT)
    pc.setFieldSplitIS(("cell", cell), ("facet", facet))

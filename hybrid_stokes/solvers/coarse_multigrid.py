"""Algebraic multigrid for the coarse level, on its velocity and its pressure together.

GAMG aggregates the vertices once, and every field takes that interpolation. So each level is again
a stabilised Stokes matrix with d + 1 unknowns at a node, and incomplete factors smooth it.
"""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from .block_matrix import equilibrate, with_larger_diagonal
from .options import options


def defaults(ranks: int) -> dict[str, object]:
    """The options of the coarse level's KSP."""
    return {
        "ksp_type": "preonly",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 2,
        "mg_levels_pc_type": "asm" if ranks > 1 else "ilu",
        "mg_coarse_pc_type": "redundant",
    }


def set_multigrid(ksp: PETSc.KSP, matrix: PETSc.Mat, blocks: PETSc.Mat, ones: PETSc.Vec) -> None:
    """`matrix` has a unit diagonal, and `blocks` is its copy in BAIJ. `ones` is the constant 1 in
    its unknowns. Collective."""
    block = matrix.block_size
    scalar = _aggregations(_laplacian(matrix, ones), f"{ksp.prefix}aggregation_")
    ksp.pc.setType(PETSc.PC.Type.MG)
    ksp.pc.setMGLevels(len(scalar) + 1)
    for level, interpolation in zip(range(len(scalar), 0, -1), scalar, strict=True):
        if level < len(scalar):
            blocks = matrix.convert(PETSc.Mat.Type.BAIJ, PETSc.Mat())
        ksp.pc.getMGSmoother(level).setOperators(blocks, with_larger_diagonal(blocks, 0.1))
        P = _for_each_field(interpolation, block)
        P.diagonalScale(L=ones)
        matrix = matrix.ptap(P)
        stabilise(matrix, 1.5)
        diagonal = regular_diagonal(matrix)
        ones = equilibrate(matrix, diagonal)
        P.diagonalScale(R=ones)
        ones.reciprocal()
        ones.array[diagonal == 0] = 0
        ksp.pc.setMGInterpolation(level, P)
    ksp.pc.getMGCoarseSolve().setOperators(matrix, with_larger_diagonal(matrix, 1e-9))


def stabilise(matrix: PETSc.Mat, most: float) -> None:
    """In [[A, Bᵀ], [B, −C]] raise C until the diagonal of B A⁻¹ Bᵀ is at `most` so many times its.

    C should grow as the square of the mesh size, but a Galerkin product keeps it as it was.
    """
    block, weights = matrix.block_size, matrix.getDiagonal()
    size = np.abs(weights.array_r)
    is_pressure = np.arange(len(size)) % block == block - 1
    scale, (pressure, velocity) = (size + (size == 0)) ** -0.5, matrix.createVecs()
    pressure.array[:], velocity.array[:] = scale * is_pressure, scale * ~is_pressure
    part = matrix.copy()
    part.diagonalScale(pressure, velocity)
    factor = part.norm() ** 2 / (matrix.size[0] / block) / most
    if factor > 1:
        pressure.array[:] = is_pressure
        matrix.copy(part, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        part.diagonalScale(pressure, pressure)
        matrix.axpy(factor - 1, part, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


def regular_diagonal(matrix: PETSc.Mat) -> Array:
    """The diagonal as it was. Its zeros become 1: those of a node that no unknown depends on."""
    diagonal = matrix.getDiagonal()
    before = diagonal.array.copy()
    diagonal.array[before == 0] = 1
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)
    return before


def _laplacian(matrix: PETSc.Mat, ones: PETSc.Vec) -> PETSc.Mat:
    """The pressure's stabilisation, which is a weighted Laplacian with no boundary condition."""
    block, (start, stop) = matrix.block_size, matrix.getOwnershipRange()
    rows = PETSc.IS().createStride((stop - start) // block, start + block - 1, block, matrix.comm)
    laplacian = matrix.createSubMatrix(rows, rows)
    scale = laplacian.createVecLeft()
    scale.array[:] = ones.array_r[block - 1 :: block]
    laplacian.diagonalScale(scale, scale)
    laplacian.scale(-1)
    regular_diagonal(laplacian)
    return laplacian


def _aggregations(laplacian: PETSc.Mat, prefix: str) -> list[PETSc.Mat]:
    """The interpolations to each level from the next, the finest first."""
    pc = PETSc.PC().create(laplacian.comm)
    pc.setOptionsPrefix(prefix)
    pc.setOperators(laplacian)
    defaults = {
        "pc_type": "gamg",
        "pc_gamg_aggressive_coarsening": 0,
        "pc_gamg_coarse_eq_limit": 60,
        # This multigrid never runs, so it needs no solvers.
        **{f"mg_{part}_ksp_type": "preonly" for part in ("levels", "coarse")},
        **{f"mg_{part}_pc_type": "none" for part in ("levels", "coarse")},
    }
    with options(defaults, prefix):
        pc.setFromOptions()
        pc.setUp()
    return [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]


def _for_each_field(P: PETSc.Mat, block: int) -> PETSc.Mat:
    """P ⊗ 1."""
    start, columns, values = P.getValuesCSR()
    lengths = np.diff(start).repeat(block)
    starts = np.append(0, lengths.cumsum())
    row = np.repeat(np.arange(len(lengths)), lengths)
    source = start[row // block] + np.arange(len(row)) - starts[row]
    indices = (a.astype(PETSc.IntType) for a in (starts, columns[source] * block + row % block))
    sizes = [(local * block, whole * block) for local, whole in P.getSizes()]
    return PETSc.Mat().createAIJ(sizes, block, csr=(*indices, values[source]), comm=P.comm)

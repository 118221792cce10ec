"""The preconditioner of the iterative solver: a coarse correction, then incomplete factors."""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from . import mumps
from .coarse_level import CoarseLevel
from .index_range import require_indexable
from .lifetime import borrowed
from .sweeps import SparseBlocks


def two_level(level: CoarseLevel) -> dict[str, object]:
    """The options of the facet KSP, without its prefix."""
    factorised = {**mumps.OPTIONS, "pc_type": "lu", "mat_mumps_icntl_15": -level.dim - 1}
    coarse = factorised if level.is_factorised else _by_fields(level.dim, level.has_flat_cells)
    return {
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 30 if level.has_flat_cells or level.is_factorised else 12,
        "pc_mg_type": "kaskade",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        **{f"mg_coarse_{key}": value for key, value in coarse.items()},
    }


def _by_fields(d: int, has_flat_cells: bool) -> dict[str, object]:
    coarse = {
        "ksp_type": "fgmres",  # gmres would apply the preconditioner once more, at its end
        "ksp_rtol": 0.3,
        "ksp_max_it": 60,
        "ksp_gmres_restart": 60,
        "pc_type": "fieldsplit",
        "pc_fieldsplit_0_fields": ",".join(map(str, range(d))),
        "pc_fieldsplit_1_fields": d,
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_fact_type": "upper",
        "pc_fieldsplit_schur_precondition": "a11",
        "fieldsplit_0_ksp_type": "preonly",
        "fieldsplit_0_pc_type": "gamg",
        "fieldsplit_0_pc_gamg_aggressive_coarsening": d - 2,
        "fieldsplit_0_mg_levels_ksp_max_it": 1,
        "fieldsplit_1_ksp_type": "preonly",
        "fieldsplit_1_pc_type": "sor",
    }
    if has_flat_cells:  # then aggregate along the strong couplings alone
        coarse["fieldsplit_0_pc_gamg_threshold"] = 0.05
    return coarse


def set_levels(ksp: PETSc.KSP, coarse: CoarseLevel, scale: PETSc.Vec) -> "Subdomain":
    """Give `ksp`, which has its operator, the two-level method. Collective.

    Keep the result for as long as `ksp` is used.
    """
    S = ksp.getOperators()[1]
    subdomain = Subdomain(S, coarse.roundness)
    operator = PETSc.Mat().createPython(S.getSizes(), borrowed(subdomain), comm=S.comm)
    operator.setUp()
    ksp.setOperators(operator, S)

    P, matrix, shifted = coarse.operators(scale)
    ksp.pc.setType(PETSc.PC.Type.MG)
    ksp.pc.setMGLevels(2)
    ksp.pc.setMGInterpolation(1, P)
    ksp.pc.getMGCoarseSolve().setOperators(matrix, shifted)
    smoother = ksp.pc.getMGSmoother(1).pc
    smoother.setType(PETSc.PC.Type.PYTHON)
    smoother.setPythonContext(borrowed(subdomain))
    return subdomain


class Subdomain:
    """A rank's faces and their neighbours: the context of S as a `python` matrix, and of its
    smoother, restricted additive Schwarz with incomplete factors. Collective."""

    def __init__(self, S: PETSc.Mat, roundness: Array) -> None:
        # Plain factors are unstable, so the diagonal is enlarged: by less where cells are flat,
        # since it would hide the weak couplings along them.
        shift = np.repeat(0.05 * roundness ** (4 / 3), S.block_size)
        self._S, self._scatter = S, None  # S holds the entries of `_inside`
        self._inside = whole = SparseBlocks.view(S.getDiagonalBlock())
        if S.comm.size > 1:
            start, stop = S.getOwnershipRange()
            rows = PETSc.IS().createStride(stop - start, start, 1, comm=PETSc.COMM_SELF)
            S.increaseOverlap(rows, 1)
            rows.sort()
            per_row = S.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"] / max(stop - start, 1)
            require_indexable(S.comm.tompi4py(), rows=0, entries=per_row * rows.size)
            self._own = slice(*np.searchsorted(rows.indices, [start, stop]))
            (local,) = S.createSubMatrices(rows)
            self._gathered = local.createVecRight()
            self._scatter = PETSc.Scatter().create(S.createVecRight(), rows, self._gathered, None)
            whole, first = SparseBlocks.view(local), rows.indices[:: S.block_size]
            self._across = whole.between((start <= first) & (first < stop))
            shift = self._gather(PETSc.Vec().createWithArray(shift, comm=S.comm))
        self._factors = whole.incomplete_factors(shift)

    def view(self, _: PETSc.Object, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("Block sweeps on each rank's faces; ILU(0) with an overlap of 1.\n")

    def _gather(self, x: PETSc.Vec) -> Array:
        assert self._scatter is not None
        self._scatter.scatter(x, self._gathered)
        return self._gathered.array_r

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._scatter is None:
            y.set(0)
        else:
            from_others = np.zeros(self._gathered.size)
            self._across.add_product(self._gather(x), from_others)
            y.array_w[:] = from_others[self._own]
        self._inside.add_product(x.array_r, y.array_w)

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        if self._scatter is None:
            z.array_w[:] = self._factors.substitute(r.array_r)
        else:
            z.array_w[:] = self._factors.substitute(self._gather(r))[self._own]

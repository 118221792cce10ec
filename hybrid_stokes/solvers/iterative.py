"""The preconditioner of the iterative solver: a coarse correction, then incomplete factors."""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from . import coarse_multigrid, mumps
from .coarse_level import CoarseLevel
from .flat_smoothers import StackSolver, StiffSolver
from .lifetime import borrowed
from .orderings import reordered
from .overlap import Overlap
from .sweeps import SparseBlocks


def two_level(level: CoarseLevel) -> dict[str, object]:
    """The options of the facet KSP, without its prefix."""
    factorised = {**mumps.OPTIONS, "pc_type": "lu", "mat_mumps_icntl_15": -level.dim - 1}
    coarse = factorised if level.is_factorised else coarse_multigrid.defaults(level.ranks)
    return {
        "ksp_type": "fgmres",
        "ksp_gmres_restart": 30 if level.is_factorised else 8,
        "pc_mg_type": "kaskade",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 2 if level.is_factorised else 1,  # hard cases gain from two
        # Solves on stacks overshoot. Where all flat cells are factorised together, nothing does.
        "mg_levels_ksp_richardson_scale": 0.85
        if level.flat.are_many and level.flat.stiff is None
        else 1,
        **{f"mg_coarse_{key}": value for key, value in coarse.items()},
    }


def set_levels(ksp: PETSc.KSP, coarse: CoarseLevel, scale: PETSc.Vec, pins: Array) -> object:
    """Give `ksp`, which has its operator, the two-level method. Collective.

    Keep the result for as long as `ksp` is used.
    """
    S = ksp.getOperators()[1]
    subdomain = Subdomain(S, coarse, pins, ksp.prefix)
    operator = PETSc.Mat().createPython(S.getSizes(), borrowed(subdomain), comm=S.comm)
    operator.setUp()
    ksp.setOperators(operator, S)

    ksp.pc.setType(PETSc.PC.Type.MG)
    ksp.pc.setMGLevels(2)
    coarse.join(ksp.pc, scale)
    smoother = ksp.pc.getMGSmoother(1).pc
    smoother.setType(PETSc.PC.Type.PYTHON)
    smoother.setPythonContext(borrowed(subdomain))
    return subdomain, coarse.image


class Subdomain:
    """A rank's faces and their neighbours: the context of S as a `python` matrix, and of its
    smoother, restricted additive Schwarz with incomplete factors. Collective."""

    def __init__(self, S: PETSc.Mat, coarse: CoarseLevel, pins: Array, prefix: str) -> None:
        flat = coarse.flat
        self._steps: list[StackSolver | StiffSolver] = [
            StackSolver(S, part) for part in flat.stacks
        ]
        if flat.stiff is not None and PETSc.Sys.hasExternalPackage("mumps"):
            self._steps.insert(0, StiffSolver(S, flat.stiff, pins, f"{prefix}stiff_"))
        # Plain factors are unstable, so the diagonal is enlarged: by less between flat cells that
        # no step has solved for, since it would hide the weak couplings along them.
        solved, random = S.createVecs()
        solved.set(0)
        random.set(1)
        for step in self._steps:
            step.solve(random, solved)
        shift = np.where(solved.array_r != 0, 1, flat.roundness.repeat(S.block_size) ** (4 / 3))
        shift *= np.where(
            S.getDiagonal().array_r > 0, *((0.04, 0.02) if coarse.on_simplices else (0.05, 0.05))
        )
        self._S, self._inside = S, SparseBlocks.view(S.getDiagonalBlock())  # S holds its entries
        self._overlap = Overlap(S) if S.comm.size > 1 else None
        own = np.arange(len(self._inside.start) - 1)
        parts, count, seam = [(self._inside, own)], len(own), own[:0]
        if (overlap := self._overlap) is not None:
            parts, count = overlap.wider_matrix(self._inside), overlap.count
            own, seam = overlap.own, overlap.seam
        # Incomplete factors gain much from one sweep across the whole domain, seams included.
        order, self._factors = reordered(parts, count, PETSc.Mat.OrderingType.RCM, np.float32)
        places = np.argsort(order)
        self._own, self._seam = places[own], places[seam]
        self._sources = np.zeros(count, dtype=np.int64)
        self._sources[self._own] = np.arange(len(self._own))
        self._factors.factorise(self._wider(PETSc.Vec().createWithArray(shift, comm=S.comm)))

    def _wider(self, x: PETSc.Vec) -> Array:
        """The rows of x, as the factors order them."""
        own = x.array_r.reshape(-1, self._inside.blocks.shape[1]).astype(np.float32)
        rows = own.take(self._sources, axis=0)
        if self._overlap is not None:
            rows[self._seam] = self._overlap.on_seam(x)
        return rows

    def view(self, _: PETSc.Object, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("Block sweeps on each rank's faces; ILU(0) with an overlap of 1.\n")

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.set(0)
        self._add_product(x, y)

    def _add_product(self, x: PETSc.Vec, y: PETSc.Vec, sparse: bool = False) -> None:
        if self._overlap is not None:
            self._overlap.add_product(x, y)
        self._inside.add_product(x.array_r, y.array, sparse)

    def apply(self, _: PETSc.PC, r: PETSc.Vec, z: PETSc.Vec) -> None:
        if not self._steps:
            z.array_w[:] = self._incomplete_solve(r)
            return
        rest, change = r.copy(), r.duplicate()
        z.set(0)
        for step in self._steps:
            change.set(0)
            step.solve(rest, change)
            z.axpy(1, change)
            change.scale(-1)
            self._add_product(change, rest, sparse=True)
        z.array[:] += self._incomplete_solve(rest)

    def _incomplete_solve(self, r: PETSc.Vec) -> Array:
        return self._factors.substitute(self._wider(r)).take(self._own, axis=0).ravel()

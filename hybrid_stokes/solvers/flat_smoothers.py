"""The steps that the smoother adds on flat cells. Each solves for some of the faces."""

import numpy as np
from petsc4py import PETSc

from ..support.arrays import Array
from . import mumps
from .block_factors import exact_factors
from .flat_cells import Stacks
from .options import options
from .overlap import index_set
from .sweeps import SparseBlocks


class StackSolver:
    """On the stacks of one colour. Collective."""

    def __init__(self, S: PETSc.Mat, stacks: Stacks) -> None:
        ascending = np.argsort(stacks.nodes)
        nodes = stacks.nodes[ascending]
        (part,) = S.createSubMatrices(index_set(S, nodes))
        # The shift is for a stack that fills a closed domain, and so leaves the pressure free.
        order, self._factors = exact_factors(
            SparseBlocks.view(part), stacks.stack[ascending], 1e-12
        )
        self._own = part.createVecRight()
        rows = index_set(S, nodes[order])
        self._scatter = PETSc.Scatter().create(S.createVecRight(), rows, self._own, None)

    def solve(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """Set z on these faces."""
        self._scatter.scatter(r, self._own)
        self._factors.substitute(self._own.array)
        self._scatter.scatter(self._own, z, mode=PETSc.Scatter.Mode.REVERSE)


class StiffSolver:
    """On all the cells whose weights are raised, where stacks and the coarse level both fail.

    `nodes` and the rows `pins` count within the rank. Collective.
    """

    def __init__(self, S: PETSc.Mat, nodes: Array, pins: Array, prefix: str) -> None:
        size = S.block_size
        self._rows = (size * nodes[:, None] + np.arange(size)).ravel()
        rows = index_set(S, nodes + S.getOwnershipRange()[0] // size, S.comm)
        part = S.createSubMatrix(rows, rows)
        diagonal = part.getDiagonal()
        diagonal.array[np.isin(self._rows, pins)] *= 2
        part.setDiagonal(diagonal)
        self._x, self._b = part.createVecs()
        kind = "cholesky" if "sbaij" in S.type else "lu"

        def set_up(defaults: mumps.Options) -> PETSc.KSP:
            ksp = PETSc.KSP().create(S.comm)
            ksp.setOptionsPrefix(prefix)
            ksp.setOperators(part)
            with options({**defaults, **mumps.tuning(size), "pc_type": kind}, prefix):
                ksp.setFromOptions()
                ksp.setUp()
            return ksp

        self._ksp = mumps.factorised(set_up)

    def solve(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """Set z on these faces."""
        self._b.array[:] = r.array_r[self._rows]
        self._ksp.solve(self._b, self._x)
        z.array[self._rows] = self._x.array_r

"""The outer KSP, whose preconditioner condenses. Its options have no prefix."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..algebra.cellwise import CellwiseMatrix
from ..support.arrays import Array
from ..support.errors import SolveError
from . import balanced, monolithic
from .condensation import Condensation
from .facet_system import FacetSystem, residual
from .index_range import require_indexable
from .lifetime import borrowed, lasting
from .mumps import factorised, require_mumps
from .options import options


def condensing_ksp(K: CellwiseMatrix, facet_solver: FacetSystem) -> PETSc.KSP:
    """A solver that eliminates the cell unknowns cell by cell, while `facet_solver` lives.

    Collective.
    """
    require_indexable(K.nodes.comm, rows=K.local_size)
    size = (K.local_size, PETSc.DETERMINE)
    operator = PETSc.Mat().createPython((size, size), K, comm=lasting(K.nodes.comm))
    operator.setUp()
    condensation = Condensation(K, borrowed(facet_solver))
    condensation.condense()
    ksp = _ksp(operator)
    ksp.pc.setType(PETSc.PC.Type.PYTHON)
    ksp.pc.setPythonContext(condensation)
    return _set_up(ksp, {})


def monolithic_ksp(K: CellwiseMatrix, pins: Array, springs: Array) -> PETSc.KSP:
    """A solver that leaves the elimination to PETSc's field split. Collective."""
    require_mumps(monolithic.FACET_PREFIX)
    operator = monolithic.assemble(K, pins, springs)

    def set_up(mumps: Mapping[str, object]) -> PETSc.KSP:
        ksp = _ksp(operator)
        if K.balances is not None:
            first = K.local_size - K.nodes.owned * K.face_size
            balanced.iterate_on(ksp, replace(K.balances, rows=first + K.balances.rows))
        monolithic.split_fields(ksp.pc, K, operator.getOwnershipRange()[0])
        with options(mumps, monolithic.FACET_PREFIX):
            return _set_up(ksp, monolithic.SCHUR)

    return factorised(set_up)


def _ksp(operator: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create(operator.comm)
    ksp.setOperators(operator)
    ksp.setType(PETSc.KSP.Type.PREONLY)
    ksp.setTolerances(rtol=1e-10, max_it=50)  # for a Krylov method that the user puts here
    return ksp


def _set_up(ksp: PETSc.KSP, defaults: Mapping[str, object]) -> PETSc.KSP:
    with options(defaults):
        ksp.setFromOptions()
        ksp.setUp()
        ksp.setUpOnBlocks()
    return ksp


def solve(ksp: PETSc.KSP, entries: Array) -> Array:
    """A rank's entries of the solution, from those of the right-hand side. Collective."""
    result, sizes = np.zeros(len(entries)), ksp.getOperators()[0].sizes[0]
    b, x = (PETSc.Vec().createWithArray(a, sizes, comm=ksp.comm) for a in (entries, result))
    ksp.solve(b, x)
    # The condensation checks its own residual; any other preconditioner may claim too much.
    if not ksp.is_converged or (
        ksp.pc.type != PETSc.PC.Type.PYTHON
        and not residual(ksp.getOperators()[0], b, x).norm() <= 1e-6 * b.norm()
    ):
        raise SolveError(
            "the linear solver did not converge. "
            "Check the PETSc options, and the scheme with `check`."
        )
    return result

"""The outer KSP, whose preconditioner condenses. Its options have no prefix."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..algebra.cellwise import CellwiseMatrix
from ..support.arrays import Array
from ..support.errors import Singular, SolveError
from . import balanced, monolithic
from .condensation import Condensation
from .facet_system import USERS_SOLVER, FacetSystem, residual
from .index_range import require_indexable
from .lifetime import borrowed, lasting
from .mumps import SINGULAR, factorised, require_mumps
from .options import LOOSEST, options, steering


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
    ksp.setAttr("condensation", condensation)  # options may replace the preconditioner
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


def is_steered() -> bool:
    return bool(steering("ksp_|pc_|fieldsplit_"))


def solve(ksp: PETSc.KSP, entries: Array) -> Array:
    """A rank's entries of the solution, from those of the right-hand side. Collective.

    The condensation checks its own residual. All else needs one of the two functions below.
    """
    result = np.zeros(len(entries))
    ksp.solve(*_vectors(ksp, entries, result))
    if not ksp.is_converged:
        raise _failure()
    return result


def solve_and_condense(ksp: PETSc.KSP, entries: Array, pins: Array) -> Array:
    """The condensation solves for the true residual, and may find little to correct. Collective.

    The rows `pins` first shed what the free constants forbid. An iterative solver leaves some of
    that in all rows, so the Krylov method gets a product of the matrix, which it can reach.
    """
    matrix, condensation = ksp.getOperators()[0], ksp.getAttr("condensation")
    b, x, error = _vectors(ksp, entries.copy(), *np.zeros((2, len(entries))))
    condensation.apply(None, b, x)
    b.array[pins] -= residual(matrix, b, x).array_r[pins]
    x.array[:] = solve(ksp, product(ksp, x.array))
    condensation.apply(None, residual(matrix, b, x), error)
    if not error.norm() <= 100 * LOOSEST * x.norm():
        raise _failure()
    return x.array_r + error.array_r


def solve_and_refine(ksp: PETSc.KSP, entries: Array, rows: Array, columns: Array) -> Array:
    """The true residual must be small beside the load, or mere round-off of the solution.

    `rows` and `columns` hold the usual sizes of the equations and of the unknowns. Collective.
    """
    b, x, row, column = _vectors(ksp, entries, np.zeros(len(entries)), rows, columns)
    rest, size = b.copy(), (b / row).norm()
    for allowed in (1e-10, 1e-10, 1e-8):
        x.array[:] += solve(ksp, rest.array)
        rest = residual(ksp.getOperators()[0], b, x)
        if (rest / row).norm() <= allowed * size + 1e-14 * (x / column).norm():
            return x.array_r.copy()
    raise _failure()


def product(ksp: PETSc.KSP, entries: Array) -> Array:
    """The matrix times a vector. Collective."""
    result = np.zeros(len(entries))
    ksp.getOperators()[0].mult(*_vectors(ksp, entries, result))
    return result


def _vectors(ksp: PETSc.KSP, *arrays: Array) -> list[PETSc.Vec]:
    sizes = ksp.getOperators()[0].sizes[0]
    return [PETSc.Vec().createWithArray(a, sizes, comm=ksp.comm) for a in arrays]


def _failure() -> SolveError:
    return SolveError(USERS_SOLVER) if is_steered() else Singular(SINGULAR)

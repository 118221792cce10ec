"""A matrix some of whose rows, in sum, give way to given sums of the unknowns: see `Balances`."""

from dataclasses import dataclass

from petsc4py import PETSc

from ..algebra.cellwise import Balances


@dataclass(frozen=True)
class _Balanced:
    matrix: PETSc.Mat
    balances: Balances

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.matrix.mult(x, y)
        self.balances.set_sums(y.array, self.balances.sums(x.array_r))


def iterate_on(ksp: PETSc.KSP, balances: Balances) -> None:
    """Let `ksp` solve the balanced system. Each sum costs an exact preconditioner an iteration."""
    matrix, preconditioned = ksp.getOperators()
    operator = PETSc.Mat().createPython(
        matrix.getSizes(), _Balanced(matrix, balances), comm=matrix.comm
    )
    operator.setUp()
    ksp.setOperators(operator, preconditioned)
    ksp.setType(PETSc.KSP.Type.FGMRES)
    ksp.setTolerances(rtol=1e-13, max_it=100)

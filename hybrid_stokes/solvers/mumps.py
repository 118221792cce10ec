"""MUMPS: its options, and what its error codes INFOG(1) mean to the user.

PETSc sorts only some of these codes, and goes on after a failed factorisation.
"""

from collections.abc import Callable, Mapping

from petsc4py import PETSc

from ..support.errors import InputError, Singular, SolveError

type Options = Mapping[str, object]

OPTIONS = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,  # per cent of spare room, for delayed pivots
    "mat_mumps_icntl_20": 0,  # a distributed right-hand side can crash with MPICH
}

SINGULAR = (
    "the system is singular, or nearly so. Check the scheme with `check`, "
    "and the mesh for flat cells."
)

_FACTORISATIONS = ("cholesky", "lu")
_SINGULAR = (-6, -10)
_TOO_LITTLE_ROOM = (-8, -9, -11, -12, -14, -15, -17, -20)  # in work arrays and message buffers
_NOT_ALLOCATED = (-5, -7, -13)
_ABOVE_THE_CAP = -19
_ORDERING_OVERFLOWS = -51


class MumpsFailure(SolveError):
    """For any cause but a singular matrix."""


class TooLittleRoom(MumpsFailure):
    """Pivots were delayed beyond all estimates, as they are if the matrix is nearly singular."""


def tuning(block: int) -> Options:
    """For a scaled matrix of blocks. Low-rank mode with no loss uses the faster BLAS kernels."""
    given = {"icntl_35": 2, "cntl_7": 1e-16, "icntl_8": 0, "icntl_15": -block}
    return {f"mat_mumps_{key}": value for key, value in given.items()}


def require_mumps(prefix: str) -> None:
    """Refuse a PETSc without MUMPS, unless the options with this prefix ask for another solver."""
    given = PETSc.Options(prefix)
    if (
        not PETSc.Sys.hasExternalPackage("mumps")
        and given.getString("pc_type", "lu") in _FACTORISATIONS
        and given.getString("pc_factor_mat_solver_type", "mumps") == "mumps"
    ):
        raise InputError(
            "this PETSc was built without MUMPS, which the direct solver needs. "
            "Install a PETSc that has it; only the iterative solver can do without."
        )


def factorised(set_up: Callable[[Options], PETSc.KSP]) -> PETSc.KSP:
    """The KSP that `set_up(options of MUMPS)` makes, once its factors are sound. Collective."""
    for spare in (OPTIONS["mat_mumps_icntl_14"], 500):
        ksp = set_up({**OPTIONS, "mat_mumps_icntl_14": spare})
        code = _error_code(ksp.pc)
        if code >= 0:
            return ksp
        ksp.destroy()  # its memory is needed now
        if code not in _TOO_LITTLE_ROOM:
            break
    raise failure(code)


def _error_code(pc: PETSc.PC) -> int:
    """INFOG(1), which is the same on all ranks; 0 if `pc` does not use MUMPS."""
    if pc.type == PETSc.PC.Type.FIELDSPLIT:
        return min(_error_code(block.pc) for block in pc.getFieldSplitSubKSP())
    if pc.type in _FACTORISATIONS and pc.getFactorSolverType() == "mumps":
        return pc.getFactorMatrix().getMumpsInfog(1)
    return 0


def failure(code: int) -> SolveError:
    """The error for a negative INFOG(1)."""
    if code in _SINGULAR:
        return Singular(SINGULAR)
    cause, cure = "ran out of memory", "Coarsen the mesh"
    if code in _TOO_LITTLE_ROOM:
        cause = "ran out of the memory that it had set aside"
        cure = "Allow it more by its option mat_mumps_icntl_14, and mat_mumps_icntl_23 if it is set"
    elif code == _ABOVE_THE_CAP:
        cure = "Raise or remove the limit in its option mat_mumps_icntl_23"
    elif code == _ORDERING_OVERFLOWS:
        cause = "cannot order a matrix this large with 32-bit integers"
    elif code not in _NOT_ALLOCATED:
        cause, cure = "failed", "Look that code up in its manual and check the PETSc options"
    kind = TooLittleRoom if code in _TOO_LITTLE_ROOM else MumpsFailure
    return kind(f"MUMPS {cause} (INFOG(1) = {code}). {cure}.")

"""PETSc's options database, borrowed for the length of a solve."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from ..support.errors import InputError, SolveError
from . import mumps

#: No option loosens a tolerance beyond this.
LOOSEST = 1e-6
#: Of the SNES that checks what the users' options have found.
PRIVATE = "hybrid_stokes_"
_WATCHING = "monitor|view|converged_r"


@contextmanager
def options(values: Mapping[str, object], prefix: str = "") -> Iterator[None]:
    """Set options that are not set yet, and take them out again. So outer ones win."""
    database = PETSc.Options(prefix or None)
    added = [key for key in values if not database.hasName(key)]
    for key in added:
        database[key] = values[key]
    try:
        yield
    finally:
        for key in added:
            del database[key]


def steering(pattern: str) -> list[str]:
    """The options in force that begin with the pattern, but for those that only watch."""
    names = (name.lower() for name in PETSc.Options().getAll())
    return [name for name in names if re.match(pattern, name) and not re.search(_WATCHING, name)]


class UsersOptions:
    """The options of one problem, and which of them PETSc has never read."""

    def __init__(self, values: object) -> None:
        if not isinstance(values, Mapping):
            raise InputError('petsc_options must be a dictionary, such as {"ksp_view": None}.')
        # PETSc would take the word "false" for the name of a viewer.
        self._values = {
            str(key).lstrip("-"): value
            for key, value in values.items()
            if not (value is False and re.search(_WATCHING, str(key)))
        }
        # PETSc itself reads this one only as it starts.
        self._logged = "log_view" in self._values
        if self._values.pop("log_view", None) not in (None, True, ""):
            raise InputError(
                "log_view takes no value here. Give it on the command line or in PETSC_OPTIONS."
            )
        self._unread = list(self._values)

    @contextmanager
    def in_force(self, last: bool = True) -> Iterator[None]:
        """PETSc's log is shown after the `last` of several blocks."""
        if self._logged:
            PETSc.Log.begin()
        with options(self._values):
            if names := steering(".*ksp_diagonal_scale$"):
                raise InputError(
                    f"the PETSc option {names[0]} changes the matrix against which solutions are "
                    "checked. Remove it: the system is scaled already."
                )
            if names := steering(PRIVATE):
                raise InputError(
                    f"the PETSc option {names[0]} would change the solver that checks the result. "
                    f"Remove it, or give it without {PRIVATE}."
                )
            yield
            self._unread = [key for key in self._unread if not PETSc.Options().used(key)]
        if self._logged and last:
            PETSc.Log.view()

    @property
    def notes(self) -> list[str]:
        return [f"PETSc did not use the option {key!r} in this solve." for key in self._unread]


@contextmanager
def petsc_errors() -> Iterator[None]:
    """Give what failed in a callback back its own type, and PETSc's own errors a short form."""
    try:
        yield
    except PETSc.Error as error:
        first = error
        while isinstance(first.__cause__, PETSc.Error):
            first = first.__cause__
        if first.__cause__ is not None:
            raise first.__cause__ from None
        if code := re.search(r"INFOG\(1\)=(-\d+)", str(first)):  # as MUMPS solves with its factors
            raise mumps.failure(int(code[1])) from None
        lines = [line.split("] ", 1)[-1] for line in str(first).splitlines()[1:]]
        reason = " ".join(line for line in lines if "() at " not in line)[:300]
        reason = reason.strip().rstrip(".") or f"its error code is {first.ierr}"
        raise SolveError(f"PETSc failed: {reason}. Check the PETSc options.") from None

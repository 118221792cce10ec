"""PETSc's options database, borrowed for the length of a solve."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from ..support.errors import InputError, SolveError
from . import mumps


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


class UsersOptions:
    """The options of one problem, and which of them PETSc has never read."""

    def __init__(self, values: object) -> None:
        if not isinstance(values, Mapping):
            raise InputError('petsc_options must be a dictionary, such as {"ksp_view": None}.')
        # PETSc would take the word "false" for the name of a viewer.
        self._values = {
            str(key).lstrip("-"): value
            for key, value in values.items()
            if not (value is False and re.search("monitor|view|converged_r", str(key)))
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
        cause = error.__cause__
        while isinstance(cause, PETSc.Error):
            cause = cause.__cause__
        if cause is not None:
            raise cause from None
        if code := re.search(r"INFOG\(1\)=(-\d+)", str(error)):  # as MUMPS solves with its factors
            raise mumps.failure(int(code[1])) from None
        lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:]]
        reason = " ".join(line for line in lines if "() at " not in line)[:300]
        reason = reason.strip() or f"its error code is {error.ierr}"
        raise SolveError(f"PETSc failed: {reason}. Check the PETSc options.") from None

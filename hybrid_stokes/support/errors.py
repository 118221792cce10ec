"""The two ways in which a run can fail, and the failures from which a solver may recover."""


class InputError(ValueError):
    """Bad input. The message names the cause and the cure; the command exits with status 2."""


class SolveError(RuntimeError):
    """The solve failed, so there is no result; the command exits with status 1."""


class Singular(SolveError):
    """A linear system is singular to working precision."""


class Overflow(SolveError):
    """The numbers have left the range of floating point."""


class Stalled(SolveError):
    """The iterative solver does not converge, and no other can take over."""


class Diverged(SolveError):
    """Newton's method found no solution from where it began."""


class Unfinished(Diverged):
    """Its limit on iterations, or other PETSc options, are to blame for that, and not the flow."""

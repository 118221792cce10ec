"""Reach a steady nonlinear flow from a linear one, through flows that are ever more nonlinear."""

from collections.abc import Callable

from ..method.unknowns import Unknowns
from ..physics.nonlinear import NonlinearEquations
from ..physics.outlets import loose_inlets
from ..support.errors import Diverged, SolveError, Unfinished
from ..support.progress import stage
from .newton import Newton

#: The error that Newton's method may leave, relative to the velocity: at the end, and on the way.
TOLERANCE, _ON_THE_WAY = 1e-10, 1e-3
_MOST_ITERATIONS = 400


def continued(
    newton: Newton, equations: Callable[[Unknowns, float], NonlinearEquations], x: Unknowns
) -> Unknowns:
    """x solves `equations(x, strength)` at a strength of 0. The result does at 1. Collective."""
    reached, stride, before = 0.0, 1.0, None
    while True:
        strength = 1.0 if reached + 1.2 * stride > 1 else reached + stride
        stride, posed, guess = strength - reached, equations(x, strength), x
        if before is not None and stride <= reached - before[0]:
            guess = x + stride / (reached - before[0]) * (x - before[1])
        try:
            with stage(f"at {strength:.1%} of {_what(posed)}"):
                found = newton.solve(posed, guess, TOLERANCE if strength == 1 else _ON_THE_WAY)
        except Diverged as error:
            stride /= 2 if reached else 4
            if stride < max(1e-3 * reached, 1e-8) or newton.work.newton > _MOST_ITERATIONS:
                raise _gave_up(posed, x, reached, error, newton.flattest.hint) from None
            continue
        if strength == 1:
            return found
        before, reached, x = (reached, x), strength, found
        stride *= 2 if len(newton.changes) <= 4 else 1
        newton.forget()


def _what(equations: NonlinearEquations) -> str:
    model = equations.model
    alone = model.convects and not (model.thins or model.users.nonlinear)
    return "the Reynolds number" if alone else "the nonlinear terms"


def _gave_up(
    equations: NonlinearEquations, x: Unknowns, reached: float, cause: Diverged, hint: str
) -> SolveError:
    model, in_time = equations.model, "in time, with [time] in a case or `evolve` in Python."
    cure = ""
    if model.thins:
        cure += (
            " Check that the stress, viscosity × shear_rate, grows smoothly with the shear rate."
        )
    if model.convects and (inlets := loose_inlets(model, equations.system.equations.unit, x, 1)):
        cure += (
            f" Fluid enters fast through {', '.join(map(repr, inlets))}, where only a pressure or "
            "a traction is given. Nothing limits the energy that it brings, so there may be no "
            f"steady flow. Give a flow rate or a velocity there, or follow the flow {in_time}"
        )
    elif model.convects:
        cure += f" The flow may be unsteady: follow it {in_time} A finer mesh may help too."
    elif model.users.nonlinear:
        cure += f" The terms may allow none: check their signs, or follow the flow {in_time}"
    return SolveError(
        f"found no steady flow: it got as far as {100 * reached:.3g}% of {_what(equations)}, and "
        f"beyond that {cause}{hint}{'' if isinstance(cause, Unfinished) else cure}"
    )

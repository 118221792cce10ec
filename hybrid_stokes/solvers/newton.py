"""Newton's method, through PETSc's SNES. Each of its linear systems is condensed."""

from dataclasses import dataclass, field, replace

import numpy as np
from petsc4py import PETSc

from ..method.unknowns import Unknowns
from ..physics.free_constants import FreeConstants
from ..physics.nonlinear import NonlinearEquations
from ..support.errors import Diverged, Overflow, Singular, SolveError, Stalled, Unfinished
from ..support.progress import detail
from .lifetime import lasting
from .linear import LinearSolver
from .options import LOOSEST, PRIVATE, options, petsc_errors, steering
from .passes import ROUND_OFF, sizes
from .planning import Plan
from .round_off import Flattest

_REASON = PETSc.SNES.ConvergedReason
#: The residual's norm mixes units and cell sizes, so only the change in velocity ends the loop.
_DEFAULTS = {"snes_linesearch_type": "basic", "snes_rtol": 0, "snes_atol": 0, "snes_max_it": 200}
_DEFAULTS |= {"snes_divergence_tolerance": -1, "snes_max_funcs": 1_000_000}


@dataclass
class Work:
    """What the solves so far have taken."""

    newton: int = 0
    linear: int = 0
    kind: str = "direct"
    notes: dict[str, None] = field(default_factory=dict)

    def followed(self, plan: Plan) -> Plan:
        """Once the direct solver has had to take over, it stays."""
        return replace(plan, kind=self.kind)

    def count(self, solver: LinearSolver, before: int) -> None:
        self.linear, self.kind = self.linear + solver.iterations - before, solver.kind
        self.notes |= dict.fromkeys(solver.notes)


class Newton:
    """Keeps its last Jacobian for as long as that serves, from one solve to the next. Collective.

    On flat cells, round-off may keep it from its tolerance.
    """

    def __init__(self, plan: Plan, work: Work, flattest: Flattest) -> None:
        self._plan, self.work, self.flattest = plan, work, flattest
        self._solver: LinearSolver | None = None
        #: Of the last solve: the relative change in velocity that each iteration made.
        self.changes: list[float] = []

    def forget(self) -> None:
        self._solver = None

    def solve(self, equations: NonlinearEquations, x: Unknowns, tolerance: float) -> Unknowns:
        """Leaves an error of at most `tolerance` times the velocity, or raises `Diverged`.

        Only a whole Newton step for the true residual measures that error. So if options steer
        the SNES, one that reads none goes on from its result, and has the last word.
        """
        steered = steering("snes_(?!stol$|max_it$)|newton_")
        asked = PETSc.Options().getReal("snes_stol", tolerance)
        self._tolerance = min(asked, max(tolerance, LOOSEST))
        self._equations, self._constants = equations, FreeConstants(equations.system)
        # A flow that comes to rest within a time step has no size of its own to measure against.
        self._least_speed = 1e-3 * sizes(equations.system, x)[0] if equations.rate else 0.0
        try:
            x = self._iterated(x, "")
            if steered:
                self.forget()
                x = self._iterated(x, PRIVATE)
                if self.changes[0] > 100 * max(tolerance, self._tolerance):
                    self.work.notes[_STOPPED_EARLY] = None
        except SolveError as error:
            self.forget()
            if not isinstance(error, Diverged | Singular | Overflow | Stalled):
                raise
            cause = _FAILURES.get(type(error), str(error))
            if isinstance(error, Singular):
                steered += steering("pc_|fieldsplit_|facet_pc_")
            if steered:
                cause += f" Try it without the PETSc options {', '.join(steered)}."
            kind = Unfinished if steered or isinstance(error, Unfinished | Stalled) else Diverged
            raise kind(cause) from None
        finally:
            del self._equations
        if self._blur > max(1e-4, 1e3 * self._tolerance):
            self.work.notes[_IN_THE_NOISE] = None
        self._constants.remove_from(x)
        return x

    def _iterated(self, x: Unknowns, prefix: str) -> Unknowns:
        """By a SNES that reads the options with this prefix."""
        self.changes, system = [], self._equations.system
        self._stale, self._fresh, self._setbacks = self._solver is None, False, 0
        # The entries hold no pressure drop between periodic faces.
        offset = system.equations.pressure_offset or system.h.zeros()
        entries, comm = system.entries(x - offset), lasting(system.h.comm)
        self._unknowns = lambda vector: system.unknowns(vector.array_r.copy()) + offset
        self._last, self._least_norm = entries.copy(), np.inf

        solution = PETSc.Vec().createWithArray(entries, comm=comm)
        jacobian = PETSc.Mat().createPython((solution.sizes,) * 2, _Jacobian(self), comm=comm)
        jacobian.setUp()
        snes, residual = PETSc.SNES().create(comm), solution.duplicate()
        try:
            snes.setOptionsPrefix(prefix)
            snes.setFunction(self._residual, residual)
            snes.setJacobian(self._linearise, jacobian)
            snes.setConvergenceTest(self._converged)
            snes.ksp.setOptionsPrefix(f"{prefix}newton_")
            snes.ksp.setType("preonly")
            snes.ksp.setTolerances(rtol=1e-6, max_it=20)  # for a Krylov method of the user's
            snes.ksp.pc.setType(PETSc.PC.Type.PYTHON)
            snes.ksp.pc.setPythonContext(_Jacobian(self))
            with petsc_errors(), options(_DEFAULTS | {"snes_stol": self._tolerance}, prefix):
                snes.setFromOptions()
                snes.solve(None, solution)
            if snes.reason <= 0:
                raise _failure(snes)
            return self._unknowns(solution)
        finally:
            for thing in (snes, jacobian, residual, solution):
                thing.destroy()
            del self._unknowns

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        entries = self._equations.residual(self._unknowns(x))
        self._constants.balance(entries)
        residual.array_w[:] = -entries

    def _linearise(self, *_: object) -> None:
        self._fresh = self._stale
        if self._stale:
            self.forget()  # its memory is needed now

    @property
    def _jacobian(self) -> LinearSolver:
        if self._solver is None:
            equations, plan = self._equations, self.work.followed(self._plan)
            self._solver = LinearSolver(equations.system, plan, equations.derivative(), False)
        return self._solver

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        rtol, atol, _, most = snes.getTolerances()
        if not np.isfinite(norm := norms[2]):
            return _REASON.DIVERGED_DTOL
        falls, self._least_norm = norm < 0.99 * self._least_norm, min(norm, self._least_norm)
        if iteration == 0:
            self._enough = max(atol, rtol * norm)
            return _REASON.ITERATING
        self.work.newton += 1
        step, speed, noise = self._sizes(snes.getSolution())
        speed = max(speed, self._least_speed)
        change = step / (speed + noise) if step else 0.0
        ratio = change / self.changes[-1] if self.changes and self.changes[-1] else 1.0
        self.changes.append(change)
        detail(f"Newton step {iteration} changed the velocity by {change:.0e}")

        # The round-off in the data is about a hundredth of `noise`, and shows in no step.
        self._blur = 0.01 * noise / speed if speed else 0.0
        left = change * np.clip(ratio / max(1 - ratio, 1e-3), 0.01, min(iteration, 10))
        if left <= self._tolerance:
            return _REASON.CONVERGED_SNORM_RELATIVE
        stalls = iteration > 1 and ratio > 0.9 and not falls
        setback = stalls and self._fresh
        if stalls and step <= noise * (1 if self._fresh else 0.01):
            self._blur = max(self._blur, change)
            return _REASON.CONVERGED_SNORM_RELATIVE
        if setback and change <= self.flattest.floor:
            if change > 1e-8:
                self.work.notes[_AT_THE_FLOOR.format(self.flattest.floor)] = None
            return _REASON.CONVERGED_SNORM_RELATIVE
        if norm < self._enough:
            return _REASON.CONVERGED_FNORM_RELATIVE
        self._setbacks += setback
        if not np.isfinite(change) or self._setbacks > (8 if self._equations.model.thins else 1):
            return _REASON.DIVERGED_DTOL
        self._stale = self._is_stale(change, ratio, iteration)
        return _REASON.DIVERGED_MAX_IT if iteration >= most else _REASON.ITERATING

    def _sizes(self, x: PETSc.Vec) -> tuple[float, float, float]:
        """The speeds of the last step, of the flow, and of what the pressure's round-off drives."""
        equations, system = self._equations, self._equations.system
        flow, density = self._unknowns(x), equations.model.rho / system.equations.unit
        step = sizes(system, system.unknowns(x.array_r - self._last))[0]
        self._last, rate = x.array_r.copy(), equations.rate
        if equations.model.convects:  # which resists the pressure too
            rate += (
                equations.strength
                * sizes(system, flow)[0]
                / system.h.volume ** (1 / system.spaces.d)
            )
        speed, driven = sizes(system, flow, density * rate)
        return step, speed, ROUND_OFF * driven

    def _is_stale(self, change: float, ratio: float, iteration: int) -> bool:
        """Whether a new Jacobian will save more than it costs."""
        far, slow = (0.1, 0.2) if self._equations.rate else (0.01, 0.06)
        return change > far or (iteration > 1 and ratio > slow)


def _failure(snes: PETSc.SNES) -> Diverged:
    if snes.reason == _REASON.DIVERGED_MAX_IT:
        return Unfinished(
            f"Newton's method has not converged at its limit of snes_max_it = {snes.max_it}. "
            "Allow it more iterations."
        )
    if snes.reason == _REASON.DIVERGED_DTOL or not np.isfinite(snes.norm):
        return Diverged(_FAILURES[Overflow])
    names = {value: name for name, value in vars(_REASON).items() if name.startswith("DIVERGED")}
    return Diverged(f"PETSc's SNES ends with {names.get(snes.reason, snes.reason)}.")


_FAILURES: dict[type[SolveError], str] = {
    Singular: "the Jacobian is singular.",
    Overflow: "Newton's method diverges.",
}
_AT_THE_FLOOR = "Newton's method could settle the velocity only to about {:.0e} of its size."
_IN_THE_NOISE = (
    "The pressure is so large beside this flow that its round-off shows in the velocity. Unless "
    "the fluid is meant to rest, give pressures relative to that of the fluid at rest."
)
_STOPPED_EARLY = (
    "Under the PETSc options Newton's method stopped early, at a flow that may not have converged. "
    "So it went on without them until it had."
)


class _Jacobian:
    """The context of both the `python` matrix and its preconditioner."""

    def __init__(self, newton: Newton) -> None:
        self._newton = newton

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._newton._jacobian.matrix.mult(matrix, x, y)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        solver = self._newton._jacobian
        before = solver.iterations
        step = solver.solve(b.array_r.copy(), rtol=1e-4)
        self._newton.work.count(solver, before)
        x.array_w[:] = solver.system.entries(step)

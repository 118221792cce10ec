"""Newton's method, through PETSc's SNES. Each of its linear systems is condensed."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
from petsc4py import PETSc

from ..method.unknowns import Unknowns
from ..physics.free_constants import FreeConstants
from ..physics.nonlinear import NonlinearEquations
from ..support.errors import SolveError
from ..support.progress import detail
from .lifetime import lasting
from .linear import LinearSolver
from .options import options, petsc_errors
from .passes import ROUND_OFF, sizes
from .planning import Plan
from .round_off import Flattest

_REASON = PETSc.SNES.ConvergedReason
#: The residual's norm mixes units and cell sizes, so only the change in velocity ends the loop.
_DEFAULTS = {"snes_linesearch_type": "basic", "snes_rtol": 0, "snes_atol": 0, "snes_max_it": 60}
_DEFAULTS |= {"snes_divergence_tolerance": -1, "snes_max_funcs": 1_000_000}


class Diverged(SolveError):
    """Newton's method found no solution from where it began."""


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
        """Leaves an error of at most `tolerance` times the velocity, or raises `Diverged`."""
        self._equations, self.changes, system = equations, [], equations.system
        self._stale, self._fresh, self._setbacks = self._solver is None, False, 0
        self._constants = FreeConstants(system)
        # The entries hold no pressure drop between periodic faces.
        offset = system.equations.pressure_offset or system.h.zeros()
        entries, comm = system.entries(x - offset), lasting(system.h.comm)
        self._unknowns = lambda vector: system.unknowns(vector.array_r.copy()) + offset

        solution = PETSc.Vec().createWithArray(entries, comm=comm)
        jacobian = PETSc.Mat().createPython((solution.sizes,) * 2, _Jacobian(self), comm=comm)
        jacobian.setUp()
        snes, residual = PETSc.SNES().create(comm), solution.duplicate()
        try:
            snes.setFunction(self._residual, residual)
            snes.setJacobian(self._linearise, jacobian)
            snes.setConvergenceTest(self._converged)
            snes.ksp.setOptionsPrefix("newton_")
            # The solver holds a free uniform flow in check, which the Jacobian does not.
            snes.ksp.setType("fgmres" if system.drift.uniform.any() else "preonly")
            snes.ksp.setTolerances(rtol=1e-6, max_it=20)
            snes.ksp.pc.setType(PETSc.PC.Type.PYTHON)
            snes.ksp.pc.setPythonContext(_Jacobian(self))
            with petsc_errors(), options(_DEFAULTS | {"snes_stol": tolerance}):
                snes.setFromOptions()
                snes.solve(None, solution)
            if snes.reason <= 0:
                raise Diverged("Newton's method diverges.")
            if not self.changes:
                self.work.notes[_UNWATCHED] = None
            x = self._unknowns(solution)
        except SolveError as error:
            self.forget()
            if found := re.search("is singular|overflows|stalled", str(error)):
                raise Diverged(_FAILURES[found[0]]) from None
            raise
        finally:
            for thing in (snes, jacobian, residual, solution):
                thing.destroy()
            del self._equations, self._unknowns
        self._constants.remove_from(x)
        return x

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        entries = self._equations.residual(self._unknowns(x))
        self._constants.balance(entries)
        residual.array_w[:] = -entries

    def _linearise(self, *_: object) -> None:
        self._fresh = self._stale
        if self._stale:
            self._solver = None  # its memory is needed now
            equations = self._equations
            self._solver = LinearSolver(
                equations.system, self.work.followed(self._plan), equations.derivative(), False
            )

    def _converged(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, ...]) -> int:
        rtol, atol, tolerance, most = snes.getTolerances()
        if iteration == 0:
            self._first_norm, self._last = norms[2], snes.getSolution().array_r.copy()
            return _REASON.ITERATING if np.isfinite(norms[2]) else _REASON.DIVERGED_FNORM_NAN
        equations, system = self._equations, self._equations.system
        self.work.newton += 1
        x = snes.getSolution()
        inertia = equations.model.rho * equations.rate / system.equations.unit
        step = sizes(system, system.unknowns(x.array_r - self._last))[0]
        speed, driven = sizes(system, self._unknowns(x), inertia)
        self._last = x.array_r.copy()
        # Where the pressure dominates, its round-off is all the velocity that there may be.
        noise = ROUND_OFF * driven
        change = step / (speed + noise) if step else 0.0
        ratio = change / self.changes[-1] if self.changes else 1.0
        self.changes.append(change)
        detail(f"Newton step {iteration} changed the velocity by {change:.0e}")

        if change * np.clip(ratio / max(1 - ratio, 1e-3), 0.01, min(iteration, 10)) <= tolerance:
            return _REASON.CONVERGED_SNORM_RELATIVE
        stalls = iteration > 1 and ratio > 0.9
        setback = stalls and self._fresh
        if stalls and step <= noise * (1 if self._fresh else 0.01):
            if change > max(1e-4, 1e3 * tolerance) and speed > noise and not equations.rate:
                self.work.notes[_IN_THE_NOISE.format(change)] = None
            return _REASON.CONVERGED_SNORM_RELATIVE
        if setback and change <= self.flattest.floor:
            if change > 1e-8:
                self.work.notes[_AT_THE_FLOOR.format(self.flattest.floor)] = None
            return _REASON.CONVERGED_SNORM_RELATIVE
        if norms[2] < max(atol, rtol * self._first_norm):
            if change > 1e-4:
                self.work.notes[_USERS_TOLERANCE] = None
            return _REASON.CONVERGED_FNORM_RELATIVE
        self._setbacks += setback
        if not np.isfinite(change) or self._setbacks > (8 if equations.model.thins else 1):
            return _REASON.DIVERGED_DTOL
        self._stale = self._is_stale(change, ratio, iteration)
        return _REASON.DIVERGED_MAX_IT if iteration >= most else _REASON.ITERATING

    def _is_stale(self, change: float, ratio: float, iteration: int) -> bool:
        """Whether a new Jacobian will save more than it costs."""
        far, slow = (0.1, 0.2) if self._equations.rate else (0.01, 0.06)
        return change > far or (iteration > 1 and ratio > slow)


_FAILURES = {
    "is singular": "the Jacobian is singular.",
    "overflows": "Newton's method diverges.",
    "stalled": "the iterative solver stalls, and the direct one does not fit in memory.",
}
_AT_THE_FLOOR = "Newton's method could settle the velocity only to about {:.0e} of its size."
_IN_THE_NOISE = (
    "The pressure is so large beside this flow that Newton's method could settle the velocity only "
    "to {:.0e} of its size. Give pressures relative to that of the fluid at rest."
)
_UNWATCHED = (
    "A PETSc option has replaced the test that ends Newton's method. "
    "The flow may not have converged."
)
_USERS_TOLERANCE = (
    "Newton's method stopped early, at the snes_rtol or snes_atol that was asked for. "
    "The flow may not have converged."
)


class _Jacobian:
    """The context of both the `python` matrix and its preconditioner."""

    def __init__(self, newton: Newton) -> None:
        self._newton = newton

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._newton._solver is not None
        self._newton._solver.matrix.mult(matrix, x, y)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        solver = self._newton._solver
        assert solver is not None
        before = solver.iterations
        step = solver.solve(b.array_r.copy(), rtol=1e-4)
        self._newton.work.count(solver, before)
        x.array_w[:] = solver.system.entries(step)

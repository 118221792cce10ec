"""Follow a flow in time."""

import time as clock
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...method.unknowns import Unknowns
from ...physics.material import geometric_mean
from ...physics.model import Model
from ...physics.outlets import backflow_notes, inlet_notes
from ...support.arrays import Array
from ...support.errors import Diverged, InputError, Overflow, SolveError, Unfinished
from ...support.parallel import least, summed
from ..lifetime import free_discarded
from ..newton import Work
from ..passes import ROUND_OFF
from ..planning import Plan
from ..projection import nearest_flow
from ..solved import Solved, in_own_unit, model_notes
from .control import TOLERANCE, Control, Verdict
from .interval import NEARER_ORIGIN, Interval
from .levels import KEPT, Levels
from .present import Present
from .steps import Steps

#: An implicit step costs about this many explicit ones, by the kind of linear solver.
_IMPLICIT_COST = {"direct": 20.0, "iterative": 3.0}


@dataclass(frozen=True)
class State:
    """All that a run needs in order to go on."""

    numbers: dict[str, Any]  # plain enough for JSON
    unknowns: tuple[Unknowns, ...]  # u, and p over `numbers["unit"]`


class Evolution:
    """From an initial velocity (pieces, d, n), or from a `State`. Every method is collective."""

    def __init__(
        self,
        model: Model,
        plan: Plan,
        interval: Interval,
        step: float | None,
        initial: Array | State,
    ) -> None:
        begun, self.h, self.interval = clock.perf_counter(), model.h, interval
        elapsed = initial.numbers["times"][0] if isinstance(initial, State) else 0.0
        if elapsed >= interval.length - 2 * interval.ulp:
            raise InputError(
                f"the run has reached t = {interval.text(interval.start + elapsed)} already. "
                "Give it a later end."
            )
        velocity = initial.unknowns[0].u_F if isinstance(initial, State) else initial
        self._present = Present(model, interval, elapsed, np.abs(velocity).max(initial=0))
        self._longest = min(step or interval.length / 100, interval.length)
        volume = least(self.h.comm, self.h.integrator.volume.min(initial=np.inf))
        self._cell_size = volume ** (1 / self.h.spaces.d)
        if self._cells_per_step(0.0) < 1e-60:
            raise InputError(
                f"a time step of {self._longest:.3g} is far too short for this flow to change. "
                "Check the units of the times and of the viscosity."
            )
        self._work = Work(kind=plan.kind)
        self._steps = Steps(self._present, plan, self._work)
        self.count, self.seconds, self._stable = 0, 0.0, np.inf
        self._force = self._present.force
        if isinstance(initial, State):
            self._resume(initial)
        else:
            self._levels = self._first_level(plan, initial)
            self._control = Control(
                interval.length, step, _IMPLICIT_COST[plan.kind], ulp=interval.ulp
            )
            self._control.least_size = 0.1 * self._present.usual_speed()
            self._stable = self._steps.stable(self._levels.velocities[0])
            self._control.begin(self._stable, self._present.resolves, interval.least_step)
        self.count_time(begun)

    def _cells_per_step(self, speed: float) -> float:
        """The Courant number plus the diffusion number, in the smallest cell."""
        nu = self._present.system.equations.unit / self._present.model.rho
        return self._longest * (speed + nu / self._cell_size) / self._cell_size

    def _first_level(self, plan: Plan, given: Array) -> Levels:
        h, present = self.h, self._present
        x = h.zeros()
        if h.comm.allreduce(
            given.any() or present.values.g[present.model.conditions.is_wall].any()
        ):
            x = nearest_flow(present.model, present.system.equations, plan, given, present.values)
        velocity = h.cell_velocity(x)
        size, gap = self._norms(np.array([given, velocity - given]))
        if size and gap > 0.05 * size:
            self.note(
                "The initial velocity does not conserve mass, or does not fit the boundary. The "
                f"run began from the nearest one that does, which differs by {gap / size:.0%}."
            )
        return Levels((0.0,), (x,), velocity[None])

    def note(self, text: str) -> None:
        self._work.notes[text] = None

    @property
    def elapsed(self) -> float:
        return self._levels.times[0]

    @property
    def time(self) -> float:
        return self.interval.at(self.elapsed)

    @property
    def when(self) -> str:
        return f"t = {self.interval.text(self.time)}"

    @property
    def is_over(self) -> bool:
        return self.elapsed >= self._control.end

    @property
    def is_ending(self) -> bool:
        return self._control.next_time >= self._control.end

    def advance(self) -> None:
        """Take one step. If that fails, the run stays as it was."""
        begun, control = clock.perf_counter(), self._control
        while not self._tried():
            if control.step < 1e-11 * control.end:
                raise self._blew_up("the step has had to shrink to nothing")
            if control.step < self.interval.least_step:
                raise SolveError(
                    f"after {self.when} the flow needs a step of {control.step:.3g}, which is lost "
                    f"in the round-off of t. {NEARER_ORIGIN}"
                )
        self.count += 1
        if self.count == 1:
            present = self._present
            notes = model_notes(present.model, present.system, present.values, present.force)
            self._work.notes |= dict.fromkeys([*notes, *present.notes()])
        if self.count < 20 or self.count % 10 == 0 or self.is_over:
            free_discarded(self.h.comm)
            self._note_openings(self._levels.unknowns[0])
        if self.is_over:
            self._work.notes |= dict.fromkeys(self._present.last_notes(self._steps.system))
        self.count_time(begun)

    def _note_openings(self, x: Unknowns) -> None:
        speed, driven = self._steps.sizes(x)
        if speed > self.count * ROUND_OFF * driven:
            u_F = x.u_F[self._present.model.conditions.surface.members]
            outlets, material = self._steps.outlets, self._steps.system.equations.material
            nu = (
                material.unit * geometric_mean(self.h, material.viscosity) / self._present.model.rho
            )
            self._work.notes |= dict.fromkeys(backflow_notes(outlets.with_backflow(u_F)))
            self._work.notes |= dict.fromkeys(inlet_notes(outlets.fast_inlets(u_F, nu)))

    def count_time(self, begun: float) -> None:
        """Add what has passed since then, by `perf_counter`. All ranks keep the same sum."""
        self.seconds += (
            float(summed(self.h.comm, np.array(clock.perf_counter() - begun))) / self.h.comm.size
        )

    def _tried(self) -> bool:
        control, levels, time = self._control, self._levels, self._control.next_time
        self._present.move_to(time, control.step, examine=self.count == 0)
        try:
            x, velocity, force = self._steps.take(levels, control.step, control.explicit)
        except Diverged as error:
            if isinstance(error, Unfinished) and (
                control.given or control.step < 1e-10 * control.end
            ):
                when = self.interval.text(self._present.time)
                raise SolveError(f"in the step to t = {when}, {error}") from None
            if control.given is not None:
                raise self._blew_up(str(error).removesuffix(".")) from None
            control.retry(self.elapsed)
            return False
        except Overflow:
            raise self._blew_up("the velocity overflows") from None
        verdict = None
        if len(levels.times) > 2:
            misses = levels.velocity(np.array([levels.weights(time, n) for n in (0, 1, 3, KEPT)]))
            misses -= velocity
            size, *missed = self._norms(misses)
            # No step is short enough to smooth the round-off of a fluid that its pressure holds.
            noise = ROUND_OFF * self._steps.sizes(x)[1]
            verdict = Verdict(max(size, noise / TOLERANCE), *missed)
        if self.count < 40 or self.count % 4 == 0:
            self._stable = self._steps.stable(velocity)
        if not control.accepts(verdict, self.elapsed, self._stable):
            return False
        if self.count == 0:  # nothing else tells the pressure at the start
            levels = replace(levels, unknowns=(levels.unknowns[0] + x.pressure_alone(),))
        self._levels, self._force = levels.after(time, x, velocity), force
        return True

    def _norms(self, fields: Array) -> list[float]:
        """The root mean squares of fields (·, pieces, d, n)."""
        flat = fields.reshape(*fields.shape[:2], fields.shape[2] * fields.shape[3])
        squares = np.vecdot(flat, flat) @ self.h.integrator.piece_volume
        return np.sqrt(summed(self.h.comm, squares) / self.h.volume).tolist()

    def _blew_up(self, cause: str) -> SolveError:
        control = self._control
        speed = self._norms(self._levels.velocities[:1])[0]
        cure = "Shorten the step, or let the program choose it. " if control.given else ""
        model = self._present.model
        if model.conditions.wall:
            cure += "If it began at a curved wall, make the faces there shorter. "
        cure += "Check that the data stay bounded"
        if model.convects and self.h.comm.allreduce(int(model.conditions.is_open.sum())):
            cure += ", and that the velocity is given where fluid enters fast"
        return SolveError(
            f"the flow blew up after {self.when}, where its mean speed was {speed:.3g} and "
            f"the step {control.step:.3g}: {cause}. {cure}.{self._steps.flattest.hint}"
        )

    def solved(self) -> Solved:
        """The flow after the last step."""
        present, work = self._present, self._work
        figures = {"time": self.time, "steps": self.count, "stepping_seconds": self.seconds}
        solved = Solved(
            present.model, self._steps.system, self._levels.unknowns[0], self._force,
            present.boundary, present.values, work.kind, work.linear,
            (*work.notes, *self._notes()), figures,
        )  # fmt: skip
        return in_own_unit(solved) if present.varies or present.model.thins else solved

    def solved_at(self, elapsed: float) -> Solved:
        """The fields at a moment within the last step. Its forces mean nothing."""
        solved, levels = self.solved(), self._levels
        factor = self._present.system.equations.unit / solved.system.equations.unit
        return replace(
            solved, unknowns=levels.combined(levels.weights(elapsed)).with_pressure_times(factor)
        )

    def _notes(self) -> Iterator[str]:
        yield from self._present.stateful_notes()
        if self._control.given and self._control.implicit_steps:
            yield (
                f"The step is too long for explicit convection, so {self._control.implicit_steps} "
                "steps were implicit. Those cost several times as much, and err differently."
            )
        if self._control.given and self._control.worst > 1e-3:
            yield (
                f"The step is long for this flow: a single one errs by up to "
                f"{self._control.worst:.0e} of the velocity. Shorten it, or let the program choose."
            )
        if (share := self.interval.ulp / self._control.step) > 1e-4:
            yield (
                f"The time is so large that its round-off is {share:.0e} of a step. Where the data "
                f"depend on t, the pressure and the forces err by as much. {NEARER_ORIGIN}"
            )
        if self._cells_per_step(0.0) < 1e-12:  # the speed costs an exchange
            speed = self._norms(self._levels.velocities[:1])[0]
            if speed and self._cells_per_step(speed) < 1e-12:
                yield (
                    "The step is so short beside the flow's own times that round-off may spoil "
                    "the pressure and the forces. Check the units of the times."
                )

    def state(self) -> State:
        numbers = {
            "times": self._levels.times,
            "unit": self._present.system.equations.unit,
            "control": asdict(self._control),
            "work": asdict(self._work),
            "count": self.count,
            "seconds": self.seconds,
            "stable": self._stable,
        }
        return State(numbers, self._levels.unknowns)

    def _resume(self, state: State) -> None:
        numbers = state.numbers
        factor = numbers["unit"] / self._present.system.equations.unit
        unknowns = tuple(x.with_pressure_times(factor) for x in state.unknowns)
        velocities = np.array([self.h.cell_velocity(x) for x in unknowns])
        self._levels = Levels(tuple(numbers["times"]), unknowns, velocities)
        self._control = Control(**numbers["control"])
        self._control.go_on(self.elapsed, self.interval.length)
        self._work.linear, self._work.notes = numbers["work"]["linear"], numbers["work"]["notes"]
        self.count, self.seconds, self._stable = (
            numbers[k] for k in ("count", "seconds", "stable")
        )

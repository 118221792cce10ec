"""A model's equations and data at one time after another. What stays the same is made once."""

import inspect
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from ...physics.data import recorded_calls
from ...physics.data_notes import jump_notes, layer_notes
from ...physics.drift import Drift
from ...physics.material import Material
from ...physics.model import Model
from ...physics.shear_rate import Shear, least_shear
from ...physics.system import System
from ...support.errors import InputError
from .interval import Interval
from .stateful import StatefulData


class Present:
    """`speed` is the greatest of the rank's flow so far. Every method is collective."""

    def __init__(self, model: Model, interval: Interval, elapsed: float, speed: float) -> None:
        self._interval, self.elapsed, self.time = interval, elapsed, interval.at(elapsed)
        if model.thins:
            ends = model.at_time(interval.start), model.at_time(interval.end)
            model = replace(model, least_shear=max(least_shear(m, interval.length) for m in ends))
        self.model = model = model.at_time(self.time)
        #: Whether the matrix may change.
        self.varies = model.viscosity.may_change or model.drag.may_change
        self.varies |= bool(model.users.values())
        self._force_varies = model.force is None or model.force.may_change
        with recorded_calls() as calls:
            self.boundary = model.boundary_data()
            self.values = self.boundary.at(self.time)
            # The viscosity at this rate is the unit, which must not be far from the true one.
            speed = np.abs(self.values.g[model.conditions.is_wall]).max(initial=speed)
            rate = model.h.comm.allreduce(speed, MPI.MAX) / model.h.volume ** (1 / model.h.spaces.d)
            self._shear_rate = max(rate, 1 / interval.length)
            self.system = self._system(None)
            self.force = model.projected_force(model.force_rule(careful=not self._force_varies))
        self._stateful = StatefulData(calls, model.h.comm)
        #: Whether the matrix differs from that of the time before.
        self.has_changed = False

    def move_to(self, elapsed: float, step: float, examine: bool = False) -> None:
        self.elapsed, self.time = elapsed, self._interval.at(elapsed)
        inertia = self.model.inertia
        self.model = model = self.model.at_time(self.time).with_inertia(self.model.rho / step)
        self._stateful.check()
        if changed := self._stateful.changed:
            materials = model.viscosity.fields + model.drag.fields
            forces = model.force.fields if model.force else ()
            self.varies |= any(field.name in changed for field in materials)
            self._force_varies |= any(field.name in changed for field in forces)
            self.boundary.forget()
        self.has_changed = False
        if self.varies or model.inertia != inertia:
            system = self._system(self.system.equations.unit)
            self.has_changed = not system.equations.has_matrix_of(self.system.equations)
            if not self.has_changed:
                system.equations.kept = self.system.equations.kept
            self.system = system
        if self._force_varies:
            self.force = model.projected_force(model.force_rule(careful=False))
        self.values = self.boundary.at(self.time, examine)

    def _system(self, unit: float | None) -> System:
        """Newton's method puts the true viscosity in the place of one that needs the shear rate."""
        model = self.model
        rate = Shear.uniform(model.h, self._shear_rate).rate if model.thins else None
        material = Material.of(model.h, model.viscosity, model.drag, rate, unit)
        return System(model.equations(material), Drift.none(model.conditions))

    def usual_speed(self) -> float:
        """Of the given velocities on the boundary, at some times up to the end."""
        conditions, speeds = self.model.conditions, [0.0]
        for time in self._interval.start + np.linspace(0.07, 0.93, 6) * self._interval.length:
            with suppress(InputError):  # the run is to stop only when it gets there
                g = self.boundary.at(float(time), examine=False).g[conditions.is_wall, :, 0]
                speeds.append(self.model.h.comm.allreduce(np.abs(g).max(initial=0), MPI.MAX))
        return float(np.median(speeds))

    def resolves(self, step: float) -> bool:
        """Whether the force and the boundary data are about linear over the first two steps."""
        model, times, data = self.model, [self._interval.start + n * step for n in range(3)], []
        with suppress(InputError):
            data.append([self.boundary.at(time, examine=False).g for time in times])
            if self._force_varies:
                rule = model.force_rule(careful=False)
                data.append([model.at_time(time).projected_force(rule) for time in times])
        sizes = [[np.abs(v).max(initial=0) for v in (a - 2 * b + c, c)] for a, b, c in data]
        return all(bend <= 1e-4 * size for bend, size in np.max(model.h.comm.allgather(sizes), 0))

    def last_notes(self, system: System) -> Iterator[str]:
        """On data that may have changed since the first step. `system` is that of the last."""
        if self.varies or self._force_varies:
            yield from jump_notes(self.model, self.force)
            yield from layer_notes(self.model.conditions, system.equations.material, self.values)

    def stateful_notes(self) -> Iterator[str]:
        for name in sorted(self._stateful.changed):
            yield (
                f"The function for {name} does not take t, but its values changed during the run. "
                "From then on it was read anew at each step, as the value at that step's end."
            )

    def notes(self) -> Iterator[str]:
        """A parameter with a default is never passed, as it may only bind a loop's variable."""
        model = self.model
        data = {
            field.name: field.value
            for datum in (model.viscosity, model.drag, model.force)
            for field in (datum.fields if datum else ())
        }
        for name, condition in model.conditions.given.items():
            data[f"the condition on {name!r}"] = getattr(condition, "value", None)
        for name, value in data.items():
            if _has_default_time(value):
                yield (
                    f"The function for {name} has a default for t, so it is not given the time. "
                    "Remove the default if it should change."
                )


def _has_default_time(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_default_time, value))
    if not (inspect.isfunction(value) or inspect.ismethod(value)):
        return False
    others = [*inspect.signature(value).parameters.values()][1:]
    return any(p.name == "t" and p.default is not p.empty for p in others)

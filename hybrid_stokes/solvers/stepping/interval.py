"""The times that a run covers. It counts them from its start, so a large one costs no digits."""

import math
from dataclasses import dataclass

from ...support.checks import finite_number, positive_number
from ...support.errors import InputError

_MOST_STEPS = 1e8
#: Data are read at the true time, so a step must span this many of its rounding units.
_LEAST_ULPS = 100
NEARER_ORIGIN = "Count the time from nearer the start."


@dataclass(frozen=True)
class Interval:
    start: float
    end: float

    @classmethod
    def checked(cls, start: float, end: float, step: float | None) -> "Interval":
        """Refuse users' times, if no run could get through them."""
        start, end = finite_number(start, "start time"), finite_number(end, "end time")
        if not 0 < end - start < math.inf:
            raise InputError(
                f"the end time must come after the start, t = {start:.15g}, and is {end:.15g}. "
                "Give the last time, not the length of the run."
            )
        interval = cls(start, end)
        if step is not None and interval.length > _MOST_STEPS * positive_number(step, "time step"):
            raise InputError(
                f"a time step of {step:.3g} takes more than {_MOST_STEPS:,.0f} steps from "
                f"t = {start:.15g} to {end:.15g}. Lengthen the step, or shorten the run."
            )
        first = min(step or 1e-3 * interval.length, interval.length)
        interval.require_resolved(first, "a time step")
        return interval

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def ulp(self) -> float:
        """The round-off that the start adds to every time."""
        return math.ulp(self.start)

    @property
    def least_step(self) -> float:
        return _LEAST_ULPS * self.ulp

    def require_resolved(self, spacing: float, name: str) -> None:
        if spacing < self.least_step:
            raise InputError(
                f"{name} of {spacing:.3g} is lost in the round-off of t = {self.start:.15g}. "
                + NEARER_ORIGIN
            )

    def at(self, elapsed: float) -> float:
        return self.end if elapsed >= self.length else self.start + elapsed

    def text(self, time: float, digits: int = 6) -> str:
        """With so many digits beyond those that all times of the run share."""
        shared = int(math.log10(max(abs(self.start) / self.length, 1)))
        return f"{time:.{min(digits + shared, 16)}g}"

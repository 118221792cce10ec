"""The length of each step, and whether its convection is explicit.

Nothing here depends on a clock, and lengths come from a fixed ladder. So a run makes the same
choices on any number of ranks, and after it is resumed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

#: The error that one step may make, relative to the velocity.
TOLERANCE = 1e-5
#: A new step length costs about as much as this many explicit steps.
_NEW_MATRIX = 25
#: The estimate of the stable step is for a uniform flow. Others may bear this many times as much.
_MOST_TRUST = 3.0


@dataclass(frozen=True)
class Verdict:
    """Root mean squares of a step's velocity, and of what polynomials in time had missed of it."""

    size: float
    change: float  # missed by the constant
    third: float  # by the parabola: the third difference, if steps are equal
    fourth: float  # by the cubic


@dataclass
class Control:
    """Its fields are plain numbers, which a checkpoint stores. Times count from the start."""

    end: float
    given: float | None  # the user's step
    implicit_cost: float  # of an implicit step, in explicit ones
    least_size: float = 0.0  # against which errors are measured
    step: float = 0.0
    explicit: bool = True
    since: float = 0.0  # when the step took its length
    taken: int = 0  # steps since then
    trust: float = 1.0  # the stable step, over its estimate
    boldness: float = 0.004  # how much that grows in each step that it holds back
    accurate: list[float] = field(default_factory=list)  # the last few steps that errors allowed
    noise: list[float] = field(default_factory=list)  # the last rough steps' fourth differences
    worst: float = 0.0  # the greatest error of a step
    implicit_steps: int = 0
    on_route: int = 3  # steps since the route changed
    ulp: float = 0.0  # the round-off in `end`, from a large start

    def begin(self, stable: float, resolves: Callable[[float], bool], least: float) -> None:
        """The first steps get no verdict, so they must be short enough for the data."""
        step = self.given or min(1e-4 * self.end, stable / 4)
        while not (self.given or step < 2e-7 * self.end or resolves(step)):
            step /= 10
        self._set(0.0, max(step, 1.1 * least) if self.given is None else step)
        self.trust = _MOST_TRUST / 1.5 if self.given else 1.0
        self.explicit = self.step <= self.trust * stable

    def go_on(self, time: float, end: float) -> None:
        """From a checkpoint, perhaps to another end."""
        if end != self.end:
            self.end = end
            self._set(time, self.given or self.step)

    @property
    def next_time(self) -> float:
        time = self.since + (self.taken + 1) * self.step
        return self.end if time > self.end - self._slack else time

    @property
    def _slack(self) -> float:
        """What is left of the run counts as round-off below this."""
        return 1e-6 * self.step + 2 * self.ulp

    def accepts(self, verdict: Verdict | None, time: float, stable: float) -> bool:
        """Whether the step from `time` stands. Then sets up the next, or another try at it.

        There is no verdict on the first steps. `stable` estimates the longest explicit step.
        """
        accurate = math.inf
        # The routes differ a little in space, so a change of route shows as a kink in time.
        if verdict is not None and self.on_route >= 3:
            # A flow that starts or jumps has no size yet to measure against, but it has a rate.
            size = max(verdict.size, self.least_size, 1e-3 * self.end * verdict.change / self.step)
            error = 2 / 9 * verdict.third / size if size else 0.0
            accurate = 0.85 * self.step * (TOLERANCE / max(error, 1e-30)) ** (1 / 3)
            failed = error > 4 * TOLERANCE
            if self._is_unstable(verdict, failed) and self.step > 0.1 * stable:
                self.trust = min(self.trust, 0.85 * self.step / stable)
                self.boldness, self.noise = self.boldness / 3, []
            if failed and self.given is None:
                self.accurate = []
                self._set(time, max(min(accurate, self._limit(stable)), self.step / 10))
                return False
            self.least_size = max(self.least_size, 1e-3 * verdict.size)
            self.accurate = [accurate, *self.accurate[:7]]
            self.worst = max(self.worst, error if self.taken > 8 else 0)
        time, self.taken = self.next_time, self.taken + 1
        self.implicit_steps, self.on_route = (
            self.implicit_steps + (not self.explicit),
            self.on_route + 1,
        )
        if time < self.end:
            self._plan_given(time, stable) if self.given else self._plan(time, stable)
        return True

    def retry(self, time: float) -> None:
        """After Newton's method has failed."""
        self.accurate = []
        self._set(time, self.step / 4)

    def _is_unstable(self, verdict: Verdict, failed: bool) -> bool:
        """An instability flickers from step to step, and grows. It shows long before it matters."""
        rough = verdict.fourth > max(0.6 * verdict.third, 1e-8 * verdict.size)
        self.noise = [verdict.fourth, *self.noise[:7]] if rough and self.explicit else []
        growing = all(a > b for a, b in zip(self.noise, self.noise[2:], strict=False))
        return growing and len(self.noise) >= (4 if failed else 8)

    def _limit(self, stable: float) -> float:
        return min(self.end / 100, self.trust * stable if self.explicit else math.inf)

    def _plan_given(self, time: float, stable: float) -> None:
        if self.end - time < self.step - self._slack:
            self._set(time, self.end - time)
        self._choose(self.step <= self.trust * stable * (1 if self.explicit else 0.8))

    def _choose(self, explicit: bool) -> None:
        if explicit != self.explicit:
            if explicit and self.on_route < 30:  # the implicit route has not kept its promise
                self.implicit_cost *= 2
            self.explicit, self.on_route = explicit, 0

    def _plan(self, time: float, stable: float) -> None:
        if not self.accurate or self.on_route <= 3:
            return
        accurate = min(*self.accurate, self.end / 100)
        if self.explicit and self.step > 0.8 * self.trust * stable:
            self.trust = min((1 + self.boldness) * self.trust, _MOST_TRUST)
        gain = accurate / (self.trust * stable) / self.implicit_cost
        if len(self.accurate) > 3 and self.on_route > 6:
            self._choose(gain < (1.5 if self.explicit else 0.75))
        allowed = min(accurate, self._limit(stable))
        if self.step > min(self.accurate[0] / 0.85, self._limit(stable) * (1 + 1e-6)):
            self._set(time, 0.9 * allowed)
        elif self.taken > 2 and allowed > 1.15 * self.step:
            # Change once the steps that were lost by waiting would have paid for it.
            lost = min(self.taken, (self.end - time) / self.step) * (1 - self.step / allowed)
            cost = _NEW_MATRIX / (1 if self.explicit else self.implicit_cost)
            if lost > cost or allowed > 4 * self.step:
                self._set(time, min(allowed, 10 * self.step))

    def _set(self, time: float, step: float) -> None:
        if self.given is None:
            step = self.end * 2 ** (math.floor(16 * math.log2(step / self.end)) / 16)
            step = (self.end - time) / math.ceil((self.end - time) / step - 1e-6)
        self.since, self.taken, self.step = time, 0, min(step, self.end - time)
        self.noise = []

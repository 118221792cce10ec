"""`solve` for a case with [time]: step, record, keep checkpoints, and stop when told to."""

import errno
import time as clock
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..output.series import checkpoint
from ..output.series.series import Series
from ..problem import StokesProblem
from ..results.history import Recorder
from ..results.location import Location
from ..solution import Solution
from ..solvers.stepping.evolution import Evolution
from ..support.errors import InputError, SolveError
from ..support.progress import stage
from .case import Case
from .process import Stopped, noted_signals

#: Checkpoints come at most this often, in seconds, and take at most this share of the time.
_EVERY, _SHARE = 10.0, 0.03


def earlier_run(case: Case, directory: Path, named: bool) -> dict[str, Any]:
    """What the folder's checkpoint says of its run. Refuses that of another case. Collective."""
    if "time" not in case.tables:
        raise InputError("--resume is for a case with [time], and this one is steady.")
    about = checkpoint.described(directory, case.comm)
    if about is None:
        cure = "Check the folder's name" if named else "Name the run's folder with --output"
        raise InputError(
            f"there is no checkpoint in {str(directory)!r} to resume from. {cure}, or leave out "
            "--resume to start anew."
        )
    for key in _differences(about["case"], _essence(case.tables)):
        raise InputError(
            f"the run in {str(directory)!r} had another {key}, so this case cannot resume it. "
            "Give the case and the flags that it had, or leave out --resume to start anew."
        )
    return about


def _essence(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Without what a resumed run may change."""
    free = {"mesh": ["file"], "time": ["end", "write_every"], "output": ["lines"]}
    if tables["time"].get("start") == 0:
        free["time"].append("start")
    return {
        name: {k: v for k, v in table.items() if k not in free[name]} if name in free else table
        for name, table in tables.items()
        if name != "solver"
    }


def _differences(one: Any, other: Any, path: str = "") -> Iterator[str]:
    if isinstance(one, dict) and isinstance(other, dict):
        for key in one | other:
            yield from _differences(one.get(key), other.get(key), f"{path}.{key}".lstrip("."))
    elif one != other:
        yield "mesh file" if path == "mesh.sha256" else path


def run_in_time(
    case: Case, problem: StokesProblem, probes: Location, directory: Path, earlier: dict | None
) -> Solution:
    """The solution of the last step. Collective."""
    table = case.value("time", problem.mesh.dim)
    initial = checkpoint.read(directory, problem._model.h) if earlier else table.get("initial")
    evolution = problem._evolution(table.get("start", 0), table["end"], table.get("step"), initial)
    interval = evolution.interval
    every = table.get("write_every", earlier["every"] if earlier else interval.length / 100)
    if interval.length > 1e5 * every:
        raise InputError("time.write_every asks for more than 100,000 frames. Raise it.")
    interval.require_resolved(every, "a time.write_every")

    with noted_signals() as signals, ExitStack() as begun_run:
        state, solution = evolution.state(), problem._stepped(evolution, None)
        recorder = Recorder(solution._solved, probes)
        about = {"case": _essence(case.tables), "every": every}
        with closing(Series(directory, evolution, recorder, every, about, earlier)) as series:
            series.begin(state)
            begun_run.enter_context(resumable(directory))
            pace = _Pace(evolution)
            _record(evolution, solution, recorder, series)
            while not evolution.is_over:
                with stage(pace.progress()):
                    # One from before the last step lets any resumed run end as this one does.
                    signal, due = case.comm.allreduce((*signals, 0)[0], MPI.MAX), pace.is_due()
                    if signal or due or evolution.is_ending:
                        series.save(evolution.state())
                        pace.saved()
                    if signal:
                        raise Stopped(signal, f"at {evolution.when}. Go on with --resume.")
                    solution = _stepped(problem, evolution, solution, series)
                    _record(evolution, solution, recorder, series)
            with stage("drawing"):
                series.draw()
    return problem._solution(evolution, solution)


def _record(evolution: Evolution, solution: Solution, recorder: Recorder, series: Series) -> None:
    """The step's figures count as part of it, and its files do not."""
    begun = clock.perf_counter()
    row = recorder.row(solution._solved)
    evolution.count_time(begun)
    series.record(row)


@contextmanager
def resumable(directory: Path) -> Iterator[None]:
    """Around what a run writes once it has a checkpoint, which running anew would throw away."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise SolveError(
            f"{error.strerror}: {str(directory)!r}. Free some space, and go on with --resume."
        ) from None


def _stepped(
    problem: StokesProblem, evolution: Evolution, solution: Solution, series: Series
) -> Solution:
    try:
        return problem._stepped(evolution, solution)
    except (SolveError, InputError) as error:
        with suppress(OSError, SolveError, InputError):  # the first cause is the one to tell
            series.draw()
        raise type(error)(f"{error} The results up to {evolution.when} are kept.") from None


class _Pace:
    """What the clock has to say: when a checkpoint is due, and how long the rest will take."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution, now = evolution, clock.monotonic()
        self._due, self._asked = now + _EVERY, now
        self._marks = [(now, evolution.time)] * 2

    def is_due(self) -> bool:
        """Collective."""
        self._asked = clock.monotonic()
        return self._evolution.h.comm.bcast(self._asked > self._due)

    def saved(self) -> None:
        now = clock.monotonic()
        self._due = now + max(_EVERY, (now - self._asked) / _SHARE)

    def progress(self) -> str:
        now, time = clock.monotonic(), self._evolution.time
        if now > self._marks[1][0] + 10:  # steps change, so go by the last 10 to 20 seconds
            self._marks = [self._marks[1], (now, time)]
        interval, (then, before) = self._evolution.interval, self._marks[0]
        text = f"t = {interval.text(time, 4)} of {interval.text(interval.end)}"
        if now < then + 1 or time == before:
            return text
        left = (interval.end - time) * (now - then) / (time - before)
        unit, size = ("h", 3600) if left > 7200 else ("min", 60) if left > 120 else ("s", 1)
        return f"{text}, about {left / size:.0f} {unit} left"

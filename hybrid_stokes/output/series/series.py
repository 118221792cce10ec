"""The files of a run in time. Each change to them is whole, as `folder` makes it."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...results.flow import Flow
from ...results.history import Recorder
from ...solvers.stepping.evolution import Evolution, State
from ...support.arrays import Array
from ...support.parallel import on_root, together
from ..folder import results_folder
from . import checkpoint, frames, history
from .saved_history import restore


class Series:
    """It is begun after a run's first step, so that bad input leaves earlier results intact.

    A checkpoint also holds `about`, and a run that resumes one gives what it held as `earlier`.
    Every method is collective.
    """

    def __init__(
        self,
        directory: Path,
        evolution: Evolution,
        recorder: Recorder,
        every: float,
        about: Mapping[str, Any],
        earlier: Mapping[str, Any] | None,
    ) -> None:
        self._directory, self._evolution, self._recorder = directory, evolution, recorder
        self._h, self._every, self._about = evolution.h, every, about
        self._times: list[float] = earlier["frames"] if earlier else []  # since the start
        self._length: int = earlier["history"] if earlier else 0
        self._history: history.History | None = None

    def begin(self, state: State) -> None:
        """Replace the folder's results, but for what came before this state."""
        count, comm = len(self._times), self._h.comm

        def is_earlier(name: Path) -> bool:
            number = frames.number_of(name)
            return number is not None and number < count

        with results_folder(self._directory, comm, is_earlier) as folder:
            self._write_history(folder, state)
            self._write_checkpoint(folder, state)
            if comm.rank == 0:
                frames.write_series(folder, self._evolution.interval, self._times)
        with together(comm):
            if comm.rank == 0:
                self._history = history.History(self._directory)

    def _write_history(self, folder: Path, state: State) -> None:
        """With the rows up to this state."""
        columns, count = self._recorder.columns, state.numbers["count"]
        time = self._evolution.interval.at(state.numbers["times"][0])

        def write() -> tuple[bool, int]:
            saved, changed = self._directory / history.NAME, False
            if self._length:
                changed = restore(saved, folder, columns, count, time, self._length)
            else:
                history.write(folder, columns)
            return changed, (folder / history.NAME).stat().st_size

        changed, self._length = on_root(self._h.comm, write)
        if changed:
            self._evolution.note(
                f"Another program had changed numbers in {history.NAME}. Its first {count:,} rows "
                "are as that left them, perhaps with fewer digits. The flow is not affected."
            )

    def record(self, row: Array) -> None:
        """Add the last step's row, and the frames that it has passed."""
        with together(self._h.comm):
            if self._history:
                self._history.append(row)
        evolution = self._evolution
        elapsed, slack = evolution.elapsed, 1e-9 * evolution.elapsed + 2 * evolution.interval.ulp
        while (time := self._next_frame()) <= elapsed + slack:
            self._add_frame(time if time < elapsed - slack else elapsed)
        if evolution.is_over and self._times[-1] < elapsed - slack:
            self._add_frame(elapsed)

    def _next_frame(self) -> float:
        if not self._times:
            return 0.0
        last = self._times[-1] + 2 * self._evolution.interval.ulp
        return (int(last / self._every + 1e-6) + 1) * self._every

    def _add_frame(self, time: float) -> None:
        frame = frames.Frame(Flow(self._evolution.solved_at(time)))
        self._publish(
            lambda folder: frame.write(folder, self._evolution.interval, [*self._times, time])
        )
        self._times.append(time)

    def save(self, state: State) -> None:
        """Replace the checkpoint. The state is that of the last row."""
        self._length = on_root(self._h.comm, lambda: self._history.length if self._history else 0)
        self._publish(lambda folder: self._write_checkpoint(folder, state), checkpoint.is_part)

    def _write_checkpoint(self, folder: Path, state: State) -> None:
        about = {**self._about, "frames": self._times, "history": self._length}
        checkpoint.write(folder, self._h, state, about)

    def draw(self) -> None:
        """The plot of the forces, and in 2D the animation."""
        view, interval = frames.view_of(Flow(self._evolution.solved())), self._evolution.interval

        def write(folder: Path) -> None:
            if self._history is None:
                return
            if plot := self._history.plot(
                self._recorder.columns, self._evolution.count, interval.start
            ):
                (folder / history.PLOT).write_bytes(plot)
            if view is not None:
                from .animation import NAME, write_animation

                write_animation(folder / NAME, self._directory, view, interval, self._times)

        self._publish(write)

    def _publish(
        self, write: Callable[[Path], None], goes: Callable[[Path], bool] = lambda _: False
    ) -> None:
        with together(self._h.comm):
            if self._history:
                self._history.secure()
        with results_folder(self._directory, self._h.comm, lambda name: not goes(name)) as folder:
            write(folder)

    def close(self) -> None:
        if self._history:
            self._history.close()

"""Results to standard output, and progress to standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from threading import Event, Thread
from time import monotonic
from typing import Annotated, Any

import typer

from qlattice.display import Progress, Table
from qlattice.files import to_json
from qlattice.resources import in_words

_QUIET_SECONDS = 3.5
_LOOK_SECONDS = 0.25
# The share by which two forecasts may differ.
_STEADY = 0.1
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Print every table.")]


def show(as_json: bool, data: Any, parts: Iterable[str | Table]) -> None:
    print(to_json(data) if as_json else "\n\n".join(filter(None, map(str, parts))))


@dataclass
class _Clock:
    """Of one task."""

    task: str
    began: float
    share: float = 0.0
    forecast: float = 0.0
    """The task's whole time, as it seemed at the last line."""


class Log:
    """A line for each new task, and a reminder whenever there has been none for a while."""

    def __init__(self) -> None:
        self._began = self._told = monotonic()
        self._clocks: dict[str, _Clock] = {}
        self._latest: _Clock | None = None

    def _tell(self, line: str) -> None:
        self._told = monotonic()
        print(line, file=sys.stderr, flush=True)

    def __call__(self, task: str, done: int, total: int) -> None:
        """Take in a task's progress."""
        clock = self._clocks.get(task)
        if clock is None:
            self._tell(f"{task} ...")
        if clock is None or (clock.share >= 1 and done < total):
            clock = self._clocks[task] = _Clock(task, monotonic())
        clock.share = done / total if total else 1.0
        self._latest = clock

    def remind(self) -> None:
        """The time left is given only once two forecasts in a row agree."""
        now = monotonic()
        if now - self._told < _QUIET_SECONDS:
            return
        clock = self._latest
        if clock is None or clock.share >= 1:
            self._tell(f"Still working, after {in_words(now - self._began)}")
            return
        spent = now - clock.began
        # Some tasks have no parts to count, and stay at 0 until they end.
        state = f"{clock.share:.0%}" if clock.share else "still working"
        line = f"{clock.task}: {state} after {in_words(spent)}"
        earlier = clock.forecast
        clock.forecast = spent / clock.share if clock.share else 0.0
        if earlier and abs(clock.forecast / earlier - 1) < _STEADY:
            line += f", about {in_words(clock.forecast - spent)} left"
        self._tell(line)


@contextmanager
def _logged() -> Iterator[Progress]:
    log = Log()
    is_over = Event()

    def keep_reminding() -> None:
        while not is_over.wait(_LOOK_SECONDS):
            log.remind()

    reminder = Thread(target=keep_reminding, daemon=True)
    reminder.start()
    try:
        yield log
    finally:
        is_over.set()
        reminder.join()


@contextmanager
def _in_a_terminal() -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    stderr = console.Console(stderr=True)
    with progress.Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bars:
        bars.add_task("Working", total=None)
        row = bars.add_task("", visible=False)
        shown = ""

        def update(task: str, done: int, total: int) -> None:
            nonlocal shown
            if task != shown:
                bars.reset(row, description=task)
                shown = task
            bars.update(row, completed=done, total=total, visible=done < total)

        yield update


def progress_bars() -> AbstractContextManager[Progress]:
    """Bars in a terminal, and lines in a log. Neither stands still, even with no task."""
    return _in_a_terminal() if sys.stderr.isatty() else _logged()

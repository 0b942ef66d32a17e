"""Results to standard output, and progress to standard error."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Annotated, Any

import typer

from qlattice.display import Progress, Table
from qlattice.files import to_json

_LOG_SECONDS = 10
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def show(as_json: bool, data: Any, parts: Iterable[str | Table]) -> None:
    print(to_json(data) if as_json else "\n\n".join(filter(None, map(str, parts))))


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars in a terminal, and in a log a line for each task and then one every ten seconds."""
    from rich import console, progress

    from qlattice.resources import in_words

    stderr = console.Console(stderr=True)
    tasks: dict[str, Any] = {}
    clocks: dict[str, tuple[float, float]] = {}
    finished = set[str]()
    columns = (
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        "left:",
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=stderr,
        transient=True,
        disable=not stderr.is_terminal,
        redirect_stdout=False,
    ) as bars:

        def update(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
                if not stderr.is_terminal:
                    stderr.print(f"{task} ...", highlight=False, markup=False)
            elif task in finished and done < total:  # The same task again, on a clock of its own.
                finished.remove(task)
                del clocks[task]
                bars.reset(tasks[task])
            if done >= total:
                finished.add(task)
            bars.update(tasks[task], completed=done, total=total)
            now = monotonic()
            began, told = clocks.setdefault(task, (now, now))
            if not stderr.is_terminal and 0 < done < total and now - told > _LOG_SECONDS:
                clocks[task] = (began, now)
                left = (now - began) * (total - done) / done
                stderr.print(
                    f"{task}: {done / total:.0%}, about {in_words(left)} left",
                    highlight=False,
                    markup=False,
                )

        yield update

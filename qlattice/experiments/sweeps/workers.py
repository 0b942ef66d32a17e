"""Compute the points of a sweep in other processes of this machine."""

from __future__ import annotations

import os
import signal
import tempfile
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from multiprocessing import current_process, get_context
from pathlib import Path

from qlattice.display import no_progress
from qlattice.errors import QlatticeError
from qlattice.experiments.runs.launch import start
from qlattice.experiments.runs.request import Request

Outcome = dict[str, bytes] | str
"""The files of a point's run folder, or why it failed. Workers need no shared disk."""


def describe_failure(error: BaseException) -> str:
    return (
        str(error) if isinstance(error, QlatticeError) else f"{type(error).__name__}: {error}"[:300]
    )


def compute_point(task: Request, force: bool) -> Outcome:
    os.environ["OMP_NUM_THREADS"] = "1"  # The other cores have workers of their own.
    return _outcome_of(task, force)


def _outcome_of(task: Request, force: bool) -> Outcome:
    try:
        with tempfile.TemporaryDirectory() as scratch:
            run = start(task, scratch, force, no_progress)
            run.submit(force=force)
            run.analyse()
            files = (path for path in Path(scratch).rglob("[!.]*") if path.is_file())
            return {path.relative_to(scratch).as_posix(): path.read_bytes() for path in files}
    except Exception as error:  # One failing point must not stop the others.
        return describe_failure(error)


def on_this_machine(
    tasks: dict[str, Request], workers: int, force: bool
) -> Iterator[tuple[str, Outcome]]:
    """Outcomes in the order in which they finish."""
    if current_process().daemon:
        # The worker of a multiprocessing.Pool may not start processes of its own.
        yield from ((key, _outcome_of(task, force)) for key, task in tasks.items())
    else:
        yield from _in_a_pool(tasks, workers, force)


def _in_a_pool(
    tasks: dict[str, Request], workers: int, force: bool
) -> Iterator[tuple[str, Outcome]]:
    left = dict(tasks)
    # Workers leave Ctrl-C to the parent, which then ends them.
    pool = ProcessPoolExecutor(
        min(workers, len(left)),
        get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_IGN),
    )
    try:
        futures = {pool.submit(compute_point, task, force): key for key, task in left.items()}
        for future in as_completed(futures):
            if not isinstance(future.exception(), BrokenExecutor):
                del left[futures[future]]
                yield futures[future], future.result()
    except BaseException:
        for process in pool._processes.values():
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    if len(tasks) == 1 and left:
        yield (
            next(iter(left)),
            "its process died; it may have run out of memory, "
            "or a script lacks `if __name__ == '__main__':`",
        )
        return
    # A dead worker takes the whole pool with it. Run singly, the point to blame fails alone.
    for key, task in left.items():
        yield from _in_a_pool({key: task}, 1, force)

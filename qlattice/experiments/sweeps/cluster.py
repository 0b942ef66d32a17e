"""Compute the points of a sweep on a Dask cluster, whose workers must run this very code."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from qlattice.errors import BackendError, InputError, QlatticeWarning
from qlattice.experiments.runs.request import Request
from qlattice.experiments.sweeps.workers import Outcome, compute_point, describe_failure

POLL_SECONDS = 3.0
LONGEST_WAIT_SECONDS = 600.0
"""For a first worker, which a batch system may take minutes to start."""


def _fingerprinter() -> Callable[[], str]:
    """The function is sent by value, so that a worker with any version can run it."""

    def fingerprint() -> str:
        import hashlib
        from pathlib import Path

        try:
            import qlattice
        except ImportError:
            return "none"
        digest = hashlib.sha256()
        for text in sorted(
            x.read_text("utf-8") for x in Path(qlattice.__file__).parent.rglob("*.py")
        ):
            digest.update(text.encode())
        return f"{qlattice.__version__} (code {digest.hexdigest()[:8]})"

    return fingerprint


def _mismatch(theirs: str, ours: str) -> str:
    return f"a worker has qlattice {theirs}, and this is {ours}; install the same on every node"


def _checked_point(task: Request, force: bool, ours: str) -> Outcome:
    """A worker may join after the others were checked."""
    theirs = _fingerprinter()()
    return compute_point(task, force) if theirs == ours else _mismatch(theirs, ours)


def _wait_for_a_worker(client: Any, scheduler: str) -> None:
    began = time.monotonic()
    is_told = False
    while not client.nthreads():
        if time.monotonic() - began > LONGEST_WAIT_SECONDS:
            raise BackendError(
                f"the Dask scheduler at {scheduler} had no worker for {LONGEST_WAIT_SECONDS:g} s; "
                "finished points are kept, so start some with `dask worker` and run again"
            )
        if not is_told:
            warnings.warn(
                f"The Dask scheduler at {scheduler} has no worker; "
                f"waiting up to {LONGEST_WAIT_SECONDS:g} s for one.",
                QlatticeWarning,
                stacklevel=2,
            )
            is_told = True
        time.sleep(POLL_SECONDS)


def on_cluster(
    tasks: dict[str, Request], scheduler: str, force: bool
) -> Iterator[tuple[str, Outcome]]:
    """Outcomes in the order in which they finish."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; install qlattice with its extra, as in pip install '.[sweep]'"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise BackendError(f"no Dask scheduler answers at {scheduler}; check the address") from None
    with client, client.as_current():
        _wait_for_a_worker(client, scheduler)
        ours = _fingerprinter()()
        for theirs in client.run(_fingerprinter()).values():
            if theirs != ours:
                raise BackendError(_mismatch(theirs, ours))
        keys = {
            client.submit(_checked_point, task, force, ours, pure=False): key
            for key, task in tasks.items()
        }
        while keys:
            try:
                done = distributed.wait(list(keys), POLL_SECONDS, "FIRST_COMPLETED").done
            except TimeoutError:
                _wait_for_a_worker(client, scheduler)
                continue
            for future in done:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = describe_failure(error)
                yield keys.pop(future), outcome

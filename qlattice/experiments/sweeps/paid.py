"""The points of a sweep that cost device time. Together they get the cap of one run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, QlatticeError
from qlattice.experiments.runs.launch import start
from qlattice.experiments.runs.request import Request
from qlattice.experiments.runs.run import Run, committed_seconds, limit_to, seconds_to_come


class PaidPoints:
    """All are planned, and their total checked, before any is sent."""

    def __init__(self, requests: dict[str, Request], folder: Path, force: bool) -> None:
        self.force = force
        self.spent = 0.0
        self.errors: dict[str, str] = {}
        self.runs = {}
        self.cap = min(
            (request.profile.max_device_seconds for request in requests.values()), default=0
        )
        for key, request in requests.items():
            try:
                run = start(request, folder / key, force, no_progress)
                self.runs[key] = run, seconds_to_come(run, force)
            except QlatticeError as error:
                self.errors[key] = str(error)
        self.total = sum(seconds for _, seconds in self.runs.values())
        if self.total > self.cap and not force:
            raise InputError(
                f"the {len(self.runs)} points need about {self.total:,.0f} s of device time "
                f"in all, and the cap is {self.cap:g} s; "
                "use fewer points or shots, raise max_device_seconds in the profile, or "
                "insist with --force"
            )

    def finish(self, progress: Progress) -> None:
        """One at a time, from this process, as a cluster repeats the task of a lost worker."""
        task = f"Points on the device, about {self.total:,.0f} s of its time in all"
        before = {key: run.device_seconds for key, (run, _) in self.runs.items()}
        begun: list[str] = []

        def since_the_start(seconds_of: Callable[[Run], float]) -> float:
            return sum(seconds_of(self.runs[key][0]) - before[key] for key in begun)

        def settle() -> None:
            for run, _ in map(self.runs.__getitem__, begun):
                if committed_seconds(run) > run.device_seconds:
                    with suppress(QlatticeError):
                        run.status()

        for done, (key, (run, seconds)) in enumerate(self.runs.items()):
            progress(task, done, len(self.runs))
            settle()
            committed = since_the_start(committed_seconds)
            begun.append(key)
            try:
                if not self.force:
                    if committed + seconds > self.cap:
                        raise InputError(
                            f"earlier points have spent {committed:,.0f} s of the cap of "
                            f"{self.cap:g} s; run the sweep again to go on"
                        )
                    limit_to(run, min(self.cap * seconds / (self.total or 1), self.cap - committed))
                run.finish(force=self.force)
            except QlatticeError as error:
                self.errors[key] = str(error)
        settle()
        self.spent = since_the_start(lambda run: run.device_seconds)

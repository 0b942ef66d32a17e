"""A run folder, and the steps that fill it. Every step can be repeated after a crash."""

from __future__ import annotations

import html
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock
from qiskit.providers import BackendV2
from threadpoolctl import threadpool_limits

from qlattice.analysis.comparison import Comparison
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.result import Result
from qlattice.arguments import names_bad_arguments
from qlattice.backends.status import DEAD, PENDING, JobStatus
from qlattice.backends.store import BatchStore
from qlattice.display import Progress, Table, no_progress
from qlattice.errors import BackendError, InputError, QlatticeError, QlatticeWarning, suggestion
from qlattice.experiments.experiment import Experiment
from qlattice.experiments.runs.folder import add_observables, added_observables, read_folder
from qlattice.experiments.runs.jobs import each_job, send_jobs, settle_jobs, simulate_jobs
from qlattice.experiments.runs.outcome import analyse_counts
from qlattice.experiments.runs.planned import Planned, PlannedBatch
from qlattice.experiments.runs.refusal import approved_batch
from qlattice.experiments.runs.request import Request
from qlattice.files import PathLike, read_record, write_atomic
from qlattice.model.settings import MOVES
from qlattice.report.rows import COLUMNS, rows_as_csv, tidy_rows
from qlattice.report.run import write_report
from qlattice.report.summary import full_summary, short_summary

_LONGEST_POLL_SECONDS = 30


@names_bad_arguments
class Run:
    """An experiment in its folder, as ``run_experiment`` and ``open_run`` return it.

    Every method can be repeated after a crash. A run is pickled as the path of its folder.

    Attributes:
        path: The folder.
    """

    def __init__(
        self,
        path: PathLike,
        planned: Planned,
        progress: Progress = no_progress,
        first: PlannedBatch | None = None,
    ) -> None:
        self.path = Path(path)
        self._planned = planned
        self._progress = progress
        self._kind = planned.kind
        self._lock = FileLock(self.path / ".lock")
        self._stores = [
            BatchStore(self.path / "batches" / name) for name in planned.kind.batch_names()
        ]
        self._first = first
        self._complete = 0
        self._kind.observe(added_observables(self.path))

    @property
    def experiment(self) -> Experiment:
        """The experiment, with every choice filled in, such as the number of steps."""
        return self._planned.experiment

    @property
    def is_finished(self) -> bool:
        """Whether the folder has a result."""
        return (self.path / "result.json").exists()

    @property
    def device_seconds(self) -> float:
        """The device time spent by every try, in seconds, as of the last look at the jobs."""
        return (
            sum(store.spent_seconds() for store in self._stores) if self._planned.is_remote else 0.0
        )

    @property
    def result(self) -> dict[str, Any]:
        """The contents of result.json; see docs/file-formats.md."""
        if not self.is_finished:
            raise InputError(f"{self.path} has no result yet; fetch it first")
        return read_record(self.path / "result.json", "kind")

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The lines of result.csv, as ``pandas.DataFrame`` takes them.

        There is one for each time, observable and source; see docs/file-formats.md.
        """
        return tidy_rows(Result.of(self.result))

    @property
    def comparison(self) -> Comparison:
        """The comparison with Monte Carlo, for the kinds that have one."""
        result = self.result
        if "comparison" not in result:
            raise InputError("this run was not compared with Monte Carlo; see its result")
        return Comparison.from_dict(result)

    def counts(self, label: str | None = None) -> dict[str, int]:
        """The raw counts of one circuit.

        Args:
            label: The circuit, such as "time-2"; by default the main one, which in a quench is the
                last.

        Returns:
            The number of shots by bitstring, with qubit 0 on the right.

        Raises:
            InputError: If there is no such circuit, or its counts have not been fetched.
        """
        if not self._stores:
            raise InputError("this run has no circuits; see its result")
        counts = self._stores[-1].counts
        label = label or self._kind.main_label(self._stores[-1].plan.own_labels)
        if label not in counts:
            raise InputError(f"there is no circuit {label!r}; {suggestion(label, counts)}")
        return counts[label]

    def ensemble(self, label: str | None = None) -> Ensemble:
        """The shots of one circuit in the experiment's measure, with no readout correction.

        Args:
            label: The circuit, such as "time-2"; by default the main one, which in a quench is the
                last.

        Returns:
            The ensemble. For a quantum Markov chain it holds the samples after burn-in.

        Raises:
            InputError: If there is no such circuit, or it is not measured in the Z basis.
        """
        if label and MOVES in label:
            raise InputError(
                f"{label} is read in the X or Y basis, so its shots are no spacetimes; "
                "give no label"
            )
        chain = self._kind.chain_ensemble(self._stores)
        return chain or self._kind.rules.ensemble(self.counts(label))

    def submit(self, *, retry: bool = False, force: bool = False) -> list[JobStatus]:
        """Send the jobs that have not been sent. Simulators run them at once.

        Args:
            retry: Also resend the jobs that failed, or were cancelled or lost.
            force: Run even if the signal would be lost, or the cap on device time exceeded.

        Returns:
            One entry for each job of the batch that is under way, with its ``state`` and
            ``job_id``.

        Raises:
            InputError: If the jobs are refused.
        """
        with self._working():
            for index in iter(self._open_batch, None):
                self._send(index, retry, force)
                if self._planned.is_remote:
                    break
            return self.status()

    def status(self) -> list[JobStatus]:
        """Ask where the jobs stand.

        Returns:
            One entry for each job of the batch that is under way, with its ``state`` and
            ``job_id``.
        """
        with self._working():
            index = self._open_batch()
            return (
                self._each_job(len(self._stores) - 1 if index is None else index, "status")
                if self._stores
                else []
            )

    def fetch(self, *, wait: bool = False) -> list[JobStatus]:
        """Save the counts of finished jobs, and once all are in, write the result and the report.

        It submits nothing.

        Args:
            wait: Return only when no job is queued or running.

        Returns:
            One entry for each job of the batch that is under way, with its ``state`` and
            ``job_id``.
        """
        delay = 0.5
        while True:
            with self._working():
                index = self._open_batch()
                jobs = self.status() if index is None else self._each_job(index, "fetch")
                if self._open_batch() is None and not (
                    self.is_finished and (self.path / "report.html").exists()
                ):
                    self.report()
            if not (wait and any(job.state in PENDING for job in jobs)):
                return jobs
            self._progress(
                "Waiting for the device", sum(job.state == "fetched" for job in jobs), len(jobs)
            )
            delay = min(1.5 * delay, _LONGEST_POLL_SECONDS)
            time.sleep(delay)

    def cancel(self) -> list[JobStatus]:
        """Cancel the jobs that are queued or running. Those that are done are fetched.

        Returns:
            One entry for each job of the batch that is under way, with its ``state`` and
            ``job_id``.
        """
        with self._working():
            index = self._open_batch()
            return self.status() if index is None else self._each_job(index, "cancel")

    def finish(self, *, force: bool = False) -> Run:
        """Submit, wait and fetch until the report is written.

        Args:
            force: Run even if the signal would be lost, or the cap on device time exceeded.

        Returns:
            The run itself.

        Raises:
            BackendError: If a job fails. The counts of the others are kept.
        """
        while True:
            self.submit(force=force)
            self.raise_for_dead_jobs(self.fetch(wait=True))
            if self.is_finished:
                return self

    def raise_for_dead_jobs(self, jobs: list[JobStatus]) -> None:
        """Turn jobs that will never finish into an error.

        Args:
            jobs: What ``status`` or ``fetch`` returned.

        Raises:
            BackendError: If any failed, or was cancelled or lost.
        """
        dead = [job for job in jobs if job.state in DEAD]
        if dead:
            cause = f" ({dead[0].detail})" if dead[0].detail else ""
            raise BackendError(
                f"{len(dead)} of {len(jobs)} jobs "
                f"{'failed' if dead[0].state == 'failed' else f'were {dead[0].state}'}{cause}; "
                "all other counts are kept, "
                f"and `qlattice submit {self.path} --retry` resends just these"
            )

    def report(
        self, *, figures: str | None = None, observables: Iterable[str] = ()
    ) -> dict[str, Any]:
        """Redo the analysis and the report, from the saved counts.

        Args:
            figures: Also save each picture, as "pdf", "svg" or "png".
            observables: Built-in ones to add to the run, for good.

        Returns:
            The new contents of result.json.

        Raises:
            InputError: If some counts have not been fetched.
        """
        with self._working():
            with _also_observing(self, observables):
                result = self._analyse()
                write_report(self._kind, result, self.path, figures)
            return result.to_dict()

    def analyse(self) -> dict[str, Any]:
        """Redo the analysis from the saved counts, and write result.json and result.csv alone.

        Returns:
            Its new contents.

        Raises:
            InputError: If some counts have not been fetched.
        """
        with self._working():
            return self._analyse().to_dict()

    def _analyse(self) -> Result:
        if self._open_batch() is not None:
            raise InputError(
                f"{self.path} lacks some counts; run `qlattice run {self.path}` to get them"
            )
        result = analyse_counts(self._planned, self._stores, self._progress)
        write_atomic(self.path / "result.csv", rows_as_csv(COLUMNS, tidy_rows(result)))
        result.save(self.path / "result.json", indent=1)
        return result

    @contextmanager
    def _working(self) -> Iterator[None]:
        # One BLAS thread is faster on small matrices, and gives the same sums on any machine.
        with self._lock, threadpool_limits(1, "blas"):
            if self._stores and self._stores[0].is_planned:
                self._planned.pin(self._stores[0].plan)
            yield

    def _open_batch(self) -> int | None:
        """The first batch that lacks counts."""
        for index in range(self._complete, len(self._stores)):
            if not self._stores[index].is_planned or self._stores[index].missing_jobs():
                return index
            self._kind.absorb(self._stores, index)
            self._complete = index + 1
        return None

    def _each_job(self, index: int, action: str) -> list[JobStatus]:
        jobs = each_job(self._planned, self._stores[index], action)
        try:
            settle_jobs(self._planned, self._stores)
        except QlatticeError as error:  # A run that has its counts must open with no network.
            text = f"The device time may not be final, as it could not be checked: {error}."
            warnings.warn(text, QlatticeWarning, stacklevel=3)
        return jobs

    def _send(self, index: int, retry: bool, force: bool) -> None:
        store = self._stores[index]
        planned = self._planned
        batch = None
        if not store.is_planned:
            batch = (index == 0 and self._first) or approved_batch(
                planned, self._stores, index, force
            )
            store.save_plan(batch.plan, batch.circuits if planned.is_remote else None)
        if planned.is_remote:
            send_jobs(planned, self._stores, index, retry, force, self._progress)
        else:
            circuits = (batch or planned.plan(self._stores, index)).circuits
            simulate_jobs(planned, self._stores, index, circuits, self._progress)

    def __reduce__(self) -> tuple:
        """All of a run is in its folder. An IBM backend holds the token, so it is left behind."""
        backend = None if self._planned.is_remote else self._planned.device
        return _reopened, (self.path.absolute(), backend)

    def __repr__(self) -> str:
        return f"<Run of {self.experiment.settings.kind} in {self.path.name}>"

    def _repr_html_(self) -> str | None:
        if not self.is_finished:
            return None
        return "".join(
            part._repr_html_() if isinstance(part, Table) else f"<p>{html.escape(part)}</p>"
            for part in summary_of(self, True)
            if part
        )


@contextmanager
def _also_observing(run: Run, observables: Iterable[str]) -> Iterator[None]:
    """They are saved only if all goes well, so that a bad one cannot spoil later reports."""
    kind = run._kind
    given = observables if isinstance(observables, str) else list(observables)
    names = run.experiment.replace(observables=given).settings.observables or []
    new = [name for name in names if name not in (kind.keys.observables or [])]
    before = (kind.keys, kind.rules)
    kind.observe(new)
    try:
        yield
    except BaseException:
        kind.keys, kind.rules = before
        raise
    if new:
        add_observables(run.path, new)


def also_observe(run: Run, observables: Iterable[str]) -> None:
    """Add observables to a run that is still under way."""
    with run._lock, _also_observing(run, observables):
        pass


def _reopened(path: Path, backend: BackendV2 | None) -> Run:
    return Run(path, Planned(Request(*read_folder(path), backend)))


def seconds_to_come(run: Run, force: bool) -> float:
    """The device time that finishing a run may take. Its first batch is planned, not sent."""
    with run._working():
        index = run._open_batch()
        if index is None:
            return 0.0
        first = run._stores[0]
        if not first.is_planned:
            run._first = run._first or approved_batch(run._planned, run._stores, 0, force)
        return (run._first.plan if run._first else first.plan).needed_seconds * (
            len(run._stores) - index
        )


def committed_seconds(run: Run) -> float:
    """The most that the jobs sent so far can come to."""
    return run.device_seconds + sum(store.reserved_seconds() for store in run._stores)


def limit_to(run: Run, seconds: float) -> None:
    """Give a run that has not been sent less than its profile's cap."""
    plan = run._first.plan if run._first else None
    if plan and plan.allowed_seconds:
        plan.allowed_seconds = min(plan.allowed_seconds, seconds / len(run._stores))


def summary_of(run: Run, verbose: bool) -> list[str | Table]:
    """The words and tables of a finished run."""
    result = run._kind.result_type.load(run.path / "result.json")
    return (full_summary if verbose else short_summary)(run._kind, result)

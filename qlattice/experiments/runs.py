"""A run folder, and the steps that fill it. Every step can be repeated after a crash."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock
from threadpoolctl import threadpool_limits

from qlattice.analysis.comparison import Comparison
from qlattice.analysis.ensemble import Ensemble
from qlattice.backends.base import READOUT_LABELS, Circuits, LocalBackend
from qlattice.backends.status import DEAD, PENDING, JobStatus
from qlattice.backends.store import BatchStore
from qlattice.display import Progress, no_progress
from qlattice.errors import BackendError, InputError, suggestion
from qlattice.experiments.planned import Planned
from qlattice.experiments.quantum_mcmc import QuantumMcmcKind
from qlattice.experiments.spec import Experiment
from qlattice.files import PathLike, read_record, to_json, write_record
from qlattice.report.page import write_report
from qlattice.report.tables import result_tables

if TYPE_CHECKING:
    from qlattice.backends.jobs import RemoteJob

_LONGEST_POLL_SECONDS = 30


def is_run_folder(path: PathLike) -> bool:
    return (Path(path) / "run.json").is_file()


class Run:
    """An experiment in its folder. Get one from ``run_experiment``, ``submit_experiment`` or
    ``open_run``."""

    def __init__(
        self,
        path: PathLike,
        planned: Planned,
        progress: Progress = no_progress,
        first: tuple[dict[str, Any], Circuits] | None = None,
    ) -> None:
        self.path, self._planned, self._progress = Path(path), planned, progress
        self._kind, self._lock = planned.kind, FileLock(self.path / ".lock")
        self._stores = [
            BatchStore(self.path / "batches" / name) for name in planned.kind.batch_names()
        ]
        self._is_remote = planned.profile.provider == "ibm"
        self._first, self._complete = first, 0

    @property
    def experiment(self) -> Experiment:
        return self._planned.experiment

    @property
    def is_finished(self) -> bool:
        return (self.path / "result.json").exists()

    @property
    def result(self) -> dict[str, Any]:
        """The contents of result.json."""
        if not self.is_finished:
            raise InputError(f"{self.path} has no result yet; fetch it first")
        return read_record(self.path / "result.json", "kind")

    @property
    def comparison(self) -> Comparison:
        if "comparison" not in (result := self.result):
            raise InputError("this run was not compared with Monte Carlo; see its result")
        return Comparison.from_dict(result)

    def counts(self, label: str | None = None) -> dict[str, int]:
        """The raw counts of one circuit, by default the last."""
        if not self._stores:
            raise InputError("this run has no circuits; see its result")
        counts = self._stores[-1].counts
        label = label or [name for name in counts if name not in READOUT_LABELS][-1]
        if label not in counts:
            raise InputError(f"there is no circuit {label!r}; {suggestion(label, counts)}")
        return counts[label]

    def ensemble(self, label: str | None = None) -> Ensemble:
        """The shots of one circuit in the experiment's measure, with no readout correction."""
        if isinstance(self._kind, QuantumMcmcKind):
            return self._kind.chain_ensemble(self._stores)[0]
        return self._kind.ensemble(self.counts(label))

    def submit(self, *, retry: bool = False, force: bool = False) -> list[JobStatus]:
        """Send what has not been sent; simulators run it at once. ``retry`` resends dead jobs."""
        with self._working():
            while (index := self._open_batch()) is not None:
                self._send(index, retry, force)
                if self._is_remote:
                    break
            return self.status()

    def status(self) -> list[JobStatus]:
        """The jobs of the batch that is under way, or of the last."""
        with self._working():
            index = self._open_batch()
            return (
                self._each_job(len(self._stores) - 1 if index is None else index, "status")
                if self._stores
                else []
            )

    def fetch(self, *, wait: bool = False) -> list[JobStatus]:
        """Save the counts of finished jobs, and once all are in, write the result and the report.

        It submits nothing. With ``wait`` it returns only when no job is queued or running.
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
            time.sleep(delay := min(1.5 * delay, _LONGEST_POLL_SECONDS))

    def cancel(self) -> list[JobStatus]:
        """Cancel the jobs that are queued or running. Those that are done are fetched."""
        with self._working():
            index = self._open_batch()
            return self.status() if index is None else self._each_job(index, "cancel")

    def finish(self, *, force: bool = False) -> Run:
        """Submit, wait and fetch until the report is written."""
        while True:
            self.submit(force=force)
            self.raise_for_dead_jobs(self.fetch(wait=True))
            if self.is_finished:
                return self

    def raise_for_dead_jobs(self, jobs: list[JobStatus]) -> None:
        if dead := [job for job in jobs if job.state in DEAD]:
            cause = f" ({dead[0].detail})" if dead[0].detail else ""
            raise BackendError(
                f"{len(dead)} of {len(jobs)} jobs "
                f"{'failed' if dead[0].state == 'failed' else 'were cancelled'}{cause}; "
                "all other counts are kept, "
                f"and `qlattice submit {self.path} --retry` resends just these"
            )

    def report(self, *, figures: str | None = None) -> dict[str, Any]:
        """Redo the analysis from the saved counts. ``figures`` also saves each as pdf,
        svg or png."""
        with self._working():
            write_report(result := self.analyse(), self.path, figures)
            return result

    def analyse(self) -> dict[str, Any]:
        """Write result.json alone."""
        with self._working():
            if self._open_batch() is not None:
                raise InputError(
                    f"{self.path} lacks some counts; run `qlattice run {self.path}` to get them"
                )
            result = {
                "kind": self.experiment.settings.kind,
                "experiment": self.experiment.to_dict(),
                **self._kind.analyse(self._stores, self._progress),
            }
            result |= self._backend_facts()
            result["warnings"] = list(dict.fromkeys(self._kind.warnings))
            write_record(self.path / "result.json", result)
            return json.loads(to_json(result))

    def _backend_facts(self) -> dict[str, Any]:
        if not self._stores:
            return {}
        plan = self._stores[0].plan
        records = [r for store in self._stores for r in store.job_records()]
        runs = [facts for record in records for facts in record.get("simulation", {}).values()]
        backend = {
            "name": plan["backend"],
            "provider": self._planned.profile.provider,
            "noisy": plan["noisy"],
            "calibration": plan["calibration"],
        }
        backend |= (
            {"instance": plan["instance"], "job_ids": [r["job_id"] for r in records]}
            if self._is_remote
            else {}
        )
        for key in ("method", "bond_dimension", "discarded_weight"):
            backend |= (
                {key: max(values)}
                if (values := [facts[key] for facts in runs if key in facts])
                else {}
            )
        if backend.get("discarded_weight", 0) > 1e-6:
            self._kind.warnings.append(
                "The matrix product state was truncated, losing a weight of up to "
                f"{backend['discarded_weight']:.1e}; raise max_bond_dimension in the profile."
            )
        circuits = {
            label: cost
            for label, cost in plan["circuits"].items()
            if cost and label not in READOUT_LABELS
        }
        return {
            "backend": backend,
            "circuits": circuits
            if self._kind.takes_shots
            else {"proposal": next(iter(circuits.values()))},
        }

    @contextmanager
    def _working(self) -> Iterator[None]:
        # One BLAS thread is faster on these small matrices, and gives the same sums on any machine
        # size.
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

    def _remote_job(self, store: BatchStore, number: int) -> RemoteJob:
        from qlattice.backends.jobs import RemoteJob

        return RemoteJob(store, number, self._planned.service)

    def _each_job(self, index: int, action: str) -> list[JobStatus]:
        store = self._stores[index]
        if not store.is_planned:
            return [JobStatus(store.path.name, 1, "unsubmitted")]
        missing, jobs = store.missing_jobs(), []
        for number in range(len(store.plan["jobs"])):
            if number not in missing:
                job_id = read_record(store.counts_path(number)).get("job_id")
                jobs.append(JobStatus(store.path.name, number + 1, "fetched", job_id))
            elif self._is_remote:
                jobs.append(getattr(self._remote_job(store, number), action)())
            else:
                jobs.append(JobStatus(store.path.name, number + 1, "unsubmitted"))
        return jobs

    def _send(self, index: int, retry: bool, force: bool) -> None:
        store, planned, prepared = self._stores[index], self._planned, None
        if not store.is_planned:
            plan, prepared = (index == 0 and self._first) or planned.plan(self._stores, index)
            spent = (
                sum(earlier.plan["device_seconds"] for earlier in self._stores[:index])
                if index
                else None
            )
            if not force and (refusal := planned.refusal(plan, spent)):
                raise InputError(refusal)
            planned.backend.check(prepared)
            store.save_plan(plan, prepared if self._is_remote else None)
        if self._is_remote:
            self._send_remote(store, retry)
            return
        backend = planned.backend
        assert isinstance(backend, LocalBackend)
        prepared = prepared or planned.plan(self._stores, index)[1]
        jobs = store.plan["jobs"]
        for number in store.missing_jobs():
            self._progress(
                f"Running on {backend.name}",
                index * len(jobs) + number,
                len(self._stores) * len(jobs),
            )
            runs = {
                label: backend.sample(
                    prepared[label],
                    jobs[number]["shots"],
                    self._kind.seed_for("shots", index, label),
                )
                for label in jobs[number]["circuits"]
            }
            counts, facts = ({label: run[part] for label, run in runs.items()} for part in (0, 1))
            store.save_counts(store.counts_path(number), counts, simulation=facts)
        self._progress(
            f"Running on {backend.name}", (index + 1) * len(jobs), len(self._stores) * len(jobs)
        )

    def _send_remote(self, store: BatchStore, retry: bool) -> None:
        jobs = [self._remote_job(store, number) for number in store.missing_jobs()]
        if unsent := [job for job in jobs if job.needs_sending(retry)]:
            device: Any = self._planned.backend
            device.check(circuits := store.circuits())
            with device.mode() as mode:
                for done, job in enumerate(unsent):
                    job.send(device, mode, circuits)
                    self._progress("Submitting", done + 1, len(unsent))

    def __repr__(self) -> str:
        return f"<Run of {self.experiment.settings.kind} in {self.path.name}>"

    def _repr_html_(self) -> str | None:
        return (
            "".join(t._repr_html_() for t in result_tables(self.result))
            if self.is_finished
            else None
        )

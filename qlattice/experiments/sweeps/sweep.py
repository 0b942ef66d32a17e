"""Scan keys of an experiment. Each point is a run folder named by the hash of its content."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from qlattice.analysis.result import Result
from qlattice.arguments import names_bad_arguments
from qlattice.classical.observables import STATE_OBSERVABLES
from qlattice.display import Progress, Table, no_progress
from qlattice.errors import InputError, check_int
from qlattice.experiments.experiment import Experiment, find_experiment, with_changes
from qlattice.experiments.runs.folder import is_run_of, is_used, stored_record
from qlattice.experiments.runs.launch import Source, open_run
from qlattice.experiments.runs.request import Request
from qlattice.experiments.runs.run import also_observe
from qlattice.experiments.sweeps.axes import combinations, read_axes
from qlattice.experiments.sweeps.cluster import on_cluster
from qlattice.experiments.sweeps.paid import PaidPoints
from qlattice.experiments.sweeps.workers import on_this_machine
from qlattice.files import PathLike, to_json, write_atomic
from qlattice.report.rows import COLUMNS, rows_as_csv, tidy_rows
from qlattice.report.sweep import sweep_table, write_sweep_report
from qlattice.settings import normalise_keys, read_toml
from qlattice.threads import thread_count


@dataclass(frozen=True, repr=False)
class SweepResult:
    """What ``sweep`` returns."""

    path: Path
    keys: list[str]
    rows: list[dict[str, Any]]
    """The rows of sweep.csv: one for each point, observable and source."""
    computed: int
    reused: int
    failures: list[dict[str, Any]]
    device_seconds: float = 0.0
    """Spent by this call."""

    def table(self) -> Table:
        return sweep_table(self.keys, self.rows)

    def __repr__(self) -> str:
        return str(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


@names_bad_arguments
def sweep(
    experiment: Source,
    scan: Mapping[str, Sequence[Any]] | None = None,
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    figures: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> SweepResult:
    """Run every combination of the values in ``scan`` and in the file's ``[sweep]`` table.

    Args:
        experiment: An ``Experiment``, or anything that ``load_experiment`` takes.
        scan: Lists of values, by key.
        out: The sweep's folder. Points that it already has are reused.
        workers: The number of processes on this machine; by default one for each core.
        scheduler: The address of a Dask cluster, in place of those.
        figures: Also save each picture, as "pdf", "svg" or "png".
        force: Run points whose signal would be lost, and go past the cap on device time, which all
            points on a device share.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        An object with the ``rows`` of sweep.csv, the ``failures``, the numbers of points
        ``computed`` and ``reused``, and the ``device_seconds`` spent.

    Raises:
        InputError: If there is nothing to scan, no point is valid, or the cap would be exceeded.
    """
    base, name = _load(experiment)
    axes = read_axes(base.pop("sweep", {})) | read_axes(normalise_keys(scan or {}))
    if not axes:
        raise InputError("there is nothing to scan; add a [sweep] table, or --set kappa=-1,-0.9")
    scanned = combinations(axes)
    keys = list(scanned[0])
    workers = check_int("workers", thread_count() if workers is None else workers, most=1024)
    folder = Path(out or Path("runs", f"{name}-sweep"))
    if is_used(folder) and not (folder / "points").is_dir():
        raise InputError(f"{folder} exists and holds no sweep; choose another folder with --out")

    points = _Points(folder, base, name, scanned)

    (folder / "points").mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            missing = {key: x for key, x in points.requests.items() if _result(folder, key) is None}
            remote = {key: x for key, x in missing.items() if x.profile.is_remote}
            local = {key: x for key, x in missing.items() if key not in remote}
            paid = PaidPoints(remote, folder / "points", force)
            points.errors |= _compute(local, folder / "points", workers, scheduler, force, progress)
            paid.finish(progress)
            points.errors |= paid.errors
            chosen = points.chosen_observables()
            for key in points.requests.keys() - points.errors.keys():
                _add_observables(folder, key, [x for x in chosen if x not in STATE_OBSERVABLES])
            rows = points.rows()
            write_atomic(folder / "sweep.csv", rows_as_csv([*keys, "point", *COLUMNS], rows))
            title = base.get("experiment", {}).get("title") or name
            write_sweep_report(str(title), keys, rows, points.failures(), folder, figures, chosen)
    except Timeout:
        raise InputError(
            f"another sweep is working in {folder}; wait for it, or choose another folder"
        ) from None
    return SweepResult(
        path=folder,
        keys=keys,
        rows=rows,
        computed=len(missing.keys() - points.errors),
        reused=len(points.requests) - len(missing),
        failures=points.failures(),
        device_seconds=paid.spent,
    )


class _Points:
    """The combinations of a scan. Each is known by a key, which names its folder."""

    def __init__(
        self, folder: Path, base: dict[str, Any], name: str, scanned: list[dict[str, Any]]
    ) -> None:
        self._folder = folder
        records = filter(None, map(stored_record, sorted((folder / "points").glob("*"))))
        self._stored_profiles = list({to_json(x.profile): x.profile for x in records}.values())
        self._changes_and_keys: list[tuple[dict[str, Any], str]] = []
        self.requests: dict[str, Request] = {}
        self.errors: dict[str, str] = {}
        for number, changes in enumerate(scanned):
            try:
                with warnings.catch_warnings(action="ignore"):  # They are in each point's result.
                    experiment = Experiment.from_dict(with_changes(base, changes), name)
                    request = Request.checked(experiment)
                key = self._key_of(request)
                self.requests[key] = request
            except InputError as error:
                key = f"invalid-{number}"
                self.errors[key] = str(error)
            self._changes_and_keys.append((changes, key))
        if not self.requests:
            raise InputError(next(iter(self.errors.values())))

    def _key_of(self, request: Request) -> str:
        """That of a point which is there already, if there is one."""
        for profile in self._stored_profiles:
            for key in sorted(request.hashes_under(profile)):
                if is_run_of(self._folder / "points" / key, request):
                    return key
        return request.content_hash

    def chosen_observables(self) -> list[str]:
        lists = (x.experiment.settings.observables or () for x in self.requests.values())
        return list(dict.fromkeys(name for names in lists for name in names))

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for changes, key in self._changes_and_keys:
            result = None if key in self.errors else _result(self._folder, key)
            if result:
                rows += [changes | {"point": key} | row for row in tidy_rows(result)]
        return rows

    def failures(self) -> list[dict[str, Any]]:
        return [
            {"point": changes, "error": self.errors[key]}
            for changes, key in self._changes_and_keys
            if key in self.errors
        ]


def _load(source: Source) -> tuple[dict[str, Any], str]:
    if isinstance(source, Experiment):
        return source.to_dict(), source.name
    if isinstance(source, Mapping):
        return normalise_keys(source), "experiment"
    path = find_experiment(source)
    return read_toml(path), path.stem


def _result(folder: Path, key: str) -> Result | None:
    try:
        return Result.load(folder / "points" / key / "result.json")
    except InputError:
        return None


def _add_observables(folder: Path, key: str, names: list[str]) -> None:
    """To a point that was computed without them, from its counts."""
    result = _result(folder, key) if names else None
    if result and set(names) - set(result.experiment["experiment"].get("observables", ())):
        run = open_run(folder / "points" / key)
        also_observe(run, names)
        run.analyse()


def _compute(
    missing: dict[str, Request],
    points: Path,
    workers: int,
    scheduler: str | None,
    force: bool,
    progress: Progress,
) -> dict[str, str]:
    """Fill the folders of the missing points, and return the errors of those that fail."""
    errors: dict[str, str] = {}
    done = 0
    progress("Sweep", 0, len(missing))
    if not missing:
        return {}
    outcomes = (
        on_cluster(missing, scheduler, force)
        if scheduler
        else on_this_machine(missing, workers, force)
    )
    for key, outcome in outcomes:
        if isinstance(outcome, str):
            errors[key] = outcome
        else:
            # result.json marks the point as done, so it comes last.
            for name in sorted(outcome, key=lambda name: name == "result.json"):
                (points / key / name).parent.mkdir(parents=True, exist_ok=True)
                write_atomic(points / key / name, outcome[name])
        done = done + 1
        progress("Sweep", done, len(missing))
    return errors

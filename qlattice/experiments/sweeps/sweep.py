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
from qlattice.display import Progress, Table, no_progress
from qlattice.errors import InputError, check_int
from qlattice.experiments.experiment import Experiment, find_experiment, with_changes
from qlattice.experiments.runs.folder import is_run_of, is_used
from qlattice.experiments.runs.launch import Source, open_run
from qlattice.experiments.runs.request import Request
from qlattice.experiments.runs.run import also_observe
from qlattice.experiments.sweeps.axes import combinations, read_axes
from qlattice.experiments.sweeps.paid import PaidPoints
from qlattice.experiments.sweeps.workers import compute_all
from qlattice.files import PathLike, to_csv, to_json, write_atomic
from qlattice.report.rows import COLUMNS, tidy_rows
from qlattice.report.sweep import sweep_table, write_sweep_report
from qlattice.settings import normalise_keys, read_toml
from qlattice.threads import thread_count


@dataclass(frozen=True, repr=False)
class SweepResult:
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

    Points already in ``out`` are reused. ``scheduler`` is the address of a Dask cluster; without
    one, ``workers`` processes run on this machine. The points on IBM's devices share one cap on
    device time, which ``force`` overrides.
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

    points: list[tuple[dict[str, Any], str]] = []
    todo: dict[str, Request] = {}
    errors: dict[str, str] = {}
    for number, changes in enumerate(scanned):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They are in each point's result.
                request = Request.checked(Experiment.from_dict(with_changes(base, changes), name))
            earlier = request.earlier_hash or ""
            key = (
                earlier
                if earlier and is_run_of(folder / "points" / earlier, request)
                else request.content_hash
            )
            todo[key] = request
        except InputError as error:
            errors[key := f"invalid-{number}"] = str(error)
        points.append((changes, key))
    if not todo:
        raise InputError(next(iter(errors.values())))

    (folder / "points").mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / ".lock", timeout=0):
            missing = {key: p for key, p in todo.items() if _result(folder, key) is None}
            is_paid = {key for key, request in missing.items() if request.profile.provider == "ibm"}
            paid = PaidPoints(
                {key: missing[key] for key in missing if key in is_paid}, folder / "points", force
            )
            free = {key: request for key, request in missing.items() if key not in is_paid}
            errors |= _compute(free, folder / "points", workers, scheduler, progress)
            paid.finish(progress)
            errors |= paid.errors
            chosen = list(
                dict.fromkeys(
                    x for p in todo.values() for x in p.experiment.settings.observables or ()
                )
            )
            for key in todo.keys() - errors.keys():
                _add_observables(folder, key, chosen)
            rows = [
                changes | {"point": key} | row
                for changes, key in points
                if key not in errors and (result := _result(folder, key))
                for row in tidy_rows(result)
            ]
            failures = [
                {"point": changes, "error": errors[key]} for changes, key in points if key in errors
            ]
            header = [*keys, "point", *COLUMNS]
            cells = (
                [to_json(v, None) if isinstance(v := row[h], list | dict) else v for h in header]
                for row in rows
            )
            write_atomic(folder / "sweep.csv", to_csv(header, cells))
            title = base.get("experiment", {}).get("title") or name
            write_sweep_report(str(title), keys, rows, failures, folder, figures, chosen)
    except Timeout:
        raise InputError(
            f"another sweep is working in {folder}; wait for it, or choose another folder"
        ) from None
    return SweepResult(
        folder,
        keys,
        rows,
        len(missing.keys() - errors),
        len(todo) - len(missing),
        failures,
        paid.spent,
    )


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
    progress: Progress,
) -> dict[str, str]:
    """Fill the folders of the missing points, and return the errors of those that fail."""
    errors = {}
    done = 0
    progress("Sweep", 0, len(missing))
    for key, outcome in compute_all(missing, workers, scheduler):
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

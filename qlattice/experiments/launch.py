"""Start a run, find an unfinished one, or open one."""

from __future__ import annotations

import platform
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock
from qiskit.providers import BackendV2

from qlattice.backends.profiles import Profile
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError
from qlattice.experiments.planned import Planned
from qlattice.experiments.runs import Run, is_run_folder
from qlattice.experiments.spec import DEFAULT_EXPERIMENT, Experiment, load_experiment
from qlattice.files import PathLike, read_record, write_atomic, write_record
from qlattice.settings import validate

_PACKAGES = ("qlattice", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")
Source = PathLike | Mapping[str, Any] | Experiment


def run_experiment(
    experiment: Source = DEFAULT_EXPERIMENT,
    *,
    out: PathLike | None = None,
    backend: str | BackendV2 | None = None,
    service: Any = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Run:
    """Run an experiment to its report, and wait for the device if there is one.

    Args:
        out: The run folder; by default a new one under ``runs``. An unfinished run of the same
            experiment is carried on, and anything else there is left alone.
        backend: A profile's name or file, a device's name, or any ``BackendV2``.
        service: Your own ``QiskitRuntimeService``, in place of the saved account.
        force: Run even if the signal would be lost, or the cap on device time exceeded.
    """
    planned = Planned.requested(load_experiment(experiment), backend, service)
    return start(planned, out, force, progress).finish(force=force)


def submit_experiment(
    experiment: Source,
    *,
    out: PathLike | None = None,
    backend: str | BackendV2 | None = None,
    service: Any = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Run:
    """As :func:`run_experiment`, but return once the jobs are sent. ``Run.fetch`` does the rest."""
    run = start(
        Planned.requested(load_experiment(experiment), backend, service), out, force, progress
    )
    run.submit(force=force)
    return run


def dry_run(
    experiment: Source, *, backend: str | BackendV2 | None = None, service: Any = None
) -> dict[str, Any]:
    """What a run would cost and give. Nothing is submitted, and nothing is written."""
    planned = Planned.requested(load_experiment(experiment), backend, service).resolved()
    plan = planned.hopeless_plan() or planned.plan([], 0)[0]
    shown = {key: plan.get(key) for key in ("backend", "instance", "noisy", "shots", "calibration")}
    return shown | {
        "experiment": planned.experiment.to_dict(),
        "circuits": {label: cost for label, cost in plan["circuits"].items() if cost},
        "jobs": len(plan["jobs"]) * len(planned.kind.batch_names()),
        "device_seconds": planned.total_seconds(plan) or None,
        "refusal": planned.refusal(plan),
    }


def open_run(
    path: PathLike,
    *,
    backend: BackendV2 | None = None,
    service: Any = None,
    progress: Progress = no_progress,
) -> Run:
    """Open a run folder. ``backend`` and ``service`` are for runs that were started with
    your own."""
    if not is_run_folder(path):
        raise InputError(f"{path} is no run folder, as it has no run.json; check the path")
    record = read_record(file := Path(path) / "run.json", "experiment", "profile")
    try:
        planned = Planned(
            Experiment.from_dict(record["experiment"]),
            validate(Profile, record["profile"], "profile"),
            backend,
            service,
        )
    except (InputError, AttributeError) as error:
        raise InputError(f"{file} is damaged ({error}); restore it from a copy") from None
    return Run(path, planned, progress)


def start(planned: Planned, out: PathLike | None, force: bool, progress: Progress) -> Run:
    """Create the run's folder, unless an unfinished run of the same request is there to
    carry on."""
    request = planned.content_hash

    def carry_on(path: Path) -> Run:
        return open_run(path, backend=planned.device, service=planned.client, progress=progress)

    if existing := _unfinished(_folders(planned, out), request):
        return carry_on(existing)
    if out is not None:
        _require_unused(Path(out))
    resolved, first = planned.resolved(), None
    if resolved.kind.batch_names():
        progress("Compiling", 0, 1)
        if not force and (hopeless := resolved.hopeless_plan()):
            raise InputError(resolved.refusal(hopeless))
        first = resolved.plan([], 0)
        progress("Compiling", 1, 1)
        if not force and (refusal := resolved.refusal(first[0])):
            raise InputError(refusal)
        resolved.backend.check(first[1])

    guard = Path("runs") if out is None else Path(out)
    guard.mkdir(parents=True, exist_ok=True)
    with FileLock(guard / ".lock"):
        # Another process may have started the same run while this one compiled.
        if existing := _unfinished(folders := _folders(planned, out), request):
            return carry_on(existing)
        _require_unused(path := folders[-1])
        path.mkdir(exist_ok=True)
        record = {
            "request": request,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "experiment": resolved.experiment.to_dict(),
            "profile": resolved.profile.model_dump(mode="json", exclude_none=True),
            "versions": {
                "python": platform.python_version(),
                **{name: version(name) for name in _PACKAGES},
            },
        }
        write_record(path / "run.json", record)
        write_atomic(path / "experiment.toml", resolved.experiment.to_toml())
    return Run(path, resolved, progress, first)


def _folders(planned: Planned, out: PathLike | None) -> list[Path]:
    """Where this experiment's runs may be, and last where a new one would go."""
    if out is not None:
        return [Path(out)]
    stem = re.sub(r"[^\w.-]+", "_", planned.experiment.name)
    found = {
        int(match[1]): p
        for p in Path("runs").glob("*")
        if is_used(p) and (match := re.fullmatch(rf"{re.escape(stem)}-(\d+)", p.name))
    }
    return [
        *(found[number] for number in sorted(found)),
        Path("runs", f"{stem}-{max(found, default=0) + 1}"),
    ]


def _unfinished(folders: list[Path], request: str) -> Path | None:
    for path in filter(is_run_folder, folders):
        if not (path / "report.html").exists() and request in (path / "run.json").read_text(
            errors="replace"
        ):
            return path
    return None


def is_used(path: Path) -> bool:
    """A crash can leave a folder with only a lock or a scratch file in it."""
    return path.is_file() or any(path.glob("[!.]*"))


def _require_unused(path: Path) -> None:
    if is_used(path):
        raise InputError(
            f"{path} already exists and is never overwritten; choose another folder with --out"
        )

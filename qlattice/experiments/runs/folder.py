"""Choose a run's folder, and keep its record. No folder is ever overwritten."""

from __future__ import annotations

import platform
import re
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from qlattice.backends.profiles import Profile
from qlattice.errors import InputError
from qlattice.experiments.experiment import Experiment
from qlattice.experiments.runs.request import SPENDING_KEYS, Request
from qlattice.files import PathLike, write_atomic
from qlattice.records import Record
from qlattice.settings import validate

_PACKAGES = ("qlattice", "qiskit", "qiskit-aer", "qiskit-ibm-runtime", "numpy", "scipy", "numba")


class RunRecord(Record):
    """The contents of run.json."""

    request: str = ""
    """The hash of what was asked for, before any choice was made."""
    created: str = ""
    experiment: dict[str, Any]
    profile: dict[str, Any]
    versions: dict[str, str] = {}


def is_run_folder(path: PathLike) -> bool:
    return (Path(path) / "run.json").is_file()


def write_folder(path: Path, request: str, experiment: Experiment, profile: Profile) -> None:
    path.mkdir(exist_ok=True)
    RunRecord(
        request=request,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        experiment=experiment.to_dict(),
        profile=profile.model_dump(mode="json", exclude_none=True),
        versions={
            "python": platform.python_version(),
            **{name: version(name) for name in _PACKAGES},
        },
    ).save(path / "run.json", indent=1)
    write_atomic(path / "experiment.toml", experiment.to_toml())


def read_folder(path: PathLike) -> tuple[Experiment, Profile]:
    if not is_run_folder(path):
        raise InputError(f"{path} is no run folder, as it has no run.json; check the path")
    file = Path(path) / "run.json"
    record = RunRecord.load(file)
    try:
        return Experiment.from_dict(record.experiment), validate(Profile, record.profile, "profile")
    except InputError as error:
        raise InputError(f"{file} is damaged ({error}); restore it from a copy") from None


def candidate_folders(name: str, out: PathLike | None) -> list[Path]:
    """Where this experiment's runs may be, and last where a new one would go."""
    if out is not None:
        return [Path(out)]
    stem = re.sub(r"[^\w.-]+", "_", name)
    found = {}
    for path in Path("runs").glob("*"):
        numbered = re.fullmatch(rf"{re.escape(stem)}-(\d+)", path.name)
        if numbered and is_used(path):
            found[int(numbered[1])] = path
    return [
        *(found[number] for number in sorted(found)),
        Path("runs", f"{stem}-{max(found, default=0) + 1}"),
    ]


def stored_record(path: Path) -> RunRecord | None:
    """None if the folder has none that can be read."""
    try:
        return RunRecord.load(path / "run.json") if is_run_folder(path) else None
    except InputError:
        return None


def is_run_of(path: Path, request: Request) -> bool:
    """A damaged record counts if it still shows the hash, so that opening it reports the damage."""
    record = stored_record(path)
    if record:
        return record.request in request.hashes_under(record.profile)
    text = (path / "run.json").read_text(errors="replace") if is_run_folder(path) else ""
    return request.content_hash in text


def renew_spending(path: Path, profile: Profile) -> None:
    """A run that is carried on takes the keys on spending from the profile as it is now."""
    record = RunRecord.load(path / "run.json")
    renewed = record.profile | {key: getattr(profile, key) for key in SPENDING_KEYS}
    if renewed != record.profile:
        record.profile = renewed
        record.save(path / "run.json", indent=1)


def unfinished_run(folders: list[Path], request: Request) -> Path | None:
    unfinished = (path for path in folders if not (path / "report.html").exists())
    return next((path for path in unfinished if is_run_of(path, request)), None)


def is_used(path: Path) -> bool:
    """A crash can leave a folder with only a lock or a scratch file in it."""
    return path.is_file() or any(path.glob("[!.]*"))


def require_unused(path: Path) -> None:
    if is_used(path):
        raise InputError(
            f"{path} already exists and is never overwritten; choose another folder with --out"
        )


class AddedObservables(Record):
    """The contents of observables.json: those that were chosen after the run began."""

    observables: list[str]


def added_observables(path: Path) -> list[str]:
    file = path / "observables.json"
    return AddedObservables.load(file).observables if file.exists() else []


def add_observables(path: Path, names: list[str]) -> None:
    merged = list(dict.fromkeys([*added_observables(path), *names]))
    AddedObservables(observables=merged).save(path / "observables.json")

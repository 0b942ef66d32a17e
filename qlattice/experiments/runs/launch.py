"""Start a run, find an unfinished one, or open one."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from filelock import FileLock
from qiskit.providers import BackendV2

from qlattice.arguments import names_bad_arguments
from qlattice.display import Progress, no_progress
from qlattice.experiments.experiment import DEFAULT_EXPERIMENT, Experiment, load_experiment
from qlattice.experiments.runs.folder import (
    candidate_folders,
    read_folder,
    renew_spending,
    require_unused,
    unfinished_run,
    write_folder,
)
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.preview import preview
from qlattice.experiments.runs.refusal import approved_batch
from qlattice.experiments.runs.request import Request
from qlattice.experiments.runs.run import Run, also_observe
from qlattice.files import PathLike

Source = Annotated[
    PathLike | Mapping[str, Any] | Experiment, "an Experiment, a path, a shipped name or a dict"
]


@names_bad_arguments
def run_experiment(
    experiment: Source = DEFAULT_EXPERIMENT,
    *,
    out: PathLike | None = None,
    backend: str | BackendV2 | None = None,
    service: Any = None,
    force: bool = False,
    noise_extrapolation: bool | None = None,
    noise_rescaling: bool | None = None,
    progress: Progress = no_progress,
) -> Run:
    """Run an experiment to its report, and wait for the device if there is one.

    Args:
        experiment: An ``Experiment``, or anything that ``load_experiment`` takes.
        out: The run folder; by default a new one under ``runs``. An unfinished run of the same
            experiment is carried on, and anything else there is left alone.
        backend: A profile's name or file, a device's name, or any ``BackendV2``.
        service: Your own ``QiskitRuntimeService``, in place of the saved account.
        force: Run even if the signal would be lost, or the cap on device time exceeded.
        noise_extrapolation: Whether to run with amplified noise too; by default the profile
            decides.
        noise_rescaling: Whether to run an echo of each circuit too; by default the profile decides.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        The finished run.

    Raises:
        InputError: If the experiment is wrong, or is refused.
        BackendError: If the simulator, the device or its service fails. Saved counts are kept.

    >>> tables = {"lattice": {"slices": 2, "columns": 2}, "experiment": {"kind": "quench"}}
    >>> run = run_experiment(load_experiment(tables).replace(snapshots=1, shots=100))
    >>> run.counts("time-0")
    {'0011': 100}
    """
    request = Request.checked(
        load_experiment(experiment), backend, service, noise_extrapolation, noise_rescaling
    )
    return start(request, out, force, progress).finish(force=force)


@names_bad_arguments
def submit_experiment(
    experiment: Source,
    *,
    out: PathLike | None = None,
    backend: str | BackendV2 | None = None,
    service: Any = None,
    force: bool = False,
    noise_extrapolation: bool | None = None,
    noise_rescaling: bool | None = None,
    progress: Progress = no_progress,
) -> Run:
    """As ``run_experiment``, but return once the jobs are sent.

    Args:
        experiment: An ``Experiment``, or anything that ``load_experiment`` takes.
        out: The run folder; by default a new one under ``runs``. An unfinished run of the same
            experiment is carried on, and anything else there is left alone.
        backend: A profile's name or file, a device's name, or any ``BackendV2``.
        service: Your own ``QiskitRuntimeService``, in place of the saved account.
        force: Run even if the signal would be lost, or the cap on device time exceeded.
        noise_extrapolation: Whether to run with amplified noise too; by default the profile
            decides.
        noise_rescaling: Whether to run an echo of each circuit too; by default the profile decides.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        The run, whose ``fetch`` does the rest.

    Raises:
        InputError: If the experiment is wrong, or is refused.
        BackendError: If the simulator, the device or its service fails. Saved counts are kept.
    """
    run = start(
        Request.checked(
            load_experiment(experiment), backend, service, noise_extrapolation, noise_rescaling
        ),
        out,
        force,
        progress,
    )
    run.submit(force=force)
    return run


@names_bad_arguments
def dry_run(
    experiment: Source,
    *,
    backend: str | BackendV2 | None = None,
    service: Any = None,
    noise_extrapolation: bool | None = None,
    noise_rescaling: bool | None = None,
) -> dict[str, Any]:
    """What a run would cost and give. Nothing is submitted, and nothing is written.

    Args:
        experiment: An ``Experiment``, or anything that ``load_experiment`` takes.
        backend: A profile's name or file, a device's name, or any ``BackendV2``.
        service: Your own ``QiskitRuntimeService``, in place of the saved account.
        noise_extrapolation: Whether to run with amplified noise too; by default the profile
            decides.
        noise_rescaling: Whether to run an echo of each circuit too; by default the profile decides.

    Returns:
        What ``qlattice run --dry-run --json`` prints: the cost of the ``circuits``, the
        ``device_seconds``, a ``forecast`` of time and memory, and any ``refusal``.

    Raises:
        InputError: If the experiment is wrong.

    >>> dry_run({"experiment": {"kind": "path-integral"}})["refusal"] is None
    True
    """
    return preview(
        Request.checked(
            load_experiment(experiment), backend, service, noise_extrapolation, noise_rescaling
        )
    ).to_dict()


@names_bad_arguments
def open_run(
    path: PathLike,
    *,
    backend: BackendV2 | None = None,
    service: Any = None,
    progress: Progress = no_progress,
) -> Run:
    """Open a run folder.

    Args:
        path: The folder.
        backend: Your own backend object, if the run began with one and has more to run.
        service: Your own ``QiskitRuntimeService``, in place of the saved account.
        progress: Called with the name of a task, the work done, and the work in all.

    Returns:
        The run, finished or not.

    Raises:
        InputError: If it is no run folder, or is damaged.
    """
    return Run(path, Planned(Request(*read_folder(path), backend, service), progress), progress)


def start(request: Request, out: PathLike | None, force: bool, progress: Progress) -> Run:
    """Create the run's folder, or carry on an unfinished run of the same request."""
    name = request.experiment.name

    def carry_on(path: Path) -> Run:
        renew_spending(path, request.profile)
        run = open_run(path, backend=request.device, service=request.client, progress=progress)
        also_observe(run, request.experiment.settings.observables or ())
        return run

    existing = unfinished_run(candidate_folders(name, out), request)
    if existing:
        return carry_on(existing)
    if out is not None:
        require_unused(Path(out))
    planned = Planned.resolve(request, progress)
    first = None
    if planned.kind.batch_names():
        progress("Compiling", 0, 1)
        first = approved_batch(planned, [], 0, force)
        progress("Compiling", 1, 1)

    guard = Path("runs") if out is None else Path(out)
    guard.mkdir(parents=True, exist_ok=True)
    with FileLock(guard / ".lock"):
        # Another process may have started the same run while this one compiled.
        folders = candidate_folders(name, out)
        existing = unfinished_run(folders, request)
        if existing:
            return carry_on(existing)
        path = folders[-1]
        require_unused(path)
        write_folder(path, request.content_hash, planned.experiment, planned.profile)
    return Run(path, planned, progress, first)

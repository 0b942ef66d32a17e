"""Commands for experiments and their run folders."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from qlattice.cli.output import Json, Verbose, progress_bars, show
from qlattice.display import Table
from qlattice.errors import InputError

if TYPE_CHECKING:
    from qlattice.backends.status import JobStatus
    from qlattice.display import Progress
    from qlattice.experiments.experiment import Experiment
    from qlattice.experiments.runs.request import Request
    from qlattice.experiments.runs.run import Run

Source = Annotated[
    str,
    Argument(
        metavar="EXPERIMENT",
        help="A file, a shipped experiment's name, or a run folder to carry on.",
    ),
]
File = Annotated[
    str, Argument(metavar="EXPERIMENT", help="A file, or a shipped experiment's name.")
]
Folder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
Backend = Annotated[
    str | None, Option(help="A profile's name or file, or a device such as fake_boston.")
]
Shots = Annotated[int | None, Option(help="Shots for each circuit.")]
Seed = Annotated[int | None, Option(help="Seeds the simulator, the compiler and Monte Carlo.")]
Out = Annotated[Path | None, Option(help="The folder to write to.")]
Force = Annotated[
    bool, Option("--force", help="Run even if the signal would be lost, or the time cap exceeded.")
]
DryRun = Annotated[bool, Option("--dry-run", help="Show the cost, and submit nothing.")]
Figures = Annotated[str | None, Option(help="Also save each figure as pdf, svg or png.")]
Extrapolation = Annotated[
    bool | None,
    Option(
        "--noise-extrapolation/--no-noise-extrapolation",
        help=(
            "Also run with amplified noise, and extrapolate to none. "
            "By default the profile decides."
        ),
    ),
]
Rescaling = Annotated[
    bool | None,
    Option(
        "--noise-rescaling/--no-noise-rescaling",
        help="Also run an echo of each circuit, and rescale by it. By default the profile decides.",
    ),
]
PENDING_EXIT = 3


def _experiment(source: str, **options: Any) -> Experiment:
    from qlattice.experiments.experiment import load_experiment

    return load_experiment(source).replace(
        **{key: value for key, value in options.items() if value is not None}
    )


@dataclass(frozen=True)
class _Options:
    """Those that change what is run."""

    backend: str | None = None
    shots: int | None = None
    seed: int | None = None
    noise_extrapolation: bool | None = None
    noise_rescaling: bool | None = None

    def request(self, source: str) -> Request:
        from qlattice.experiments.runs.request import Request

        experiment = _experiment(source, backend=self.backend, shots=self.shots, seed=self.seed)
        return Request.checked(
            experiment,
            noise_extrapolation=self.noise_extrapolation,
            noise_rescaling=self.noise_rescaling,
        )


def _begin(
    source: str, out: Path | None, force: bool, progress: Progress, options: _Options
) -> Run:
    from qlattice.experiments.runs.launch import start

    if not (Path(source) / "run.json").exists():
        return start(options.request(source), out, force, progress)
    if out or options != _Options():
        raise InputError(
            f"{source} keeps its own settings; drop the options, or run "
            f"{Path(source, 'experiment.toml')}"
        )
    return _open(Path(source), progress)


def _open(folder: Path, progress: Progress) -> Run:
    from qlattice.experiments.runs.launch import open_run

    return open_run(folder, progress=progress)


def _show_result(run: Run, as_json: bool, verbose: bool) -> None:
    from qlattice.experiments.runs.run import summary_of

    if as_json:
        return show(True, {"run": str(run.path), **run.result}, [])
    rest = "" if verbose else "--verbose and the report have every table.\n"
    return show(
        False, None, [*summary_of(run, verbose), f"{rest}Report: {run.path / 'report.html'}"]
    )


def _show_jobs(run: Run, jobs: list[JobStatus], as_json: bool) -> None:
    from qlattice.backends.status import DEAD

    states = {job.state for job in jobs}
    if run.is_finished:
        hint = f"Report: {run.path / 'report.html'}"
    elif states & set(DEAD):
        hint = f"Next: qlattice submit --retry {run.path}"
    elif "unsubmitted" in states:
        hint = f"Next: qlattice submit {run.path}"
    else:
        hint = f"Next: qlattice fetch {run.path}"
    if run.device_seconds or any(job.job_id for job in jobs):
        hint = f"Device time spent so far: {run.device_seconds:,.1f} s.\n{hint}"
    rows = [[job.batch, str(job.job), job.state, job.job_id or "", job.detail] for job in jobs]
    data = {
        "run": str(run.path),
        "finished": run.is_finished,
        "device_seconds": run.device_seconds,
        "jobs": list(map(asdict, jobs)),
    }
    show(
        as_json,
        data,
        [Table(f"Jobs of {run.path}", ["batch", "job", "state", "id", ""], rows), hint],
    )


def _show_dry_run(source: str, options: _Options, as_json: bool, verbose: bool) -> None:
    with progress_bars() as progress:
        from qlattice.cli.dry_run import dry_run_text
        from qlattice.experiments.runs.preview import preview

        plan = preview(options.request(source), progress)
    show(as_json, plan.to_dict(), dry_run_text(plan, verbose))


def run(
    experiment: Source = "equilibrium",
    backend: Backend = None,
    shots: Shots = None,
    seed: Seed = None,
    out: Out = None,
    dry_run: DryRun = False,
    force: Force = False,
    noise_extrapolation: Extrapolation = None,
    noise_rescaling: Rescaling = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Run an experiment and write its report."""
    options = _Options(backend, shots, seed, noise_extrapolation, noise_rescaling)
    if dry_run:
        return _show_dry_run(experiment, options, as_json, verbose)
    with progress_bars() as progress:
        finished = _begin(experiment, out, force, progress, options).finish(force=force)
    return _show_result(finished, as_json, verbose)


def submit(
    experiment: Source,
    backend: Backend = None,
    shots: Shots = None,
    seed: Seed = None,
    out: Out = None,
    dry_run: DryRun = False,
    force: Force = False,
    retry: Annotated[
        bool, Option("--retry", help="Resend jobs that failed, or were cancelled or lost.")
    ] = False,
    noise_extrapolation: Extrapolation = None,
    noise_rescaling: Rescaling = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Send an experiment's jobs, and do not wait."""
    options = _Options(backend, shots, seed, noise_extrapolation, noise_rescaling)
    if dry_run:
        return _show_dry_run(experiment, options, as_json, verbose)
    with progress_bars() as progress:
        begun = _begin(experiment, out, force, progress, options)
        jobs = begun.submit(retry=retry, force=force)
    return _show_jobs(begun, jobs, as_json)


def status(folder: Folder, as_json: Json = False) -> None:
    """Show where a run's jobs stand."""
    with progress_bars() as progress:
        opened = _open(folder, progress)
        jobs = opened.status()
    _show_jobs(opened, jobs, as_json)


def fetch(
    folder: Folder,
    wait: Annotated[bool, Option("--wait", help="Wait for pending jobs.")] = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Save finished jobs' counts, and write the report.

    Exits with 3 if counts are still to come.
    """
    with progress_bars() as progress:
        opened = _open(folder, progress)
        jobs = opened.fetch(wait=wait)
    if opened.is_finished:
        return _show_result(opened, as_json, verbose)
    _show_jobs(
        opened, jobs if any(job.state != "fetched" for job in jobs) else opened.status(), as_json
    )
    opened.raise_for_dead_jobs(jobs)
    raise typer.Exit(PENDING_EXIT)


def cancel(folder: Folder, as_json: Json = False) -> None:
    """Cancel a run's pending jobs."""
    with progress_bars() as progress:
        opened = _open(folder, progress)
        jobs = opened.cancel()
    _show_jobs(opened, jobs, as_json)


def report(
    folder: Folder,
    figures: Figures = None,
    observable: Annotated[
        list[str] | None,
        Option("--observable", "--observables", help="One to add. Can be repeated."),
    ] = None,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Redo a run's analysis from its saved counts."""
    names = [name for text in observable or () for name in text.split(",")]
    with progress_bars() as progress:
        opened = _open(folder, progress)
        opened.report(figures=figures, observables=names)
    _show_result(opened, as_json, verbose)


def compile_(
    experiment: File,
    backend: Backend = None,
    seed: Seed = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Write an experiment's circuits as OpenQASM 3 and QPY."""
    with progress_bars():
        loaded = _experiment(experiment, backend=backend, seed=seed)
        from qlattice.backends.profiles import load_profile
        from qlattice.experiments.runs.export import export_circuits
        from qlattice.report.tables import cost_table

        folder = out or Path("compiled", f"{loaded.name}-{Path(loaded.run.backend).stem}")
        found = export_circuits(loaded, folder)
    show(
        as_json,
        found.to_dict(),
        [
            cost_table(found.circuits, load_profile(loaded.run.backend).is_noisy),
            f"Wrote {len(found.files)} files to {folder}",
        ],
    )


def sweep(
    experiment: File,
    scan: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=A,B,...", help="Values of a key to scan. Can be repeated."),
    ] = None,
    out: Out = None,
    workers: Annotated[
        int | None, Option(help="Processes on this machine; by default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    figures: Figures = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Scan keys of an experiment, computing only missing points."""
    with progress_bars() as progress:
        from qlattice.experiments.sweeps.axes import parse_scan
        from qlattice.experiments.sweeps.sweep import sweep as run_sweep

        found = run_sweep(
            experiment,
            parse_scan(scan or []),
            out=out,
            workers=workers,
            scheduler=scheduler,
            figures=figures,
            force=force,
            progress=progress,
        )
    lines = [f"Failed: {failure['point']}: {failure['error']}" for failure in found.failures]
    if found.device_seconds:
        lines.append(f"Device time spent: {found.device_seconds:,.1f} s.")
    lines.append(
        f"Computed {found.computed} points and reused {found.reused}. "
        f"See sweep.csv and report.html in {found.path}"
    )
    show(as_json, asdict(found) | {"path": str(found.path)}, [found.table(), "\n".join(lines)])
    raise typer.Exit(1 if found.failures else 0)


def backends(as_json: Json = False) -> None:
    """List the backend profiles."""
    from qlattice.backends.profiles import load_profile, profile_files

    found: dict[str, Any] = {}
    for name in profile_files():
        try:
            found[name] = load_profile(name).model_dump(exclude_none=True)
        except InputError as error:
            found[name] = {"error": str(error)}
    rows = [
        [
            name,
            p.get("provider", "broken"),
            f"{p.get('shots', 0):,}",
            p.get("error") or p["description"],
        ]
        for name, p in found.items()
    ]
    hint = (
        "--backend also takes a file, or a device such as fake_fez or ibm_fez. "
        "Put your own profiles in ./hardware_configs."
    )
    show(
        as_json,
        found,
        [Table("Backend profiles", ["name", "provider", "shots", "description"], rows), hint],
    )

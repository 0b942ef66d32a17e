"""The command for Monte Carlo, which needs no quantum computer."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from qlattice.cli.geometry import Columns, Slices, Topology
from qlattice.cli.output import Json, progress_bars, show
from qlattice.errors import InputError

if TYPE_CHECKING:
    from qlattice.geometry.couplings import Kappa


def _numbers(option: str, text: str, example: str) -> list[float]:
    try:
        return [float(x) for x in text.strip("[]() ").split(",")]
    except ValueError:
        raise InputError(f"--{option} is {text!r:.40}; give numbers, as in {example}") from None


def _kappa(text: str | None, slices: int) -> Kappa | None:
    if text is None:
        return None
    if slices == 2 and re.fullmatch(r"-?\d+,\d+", text.strip()):
        raise InputError(f"--kappa {text} has two readings; write decimals with a point, or [a,b]")
    values = _numbers("kappa", text, "-0.75")
    return values if len(values) > 1 else values[0]


def mc(
    slices: Slices,
    kappa: Annotated[
        str | None, Option(help="κ, or one for each slice as -1,-0.8,-1; not needed with --forks.")
    ] = None,
    beta: Annotated[float, Option(help="The coupling of the curvature-squared term.")] = 0.0,
    topology: Topology = "cylinder",
    forks: Annotated[int | None, Option(help="Fix the volume.")] = None,
    max_forks: Annotated[int | None, Option(help="Cap the volume.")] = None,
    min_slice_length: Annotated[int, Option(help="3 gives the simplicial ensemble.")] = 1,
    samples: Annotated[
        int | None, Option(help="In all chains (100,000); with --precision, the most to take.")
    ] = None,
    sampler: Annotated[str, Option(help="pachner or direct.")] = "pachner",
    chains: int = 4,
    observable: Annotated[list[str] | None, Option(help="What to report. Can be repeated.")] = None,
    precision: Annotated[
        float | None, Option(help="Stop at this error in the first observable.")
    ] = None,
    radius: Annotated[int, Option(help="The distance at which dimensions are measured.")] = 8,
    checkpoint: Annotated[
        Path | None, Option(help="A file to save to, and to carry on from.")
    ] = None,
    ground_state: Annotated[
        bool, Option("--ground-state", help="Sample the ground state of the action Hamiltonian.")
    ] = False,
    columns: Columns = None,
    hop: Annotated[
        str | None, Option(help="For --ground-state: three amplitudes, as 1,1,0.")
    ] = None,
    split: Annotated[
        str | None, Option(help="For --ground-state: three amplitudes, as 1,0,0.")
    ] = None,
    seed: int | None = None,
    as_json: Json = False,
) -> None:
    """Sample triangulations by Monte Carlo, or a ground state by quantum Monte Carlo."""
    from qlattice.classical.monte_carlo import monte_carlo

    coupling = _kappa(kappa, slices)
    if ground_state:
        if (
            forks
            or beta
            or max_forks
            or precision
            or checkpoint
            or (min_slice_length, sampler, chains, radius) != (1, "pachner", 4, 8)
        ):
            raise InputError(
                "--ground-state takes only the lattice, the couplings, --samples, "
                "--observable and --seed; drop the rest"
            )
        return _ground_state_mc(
            slices,
            columns,
            topology,
            coupling,
            {"hop": hop, "split": split},
            samples,
            observable,
            seed,
            as_json,
        )
    if columns or hop or split:
        raise InputError(
            "--columns, --hop and --split belong to --ground-state; add it, or drop them"
        )
    default = ["volume_profile", "curvature"] if forks else ["forks", "volume_profile", "curvature"]
    names = [name.strip().lower().replace("-", "_") for name in observable or default]
    with progress_bars() as progress:
        chain = monte_carlo(
            slices,
            coupling,
            topology,
            beta=beta,
            forks=forks,
            max_forks=max_forks,
            min_slice_length=min_slice_length,
            samples=100_000 if samples is None else samples,
            sampler=sampler,
            chains=chains,
            observables=names,
            precision=None if precision is None else {names[0]: precision},
            radius=radius,
            checkpoint=checkpoint,
            seed=seed,
            progress=progress,
        )
    estimates = {
        name: chain.estimate(name, warn=as_json).to_dict() for name in names if name != "geometry"
    }
    data = {
        "ensemble": vars(chain.measure),
        "measure": "CDT",
        "samples": chain.samples,
        "seed": chain.seed,
        "estimates": estimates,
    }
    return show(
        as_json, data, [] if as_json else [chain.table(list(estimates)), f"Seed: {chain.seed}"]
    )


def _ground_state_mc(
    slices: int,
    columns: int | None,
    topology: str,
    kappa: Kappa | None,
    moves: dict[str, str | None],
    samples: int | None,
    names: list[str] | None,
    seed: int | None,
    as_json: bool,
) -> None:
    from qlattice.geometry.lattice import ForkLattice
    from qlattice.model.hamiltonians import ActionHamiltonian
    from qlattice.model.projector.monte_carlo import (
        DEFAULT_DURATION,
        duration_for,
        ground_state_monte_carlo,
    )

    if columns is None or kappa is None:
        raise InputError(
            "--ground-state needs a lattice and a coupling; give --columns and --kappa"
        )
    amplitudes: dict[str, Any] = {
        name: _numbers(name, text, "1,0.5,0") for name, text in moves.items() if text
    }
    h = ActionHamiltonian(ForkLattice(slices, columns, topology), kappa, **amplitudes)
    names = [
        name.strip().lower().replace("-", "_")
        for name in names or ["energy", "forks", "volume_profile", "curvature"]
    ]
    with progress_bars() as progress:
        duration = DEFAULT_DURATION if samples is None else duration_for(samples)
        chain = ground_state_monte_carlo(h, seed=seed, duration=duration, progress=progress)
    estimates = {name: chain.estimate(name) for name in names}
    data = {
        "measure": "as measured",
        "samples": chain.samples,
        "seed": chain.seed,
        "estimates": {
            name: e.to_dict() | {"converged": e.converged} for name, e in estimates.items()
        },
    }
    show(as_json, data, [] if as_json else [chain.table(names), f"Seed: {chain.seed}"])

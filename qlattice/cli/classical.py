"""Commands for triangulations and Monte Carlo, which need no quantum computer."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qlattice.cli.output import Json, progress_bars, show
from qlattice.display import Table
from qlattice.errors import InputError, check_choice
from qlattice.files import read_text, write_atomic

if TYPE_CHECKING:
    from qlattice.geometry.couplings import Kappa
    from qlattice.geometry.lattice import ForkLattice
    from qlattice.geometry.triangulation import Triangulation

String = Annotated[
    list[str], Argument(metavar="STRING", help="Slice labels, as 1 2 2 3 or 1,2,2,3.")
]
Topology = Annotated[str, Option(help="cylinder, strip or torus.")]
Slices = Annotated[int, Option(help="The number of slices, N.")]
Columns = Annotated[int | None, Option(help="The number of columns, M.")]


def _triangulation(words: list[str], topology: str) -> Triangulation:
    from qlattice.geometry.triangulation import Triangulation

    labels = re.sub(r"[,;()\[\]]", " ", " ".join(words)).split()
    if not all(label.isdecimal() for label in labels):
        raise InputError(
            f"{' '.join(words)[:40]!r} is no integer string; give slice labels, as in 1,2,2,3"
        )
    if len(labels) == 1 and len(labels[0]) > 1:
        raise InputError(
            f"{labels[0][:40]!r} is a single label; put commas between labels, as in 1,2,2,3"
        )
    return Triangulation.from_string(map(int, labels), topology)


def _lattice_for(t: Triangulation, columns: int | None) -> ForkLattice:
    from qlattice.geometry.lattice import ForkLattice

    if columns is None and t.topology != "torus":
        return ForkLattice.smallest(t.slices, t.forks, t.topology)
    return ForkLattice(t.slices, t.forks if columns is None else columns, t.topology)


def _describe(t: Triangulation) -> dict[str, Any]:
    text = str(t)
    return {
        "string": None if text.startswith("bands") else list(map(int, text.split())),
        "topology": t.topology,
        "forks": t.forks,
        "slice_lengths": list(t.slice_lengths),
        "bands": list(map(list, t.bands)),
        "automorphisms": t.automorphisms,
        "curvature": t.curvature,
    }


def _show_array(lattice: ForkLattice, bits: Any, as_json: bool) -> None:
    t = lattice.decode(bits)
    array = lattice.to_array(bits)
    data = _describe(t) | {
        "slices": lattice.slices,
        "columns": lattice.columns,
        "bitstring": lattice.to_bitstring(array),
    }
    try:
        data["multiplicity"] = lattice.multiplicity(t)
    except InputError:
        data["multiplicity"] = None  # Too large to count.
    data["words"] = [f"{word:#018x}" for word in lattice.to_words(array)]
    lines = [
        f"{key.replace('_', ' ')}: {f'{value:.6g}' if isinstance(value, float) else value}"
        for key, value in data.items()
        if key != "bands"
    ]
    matrix = [
        "matrix, with the last slice on top:",
        *(" ".join(map(str, row)) for row in array[::-1]),
    ]
    show(as_json, data | {"array": array}, ["\n".join(lines + matrix)])


def encode(
    string: String, columns: Columns = None, topology: Topology = "cylinder", as_json: Json = False
) -> None:
    """Turn an integer string into a bit array."""
    t = _triangulation(string, topology)
    lattice = _lattice_for(t, columns)
    _show_array(lattice, lattice.encode(t), as_json)


def decode(
    source: Annotated[
        str,
        Argument(
            metavar="BITS_OR_FILE",
            help="A bitstring, a matrix as 010/110/100, or a file of either or of counts.",
        ),
    ],
    slices: Annotated[int | None, Option(help="The number of slices, N.")] = None,
    columns: Columns = None,
    topology: Topology = "cylinder",
    measure: Annotated[
        str, Option(help="For counts: as-measured, lattice-gas or rooted.")
    ] = "as-measured",
    top: Annotated[
        int, Option(min=0, help="For counts: how many geometries to list; 0 for all.")
    ] = 20,
    first_slice_on_top: Annotated[
        bool,
        Option("--first-slice-on-top", help="For a matrix that is not printed as in the paper."),
    ] = False,
    register: Annotated[
        str | None, Option(help="For a Sampler's result: the register that holds the lattice.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn a bitstring, a matrix or counts into triangulations."""
    from qlattice.analysis.counts_file import MAX_COUNTS_BYTES, fit_to_lattice, parse
    from qlattice.geometry.lattice import ForkLattice

    is_typed = not os.path.exists(source) and re.fullmatch(
        r"[\d\s,;/\[\]_]+|0[xb]\w+", source.strip()
    )
    text = source if is_typed else read_text(source, MAX_COUNTS_BYTES)
    reading = parse(text, repr(source[:40]) if is_typed else source, first_slice_on_top, register)
    if reading.counts is None:
        assert reading.array is not None
        return _show_array(
            ForkLattice(slices or len(reading.array), columns or reading.array.shape[1], topology),
            reading.array,
            as_json,
        )
    lattice, counts = fit_to_lattice(reading.counts, slices, columns, topology)
    if counts.total() == 1 == len(counts):
        return _show_array(lattice, next(iter(counts)), as_json)
    from qlattice.analysis.ensemble import Ensemble

    ensemble = Ensemble.from_counts(lattice, dict(sorted(counts.items())), measure=measure)
    estimates = {
        name: ensemble.estimate(name) for name in ensemble.decoded.encoding.main_observables
    }
    shares = {
        name: getattr(ensemble, name)
        for name in ("shots", "discarded_share", "window_share", "effective_shots")
    }
    data = shares | {
        "measure": ensemble.measure_text,
        "max_forks": ensemble.max_forks,
        "observables": {name: {"mean": e.mean, "error": e.error} for name, e in estimates.items()},
        "not_converged": {name: e.caveat for name, e in estimates.items() if e.caveat},
        "geometries": [
            _describe(t) | {"probability": p, "error": error}
            for t, p, error in ensemble.likeliest(top)
        ],
    }
    lines = [f"{name.replace('_', ' ')}: {value:g}" for name, value in shares.items()] + [
        f"{name}: {e}" for name, e in estimates.items()
    ]
    return show(as_json, data, [ensemble.table(top), "\n".join(lines)])


def enumerate_(
    slices: Slices,
    forks: Annotated[int, Option(help="The volume, F.")],
    topology: Topology = "cylinder",
    mirror: Annotated[bool, Option("--mirror", help="Count mirror images as one.")] = False,
    as_json: Json = False,
) -> None:
    """List every triangulation of a given size."""
    from qlattice.geometry.enumeration import enumerate_triangulations

    found = [_describe(t) for t in enumerate_triangulations(slices, forks, topology, mirror=mirror)]
    rows = [
        [
            " ".join(map(str, d["string"] or ["bands", d["bands"]])),
            str(d["slice_lengths"]),
            str(d["automorphisms"]),
        ]
        for d in found
    ]
    table = Table(f"{len(found):,} triangulations", ["string", "slice lengths", "C(T)"], rows)
    show(as_json, {"count": len(found), "triangulations": found}, [table])


def draw(
    string: String,
    out: Annotated[
        Path, Option(help="A .png, .svg or .pdf picture, a .obj mesh, or a .graphml graph.")
    ] = Path("triangulation.png"),
    view: Annotated[str, Option(help="triangulation, dual, lattice or all.")] = "all",
    columns: Columns = None,
    topology: Topology = "cylinder",
    as_json: Json = False,
) -> None:
    """Draw a triangulation, or export its mesh."""
    from qlattice.geometry.drawing import VIEWS, picture
    from qlattice.geometry.mesh import Mesh

    t = _triangulation(string, topology)
    kind = check_choice("file type", out.suffix[1:], ("png", "svg", "pdf", "obj", "graphml"))
    name = check_choice("view", view, (*VIEWS, "all"))
    views = list(VIEWS) if name == "all" else [name]
    if out.exists():
        raise InputError(
            f"{out} already exists and is never overwritten; choose another file with --out"
        )
    if kind in ("obj", "graphml"):
        write_atomic(out, getattr(Mesh.from_triangulation(t), f"to_{kind}")())
    else:
        lattice = _lattice_for(t, columns)
        write_atomic(out, picture(t, lambda: lattice.encode(t), views, kind))
    show(as_json, {"file": str(out)}, [f"Wrote {out}"])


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

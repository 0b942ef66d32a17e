"""Commands that turn triangulations into bits, bits into triangulations, and both into pictures."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from qlattice.cli.output import Json, progress_bars, show
from qlattice.display import Table, figure_bytes
from qlattice.errors import InputError, check_choice
from qlattice.files import read_text, write_atomic

if TYPE_CHECKING:
    from qlattice.geometry.lattice import ForkLattice
    from qlattice.geometry.ring import TriangleRing
    from qlattice.geometry.triangulation import Triangulation

String = Annotated[
    list[str], Argument(metavar="STRING", help="Slice labels, as 1 2 2 3 or 1,2,2,3.")
]
Topology = Annotated[str, Option(help="cylinder, strip or torus.")]
Slices = Annotated[int, Option(help="The number of slices, N.")]
Columns = Annotated[int | None, Option(help="The number of columns, M.")]
Ring = Annotated[bool, Option("--ring", help="Use the triangle ring, and not the fork lattice.")]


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


def _lines(data: dict[str, Any]) -> list[str]:
    return [
        f"{key.replace('_', ' ')}: {f'{value:.6g}' if isinstance(value, float) else value}"
        for key, value in data.items()
        if key != "bands"
    ]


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
    matrix = [
        "matrix, with the last slice on top:",
        *(" ".join(map(str, row)) for row in array[::-1]),
    ]
    show(as_json, data | {"array": array}, ["\n".join(_lines(data) + matrix)])


def _check_for_a_ring(topology: str, **sides: int | None) -> None:
    if check_choice("topology", topology, ("cylinder", "strip", "torus")) != "cylinder":
        raise InputError(f"a ring holds only cylinders, and no {topology}; drop --ring")
    for name, value in sides.items():
        if value is not None:
            raise InputError(f"a ring has no fixed number of {name}; drop --{name}")


def _show_word(ring: TriangleRing, word: str, as_json: bool) -> None:
    from qlattice.analysis.ensemble import Ensemble

    t = ring.decode(word)
    one_shot = Ensemble.from_counts(ring, {word: 1})
    data = _describe(t) | {
        "slices": t.slices,
        "peaks": round(one_shot.estimate("peaks").mean),
        "time_variance": one_shot.estimate("time_variance").mean,
        "qubits": ring.num_qubits,
        "bitstring": word,
        "multiplicity": ring.num_qubits // t.automorphisms,
    }
    show(as_json, data, ["\n".join(_lines(data))])


def encode(
    string: String,
    columns: Columns = None,
    topology: Topology = "cylinder",
    ring: Ring = False,
    as_json: Json = False,
) -> None:
    """Turn an integer string into a bit array, or into a word of the ring."""
    from qlattice.geometry.ring import TriangleRing

    if ring:
        _check_for_a_ring(topology, columns=columns)
    t = _triangulation(string, topology)
    if ring:
        fitting = TriangleRing(t.forks)
        return _show_word(fitting, fitting.encode(t), as_json)
    lattice = _lattice_for(t, columns)
    return _show_array(lattice, lattice.encode(t), as_json)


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
    ring: Ring = False,
    as_json: Json = False,
) -> None:
    """Turn a bitstring, a matrix or counts into triangulations."""
    from qlattice.analysis.counts_file import MAX_COUNTS_BYTES, fit_to_lattice, fit_to_ring, parse
    from qlattice.geometry.lattice import ForkLattice

    is_typed = not os.path.exists(source) and re.fullmatch(
        r"[\d\s,;/\[\]_]+|0[xb]\w+", source.strip()
    )
    text = source if is_typed else read_text(source, MAX_COUNTS_BYTES)
    with progress_bars():
        name = repr(source[:40]) if is_typed else source
        reading = parse(text, name, first_slice_on_top, register)
    if ring:
        _check_for_a_ring(topology, slices=slices, columns=columns)
        if reading.counts is None:
            raise InputError("this is a matrix, and a ring takes bitstrings; drop --ring")
        fitting, counts = fit_to_ring(reading.counts)
        if counts.total() == 1 == len(counts):
            return _show_word(fitting, next(iter(counts)), as_json)
        return _show_counts(fitting, counts, measure, top, as_json)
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
    return _show_counts(lattice, counts, measure, top, as_json)


def _show_counts(
    lattice: ForkLattice | TriangleRing,
    counts: Mapping[str, int],
    measure: str,
    top: int,
    as_json: bool,
) -> None:
    from qlattice.analysis.ensemble import Ensemble

    with progress_bars():
        ensemble = Ensemble.from_counts(lattice, dict(sorted(counts.items())), measure=measure)
        main = ensemble.decoded.encoding.main_observables
        estimates = {name: ensemble.estimate(name) for name in main}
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
    if ensemble.max_forks is None:
        del shares["window_share"]
    lines = [f"{name.replace('_', ' ')}: {value:g}" for name, value in shares.items()] + [
        f"{name}: {e}" for name, e in estimates.items()
    ]
    show(as_json, data, [ensemble.table(top), "\n".join(lines)])


def enumerate_(
    slices: Slices,
    forks: Annotated[int, Option(help="The volume, F.")],
    topology: Topology = "cylinder",
    mirror: Annotated[bool, Option("--mirror", help="Count mirror images as one.")] = False,
    as_json: Json = False,
) -> None:
    """List every triangulation of a given size."""
    from qlattice.geometry.enumeration import enumerate_triangulations

    with progress_bars():
        listed = enumerate_triangulations(slices, forks, topology, mirror=mirror)
        found = [_describe(t) for t in listed]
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
    ring: Ring = False,
    as_json: Json = False,
) -> None:
    """Draw a triangulation, or export its mesh."""
    from qlattice.geometry.drawing import VIEWS, picture
    from qlattice.geometry.mesh import Mesh
    from qlattice.geometry.ring import TriangleRing

    if ring:
        _check_for_a_ring(topology, columns=columns)
        if view != "all":
            raise InputError("a ring has one picture, of word, walk and triangulation; drop --view")
    t = _triangulation(string, topology)
    kind = check_choice("file type", out.suffix[1:], ("png", "svg", "pdf", "obj", "graphml"))
    name = check_choice("view", view, (*VIEWS, "all"))
    views = list(VIEWS) if name == "all" else [name]
    if out.exists():
        raise InputError(
            f"{out} already exists and is never overwritten; choose another file with --out"
        )
    with progress_bars():
        if kind in ("obj", "graphml"):
            write_atomic(out, getattr(Mesh.from_triangulation(t), f"to_{kind}")())
        elif ring:
            fitting = TriangleRing(t.forks)
            write_atomic(out, figure_bytes(fitting.draw(fitting.encode(t)), kind))
        else:
            lattice = _lattice_for(t, columns)
            write_atomic(out, picture(t, lambda: lattice.encode(t), views, kind))
    show(as_json, {"file": str(out)}, [f"Wrote {out}"])

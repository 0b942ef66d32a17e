"""The words and tables of a result, the same in the terminal and on the page."""

from __future__ import annotations

from typing import Any

import numpy as np

from qlattice.analysis.comparison import Comparison
from qlattice.display import Table, with_error
from qlattice.report.rows import Result, components, tidy_rows

SOURCE_NAMES = {
    "raw": "raw",
    "quantum": "quantum",
    "mitigated": "mitigated",
    "ideal": "ideal circuit",
    "monte_carlo": "Monte Carlo",
    "exact": "exact",
}


def source_names(result: Result) -> dict[str, str]:
    return SOURCE_NAMES | (
        {"quantum": "valid shots"} if result.get("backend", {}).get("noisy") else {}
    )


def headline(result: Result) -> str:
    lattice, settings = result["experiment"]["lattice"], result["experiment"]["experiment"]
    shape = (
        f"{lattice['slices']}×{lattice['columns']}"
        if "backend" in result
        else f"{lattice['slices']}-slice"
    )
    return f"{result['kind']} on a {shape} {lattice['topology']}, κ = {settings['kappa']:g}"


def facts(result: Result) -> list[str]:
    """Sentences on where the numbers come from."""
    lines = []
    if backend := result.get("backend"):
        nature = {
            "aer": "a noiseless simulation",
            "fake": "a simulation with that device's noise",
            "ibm": "IBM Quantum",
        }
        details = [
            nature.get(backend["provider"], "your own backend"),
            *filter(None, [backend.get("method", "").replace("_", " ")]),
        ]
        lines.append(f"Backend: {backend['name']} ({', '.join(details)}).")
        if "bond_dimension" in backend:
            lines.append(
                f"The bond dimension reached {backend['bond_dimension']}; "
                f"truncation discarded a weight of {backend['discarded_weight']:.1e}."
            )
    part = result.get("ensemble") or result.get("chain") or result["snapshots"][-1]
    window = f", with at most {part['max_forks']} forks" if part["max_forks"] else ""
    lines.append(f"Measure: {part['measure']}{window}.")
    if "ensemble" in result:
        lines.append(
            f"Of {part['shots']:,} shots, {part['discarded_share']:.1%} broke a conserved rule "
            f"and {part['window_share']:.1%} "
            f"lie inside the window. After weighting they count as {part['effective_shots']:,.0f}."
        )
    if "moved_share" in part:
        lines.append(
            f"Of {part['samples']:,} proposals, {part['moved_share']:.1%} moved the chain and "
            f"{part['discarded_share']:.1%} had an empty slice."
        )
    if capacity := result.get("capacity"):
        lines.append(
            f"Of the whole CDT ensemble (⟨F⟩ = {capacity['unbounded_mean_forks']:.3f}), "
            "the lattice is too narrow to hold "
            f"{capacity['too_wide_share']:.2%}, "
            f"and {capacity['outside_window_share']:.2%} lies outside the window."
        )
    return lines


def cost_table(circuits: dict[str, Any], on_device: bool) -> Table:
    names = {
        "qubits": "qubits",
        "two_qubit_gates": "2q gates",
        "two_qubit_depth": "2q depth",
        "gates": "all gates",
        "depth": "depth",
    }
    keys = [key for key in names if all(key in cost for cost in circuits.values())]
    header = ["circuit", *map(names.__getitem__, keys)]
    rows = [[label, *(f"{cost[key]:,}" for key in keys)] for label, cost in circuits.items()]
    if all(cost.get("duration") is not None for cost in circuits.values()):
        header += ["duration", "est. fidelity"]
        for row, cost in zip(rows, circuits.values()):
            row += [f"{cost['duration'] * 1e6:,.1f} µs", f"{cost['fidelity']:.3g}"]
    return Table("Circuit cost" + " (CZ between any two qubits)" * (not on_device), header, rows)


def _cell(row: dict[str, Any] | None) -> str:
    if row is None:
        return "n/a"
    return (
        f"{row['mean']:.4f}"
        if row["source"] in ("exact", "ideal") and not row["error"]
        else with_error(row["mean"], row["error"])
    )


def _by_source(result: Result, title: str, names: list[str] | None) -> Table:
    rows = {
        (r["at_time"], r["observable"], r["source"]): r
        for r in tidy_rows(result)
        if not names or r["observable"] in names
    }
    sources = {
        key: name
        for key, name in source_names(result).items()
        if any(key == source for *_, source in rows)
    }
    timed = "snapshots" in result
    labels = list(dict.fromkeys(key[:2] for key in rows))
    labels.sort(key=lambda label: names.index(label[1]) if names else 0)
    cells = [
        [name, *[f"{time or 0:g}"] * timed, *(_cell(rows.get((time, name, s))) for s in sources)]
        for time, name in labels
    ]
    return Table(title, ["observable", *["time"] * timed, *sources.values()], cells)


def _geometry_table(geometries: list[dict[str, Any]], title: str, most: int) -> Table:
    exact = ["exact"] * any("exact" in g for g in geometries)
    rows = [
        [
            g["string"],
            str(sum(g["slice_lengths"])),
            with_error(g["probability"], g["error"]),
            *(f"{g[key]:.4f}" for key in exact),
        ]
        for g in geometries[:most]
    ]
    return Table(title, ["string", "forks", "probability", *exact], rows)


def _quench_tables(result: Result, full: bool) -> list[Table]:
    snapshots = result["snapshots"]
    rows = [
        [
            f"{s['time']:g}",
            str(s["steps"]),
            f"{s['shots']:,}",
            f"{s['discarded_share']:.1%}",
            *(
                f"{s[key]:.4f}" if key in s else "n/a"
                for key in ("distance", "shot_noise_distance")
            ),
        ]
        for s in snapshots
    ]
    header = ["time", "steps", "shots", "discarded", "distance from exact", "shot noise alone"]
    profile = [f"slice_length_{n + 1}" for n in range(result["experiment"]["lattice"]["slices"])]
    return [
        _by_source(result, "Observables", ["forks", "curvature", "entropy", *profile * full]),
        Table("Distribution over geometries", header, rows),
        *(
            _geometry_table(
                s["geometries"], f"Likeliest geometries at time {s['time']:g}", 10 if full else 5
            )
            for s in snapshots[0 if full else -1 :]
        ),
    ]


def _chain_table(chain: dict[str, Any]) -> Table:
    rows = []
    for name, estimate in chain["estimates"].items():
        fields = np.transpose(list(estimate.values())).tolist()
        for label, (mean, error, time, r_hat, effective) in components(name, fields):
            rows.append(
                [label, with_error(mean, error), f"{time:.1f}", f"{r_hat:.3f}", f"{effective:,.0f}"]
            )
    return Table(
        "Convergence", ["observable", "mean", "autocorr. time", "R-hat", "effective samples"], rows
    )


def result_tables(result: Result, full: bool = False) -> list[Table]:
    tables = _quench_tables(result, full) if "snapshots" in result else []
    if "comparison" in result:
        tables += Comparison.from_dict(result).tables()
    if "snapshots" not in result and ("comparison" not in result or result["backend"]["noisy"]):
        tables.append(_by_source(result, "Observables by source", None))
    if bias := result.get("bias"):
        names = {
            "ramp": "finite ramp time",
            "trotter": "Trotter steps",
            "shots": "shots" + " and device noise" * result["backend"]["noisy"],
        }
        rows = [
            [name, f"{bias[key]['forks']:+.4f}", f"{bias[key]['distance']:.4f}"]
            for key, name in names.items()
        ]
        tables.append(
            Table(
                "Where the difference from CDT comes from",
                ["source", "shift of ⟨F⟩", "distance"],
                rows,
            )
        )
    if "chain" in result:
        tables.append(_chain_table(result["chain"]))
    if geometries := (result.get("ensemble") or result.get("chain") or {}).get("geometries"):
        tables.append(_geometry_table(geometries, "Likeliest geometries", 10 if full else 5))
    if "circuits" in result:
        tables.append(cost_table(result["circuits"], result["backend"]["noisy"]))
    return tables

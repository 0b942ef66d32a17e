"""The words and tables of a result, the same in the terminal and on the page."""

from __future__ import annotations

from dataclasses import replace

from qlattice.analysis.comparison import findings_tables
from qlattice.analysis.result import (
    BackendFacts,
    Chain,
    Geometry,
    Result,
    components,
    likeliest,
)
from qlattice.backends.plan import CircuitCost
from qlattice.backends.providers import PROVIDERS
from qlattice.classical.observables import ENERGY
from qlattice.display import NOT_KNOWN, Table, with_error
from qlattice.report.rows import Row, quoted_rows, tidy_rows

MOST_OPEN_ROWS = 20
"""A longer table of further observables is folded away on the page."""
# Geometries in a table.
_ON_THE_PAGE = 10
_IN_THE_TERMINAL = 5
SOURCE_NAMES = {
    "raw": "raw",
    "quantum": "valid shots",
    "mitigated": "mitigated",
    "extrapolated": "extrapolated",
    "rescaled": "rescaled",
    "ideal": "ideal circuit",
    "monte_carlo": "Monte Carlo",
    "exact": "exact",
    "cdt": "CDT",
}


def _withheld(result: Result) -> list[str]:
    """A sentence for each observable that the shots could not give."""
    times: dict[tuple[str, str], list[str]] = {}
    for snapshot in result.snapshots:
        for name_and_reason in snapshot.withheld.items():
            times.setdefault(name_and_reason, []).append(f"{snapshot.time:g}")
    cases = [(f"{name} at time {', '.join(at)}", reason) for (name, reason), at in times.items()]
    if result.ensemble:
        cases += result.ensemble.withheld.items()
    return [f"The shots give no {what}: {reason}." for what, reason in cases]


def backend_in_words(backend: BackendFacts) -> str:
    """Whether it is a device or a simulation."""
    return PROVIDERS.get(backend.provider, PROVIDERS["custom"]).in_words


def shared_facts(result: Result) -> list[str]:
    """Sentences on where the numbers come from."""
    lines = []
    backend = result.backend
    if backend and backend.method:
        lines.append(f"The simulator's method was {backend.method.replace('_', ' ')}.")
    if backend and backend.bond_dimension is not None:
        lines.append(
            f"The bond dimension reached {backend.bond_dimension}; "
            f"truncation discarded a weight of {backend.discarded_weight:.1e}."
        )
    if result.quote:
        lines.append(
            "A bar marked (+ gate bias) leaves out gate errors, and the size beside it is a "
            "forecast."
        )
    lines += _withheld(result)
    part = result.sampled
    window = f", with at most {part.max_forks} forks" if part.max_forks else ""
    lines.append(f"Measure: {part.measure}{window}.")
    shots = result.ensemble
    if shots and shots.typical:
        lines.append(
            f"Of {shots.shots:,} shots, {shots.discarded_share:.1%} are no spacetime. "
            f"The rest count as {shots.effective_shots:,.0f}."
        )
    elif shots:
        text = f"Of {shots.shots:,} shots, {shots.discarded_share:.1%} broke a conserved rule"
        if part.max_forks:
            text += f" and {shots.window_share:.1%} lie inside the window"
        if not part.measure.startswith("as measured"):
            text += f". After weighting they count as {shots.effective_shots:,.0f}"
        lines.append(f"{text}.")
    return lines


def cost_table(circuits: dict[str, CircuitCost], on_device: bool) -> Table:
    names = {
        "qubits": "qubits",
        "two_qubit_gates": "2q gates",
        "two_qubit_depth": "2q depth",
        "gates": "all gates",
        "depth": "depth",
    }
    keys = [key for key in names if all(getattr(c, key) is not None for c in circuits.values())]
    header = ["circuit", *map(names.__getitem__, keys)]
    rows = [[label, *(f"{getattr(c, key):,}" for key in keys)] for label, c in circuits.items()]
    if all(cost.duration is not None for cost in circuits.values()):
        header += ["duration", "est. fidelity"]
        for row, cost in zip(rows, circuits.values()):
            row += [f"{(cost.duration or 0) * 1e6:,.1f} µs", f"{cost.fidelity:.3g}"]
    if any(cost.signal for cost in circuits.values()):
        header.append("local signal")
        for row, cost in zip(rows, circuits.values()):
            row.append("" if cost.signal is None else f"{cost.signal:.3g}")
    title = "Circuit cost" if on_device else "Circuit cost (CZ between any two qubits)"
    return Table(title, header, rows, folded=True)


def _gate_bias(forecast: float | None) -> str:
    return " (+ gate bias)" if forecast is None else f" (+ gate bias ≈ {forecast:+.2g})"


def cell(row: Row | None, is_noisy: bool = False) -> str:
    if row is None:
        return NOT_KNOWN
    is_exact = row["source"] in ("exact", "ideal", "cdt") and not row["error"]
    text = f"{row['mean']:z.4f}" if is_exact else with_error(row["mean"], row["error"])
    if row["gate_bias"] is not None or (
        is_noisy and row["source"] in ("raw", "quantum", "mitigated")
    ):
        return text + _gate_bias(row["gate_bias"])
    if row["leaves_out"]:
        return f"{text} (+ {row['leaves_out']})"
    # An exact value shows four decimals, and a smaller truncation would not change them.
    if (row["truncation_error"] or 0) > (5e-5 if is_exact else 1e-9):
        return f"{text} (truncation {row['truncation_error']:.2g})"
    return text


def source_table(result: Result, title: str, names: list[str] | None) -> Table:
    rows = {
        (r["at_time"], r["observable"], r["source"]): r
        for r in tidy_rows(result)
        if not names or r["observable"] in names
    }
    sources = {
        key: name for key, name in SOURCE_NAMES.items() if any(key == source for *_, source in rows)
    }
    labels = list(dict.fromkeys(key[:2] for key in rows))
    if result.comparison:  # Its own table has what only the classical sides give.
        measured = {key[:2] for key in rows if key[2] not in ("monte_carlo", "exact")}
        labels = [label for label in labels if label in measured]
    if names:
        labels.sort(key=lambda label: names.index(label[1]))
    quoted = quoted_rows(result) if result.quote else {}
    cells = []
    for time, name in labels:
        when = [] if time is None else [f"{time:g}"]
        values = [cell(rows.get((time, name, source)), result.is_noisy) for source in sources]
        cells.append([name, *when, _to_quote(quoted.get((time, name))), *values])
    first_columns = ["observable", "time"] if result.snapshots else ["observable"]
    header = [*first_columns, "to quote", *sources.values()]
    return Table(title, header, cells).without_empty_columns()


def _to_quote(row: Row | None) -> str:
    """Its stage's own column says what the bar leaves out."""
    if row is None:
        return NOT_KNOWN
    return f"{with_error(row['mean'], row['error'])} ({SOURCE_NAMES[row['source']]})"


def geometry_tables(geometries: list[Geometry], title: str, full: bool) -> list[Table]:
    """The likeliest few, with their exact chances if those are known; or none, if all are rare."""
    rows = [
        [
            geometry.string,
            str(sum(geometry.slice_lengths)),
            geometry.chance_in_words,
            NOT_KNOWN if geometry.exact is None else f"{geometry.exact:.4f}",
        ]
        for geometry in likeliest(geometries, _ON_THE_PAGE if full else _IN_THE_TERMINAL)
    ]
    table = Table(title, ["string", "forks", "probability", "exact"], rows, folded=True)
    return [table.without_empty_columns()] if rows else []


def _chain_table(chain: Chain) -> Table:
    rows = []
    for name, value in chain.estimates.items():
        diagnostics = (value.autocorrelation_time, value.r_hat, value.effective_samples)
        parts = components(name, value.mean, value.error, *diagnostics)
        for label, (mean, error, time, r_hat, effective) in parts:
            rows.append(
                [label, with_error(mean, error), f"{time:.1f}", f"{r_hat:.3f}", f"{effective:,.0f}"]
            )
    return Table(
        "Convergence", ["observable", "mean", "autocorr. time", "R-hat", "effective samples"], rows
    )


def _comparison_tables(result: Result) -> list[Table]:
    """Beside each of the shots' values stands what its bar leaves out."""
    observables, *rest = findings_tables(result.findings)
    title = observables.title
    reading = result.ensemble
    if result.snapshots and result.is_on_a_ring:
        title = "Late times against CDT"
        reading = result.snapshots[-1]
    elif result.snapshots:
        title = "The start against the ground state"
        reading = result.snapshots[0]
    when = getattr(reading, "time", None)
    best = {name: row for (time, name), row in quoted_rows(result).items() if time == when}
    if result.snapshots:  # That energy is under other couplings than the one that is compared.
        best[ENERGY] = best.get(ENERGY, {}) | {"gate_bias": None}
    rows = []
    for name, value, *others in observables.rows:
        row = best.get(name, {})
        if row.get("leaves_out"):
            value += f" (+ {row['leaves_out']})"
        elif result.quote and row.get("source") != "rescaled":
            value += _gate_bias(row.get("gate_bias"))
        rows.append([name, value, *others])
    header = list(observables.header)
    if result.quote:
        header[1] = "to quote"
    distances = (replace(table, folded=True) for table in rest)
    return [Table(title, header, rows), *distances]


def result_tables(result: Result, own: list[Table], full: bool) -> list[Table]:
    """The tables of the shared parts, around those of the kind."""
    tables = _comparison_tables(result) if result.comparison else []
    is_truncated = result.backend is not None and result.backend.unsettled is not None
    if not result.snapshots and (not result.comparison or result.is_noisy or is_truncated):
        tables.append(source_table(result, "Observables by source", None))
    tables += own
    if result.chain:
        tables.append(_chain_table(result.chain))
    if not result.snapshots:
        tables += geometry_tables(result.sampled.geometries, "Likeliest geometries", full)
    if result.circuits:
        tables.append(cost_table(result.circuits, result.is_noisy))
    return tables

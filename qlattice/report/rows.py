"""Any result as tidy rows: one for each time, observable and source."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qlattice.analysis.result import Result, Sampled, Scalar, Value, components, stages_to_quote
from qlattice.classical.observables import ENERGY, START_ENERGY
from qlattice.files import to_csv, to_json

COLUMNS = (
    "at_time",
    "observable",
    "source",
    "mean",
    "error",
    "measure",
    "truncation_error",
    "gate_bias",
    "leaves_out",
)
_BESIDE_THE_BAR = COLUMNS[-3:]
Row = dict[str, Any]
"""A line of result.csv or sweep.csv, which users get as a plain dict."""


def source_of(stage: str) -> str:
    """What a row calls a stage."""
    return "quantum" if stage == "kept" else stage


def _rows(
    source: str, stage: Mapping[str, Value | Scalar], measure: str, time: float | None = None
) -> Iterator[Row]:
    source = source_of(source)
    for name, value in stage.items():
        fields = [value.mean, value.error, *(getattr(value, key, None) for key in _BESIDE_THE_BAR)]
        for observable, (mean, error, *others) in components(name, *fields):
            yield dict(zip(COLUMNS, (time, observable, source, mean, error, measure, *others)))


def _capped(measure: str, part: Sampled) -> str:
    return f"{measure}, F ≤ {part.max_forks}" if part.max_forks else measure


def _cdt_at_each_time(result: Result) -> Iterator[Row]:
    """The values toward which a quench on a ring may relax."""
    values = {
        name: Scalar(mean=entry.exact, error=0.0)
        for name, entry in result.comparison.items()
        if entry.exact is not None
    }
    for snapshot in result.snapshots:
        yield from _rows("cdt", values, "CDT", snapshot.time)


def _start_against_the_ground_state(result: Result) -> Iterator[Row]:
    """This energy is under the couplings of the start, so it has a name of its own."""
    measure = result.snapshots[0].measure
    for name, entry in result.comparison.items():
        sides: dict[str, Value | Scalar] = {"monte_carlo": entry.monte_carlo}
        if name == ENERGY:
            name = START_ENERGY
            sides |= result.start_energy
            if entry.exact is not None:
                sides["exact"] = Scalar(mean=entry.exact, error=0.0)
        for source, value in sides.items():
            yield from _rows(source, {name: value}, measure, 0.0)


def rows_as_csv(header: Sequence[str], rows: list[Row]) -> str:
    """A list or a table, which a scanned key can be, is written as JSON."""

    def cell(value: Any) -> Any:
        return to_json(value, None) if isinstance(value, list | dict) else value

    return to_csv(header, ([cell(row[name]) for name in header] for row in rows))


def tidy_rows(result: Result) -> list[Row]:
    """The sources are "monte_carlo", "cdt" and the stages, with "quantum" for the stage "kept"."""
    rows: list[Row] = []
    for part in result.snapshots or filter(None, [result.ensemble]):
        for source, stage in part.observables.items():
            rows += _rows(source, stage, _capped(part.measure, part), getattr(part, "time", None))
    chain = result.chain
    if chain:
        measure = _capped(chain.measure, chain)
        exact = {name: Value.exactly(mean) for name, mean in chain.exact.items()}
        rows += _rows("kept" if result.backend else "monte_carlo", chain.estimates, measure)
        rows += _rows("exact", exact, measure)
    if result.snapshots:
        classical = _cdt_at_each_time if result.is_on_a_ring else _start_against_the_ground_state
        return rows + list(classical(result))
    for name, entry in result.comparison.items():
        cdt = _capped("CDT" if result.sampled.max_forks else result.sampled.measure, result.sampled)
        rows += _rows("monte_carlo", {name: entry.monte_carlo}, cdt)
        if entry.exact is not None:
            rows += _rows("exact", {name: Scalar(mean=entry.exact, error=0.0)}, cdt)
    return rows


def quoted_rows(result: Result) -> dict[tuple[float | None, str], Row]:
    """By time and observable, the row of the shots' best stage."""
    rows = {}
    for part in result.snapshots or filter(None, [result.ensemble]):
        time = getattr(part, "time", None)
        for name, stage in stages_to_quote(part.observables).items():
            for row in _rows(stage, {name: part.observables[stage][name]}, part.measure, time):
                rows[time, row["observable"]] = row
    return rows

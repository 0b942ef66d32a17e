"""Any result as tidy rows: one for each time, observable and source."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

COLUMNS = ("at_time", "observable", "source", "mean", "error", "measure")
Result = dict[str, Any]
Row = dict[str, Any]


def components(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A profile comes apart into slice_length_1, slice_length_2 and so on."""
    if name != "volume_profile":
        yield name, value
    else:
        yield from ((f"slice_length_{n}", item) for n, item in enumerate(value, 1))


def stage_rows(stages: dict[str, Any], measure: str, time: float | None = None) -> Iterator[Row]:
    for stage, estimates in stages.items():
        for name, estimate in estimates.items():
            pairs = np.transpose([estimate["mean"], estimate["error"]]).tolist()
            for observable, (mean, error) in components(name, pairs):
                yield dict(zip(COLUMNS, (time, observable, stage, mean, error, measure)))


def _capped(measure: str, part: dict[str, Any]) -> str:
    return f"{measure}, F ≤ {part['max_forks']}" if part["max_forks"] else measure


def tidy_rows(result: Result) -> list[Row]:
    """Sources are quantum (the shots that were kept), raw, mitigated, ideal, monte_carlo
    and exact."""
    rows: list[Row] = []
    for part in result.get("snapshots") or filter(None, [result.get("ensemble")]):
        rows += stage_rows(part["observables"], _capped(part["measure"], part), part.get("time"))
    if chain := result.get("chain"):
        exact = {
            name: {"mean": value, "error": np.zeros_like(value)}
            for name, value in chain.get("exact", {}).items()
        }
        rows += stage_rows(
            {"kept" if "backend" in result else "monte_carlo": chain["estimates"], "exact": exact},
            _capped(chain["measure"], chain),
        )
    for name, entry in result.get("comparison", {}).items():
        cdt = _capped("CDT", result.get("ensemble") or result["chain"])
        rows += stage_rows({"monte_carlo": {name: entry["monte_carlo"]}}, cdt)
        if entry["exact"] is not None:
            rows += stage_rows({"exact": {name: {"mean": entry["exact"], "error": 0.0}}}, cdt)
    return [row | {"source": "quantum"} if row["source"] == "kept" else row for row in rows]

"""The report of a run: what its kind has to say, around what every result has."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import tomli_w

from qlattice.analysis.result import Result, are_all_rare, is_component_of
from qlattice.display import Table
from qlattice.report import plots
from qlattice.report.chosen import chosen_pictures, chosen_tables
from qlattice.report.page import Page, Picture, plotted, write_page
from qlattice.report.rows import tidy_rows
from qlattice.report.spacetimes import gallery
from qlattice.report.tables import result_tables, shared_facts


class Presenter(Protocol):
    """What a kind of experiment shows of its result."""

    def headline(self) -> str: ...
    def facts(self, result: Any) -> list[str]: ...
    def tables(self, result: Any, full: bool) -> list[Table]: ...
    def pictures(self, result: Any) -> list[Picture]: ...


def gallery_picture(result: Result, topology: str, when: str = "") -> list[Picture]:
    """The likeliest spacetimes, if there are any."""
    geometries = result.sampled.geometries
    if not geometries:
        return []
    which = "Examples of the many" if are_all_rare(geometries) else "The likeliest"
    caption = f"{which} spacetimes{when}. Dots are inner vertices, coloured by curvature."
    return [Picture("spacetimes", caption, gallery(geometries, topology), wide=True)]


def shared_plots(result: Result) -> list[Picture]:
    """Those that any result can have, where it has their parts."""
    pictures = []

    def add(name: str, caption: str, plot: Callable[..., Any]) -> None:
        pictures.append(plotted(name, caption, partial(plot, result)))

    if result.volume_distribution:
        add("volume_distribution", "Distribution of the volume.", plots.plot_volume_distribution)
    if any(is_component_of("volume_profile", row["observable"]) for row in tidy_rows(result)):
        add("volume_profile", "Volume profile.", plots.plot_volume_profile)
    if result.comparison:
        when = " at time 0" if result.snapshots else ""
        add("differences", f"Differences from the classical values{when}.", plots.plot_differences)
    return pictures


def summary(kind: Presenter, result: Result) -> list[str | Table]:
    """For the terminal."""
    verdict = [result.verdict.text] if result.verdict else []
    return [
        "\n".join([kind.headline(), *shared_facts(result), *kind.facts(result)]),
        *result_tables(result, kind.tables(result, False) + chosen_tables(result, False), False),
        "\n".join([*verdict, *(f"Warning: {text}" for text in result.warnings)]),
    ]


def write_report(kind: Presenter, result: Result, folder: Path, figures: str | None) -> None:
    """Write report.html, and if a format is given as ``figures``, each picture too."""
    title = result.experiment["experiment"].get("title")
    lines = shared_facts(result) + kind.facts(result)
    if title:
        lines.insert(0, f"{kind.headline()}.")
    page = Page(
        title=title or kind.headline(),
        lines=lines,
        warnings=result.warnings,
        pictures=kind.pictures(result) + chosen_pictures(result),
        tables=result_tables(result, chosen_tables(result, True) + kind.tables(result, True), True),
        verdict=result.verdict,
        settings=tomli_w.dumps(result.experiment),
    )
    write_page(page, folder, figures)

"""The report of a run: what its kind has to say, around what every result has."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import tomli_w

from qlattice.analysis.result import Result, are_all_rare, is_component_of
from qlattice.display import Table, capitalised
from qlattice.report import plots
from qlattice.report.answer import answers, trust
from qlattice.report.chosen import chosen_pictures, chosen_tables
from qlattice.report.page import Page, Picture, plotted, write_page
from qlattice.report.rows import tidy_rows
from qlattice.report.spacetimes import gallery
from qlattice.report.tables import backend_in_words, result_tables, shared_facts


class Presenter(Protocol):
    """What a kind of experiment shows of its result."""

    def headline(self) -> str: ...
    def conditions(self) -> list[str]: ...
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


def question(kind: Presenter, result: Result) -> list[str]:
    """Sentences on what was asked, and of which backend."""
    text = capitalised(kind.headline())
    shots = result.experiment["run"].get("shots")
    if result.backend:
        text += f", on {result.backend.name} ({backend_in_words(result.backend)})"
    if shots:
        text += f", with {shots:,} shots"
    cap = result.sampled.max_forks
    window = [f"Only spacetimes of at most {cap} forks count."] if cap else []
    return [" ".join([f"{text}.", *kind.conditions(), *window])]


def write_report(kind: Presenter, result: Result, folder: Path, figures: str | None) -> None:
    """Write report.html, and if a format is given as ``figures``, each picture too."""
    title = result.experiment["experiment"].get("title")
    tables = result_tables(result, kind.tables(result, True) + chosen_tables(result, True), True)
    page = Page(
        title=title or capitalised(kind.headline()),
        lines=question(kind, result),
        answers=answers(result),
        trust=trust(result),
        facts=shared_facts(result) + kind.facts(result),
        warnings=result.warnings,
        pictures=kind.pictures(result) + chosen_pictures(result),
        tables=sorted(tables, key=lambda table: table.folded),
        outcome=result.verdict.outcome if result.verdict else "",
        settings=tomli_w.dumps(result.experiment),
    )
    write_page(page, folder, figures)

"""One HTML file that holds everything it shows."""

from __future__ import annotations

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from qlattice.display import figure_bytes, new_figure
from qlattice.errors import check_choice
from qlattice.files import write_atomic
from qlattice.report import plots
from qlattice.report.rows import Result
from qlattice.report.spacetimes import animate_quench, gallery
from qlattice.report.tables import facts, headline, result_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_FORMATS = ("pdf", "svg", "png")


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    content: Figure | bytes
    """A figure, or a GIF."""
    wide: bool = False

    def data_uri(self) -> str:
        kind, data = (
            ("gif", self.content)
            if isinstance(self.content, bytes)
            else ("svg+xml", figure_bytes(self.content, "svg"))
        )
        return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def plotted(name: str, caption: str, plot: Callable[..., object]) -> Picture:
    figure = new_figure(5, 3.4)
    plot(ax=figure.subplots())
    return Picture(name, caption, figure)


def write_page(folder: Path, pictures: list[Picture], figures: str | None, **content: Any) -> None:
    extension = figures and check_choice("figure format", figures, FIGURE_FORMATS)
    for picture in pictures:
        if isinstance(picture.content, bytes):
            write_atomic(folder / f"{picture.name}.gif", picture.content)
        elif extension:
            (folder / "figures").mkdir(exist_ok=True)
            write_atomic(
                folder / "figures" / f"{picture.name}.{extension}",
                figure_bytes(picture.content, extension),
            )
    pages = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined
    )
    write_atomic(
        folder / "report.html", pages.get_template("page.html").render(pictures=pictures, **content)
    )


def _pictures(result: Result) -> list[Picture]:
    pictures, topology = [], result["experiment"]["lattice"]["topology"]
    part = result.get("ensemble") or result.get("chain") or result["snapshots"][-1]
    if "snapshots" in result:
        pictures.append(
            Picture(
                "animation",
                "The likeliest spacetimes as time passes.",
                animate_quench(result),
                wide=True,
            )
        )
    if part.get("geometries"):
        caption = (
            "The likeliest spacetimes"
            + " at the last time" * ("time" in part)
            + ". Dots are inner vertices, coloured by curvature."
        )
        pictures.append(
            Picture("spacetimes", caption, gallery(part["geometries"], topology), wide=True)
        )
    offered: list[tuple[str, str, str, Callable[..., object]]] = [
        ("snapshots", "volume", "Volume against time.", plots.plot_evolution),
        (
            "snapshots",
            "curvature",
            "Curvature against time.",
            partial(plots.plot_evolution, observable="curvature"),
        ),
        (
            "snapshots",
            "entropy",
            "Entropy over geometries.",
            partial(plots.plot_evolution, observable="entropy"),
        ),
        (
            "comparison",
            "volume_distribution",
            "Distribution of the volume.",
            plots.plot_volume_distribution,
        ),
        ("kind", "volume_profile", "Volume profile.", plots.plot_volume_profile),
        (
            "comparison",
            "differences",
            "Differences from the classical values.",
            plots.plot_differences,
        ),
        (
            "entanglement_entropy",
            "entanglement",
            "Entanglement across cuts in space (exact).",
            plots.plot_entanglement,
        ),
    ]
    return pictures + [
        plotted(name, caption, partial(plot, result))
        for key, name, caption, plot in offered
        if key in result
    ]


def write_report(result: Result, folder: Path, figures: str | None = None) -> None:
    title = result["experiment"]["experiment"].get("title")
    write_page(
        folder,
        _pictures(result),
        figures,
        title=title or headline(result),
        lines=[headline(result) + "."] * bool(title) + facts(result),
        verdict=result.get("verdict"),
        warnings=result["warnings"],
        tables=result_tables(result, full=True),
        settings=tomli_w.dumps(result["experiment"]),
    )

"""One HTML file that holds everything it shows."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from qlattice.display import Table, figure_bytes, new_figure
from qlattice.errors import check_choice
from qlattice.files import write_atomic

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


@dataclass(frozen=True)
class Page:
    title: str
    lines: list[str]
    warnings: list[str]
    pictures: list[Picture]
    tables: list[Table]
    answers: Sequence[str] = ()
    trust: Sequence[str] = ()
    outcome: str = ""
    """Of the verdict, which colours the sentences on trust."""
    facts: Sequence[str] = ()
    settings: str = ""


def write_page(page: Page, folder: Path, figures: str | None) -> None:
    extension = figures and check_choice("figure format", figures, FIGURE_FORMATS)
    for picture in page.pictures:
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
    write_atomic(folder / "report.html", pages.get_template("page.html").render(vars(page)))

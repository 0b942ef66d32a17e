"""Numbers, tables and figures as they appear in a terminal, a notebook or a page."""

from __future__ import annotations

import html
import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, "#CC79A7", "#56B4E9", "#000000")

WIDTH = 100
"""Of a summary in the terminal, in characters."""
NOT_KNOWN = "n/a"
_ROUNDING = 1e-9

Progress = Callable[[str, int, int], None]
"""Called with a task's name, the work done so far, and the work in all."""


def no_progress(task: str, done: int, total: int) -> None:
    """Report nothing."""


def wrapped(*paragraphs: str) -> str:
    """Each on lines of its own, which are no wider than a summary. Empty ones are left out."""
    return "\n".join(textwrap.fill(x, WIDTH, break_on_hyphens=False) for x in paragraphs if x)


def capitalised(text: str) -> str:
    """Unlike ``str.capitalize``, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def with_error(mean: float, error: float) -> str:
    """Round to two digits of the error.

    >>> with_error(4.21873, 0.00412)
    '4.2187 ± 0.0041'
    """
    digits = max(0, 1 - math.floor(math.log10(error))) if 1e-12 < error < math.inf else 3
    return f"{mean:z.{digits}f} ± {error:.{digits}f}"


def shift(mean: float, error: float, exact_format: str) -> str:
    """A difference: with its error, or if that is only rounding, in this format."""
    return with_error(mean, error) if error > _ROUNDING else format(mean, exact_format)


@dataclass(frozen=True)
class Table:
    """Rows of text, which print in a terminal and show as HTML in a notebook or a page."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    folded: bool = False
    """Whether a page shows only its title, until that is clicked."""

    def with_columns(self, places: Sequence[int]) -> Table:
        """Only these."""
        header, *rows = ([line[i] for i in places] for line in [self.header, *self.rows])
        return replace(self, header=header, rows=rows)

    def without_empty_columns(self) -> Table:
        """Those in which nothing is known."""
        columns = enumerate(zip(*self.rows))
        places = [i for i, cells in columns if set(cells) != {NOT_KNOWN}]
        return self.with_columns(places) if self.rows else self

    def _repr_html_(self) -> str:
        def line(cells: Sequence[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "".join(line(row, "td") for row in self.rows)
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return f"<table>{caption}{line(self.header, 'th')}{body}</table>"

    def __str__(self) -> str:
        lines = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines)]
        texts = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.title, *texts])


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def new_figure(width: float, height: float) -> Figure:
    """A figure that needs no screen and that pyplot does not keep."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def figure_bytes(figure: Figure, extension: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=extension, dpi=110)
    return buffer.getvalue()

"""The curves and table of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlattice.arguments import names_bad_arguments
from qlattice.classical.observables import facts_of
from qlattice.display import PALETTE, Table, axes_or_new
from qlattice.geometry.ring_encoding import RingEncoding
from qlattice.report.chosen import components_met
from qlattice.report.page import Page, plotted, write_page
from qlattice.report.plots import axis_label, plot_rows
from qlattice.report.rows import Row
from qlattice.report.tables import SOURCE_NAMES, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 12
_MARKERS = "os^vD<>"


def _at_last_time(rows: list[Row], observable: str) -> list[Row]:
    last = {row["point"]: row["at_time"] for row in rows}
    return [
        row
        for row in rows
        if row["observable"] == observable and row["at_time"] == last[row["point"]]
    ]


def _along(rows: list[Row], key: str, observable: str) -> list[Row]:
    chosen = _at_last_time(rows, observable)
    if all(isinstance(row[key], int | float) for row in chosen):
        return sorted(chosen, key=lambda row: row[key])
    return [row | {key: str(row[key]).replace("$", r"\$")} for row in chosen]


@names_bad_arguments
def plot_sweep(
    rows: list[Row], key: str, observable: str = "forks", *, ax: Axes | None = None
) -> Axes:
    """Plot an observable against a scanned key; for a quench, at its last time.

    Args:
        rows: The ``rows`` of what ``sweep`` returned.
        key: The key for the horizontal axis.
        observable: One number, such as "forks" or "slice_length_2".
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    plot_rows(ax, _along(rows, key, observable), key)
    ax.set(xlabel=axis_label(key), ylabel=axis_label(observable))
    return ax


def _plot_parts(rows: list[Row], key: str, name: str, *, ax: Axes) -> None:
    """A colour for each component: quantum values as points, and classical ones as a line."""
    stem = facts_of(name).component_stem
    for part, colour, marker in zip(components_met(rows, name), PALETTE, _MARKERS):
        chosen = _along(rows, key, part)
        number = part.removeprefix(f"{stem}_").replace("_", " ")
        label = number if stem == name else f"{stem.split('_')[0]} {number}"
        sources = {row["source"] for row in chosen}
        classical = next((s for s in ("monte_carlo", "exact") if s in sources), None)
        styles: dict[str | None, dict[str, Any]] = {
            classical: {"label": label},
            "quantum": {
                "ls": "",
                "marker": marker,
                "mfc": "none",
                "label": None if classical else label,
            },
        }
        for source, style in styles.items():
            points = [(x[key], x["mean"], x["error"]) for x in chosen if x["source"] == source]
            if points:
                xs, means, errors = zip(*points)
                ax.errorbar(xs, means, errors, color=colour, **style)
    ax.set(xlabel=axis_label(key), ylabel=axis_label(stem))
    ax.legend(frameon=False, title="lines: classical, points: quantum", title_fontsize="small")


def _leading(rows: list[Row]) -> list[str]:
    """The observables that are one number, and that every point has."""
    of_a_ring = RingEncoding.main_observables
    is_ring = bool(rows) and rows[0]["observable"] in of_a_ring
    return list(of_a_ring) if is_ring else ["forks", "curvature"]


def _in_words(name: str) -> str:
    return "Volume" if name == "forks" else name.replace("_", " ").capitalize()


def sweep_table(keys: list[str], rows: list[Row]) -> Table:
    points: dict[tuple[str, ...], dict[str, str]] = {}
    leading = _leading(rows)[0]
    for row in _at_last_time(rows, leading):
        points.setdefault(tuple(str(row[key]) for key in keys), {})[row["source"]] = cell(row)
        points[tuple(str(row[key]) for key in keys)]["measure"] = row["measure"]
    sources = [
        source for source in SOURCE_NAMES if any(source in cells for cells in points.values())
    ]
    lines = [
        [*point, *(cells.get(source, "n/a") for source in sources), cells["measure"]]
        for point, cells in points.items()
    ]
    title = "Volume ⟨F⟩" if leading == "forks" else "Slices ⟨N⟩"
    return Table(title, [*keys, *map(SOURCE_NAMES.__getitem__, sources), "measure"], lines)


def write_sweep_report(
    title: str,
    keys: list[str],
    rows: list[Row],
    failures: list[dict[str, Any]],
    folder: Path,
    figures: str | None,
    chosen: Sequence[str] = (),
) -> None:
    # The key with the most values runs along the axis, and the others choose the panel.
    along = max(keys, key=lambda key: len({str(row[key]) for row in rows}))
    panels: dict[str, list[Row]] = {}
    for row in rows:
        panels.setdefault(
            "".join(f", {key} = {row[key]}" for key in keys if key != along), []
        ).append(row)
    pictures = [
        plotted(
            f"{observable}-{number}",
            f"{_in_words(observable)} against {along}{rest}.",
            partial(plot_sweep, panel, along, observable),
        )
        for number, (rest, panel) in enumerate(list(panels.items())[:_MAX_PANELS], 1)
        for observable in _leading(rows)
    ]
    parts = [("volume_profile", "profile", "Slice lengths")] if "forks" in _leading(rows) else []
    parts += [(name, f"chosen-{name}", _in_words(name)) for name in chosen]
    pictures += [
        plotted(
            f"{stem}-{number}",
            f"{words} against {along}{rest}.",
            partial(_plot_parts, panel, along, name),
        )
        for name, stem, words in parts
        for number, (rest, panel) in enumerate(list(panels.items())[:_MAX_PANELS], 1)
    ]
    lines = [f"A sweep over {', '.join(keys)}. Every value is in sweep.csv."]
    if rows:
        measures = dict.fromkeys(row["measure"] for row in rows)
        lines.append(f"Measure: {'; '.join(measures)}.")
    if len(panels) > _MAX_PANELS:
        lines.append(f"The first {_MAX_PANELS} of {len(panels)} combinations are plotted.")
    problems = [f"{failure['point']} failed: {failure['error']}" for failure in failures]
    write_page(Page(title, lines, problems, pictures, [sweep_table(keys, rows)]), folder, figures)

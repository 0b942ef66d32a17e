"""The curves and table of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlattice.arguments import names_bad_arguments
from qlattice.classical.observables import EXCESS_ENERGY, facts_of
from qlattice.display import NOT_KNOWN, PALETTE, Table, axes_or_new
from qlattice.geometry.encoding import AS_MEASURED, Encoding
from qlattice.geometry.ring_encoding import RingEncoding
from qlattice.report.chosen import components_met
from qlattice.report.page import Page, Picture, plotted, write_page
from qlattice.report.plots import axis_label, plain_log_ticks, plot_rows
from qlattice.report.rows import Row
from qlattice.report.tables import SOURCE_NAMES, cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 12
_SIZES = ("slices", "columns", "forks")
_MARKERS = "os^vD<>"


def _last_times(rows: list[Row]) -> dict[str, float | None]:
    """By point."""
    return {row["point"]: row["at_time"] for row in sorted(rows, key=lambda x: x["at_time"] or 0)}


def _at_last_time(rows: list[Row], observable: str) -> list[Row]:
    last = _last_times(rows)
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

    If the lattice's size was scanned too, each size has a colour of its own.

    Args:
        rows: The ``rows`` of what ``sweep`` returned.
        key: The key for the horizontal axis.
        observable: One number, such as "forks" or "slice_length_2".
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    ax = axes_or_new(ax)
    chosen = _along(rows, key, observable)
    sizes = _grouped(chosen, _size_keys(chosen, key))
    if len(sizes) > 1:
        _plot_series(ax, {size.removeprefix(", "): own for size, own in sizes.items()}, key)
    else:
        plot_rows(ax, chosen, key)
    ax.set(xlabel=axis_label(key), ylabel=axis_label(observable) + _when(chosen))
    return ax


def _size_keys(rows: list[Row], along: str) -> list[str]:
    """Those that were scanned, other than the one along the axis."""
    return [key for key in _SIZES if rows and key in rows[0] and key != along]


def _grouped(rows: list[Row], keys: list[str]) -> dict[str, list[Row]]:
    """By the values of these keys, as words that continue a caption."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault("".join(f", {key} = {row[key]}" for key in keys), []).append(row)
    return groups


def _when(rows: list[Row]) -> str:
    """Words that say which time the points of a quench show."""
    times = set(_last_times(rows).values()) - {None}
    if len(times) > 1:
        return " at the last time"
    return f" at time {times.pop():g}" if times else ""


def _plot_series(ax: Axes, series: dict[str, list[Row]], key: str) -> None:
    """A colour for each: the shots' values as points, and the classical ones as a line."""
    for (label, rows), colour, marker in zip(series.items(), cycle(PALETTE), cycle(_MARKERS)):
        sources = {row["source"] for row in rows}
        classical = next((s for s in ("monte_carlo", "exact", "ideal") if s in sources), None)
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
            points = [(x[key], x["mean"], x["error"]) for x in rows if x["source"] == source]
            if points:
                xs, means, errors = zip(*points)
                ax.errorbar(xs, means, errors, color=colour, **style)
    if any(series.values()):
        title = "lines: classical, points: valid shots"
        ax.legend(frameon=False, title=title, title_fontsize="small")


def _plot_against_speed(rows: list[Row], *, ax: Axes) -> None:
    plot_sweep([row | {"speed": 1 / row["time"]} for row in rows], "speed", EXCESS_ENERGY, ax=ax)
    ax.set(xscale="log", xlabel="speed of the ramp (1 / time)", ylabel="excess energy at the end")
    plain_log_ticks(ax.xaxis)


def _plot_parts(rows: list[Row], key: str, name: str, *, ax: Axes) -> None:
    stem = facts_of(name).component_stem
    series = {}
    for part in components_met(rows, name)[: len(PALETTE)]:
        number = part.removeprefix(f"{stem}_").replace("_", " ")
        label = number if stem == name else f"{stem.split('_')[0]} {number}"
        series[label] = _along(rows, key, part)
    _plot_series(ax, series, key)
    ax.set(xlabel=axis_label(key), ylabel=axis_label(stem) + _when(rows))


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
    names = {source: SOURCE_NAMES[source] for source in sources}
    if {cells["measure"] for cells in points.values()} != {Encoding.measures[AS_MEASURED]}:
        names["measure"] = "measure"
    lines = [
        [*point, *(cells.get(name, NOT_KNOWN) for name in names)] for point, cells in points.items()
    ]
    title = "Volume ⟨F⟩" if leading == "forks" else "Slices ⟨N⟩"
    return Table(title + _when(rows), [*keys, *names.values()], lines)


def _key_for_the_axis(keys: list[str], rows: list[Row]) -> str:
    """The one with the most values; but sizes are laid over each other where they can be."""
    counts = {key: len({str(row[key]) for row in rows}) for key in keys}
    return max(keys, key=lambda key: (counts[key] > 1 and key not in _SIZES, counts[key]))


def _pictures(panels: dict[str, list[Row]], along: str, names: list[str]) -> list[Picture]:
    """Of observables that are one number."""
    pictures = []
    for number, (rest, panel) in enumerate(islice(panels.items(), _MAX_PANELS), 1):
        if along == "time" and _at_last_time(panel, EXCESS_ENERGY):
            caption = f"Energy above the last ground state, against speed{rest}."
            by_speed = partial(_plot_against_speed, panel)
            pictures.append(plotted(f"{EXCESS_ENERGY}-{number}", caption, by_speed))
        for name in names:
            stem = name if name in _leading(panel) else f"chosen-{name}"
            caption = f"{_in_words(name)}{_when(panel)} against {along}{rest}."
            plot = partial(plot_sweep, panel, along, name)
            pictures.append(plotted(f"{stem}-{number}", caption, plot))
    return pictures


def _pictures_of_parts(panels: dict[str, list[Row]], along: str, name: str) -> list[Picture]:
    """Of an observable that has components."""
    is_profile = name == "volume_profile"
    stem = "profile" if is_profile else f"chosen-{name}"
    words = "Slice lengths" if is_profile else _in_words(name)
    return [
        plotted(
            f"{stem}-{number}",
            f"{words}{_when(panel)} against {along}{rest}.",
            partial(_plot_parts, panel, along, name),
        )
        for number, (rest, panel) in enumerate(islice(panels.items(), _MAX_PANELS), 1)
    ]


def write_sweep_report(
    title: str,
    keys: list[str],
    rows: list[Row],
    failures: list[dict[str, Any]],
    folder: Path,
    figures: str | None,
    chosen: Sequence[str] = (),
) -> None:
    along = _key_for_the_axis(keys, rows)
    others = [key for key in keys if key != along]
    panels = _grouped(rows, others)
    met = {row["observable"] for row in rows}
    numbers = list(dict.fromkeys([*_leading(rows), *(name for name in chosen if name in met)]))
    pictures = _pictures(_grouped(rows, [x for x in others if x not in _SIZES]), along, numbers)
    profile = ["volume_profile"] if "forks" in numbers else []
    for name in dict.fromkeys([*profile, *(name for name in chosen if name not in met)]):
        pictures += _pictures_of_parts(panels, along, name)
    lines = [f"A sweep over {', '.join(keys)}. Every value is in sweep.csv."]
    if rows:
        measures = dict.fromkeys(row["measure"] for row in rows)
        lines.append(f"Measure: {'; '.join(measures)}.")
    if len(panels) > _MAX_PANELS:
        lines.append(f"The first {_MAX_PANELS} of {len(panels)} combinations are plotted.")
    problems = [f"{failure['point']} failed: {failure['error']}" for failure in failures]
    write_page(Page(title, lines, problems, pictures, [sweep_table(keys, rows)]), folder, figures)

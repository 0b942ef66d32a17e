"""Pictures of a result on the triangle ring, where spacetimes differ in their number of slices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qlattice.analysis.result import Result, Shown, Snapshot
from qlattice.display import new_figure
from qlattice.geometry.drawing import draw_triangulation
from qlattice.geometry.triangulation import Triangulation
from qlattice.report.page import Picture, plotted
from qlattice.report.plots import plot_evolution, plot_rows
from qlattice.report.rows import tidy_rows
from qlattice.report.spacetimes import MAX_FRAMES, animation, evenly_spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 6
# In forks. With more, each triangle as a shape of its own makes the page slow.
_MOST_DRAWN_AS_LINES = 200
_DOTS = "Dots are inner vertices: blue has negative curvature, and red positive."
# Rarer numbers of slices are left out of the picture.
_LEAST_CHANCE = 1e-4


def _draw(shown: Shown, title: str, among: Sequence[Shown], ax: Axes) -> None:
    """On a scale that holds all of ``among``, so that their sizes can be compared."""
    t = Triangulation(shown.slice_lengths, shown.bands, "cylinder")
    draw_triangulation(t, ax=ax, colorbar=False)
    ax.set_rasterized(t.forks > _MOST_DRAWN_AS_LINES)
    slices = max(len(other.slice_lengths) for other in among)
    reach = max(max(3, *other.slice_lengths) for other in among) / 2 + 0.3
    ax.set(title=title, xlim=(-reach, reach), ylim=(0.4, slices + 0.6))
    ax.set_yticks(range(1, slices + 1, 1 + slices // 12))


def _panels(spacetimes: Sequence[Shown], titles: Sequence[str]) -> Figure:
    rows = -(-len(spacetimes) // 2)
    figure = new_figure(10, 3.8 * rows)
    for place, (shown, title) in enumerate(zip(spacetimes, titles), 1):
        _draw(shown, title, spacetimes, figure.add_subplot(rows, 2, place))
    return figure


def typical_picture(result: Result) -> list[Picture]:
    """Of a path integral."""
    typical = result.sampled.typical
    titles = [f"{len(shown.slice_lengths)} slices" for shown in typical]
    caption = f"Spacetimes drawn at random from the shots. {_DOTS}"
    return [Picture("spacetimes", caption, _panels(typical, titles), wide=True)]


def _plot_slices(result: Result, *, ax: Axes) -> None:
    sides = result.slices_distribution
    counts = np.flatnonzero(np.maximum(sides["exact"], sides["quantum"]) > _LEAST_CHANCE)
    sources = {"quantum": "quantum", "monte_carlo": "monte_carlo", "exact": "exact"}
    if result.snapshots:
        sources["exact"] = "cdt"
    rows = [
        {
            "source": source,
            "slices": count,
            "mean": sides[side][count],
            "error": sides["error"][count] if side == "quantum" else 0,
        }
        for side, source in sources.items()
        for count in counts
    ]
    plot_rows(ax, rows, "slices")
    ax.set(xlabel="slices $N$", ylabel="probability", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)


def slices_picture(result: Result) -> list[Picture]:
    """The distribution of the number of slices, if it was compared with CDT."""
    if not result.slices_distribution:
        return []
    when = " at the last time" if result.snapshots else ""
    caption = f"Distribution of the number of slices{when}."
    return [plotted("slices_distribution", caption, partial(_plot_slices, result))]


def _frame(result: Result, snapshot: Snapshot, among: Sequence[Shown]) -> Figure:
    figure = new_figure(8.4, 3.8)
    spacetime, curve = figure.subplots(1, 2, width_ratios=[3, 2])
    _draw(snapshot.typical[0], f"one shot at time {snapshot.time:.3g}", among, spacetime)
    rows = [
        row
        for row in tidy_rows(result)
        if row["observable"] == "slices" and row["source"] in ("quantum", "cdt")
    ]
    plot_rows(curve, rows, "at_time")
    curve.axvline(snapshot.time, color="0.7", zorder=0)
    curve.set(xlabel="time", ylabel="mean number of slices")
    return figure


def quench_pictures(result: Result, observables: Sequence[str]) -> list[Picture]:
    """Typical spacetimes as time passes, and each observable against time."""
    snapshots = [snapshot for snapshot in result.snapshots if snapshot.typical]
    curves = [
        plotted(
            name,
            f"{name.replace('_', ' ').capitalize()} against time, beside the value in CDT.",
            partial(plot_evolution, result, name),
        )
        for name in observables
    ]
    if not snapshots:
        return curves
    frames = evenly_spaced(snapshots, MAX_FRAMES)
    among = [snapshot.typical[0] for snapshot in frames]
    moving = animation(_frame(result, snapshot, among) for snapshot in frames)
    # Early times change fastest, so they get more of the panels.
    places = np.rint(np.geomspace(1, len(snapshots), _MOST_PANELS)).astype(int) - 1
    shown = (
        snapshots if len(snapshots) <= _MOST_PANELS else [snapshots[i] for i in np.unique(places)]
    )
    panels = _panels([s.typical[0] for s in shown], [f"time {s.time:.3g}" for s in shown])
    return [
        Picture("animation", "One spacetime, drawn at random, at each time.", moving, wide=True),
        *curves,
        *slices_picture(result),
        Picture("spacetimes", f"Typical spacetimes as time passes. {_DOTS}", panels, wide=True),
    ]

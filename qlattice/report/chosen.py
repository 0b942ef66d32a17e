"""Tables and pictures of the observables that a user has chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from qlattice.analysis.result import Result, is_component_of
from qlattice.classical.observables import ENTANGLEMENT, EXCESS_ENERGY
from qlattice.display import Table
from qlattice.report.page import Picture, plotted
from qlattice.report.plots import plot_entanglement, plot_evolution, plot_rows
from qlattice.report.rows import Row, tidy_rows
from qlattice.report.tables import MOST_OPEN_ROWS, source_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Components in one picture. The table has them all.
_MOST_PLOTTED = 36


def components_met(rows: Sequence[Row], name: str) -> list[str]:
    """Those of an observable that are not 0 throughout, or else its first."""
    own = [row for row in rows if is_component_of(name, row["observable"])]
    return list(
        dict.fromkeys(
            row["observable"] for row in [x for x in own if abs(x["mean"]) > 1e-9] or own[:1]
        )
    )


def _chosen(result: Result) -> list[str]:
    """An energy brings its excess over the ground state with it, where that is known."""
    names = result.experiment["experiment"].get("observables", [])
    last = result.snapshots[-1].observables.values() if result.snapshots else ()
    return [*names, EXCESS_ENERGY] if any(EXCESS_ENERGY in stage for stage in last) else names


def chosen_tables(result: Result, full: bool) -> list[Table]:
    """For a quench. Other kinds list them with the rest."""
    if not (result.snapshots and _chosen(result)):
        return []
    shown = result if full else result.model_copy(update={"snapshots": result.snapshots[-1:]})
    rows = tidy_rows(shown)
    names = [label for name in _chosen(result) for label in components_met(rows, name)]
    table = source_table(shown, "Chosen observables", names)
    return [replace(table, folded=len(table.rows) > MOST_OPEN_ROWS)]


def _plot_components(result: Result, name: str, *, ax: Axes) -> None:
    rows = tidy_rows(result)
    rows = [row for row in rows if row["at_time"] == result.last_time]
    labels = components_met(rows, name)[:_MOST_PLOTTED]
    points = [
        row | {"part": row["observable"].removeprefix(f"{name}_").replace("_", ",")}
        for row in rows
        if row["observable"] in labels
    ]
    plot_rows(ax, points, "part", joined=False)
    ax.set(xlabel="component", ylabel=name.replace("_", " "))
    ax.tick_params(axis="x", labelsize="small", labelrotation=90 if len(labels) > 9 else 0)


def chosen_pictures(result: Result) -> list[Picture]:
    pictures = []
    rows = tidy_rows(result)
    scalars = {row["observable"] for row in rows}
    for name in _chosen(result):
        words = name.replace("_", " ").capitalize()
        if name == EXCESS_ENERGY or not components_met(rows, name):
            continue
        if name == ENTANGLEMENT:
            text = f"{words} across each cut (classical)."
            pictures.append(plotted("entanglement", text, partial(plot_entanglement, result)))
        elif result.snapshots and name in scalars:
            text = f"{words} against time."
            plot = partial(plot_evolution, result, name)
            pictures.append(plotted(f"chosen-{name}", text, plot))
        else:
            text = f"{words} at the last time." if result.snapshots else f"{words}."
            pictures.append(
                plotted(f"chosen-{name}", text, partial(_plot_components, result, name))
            )
    return pictures

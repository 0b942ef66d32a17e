"""Plots of a result. Each takes an ``ax``, and makes a new figure without one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from qlattice.analysis.result import Result, is_component_of
from qlattice.arguments import names_bad_arguments
from qlattice.classical.observables import ENTANGLEMENT, facts_of
from qlattice.display import BLUE, GREEN, ORANGE, PALETTE, VERMILION, axes_or_new
from qlattice.errors import InputError, check_choice
from qlattice.report.rows import Row, tidy_rows
from qlattice.report.tables import SOURCE_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

AnyResult = Annotated[Result | Mapping[str, Any], "a dict, such as a Run's .result"]
_TIME_COLOURS = "viridis"
_LABELS_OF_KEYS = {"kappa": r"$\kappa$", "at_time": "time"}
# Markers differ as well as colours, for print in grey.
STYLES: dict[str, dict[str, Any]] = {
    "quantum": {"color": BLUE, "marker": "o", "ls": "", "zorder": 3},
    "monte_carlo": {"color": ORANGE, "marker": "s", "ls": "", "mfc": "none", "ms": 9},
    "exact": {"color": "black", "ls": "-", "lw": 1, "marker": "."},
    "raw": {"color": VERMILION, "marker": "v", "ls": ""},
    "mitigated": {"color": GREEN, "marker": "D", "ls": "", "zorder": 4},
    "extrapolated": {"color": "#56B4E9", "marker": "*", "ms": 11, "ls": "", "zorder": 5},
    "rescaled": {"color": "#7B3294", "marker": "P", "ms": 8, "ls": "", "zorder": 5},
    "ideal": {"color": PALETTE[4], "ls": "--", "marker": "x"},
    "cdt": {"color": ORANGE, "ls": ":", "lw": 2},
}


def axis_label(name: str) -> str:
    """Of an observable, or of a key that a sweep scans."""
    return _LABELS_OF_KEYS.get(name) or facts_of(name).axis_label


def plot_rows(ax: Axes, rows: Sequence[Row], x: str, joined: bool = True) -> None:
    """One series with error bars for each source."""
    for source, name in SOURCE_NAMES.items():
        chosen = [row for row in rows if row["source"] == source]
        if chosen:
            xs, means, errors = ([row[key] for row in chosen] for key in (x, "mean", "error"))
            style: dict[str, Any] = STYLES[source] | ({} if joined else {"ls": ""})
            ax.errorbar(
                xs,
                means,
                errors if any(errors) else None,
                label=name,
                capsize=2 * any(errors),
                **style,
            )
    if rows:
        ax.legend(frameon=False)


def _having(result: AnyResult, part: str, what: str) -> Result:
    result = Result.of(result)
    if getattr(result, part) in (None, {}) or part not in result.model_fields_set:
        raise InputError(f"a {result.kind} result has no {what}; choose another plot")
    return result


def plain_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis with 1, 2, 5, 10 and so on."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}".startswith(("2", "5")) else "")


def _whole_ticks(ax: Axes) -> None:
    ax.locator_params(axis="x", integer=True)


@names_bad_arguments
def plot_evolution(result: AnyResult, observable: str = "forks", *, ax: Axes | None = None) -> Axes:
    """Plot an observable of a quench against time, from every source.

    Args:
        result: A ``Run.result``.
        observable: One number, such as "forks" or "slice_length_2".
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the result has no such part.
    """
    result = _having(result, "snapshots", "times")
    rows = tidy_rows(result)
    name = check_choice(
        "observable", observable, {row["observable"] for row in rows} | {"curvature", "entropy"}
    )
    ax = axes_or_new(ax)
    plot_rows(ax, [row for row in rows if row["observable"] == name], "at_time")
    ax.set(xlabel="time", ylabel=axis_label(name))
    return ax


def plot_components(result: Result, name: str, *, ax: Axes | None = None) -> Axes:
    """An observable that has a value for each slice; for a quench, at its last time."""
    ax = axes_or_new(ax)
    last = result.last_time
    rows = [
        row | {"slice": int(row["observable"].removeprefix(f"{name}_"))}
        for row in tidy_rows(result)
        if is_component_of(name, row["observable"]) and row["at_time"] == last
    ]
    plot_rows(ax, rows, "slice")
    ax.set(
        xlabel="slice $n$",
        ylabel=axis_label(name) + ("" if last is None else f" at time {last:g}"),
    )
    _whole_ticks(ax)
    return ax


@names_bad_arguments
def plot_volume_profile(result: AnyResult, *, ax: Axes | None = None) -> Axes:
    """Plot the mean length of each slice; for a quench, at its last time.

    Args:
        result: A ``Run.result``.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    return plot_components(Result.of(result), "slice_length", ax=ax)


def plot_energy_against_gates(levels: list[tuple[int, float]], *, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    gates, errors = np.transpose(levels)
    ax.semilogy(gates, 100 * errors.clip(1e-7), color=BLUE, marker="o")
    plain_log_ticks(ax.yaxis)
    ax.set(
        xlabel="CZ gates between any two qubits",
        ylabel="energy above the ground state (%)",
        xlim=(0, 1.1 * gates.max() + 1),
    )
    return ax


@names_bad_arguments
def plot_volume_distribution(result: AnyResult, *, ax: Axes | None = None) -> Axes:
    """Plot P(F) inside the complete window, from the shots and from the classical methods.

    Args:
        result: A ``Run.result``.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the result has no such part.
    """
    volumes = _having(result, "volume_distribution", "volume distribution").volume_distribution
    ax = axes_or_new(ax)
    rows = [
        {
            "source": source,
            "forks": f,
            "mean": volumes[source][f],
            "error": volumes["error"][f] * (source == "quantum"),
        }
        for source in ("quantum", "monte_carlo", "exact")
        if source in volumes
        for f in np.flatnonzero(volumes.get("exact", volumes["monte_carlo"]))
    ]
    plot_rows(ax, rows, "forks")
    ax.set(xlabel="volume $F$", ylabel="probability", ylim=(0, None))
    _whole_ticks(ax)
    return ax


@names_bad_arguments
def plot_differences(result: AnyResult, *, ax: Axes | None = None) -> Axes:
    """Plot how many standard errors each observable lies from its classical values.

    Args:
        result: A ``Run.result``.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the result has no such part.
    """
    result = _having(result, "comparison", "comparison")
    entries = result.comparison
    ax = axes_or_new(ax)
    limit = result.verdict.limit if result.verdict else 0
    # The components of a chosen table would crowd the picture, so only its worst is shown.
    for name in result.experiment["experiment"].get("observables", []):
        own = [label for label in entries if is_component_of(name, label)]
        own.sort(
            key=lambda label: abs(result.comparison[label].standard_errors["monte_carlo"] or 0)
        )
        entries = {label: entry for label, entry in entries.items() if label not in own[:-1]}
    ax.axvspan(-limit, limit, color="0.92", label="agreement")
    for side in ("monte_carlo", "exact"):
        sigmas = np.array([entry.standard_errors[side] for entry in entries.values()], float)
        if np.isnan(sigmas).all():
            continue
        style: dict[str, Any] = STYLES[side] | {"ls": "", "label": f"from {SOURCE_NAMES[side]}"}
        ax.errorbar(sigmas, list(entries), xerr=1, **style)
    ax.set(
        xlabel="shots less classical, in standard errors",
        ylabel="observable",
        ylim=(len(entries) - 0.5, -1.3),
    )
    ax.legend(
        frameon=False,
        ncols=3,
        loc="upper center",
        fontsize="x-small",
        columnspacing=0.6,
        handletextpad=0.3,
    )
    return ax


@names_bad_arguments
def plot_entanglement(result: AnyResult, *, ax: Axes | None = None) -> Axes:
    """Plot the entanglement entropy across each cut, in nats. It is found classically.

    For a quench there is one line for each time, from the state of the ideal circuit.

    Args:
        result: The ``Run.result`` of a path integral, or of a quench that has
            "entanglement_entropy" among its observables.
        ax: The Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the result has no such part.
    """
    result = Result.of(result)
    lines = _entanglement_by_time(result) if result.snapshots else {}
    if not result.snapshots:
        result = _having(result, ENTANGLEMENT, "entanglement entropy")
        lines = {None: result.entanglement_entropy}
    ax = axes_or_new(ax)
    for time, entropies in lines.items():
        colour = BLUE if time is None else _colour_of(time / result.snapshots[-1].time)
        ax.plot(range(1, len(entropies) + 1), entropies, color=colour, marker="o", ms=3)
    if result.snapshots:
        _add_time_scale(ax, result.snapshots[-1].time)
    side = "qubits" if result.is_on_a_ring else "columns"
    ax.set(xlabel=f"{side} left of the cut", ylabel=axis_label(ENTANGLEMENT), ylim=(0, None))
    _whole_ticks(ax)
    return ax


def _entanglement_by_time(result: Result) -> dict[float | None, Any]:
    ideal = {s.time: s.observables.get("ideal", {}) for s in result.snapshots}
    if not any(ENTANGLEMENT in stage for stage in ideal.values()):
        raise InputError(
            f'this quench has no entanglement entropy; run it with observables = ["{ENTANGLEMENT}"]'
        )
    return {time: x[ENTANGLEMENT].mean for time, x in ideal.items() if ENTANGLEMENT in x}


def _colour_of(share: float) -> Any:
    from matplotlib import colormaps

    return colormaps[_TIME_COLOURS](share)


def _add_time_scale(ax: Axes, last: float) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    ax.figure.colorbar(ScalarMappable(Normalize(0, last), _TIME_COLOURS), ax=ax, label="time")

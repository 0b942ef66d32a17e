"""Tables and pictures of a result that has snapshots in time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qlattice.analysis.result import Result, scalars
from qlattice.display import NOT_KNOWN, Table, new_figure, shift
from qlattice.geometry.encoding import Encoding
from qlattice.report.page import Picture
from qlattice.report.tables import geometry_tables, source_table

# From here on a light cone can be seen.
_LONG_LATTICE_COLUMNS = 8


def quench_tables(result: Result, encoding: Encoding, full: bool) -> list[Table]:
    """On the page the observables are open, and the details are folded away."""
    rows = [
        [
            f"{s.time:g}",
            str(s.steps),
            f"{s.shots:,}",
            f"{s.discarded_share:.1%}",
            *(NOT_KNOWN if x is None else f"{x:.4f}" for x in (s.distance, s.shot_noise_distance)),
        ]
        for s in result.snapshots
    ]
    header = ["time", "steps", "shots", "discarded", "distance from exact", "shot noise alone"]
    main = list(encoding.main_observables)
    numbers = [name for name in main if name != "volume_profile"]
    details = [
        *_shift_tables(result, numbers),
        Table("Distribution over geometries", header, rows).without_empty_columns(),
    ]
    last = result.snapshots[-1]
    details += geometry_tables(last.geometries, f"Likeliest geometries at time {last.time:g}", full)
    checks = [
        [name, "yes" if x.checked else "NO", x.text] for name, x in result.error_checks.items()
    ]
    if checks:
        details.insert(0, Table("Which errors were checked", ["error", "checked", "how"], checks))
    if full and numbers != main:
        lengths = [f"slice_length_{n + 1}" for n in range(encoding.max_slices)]
        details.append(source_table(result, "Slice lengths", lengths))
    observables = source_table(result, "Observables", [*numbers, "entropy"])
    return [observables, *(replace(table, folded=True) for table in details)]


def _shift_tables(result: Result, names: list[str]) -> list[Table]:
    causes = {
        "Shift due to the Trotter steps": [s.trotter_errors for s in result.snapshots],
        "Shift due to the preparation": [s.preparation_errors for s in result.snapshots],
    }
    tables = []
    for title, stages in causes.items():
        rows = []
        for snapshot, stage in zip(result.snapshots, stages):
            if stage.keys() >= set(names):
                errors = scalars({name: stage[name] for name in names})
                shifts = [shift(error.mean, error.error, "+.2g") for error in errors.values()]
                rows.append([f"{snapshot.time:g}", *shifts])
        if rows:
            tables.append(Table(title, ["time", *names], rows))
    return tables


def light_cone_pictures(result: Result) -> list[Picture]:
    """The fork density and the curvature against column and time, on a long lattice."""
    snapshots = [s for s in result.snapshots if s.fork_density]
    if result.lattice.columns < _LONG_LATTICE_COLUMNS or len(snapshots) < 2:
        return []
    figure = new_figure(10, 3.4)
    curvature = np.array([s.curvature_by_column for s in snapshots])
    reach = max(abs(curvature).max(), 1e-3)
    panels = [
        (np.array([s.fork_density for s in snapshots]), "fork density", "viridis", 0, None),
        (curvature, r"curvature $\sum R$ of a column", "RdBu_r", -reach, reach),
    ]
    columns = np.arange(result.lattice.columns) + 1
    times = [s.time for s in snapshots]
    for ax, (values, label, colours, low, high) in zip(figure.subplots(1, 2), panels):
        mesh = ax.pcolormesh(
            columns, times, values, cmap=colours, vmin=low, vmax=high, rasterized=True
        )
        figure.colorbar(mesh, ax=ax, label=label)
        ax.set(xlabel="column", ylabel="time", ylim=(times[0], times[-1]))
        ax.locator_params(axis="x", integer=True)
    caption = (
        "Space against time, from the valid shots. A vertex counts in the column of the fork "
        "before it."
    )
    return [Picture("light_cone", caption, figure, wide=True)]

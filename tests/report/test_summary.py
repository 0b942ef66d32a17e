"""What a run prints first, and numbers that cannot be."""

import re

import pytest
from matplotlib.figure import Figure
from small import experiment
from stored_runs import RUNS, STORED

import qlattice as ql
from qlattice.analysis.result import Geometry
from qlattice.display import Table
from qlattice.experiments.experiment import kind_of
from qlattice.report.spacetimes import gallery
from qlattice.report.summary import full_summary, short_summary


def stored(name):
    kind = kind_of(ql.load_experiment(STORED / name / "experiment.toml"))
    return kind, kind.result_type.load(STORED / name / "result.json")


def lines_of(parts):
    """The command adds three."""
    return "\n\n".join(filter(None, map(str, parts))).splitlines()


@pytest.mark.parametrize("name", RUNS)
def test_a_summary_fits_a_screen_and_opens_with_a_figure(name):
    kind, result = stored(name)
    for warnings in ([], ["A long warning. " * 9] * 100):
        result.warnings = warnings
        lines = lines_of(short_summary(kind, result))
        assert len(lines) <= 37
        assert max(map(len, lines)) <= 100
        assert re.search(r" is -?[\d.]+ ± [\d.]+", " ".join(lines[:8]))
    assert "Warning: A long" in " ".join(lines)
    assert re.search(r"--verbose has \d+ more", " ".join(lines))


@pytest.mark.parametrize("name", RUNS)
def test_no_table_has_an_empty_column_or_a_second_name_for_the_valid_shots(name):
    parts = full_summary(*stored(name))
    for table in (part for part in parts if isinstance(part, Table)):
        assert {"n/a"} not in map(set, zip(*table.rows))
        assert not {"quantum", "kept"} & set(table.header)
    has_window = stored(name)[1].sampled.max_forks is not None
    assert has_window or "inside the window" not in " ".join(lines_of(parts))


def test_the_answer_of_a_noisy_run_is_the_stage_to_quote():
    kind, result = stored("extrapolated-quench")
    value = result.snapshots[-1].observables["extrapolated"]["forks"]
    _, answer, *rest = short_summary(kind, result)
    assert float(re.search(r"⟨F⟩ is ([\d.]+)", answer)[1]) == pytest.approx(value.mean, abs=0.006)
    assert "from the stage extrapolated" in " ".join(answer.split())
    (table,) = (part for part in rest if isinstance(part, Table))
    assert table.header[1] == "to quote"


def test_a_picture_has_no_chance_past_1_or_of_0():
    t = ql.Triangulation.from_string([1, 2])
    geometries = [Geometry.of(t, 1.0009, 0.002), Geometry.of(t, 1e-9, 1e-10), Geometry.of(t, 0, 0)]
    titles = [ax.get_title() for ax in gallery(geometries, "cylinder").axes]
    assert list(filter(None, titles)) == ["p = 1.0000 ± 0.0020"]


def test_a_quench_names_its_start_and_opens_its_observables():
    run = ql.run_experiment(experiment("quench", steps=3, snapshots=1, shots=50, start=[1, 2, 2]))
    page = (run.path / "report.html").read_text("utf-8")
    assert "starts from the spacetime 1 2 2" in page
    assert "hop = (1, 1, 0)" in page
    assert "<caption>Observables</caption>" in page
    assert "<summary>Circuit cost" in page


def test_a_sweep_lays_sizes_over_each_other_and_names_the_last_time():
    rows = [
        {"point": f"{columns} {kappa}", "columns": columns, "kappa": kappa, "at_time": time}
        | {"observable": "forks", "source": "quantum", "mean": columns + time, "error": 0.1}
        for columns in (3, 4)
        for kappa in (-1.0, -0.5)
        for time in (2.0, 0.0)
    ]
    ax = ql.plot_sweep(rows, "kappa", ax=Figure().subplots())
    series = {bars.get_label(): list(bars.lines[0].get_ydata()) for bars in ax.containers}
    assert series == {"columns = 3": [5, 5], "columns = 4": [6, 6]}
    assert ax.get_ylabel().endswith("at time 2")

"""A number that means nothing is not given, and every observable works with every kind."""

import pickle
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
from small import experiment

import qlattice as ql
from qlattice.analysis.result import Result, is_component_of
from qlattice.classical.observables import names_in_files
from qlattice.report import plots
from qlattice.report.rows import tidy_rows

KINDS = {
    "quench": {"steps": 4, "time": 0.5, "snapshots": 1, "shots": 500},
    "ground-state": {"sweeps": 0, "shots": 500, "monte_carlo_samples": 1000},
    "equilibrium": {"preparation": "direct", "shots": 500, "monte_carlo_samples": 1000},
    "path-integral": {"shots": 500, "monte_carlo_samples": 1000},
    "quantum-mcmc": {"chains": 4, "rounds": 20, "monte_carlo_samples": 1000},
    "monte-carlo": {"samples": 1000},
}


def test_an_unsettled_state_has_no_truncation_error_and_says_so_beside_each_number(no_drawing):
    Path("narrow.toml").write_text('provider = "mps"\nmax_bond_dimension = 8\n')
    quench = experiment("quench", 3, 5, kappa=-0.5, time=4, steps=8, snapshots=1, shots=500)
    run = ql.run_experiment(quench, backend="narrow.toml")
    first, last = run.result["snapshots"]
    assert first["observables"]["kept"]["forks"]["truncation_error"] == 0
    for stage in ("kept", "ideal"):
        forks = last["observables"][stage]["forks"]
        assert "truncation_error" not in forks
        assert forks["leaves_out"] == "truncation of unknown size"
    assert "trotter_errors" not in last
    assert "(+ truncation of unknown size)" in run._repr_html_()


@pytest.mark.long
def test_an_entropy_that_only_counts_the_shots_is_withheld(cli):
    keys = {"start": "path-integral", "start_kappa": 0, "steps": 1, "time": 0.1, "snapshots": 1}
    run = ql.run_experiment(experiment("quench", 3, 4, shots=100, **keys))
    last = run.result["snapshots"][-1]
    assert "entropy" not in last["observables"]["kept"]
    assert "met just once" in last["withheld"]["entropy"]
    assert last["observables"]["exact"]["entropy"]["mean"] > 3
    assert "The shots give no entropy at time 0, 0.1" in (run.path / "report.html").read_text()


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_every_observable_with_every_kind(kind):
    of_a_quench = ("return_chance", "energy", "entanglement_entropy")
    names = [name for name in names_in_files() if name not in of_a_quench or kind == "quench"]
    run = ql.run_experiment(experiment(kind, 3, 3, observables=names, **KINDS[kind]))
    rows = tidy_rows(Result.of(run.result))
    page = (run.path / "report.html").read_text()
    for name in names:
        means = [row["mean"] for row in rows if is_component_of(name, row["observable"])]
        assert means and np.isfinite(means).all()
        assert name.replace("_", " ").capitalize() in page


def test_an_internal_error_is_no_bad_input_and_spoils_no_later_report(monkeypatch):
    run = ql.run_experiment(experiment("monte-carlo", samples=1000))
    with monkeypatch.context() as patch:
        patch.setattr(plots, "plot_components", lambda *_, **__: int("variance"))
        with pytest.raises(ValueError, match="variance") as raised:
            run.report(observables=["slice_length_variance"])
    assert not isinstance(raised.value, ql.InputError)
    assert "observables" not in ql.open_run(run.path).analyse()["experiment"]["experiment"]
    assert "observables" not in run.analyse()["experiment"]["experiment"]


def test_a_run_can_be_pickled(no_drawing, monkeypatch):
    run = ql.run_experiment(experiment("quench", **KINDS["quench"]), progress=lambda *_: None)
    result, counts = run.result, run.counts()
    pickled = pickle.dumps(run)
    monkeypatch.chdir("runs")
    assert pickle.loads(pickled).result == result
    assert pickle.loads(pickled).counts() == counts


@pytest.mark.long
def test_a_sweep_runs_in_the_worker_of_a_pool():
    Path("scan.toml").write_text(
        experiment("monte-carlo", samples=1000).to_toml() + "[sweep]\nkappa = [-1, -2]\n"
    )
    with get_context("spawn").Pool(1) as pool:
        found = pool.apply(ql.sweep, ["scan.toml"], {"workers": 1, "out": "scan"})
    assert (found.computed, found.failures) == (2, [])


@pytest.mark.parametrize("backend", ["aer", "mps"])
def test_an_observable_with_no_value_at_one_time_does_not_end_the_run(backend, no_drawing):
    """The smallest strip has no inner vertex."""
    quench = experiment("quench", 3, 3, "strip", observables=["coordination"], **KINDS["quench"])
    first, last = ql.run_experiment(quench, backend=backend).result["snapshots"]
    assert list(first["withheld"]) == ["coordination"]
    assert sum(last["observables"]["kept"]["coordination"]["mean"]) == pytest.approx(1)

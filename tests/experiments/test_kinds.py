import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from reference import ACTION_COUPLINGS
from small import experiment
from stat_checks import P_LIMIT, Z_LIMIT, chi_square_p

import qlattice as ql
from qlattice.experiments.kinds import quantum_mcmc

pytestmark = pytest.mark.usefixtures("no_drawing")


def assert_close(stages, first, second):
    for name, estimate in stages[first].items():
        assert np.all(
            abs(np.subtract(estimate["mean"], stages[second][name]["mean"]))
            <= Z_LIMIT * np.add(estimate["error"], 1e-3)
        )


@pytest.mark.long
def test_the_main_job(cli):
    result = cli("run", "--json").json
    assert result == {"run": "runs/equilibrium-1", **ql.open_run("runs/equilibrium-1").result}
    assert result["experiment"]["lattice"] == {"slices": 3, "columns": 4, "topology": "cylinder"}
    assert result["distances"]["geometries"]["exact"]["distance"] < 0.03
    forks = result["comparison"]["forks"]
    assert abs(forks["quantum"]["mean"] - forks["exact"]) < 2 * forks["quantum"]["error"]
    assert abs(forks["standard_errors"]["monte_carlo"]) < 2
    assert (result["verdict"]["outcome"], result["ensemble"]["discarded_share"]) == ("agree", 0)
    shifts = sum(part["forks"] for part in result["bias"].values())
    assert shifts == pytest.approx(forks["quantum"]["mean"] - forks["exact"], abs=1e-9)


@pytest.mark.parametrize(
    ("time", "steps", "cause", "cure"),
    [(3, 60, "ramp", "raise time"), (60, 25, "trotter", "raise steps")],
)
def test_a_poor_ramp_is_a_disagreement_with_its_cause(time, steps, cause, cure):
    result = ql.run_experiment(
        experiment("equilibrium", 3, 3, time=time, steps=steps, monte_carlo_samples=20_000)
    ).result
    assert result["verdict"]["outcome"] == "disagree"
    assert cure in result["verdict"]["text"]
    assert max(result["bias"], key=lambda name: result["bias"][name]["distance"]) == cause


def test_equilibrium_on_a_strip_and_on_a_torus():
    assert ql.run_experiment(
        experiment("equilibrium", 2, 4, "strip", time=60, shots=20_000, monte_carlo_samples=20_000)
    ).comparison.agrees
    with pytest.warns(ql.QlatticeWarning, match="not that of CDT"):
        result = ql.run_experiment(experiment("equilibrium", topology="torus", time=5)).result
    assert "comparison" not in result


@pytest.mark.parametrize(
    "keys",
    [
        {"start": [1, 2, 2]},
        {"start": [[0, 1, 1], [1, 0, 0]], "topology": "strip", "order": 4},
        {
            "start": [{"state": "000011"}, {"state": [1, 2, 2], "amplitude": [0, -2]}],
            "topology": "torus",
        },
        {"start": "path-integral", "start_kappa": -0.4},
        {"start": [1, 2, 2], "split": [0, 0, 0], "backend": "aer_mps"},
    ],
)
def test_quench_follows_exact_evolution(keys):
    run = ql.run_experiment(experiment("quench", tolerance=1e-3, snapshots=2, shots=20_000, **keys))
    for snapshot in run.result["snapshots"]:
        assert_close(snapshot["observables"], "kept", "exact")
        assert snapshot["distance"] <= 3 * snapshot["shot_noise_distance"] + 2e-3
        assert all(
            abs(g["probability"] - g["exact"]) < Z_LIMIT * g["error"] + 1e-3
            for g in snapshot["geometries"]
        )
        assert snapshot["discarded_share"] == 0
    again = ql.run_experiment(run.path / "experiment.toml")
    assert again.counts() == run.counts()


def test_quench_reproduces_the_reference_volume():
    result = ql.run_experiment(
        ql.load_experiment("quench").replace(time=1, snapshots=1, steps=20, **ACTION_COUPLINGS)
    ).result
    stages = result["snapshots"][-1]["observables"]
    assert stages["exact"]["forks"]["mean"] == pytest.approx(3.497642459)
    assert_close(stages, "kept", "exact")


def test_frozen_start_gets_a_warning(cli):
    Path("flat.toml").write_text(
        '[experiment]\nkind = "quench"\nstart = "111111111111"\nsteps = 1\nsnapshots = 1'
    )
    outcome = cli("run", "flat.toml")
    assert (outcome.code, outcome.err.startswith("warning: The start state is frozen")) == (0, True)
    assert "spare columns" in outcome.out


def test_path_integral_on_120_qubits():
    result = ql.run_experiment(
        ql.load_experiment("path_integral").replace(shots=2000, monte_carlo_samples=40_000)
    ).result
    assert (result["verdict"]["outcome"], result["ensemble"]["discarded_share"]) == ("agree", 0)
    assert result["comparison"]["forks"]["exact"] > 12
    assert (result["backend"]["method"], len(result["entanglement_entropy"])) == (
        "matrix_product_state",
        29,
    )
    assert (
        0 < result["capacity"]["too_wide_share"] < result["capacity"]["outside_window_share"] < 0.05
    )


def test_truncation_is_reported_and_does_not_leak_into_the_next_run():
    Path("narrow.toml").write_text(
        'provider = "aer"\nmethod = "matrix_product_state"\nmax_bond_dimension = 2'
    )
    small = experiment("quench", 3, 3, steps=2, snapshots=1, shots=200)
    cut, whole = (
        ql.run_experiment(small, backend=name).result for name in ("narrow.toml", "aer_mps")
    )
    assert cut["backend"]["discarded_weight"] > 0.01
    assert any("truncated" in warning for warning in cut["warnings"])
    assert whole["backend"]["discarded_weight"] < 1e-10
    assert whole["backend"]["bond_dimension"] > 2


@pytest.mark.long
@pytest.mark.parametrize("order", [2, 1])
def test_quantum_chain_follows_cdt_with_one_coarse_step(order, monkeypatch):
    # First order is the control: it does not read the same backwards, so its proposal is
    # asymmetric.
    monkeypatch.setattr(quantum_mcmc, "_ORDER", order)
    keys = {
        "chains": 10_000,
        "rounds": 40,
        "steps": 1,
        "time_range": [0.9, 1.3],
        "kappa": -0.7,
        "monte_carlo_samples": 20_000,
    }
    run = ql.run_experiment(experiment("quantum-mcmc", 3, 2, **keys))
    last = json.loads((run.path / "batches/round-0040/chains.json").read_text())["arrays"]
    p = chi_square_p(
        Counter(map(run.experiment.lattice.decode, last)),
        ql.exact_solution(3, -0.7, max_forks=4).geometry_distribution(),
    )
    assert (p > P_LIMIT) == (order == 2)
    assert run.result["chain"]["estimates"]["forks"]["autocorrelation_time"] > 1


def test_quantum_chain_resumes_exactly():
    small = experiment("quantum-mcmc", 2, 2, chains=8, rounds=20, monte_carlo_samples=1000)

    def interrupt(task, done, total):
        if done == 11:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ql.run_experiment(small, out="stopped", progress=interrupt)
    assert len(list(Path("stopped/batches").iterdir())) == 11
    assert ql.run_experiment(small, out="stopped").result == ql.run_experiment(small).result

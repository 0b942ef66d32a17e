import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm3, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBoston
from stat_checks import P_LIMIT, Z_LIMIT, chi_square_p

import qlattice as ql
from qlattice.backends.ideal import ideal_distribution
from qlattice.backends.profiles import load_profile
from qlattice.backends.simulators import NoisyAer
from qlattice.experiments import quantum_mcmc, runs
from qlattice.experiments.kinds import kind_of
from qlattice.files import write_atomic
from qlattice.settings import shipped

READY = sorted(path.stem for path in shipped("circuits").glob("*.toml") if "sweep" not in path.stem)


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    monkeypatch.setattr(
        runs,
        "write_report",
        lambda result, path, figures: write_atomic(path / "report.html", "drawn"),
    )


def experiment(kind, slices=2, columns=3, topology="cylinder", **keys):
    lattice = {"slices": slices, "columns": columns, "topology": topology}
    return ql.load_experiment({"lattice": lattice, "experiment": {"kind": kind}}).replace(**keys)


def assert_close(stages, first, second):
    for name, estimate in stages[first].items():
        assert np.all(
            abs(np.subtract(estimate["mean"], stages[second][name]["mean"]))
            <= Z_LIMIT * np.add(estimate["error"], 1e-3)
        )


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
        ql.load_experiment("quench").replace(time=1, snapshots=1, steps=20)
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


@pytest.mark.parametrize("kind", ["quench", "path-integral"])
def test_noisy_runs_show_raw_mitigated_and_ideal_values(kind, cli):
    keys = (
        {"steps": 1, "snapshots": 1, "time": 0.5}
        if kind == "quench"
        else {"monte_carlo_samples": 4000}
    )
    run = ql.run_experiment(experiment(kind, 2, 2, **keys), backend="fake_nighthawk")
    part = run.result.get("ensemble") or run.result["snapshots"][0]
    assert 0 < part["discarded_share"] < 0.2
    assert part["observables"]["mitigated"]["forks"]["mean"] == pytest.approx(
        part["observables"]["ideal"]["forks"]["mean"], abs=0.06
    )
    assert re.search("valid shots +mitigated +ideal circuit", cli("report", run.path).out)


def test_noisy_shots_of_nearby_seeds_are_independent():
    backend = NoisyAer(load_profile("fake_heron"), FakeBoston(), 1)
    kinds = [
        kind_of(experiment("quench", 3, 2, steps=1, snapshots=1, seed=seed)) for seed in (1, 2)
    ]
    circuit = backend.compiler.compile(kinds[0].batch([], 0)[0]["time-1"])

    def differing_shots(seeds):
        first, second = (Counter(backend.sample(circuit, 15, seed)[0]) for seed in seeds)
        return (first - second).total()

    # Aer seeds shot i with seed + i, so the control, with seeds 1 and 2, shares all shots but one.
    assert differing_shots([1, 2]) <= 1
    assert sum(differing_shots([k.seed_for("shots", i) for k in kinds]) for i in range(5)) > 10
    first, second = (
        ql.run_experiment(k.experiment.replace(shots=15), backend="fake_heron").counts()
        for k in kinds
    )
    assert (Counter(first) - Counter(second)).total() > 1


@pytest.mark.parametrize(
    "backend",
    [AerSimulator(), GenericBackendV2(5, noise_info=False, seed=1), FakeBoston()],
    ids=lambda backend: backend.name,
)
@pytest.mark.filterwarnings("ignore:.*has no QubitProperties")
def test_any_backend_object_works(backend):
    run = ql.run_experiment(
        experiment("quench", 2, 2, steps=2, snapshots=1, shots=2000), backend=backend
    )
    stages = ql.open_run(run.path).report()["snapshots"][-1]["observables"]
    assert stages["mitigated"]["forks"]["mean"] == pytest.approx(
        stages["ideal"]["forks"]["mean"], abs=0.08
    )


def test_a_hopeless_circuit_is_refused_with_steps_that_work(cli):
    Path("deep.toml").write_text(
        '[experiment]\nkind = "quench"\nsteps = 300\nsnapshots = 1\n[run]\nbackend = "fake_boston"'
    )
    outcome = cli("run", "deep.toml")
    assert (outcome.code, Path("runs").exists()) == (2, False)
    steps = int(re.search(r"lost in noise.*steps = (\d+) would work.*--force", outcome.err)[1])
    assert ql.dry_run(ql.load_experiment("deep.toml").replace(steps=steps))["refusal"] is None
    assert (
        "sites would work"
        in ql.dry_run(experiment("path-integral", 4, 12), backend="fake_fez")["refusal"]
    )


@pytest.mark.parametrize("name", READY)
def test_shipped_experiments_are_valid(name):
    assert kind_of(ql.load_experiment(f"circuits/{name}.toml")).batch_names()


@pytest.mark.parametrize("name", ["hardware_small", "hardware_large"])
def test_hardware_experiments_state_their_cost(name):
    plan = ql.dry_run(name, backend="fake_heron")
    deepest = min(
        (cost for label, cost in plan["circuits"].items() if "time" in label),
        key=lambda cost: cost["fidelity"],
    )
    stated = re.search(
        r"about ([\d,]+) two-qubit gates.*?fidelity of (0\.\d+)",
        (shipped("circuits") / f"{name}.toml").read_text(),
        re.S,
    )
    assert plan["refusal"] is None
    assert deepest["two_qubit_gates"] == pytest.approx(int(stated[1].replace(",", "")), rel=0.1)
    assert deepest["fidelity"] == pytest.approx(float(stated[2]), rel=0.3)


def simulated(circuit):
    return AerSimulator().run(circuit, shots=20_000, seed_simulator=1).result().get_counts()


@pytest.mark.parametrize("backend", ["aer", "fake_heron"])
def test_exported_files_load_back_and_give_the_same_distribution(cli, backend):
    found = cli("compile", "hardware_small", "--backend", backend, "--out", "files", "--json").json
    circuit = kind_of(ql.load_experiment("hardware_small")).batch([], 0)[0]["time-2"]
    expected = ideal_distribution(circuit, 1)[0]
    with open("files/time-2.qpy", "rb") as file:
        copies = [qpy.load(file)[0], qasm3.load("files/time-2.qasm")]
    if backend == "aer":
        copies.append(qasm3.load(shipped("circuits") / "hardware_small.qasm"))
    for copy in copies:
        assert chi_square_p(simulated(copy), expected) > P_LIMIT
        assert copy.count_ops()["cz"] == found["circuits"]["time-2"]["two_qubit_gates"]
    other = kind_of(ql.load_experiment("hardware_small").replace(time=0.66)).batch([], 0)[0][
        "time-2"
    ]
    assert chi_square_p(simulated(copies[0]), ideal_distribution(other, 1)[0]) < P_LIMIT
    assert "never overwritten" in cli("compile", "hardware_small", "--out", "files").err

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest
from qiskit import qasm3, qpy
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeBoston
from small import experiment
from stat_checks import P_LIMIT, chi_square_p

import qlattice as ql
from qlattice.experiments.experiment import kind_of
from qlattice.experiments.runs.request import Request
from qlattice.settings import shipped
from qlattice.simulation.programs import Program
from qlattice.simulation.state_vector import outcome_chances

READY = sorted(path.stem for path in shipped("circuits").glob("*.toml") if "sweep" not in path.stem)

pytestmark = pytest.mark.usefixtures("no_drawing")


@pytest.mark.long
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
    assert re.search(
        "to quote +(raw +)?valid shots +mitigated +extrapolated +(rescaled +)?ideal circuit",
        cli("report", run.path, "--verbose").out,
    )


def test_noisy_shots_of_nearby_seeds_are_independent():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), ["cx", "cz"])
    aer = AerSimulator(noise_model=noise, method="statevector")
    pair = [
        experiment("quench", 3, 2, steps=1, snapshots=1, shots=15, seed=seed) for seed in (1, 2)
    ]
    circuit = ql.compile_circuit(kind_of(pair[0]).batch([], 0).circuits["time-1"])
    # Aer seeds shot i with seed + i, so the control, with seeds 1 and 2, shares all shots but one.
    first, second = (
        Counter(aer.run(circuit, shots=15, seed_simulator=seed).result().get_counts())
        for seed in (1, 2)
    )
    assert (first - second).total() <= 1
    first, second = (Counter(ql.run_experiment(one, backend=aer).counts()) for one in pair)
    assert (first - second).total() > 3


@pytest.mark.long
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


@pytest.mark.short_annealing
@pytest.mark.long
def test_a_hopeless_circuit_is_refused_with_steps_that_work(cli):
    Path("deep.toml").write_text(
        '[experiment]\nkind = "quench"\nsteps = 600\nsnapshots = 1\n[run]\nbackend = "fake_boston"'
    )
    outcome = cli("run", "deep.toml")
    assert (outcome.code, Path("runs").exists()) == (2, False)
    steps = int(re.search(r"lost in noise.*steps = (\d+) would work.*--force", outcome.err)[1])
    assert (
        ql.dry_run(ql.load_experiment("deep.toml").replace(steps=steps), noise_extrapolation=False)[
            "refusal"
        ]
        is None
    )
    assert (
        "sites would work"
        in ql.dry_run(experiment("path-integral", 4, 12), backend="fake_fez")["refusal"]
    )


@pytest.mark.parametrize("name", READY)
def test_shipped_experiments_are_valid(name):
    assert kind_of(ql.load_experiment(f"circuits/{name}.toml")).batch_names()


@pytest.mark.long
@pytest.mark.parametrize("name", ["hardware_small", "hardware_large"])
def test_hardware_experiments_state_their_cost(name):
    plan = ql.dry_run(name, backend="fake_heron", noise_extrapolation=False)
    deepest = min(
        (cost for label, cost in plan["circuits"].items() if re.fullmatch(r"time-\d", label)),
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


def ideal(circuit):
    return {f"{i:09b}": p for i, p in enumerate(outcome_chances(Program.of(circuit)))}


def simulated(circuit):
    return AerSimulator().run(circuit, shots=20_000, seed_simulator=1).result().get_counts()


@pytest.mark.long
@pytest.mark.parametrize("backend", [pytest.param("aer", marks=pytest.mark.long), "fake_heron"])
def test_exported_files_load_back_and_give_the_same_distribution(cli, backend):
    found = cli("compile", "hardware_small", "--backend", backend, "--out", "files", "--json").json
    circuit = kind_of(ql.load_experiment("hardware_small")).batch([], 0).circuits["time-2"]
    expected = ideal(circuit)
    with open("files/time-2.qpy", "rb") as file:
        copies = [qpy.load(file)[0], qasm3.load("files/time-2.qasm")]
    if backend == "aer":
        copies.append(qasm3.load(shipped("circuits") / "hardware_small.qasm"))
    for copy in copies:
        assert chi_square_p(simulated(copy), expected) > P_LIMIT
        assert copy.count_ops()["cz"] == found["circuits"]["time-2"]["two_qubit_gates"]
    other = (
        kind_of(ql.load_experiment("hardware_small").replace(time=0.66))
        .batch([], 0)
        .circuits["time-2"]
    )
    assert chi_square_p(simulated(copies[0]), ideal(other)) < P_LIMIT
    assert "never overwritten" in cli("compile", "hardware_small", "--out", "files").err


@pytest.mark.parametrize(
    "backend, released_keys",
    [("ibm_boston", {"dynamical_decoupling": True}), ("fake_heron", {"noise_rescaling": False})],
)
def test_a_run_under_a_released_profile_is_still_found(backend, released_keys):
    request = Request.checked(ql.load_experiment("hardware_small"), backend)
    released = replace(request, profile=request.profile.model_copy(update=released_keys))
    stored = released.profile.model_dump(exclude={"noise_rescaling", "harsh_noise"})
    assert released.content_hash != request.content_hash
    assert released.content_hash in request.hashes_under(stored)
    assert released.content_hash not in request.hashes_under(released.profile.model_dump())

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector, random_unitary
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm
from small import experiment
from stat_checks import P_LIMIT, Z_LIMIT, chi_square_p

import qlattice as ql
from qlattice.analysis.rules import ShotRules
from qlattice.geometry.column_curvature import curvature_by_column
from qlattice.geometry.packing import pack_indices, unpack_arrays
from qlattice.geometry.shots import encoding_of
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.model.bonds import lattice_bonds
from qlattice.simulation.mps import simulator
from qlattice.simulation.mps.ordering import ordering_for
from qlattice.simulation.mps.sampling import draw_shots
from qlattice.simulation.mps.splitting import Truncation, leading_vectors
from qlattice.simulation.mps.state import MatrixProductState
from qlattice.simulation.mps.updates import plan_stretches
from qlattice.simulation.programs import Program, plan_passes
from qlattice.simulation.samples import measured
from qlattice.simulation.state_vector import outcome_chances
from qlattice.threads import thread_pool

pytestmark = [pytest.mark.usefixtures("no_drawing"), pytest.mark.short_annealing]
GENERAL = {"hop": (1, 0.7, 0.3), "split": (0.5, 0.2, 0.8)}


def evolved(circuit, lattice):
    (run,) = plan_passes({"only": circuit})
    ordering = ordering_for(run.trunk, encoding_of(lattice))
    state, (stretch,) = (
        MatrixProductState(ordering.sites, Truncation(256)),
        plan_stretches(run, ordering),
    )
    with thread_pool() as pool:
        state.evolve(stretch.trunk + stretch.tail, pool, lambda count: None)
    state.normalise()
    return state, run.trunk.measured


def quench_circuit(lattice, order=2):
    rng = np.random.default_rng(1)
    arrays = rng.random((3, lattice.slices, lattice.columns)) < 0.3
    arrays[:, :, 0] = True
    circuit = ql.superposition_circuit(
        lattice, dict(zip(map(lattice.to_bitstring, arrays), (1, 1j, -2)))
    )
    return circuit.compose(
        ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.5, **GENERAL), 1, 2, order)
    )


@pytest.mark.long
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(2, 2), (3, 1), (2, 7), (3, 4), (3, 5), (4, 3), (5, 3), (6, 2)])
def test_state_shots_and_observables_equal_the_state_vector(shape, topology):
    lattice = ql.ForkLattice(*shape, topology)
    state, bits = evolved(measured(circuit := quench_circuit(lattice), lattice.num_qubits), lattice)
    expected, rules = Statevector(circuit).probabilities(), ShotRules(encoding_of(lattice))
    assert abs(state.probabilities(bits) - expected).sum() < 1e-6
    with thread_pool() as pool:
        counts = draw_shots(state, bits, 20_000, 1, pool)
    if lattice.columns > 2:
        assert (
            chi_square_p({int(k, 2): n for k, n in counts.items()}, dict(enumerate(expected)))
            > P_LIMIT
        )
    found = rules.of_matrix_product("", state, bits, counts).exact
    for name, estimate in rules.estimates(rules.whole_ensemble(expected)).items():
        assert found[name] == pytest.approx(estimate.mean, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_routed_circuits(topology):
    lattice = ql.ForkLattice(3, 3, topology)
    circuit = quench_circuit(lattice, order=1)
    state, bits = evolved(
        ql.compile_circuit(measured(circuit, 9), CouplingMap.from_grid(3, 4)), lattice
    )
    assert abs(state.probabilities(bits) - Statevector(circuit).probabilities()).sum() < 1e-6


@settings(max_examples=25)
@given(
    st.sampled_from([(1, 6), (2, 4), (5, 2)]),
    st.lists(st.permutations(range(6)), max_size=12),
    st.integers(0, 4),
)
def test_any_gates_on_any_qubits(shape, orders, shift):
    lattice = ql.ForkLattice(*shape)
    circuit = QuantumCircuit(count := lattice.num_qubits)
    for number, order in enumerate(orders):
        qubits = [(q + shift * number) % count for q in order[: 1 + number % 3]]
        circuit.unitary(random_unitary(2 ** len(qubits), number), qubits)
    state, bits = evolved(measured(circuit, count), lattice)
    assert abs(state.probabilities(bits) - Statevector(circuit).probabilities()).sum() < 1e-6


@pytest.mark.parametrize("shape", [(3, 5), (5, 3)])
def test_a_quench_from_the_path_integral_with_its_ancillas(shape):
    lattice = ql.ForkLattice(*shape)
    circuit = ql.path_integral_circuit(lattice, -0.7)
    circuit.compose(
        ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.3), 0.5, 1), range(15), inplace=True
    )
    state, bits = evolved(circuit := measured(circuit, 15), lattice)
    assert abs(state.probabilities(bits) - outcome_chances(Program.of(circuit))).sum() < 1e-6


def test_the_sketch_finds_the_leading_vectors_and_owns_up_to_the_rest():
    left, right = (np.asarray(random_unitary(300, seed)) for seed in (1, 2))
    values = 0.9 ** np.arange(300)
    vectors, found, lost = leading_vectors((left * values) @ right, Truncation(40), 8)
    best = np.sum(values[40:] ** 2) / np.sum(values**2)
    assert vectors.shape == (300, 40)
    assert found[:30] == pytest.approx(values[:30], rel=1e-3)
    assert best <= lost < 1.1 * best


@pytest.mark.long
@pytest.mark.parametrize("topology", ["strip", "cylinder"])
def test_free_fermions_on_54_qubits(topology):
    lattice, steps, time = ql.ForkLattice(2, 27, topology), 4, 0.8
    start = np.zeros((2, 27), int)
    start[0, [0, 3, 4, 12, 25]] = start[1, [1, 13, 26]] = 1  # Odd numbers, so a ring has no twist.
    keys = {
        "hop": [1, 1, 1],
        "split": [0, 0, 0],
        "start": start,
        "time": time,
        "steps": steps,
        "order": 1,
    }
    run = ql.run_experiment(
        experiment("quench", 2, 27, topology, snapshots=1, shots=4000, backend="mps", **keys)
    )
    step = np.eye(54, dtype=complex)
    for bond in lattice_bonds(lattice):
        pair = list(bond.qubits[:2])
        step[pair] = expm(1j * time / steps * np.array([[0, 1], [1, 0]])) @ step[pair]
    expected = abs(np.linalg.matrix_power(step, steps)) ** 2 @ start.T.ravel()
    density = np.array(run.result["snapshots"][-1]["fork_density"])
    assert (
        abs(density - expected.reshape(27, 2).mean(axis=1)).max() < Z_LIMIT * (0.125 / 4000) ** 0.5
    )
    assert abs(density - start.mean(axis=0)).max() > 0.2


def strip(**keys):
    return ql.load_experiment("quench_large").replace(snapshots=1, shots=1000, **keys)


def test_reference_values_on_102_qubits():
    result = ql.run_experiment(strip(time=0.6, steps=2)).result
    stages = result["snapshots"][-1]["observables"]
    ideal = stages["ideal"]["forks"]
    assert abs(ideal["mean"] - 32.7139) < min(0.002, ideal["truncation_error"])
    for name, value in stages["ideal"].items():
        kept = stages["kept"][name]
        assert np.all(
            abs(np.subtract(kept["mean"], value["mean"])) < Z_LIMIT * np.array(kept["error"])
        )
    assert all("truncation_error" in value for value in stages["kept"].values())
    checks = {name: check["checked"] for name, check in result["error_checks"].items()}
    assert checks == {"shot noise": True, "Trotter steps": False, "truncation": True}


@pytest.mark.long
def test_the_long_reference_quench_settles_within_its_error():
    result = ql.run_experiment(strip()).result
    ideal = result["snapshots"][-1]["observables"]["ideal"]["forks"]
    assert abs(ideal["mean"] - 38.4993) < min(0.005, ideal["truncation_error"])
    assert result["backend"]["unsettled"] is False


@pytest.mark.parametrize("most", [1, 8])
def test_a_bond_dimension_that_is_too_low_is_caught(most, cli):
    Path("narrow.toml").write_text(f'provider = "mps"\nmax_bond_dimension = {most}')
    Path("strip.toml").write_text(strip().to_toml())
    outcome = cli("run", "strip.toml", "--backend", "narrow.toml", "--out", "run")
    result = ql.open_run("run").result
    assert abs(result["snapshots"][-1]["observables"]["ideal"]["forks"]["mean"] - 38.4993) > 0.05
    assert (result["backend"]["unsettled"], result["error_checks"]["truncation"]["checked"]) == (
        True,
        False,
    )
    assert "had not settled" in result["warnings"][0]
    assert "Warning: The observables had not settled" in outcome.out


def test_a_strip_of_one_slice_settles_though_it_has_no_bands():
    keys = {"start": "001" * 10, "time": 1.5, "steps": 4, "snapshots": 1, "shots": 100}
    keys["observables"] = ["length_covariance"]
    result = ql.run_experiment(experiment("quench", 1, 30, "strip", backend="mps", **keys)).result
    assert result["backend"]["unsettled"] is False
    assert result["snapshots"][-1]["observables"]["ideal"]["length_covariance"]["mean"] == []


def test_lack_of_memory_ends_the_growth_and_says_so(monkeypatch):
    monkeypatch.setattr(simulator, "available_memory", lambda: 1000)
    result = ql.run_experiment(strip(time=0.6, steps=2)).result
    assert (result["backend"]["bond_dimension"], result["backend"]["unsettled"]) == (16, True)


@pytest.mark.long
@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "equilibrium", "time": 40, "shots": 20_000},
        {"kind": "path-integral", "slices": 5, "columns": 6, "kappa": -0.9},
        {"kind": "quantum-mcmc", "columns": 2, "chains": 30, "rounds": 150, "steps": 2},
    ],
    ids=lambda keys: keys["kind"],
)
def test_other_kinds_agree_with_cdt(keys):
    assert ql.run_experiment(
        experiment(**keys, monte_carlo_samples=20_000), backend="mps"
    ).comparison.agrees


def test_halving_the_steps_finds_the_trotter_error(monkeypatch):
    quench = experiment(
        "quench", 3, 4, steps=8, snapshots=2, check_trotter=True, shots=100, backend="mps"
    )
    known = ql.run_experiment(quench).result["snapshots"][-1]["trotter_errors"]["forks"]["mean"]
    monkeypatch.setattr("qlattice.experiments.kinds.in_time.exact_states", lambda *_: None)
    result = ql.run_experiment(quench).result
    assert abs(known) > 1e-4
    assert result["snapshots"][-1]["trotter_errors"]["forks"]["mean"] == pytest.approx(
        known, rel=0.1
    )
    assert "half the length" in result["error_checks"]["Trotter steps"]["text"]


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(2, 4), (3, 4), (4, 3)])
def test_the_curvature_of_the_columns_adds_up(shape, topology):
    lattice = ql.ForkLattice(*shape, topology)
    decoded = ql.decode_shots(lattice, packed := pack_indices(np.arange(2**lattice.num_qubits)))
    valid = decoded.geometry >= 0
    found = curvature_by_column(unpack_arrays(lattice, packed[valid]), topology).sum(axis=1)
    assert found == pytest.approx(decoded.curvature[decoded.geometry[valid]])

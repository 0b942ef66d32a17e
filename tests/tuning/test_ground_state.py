from functools import partial

import networkx as nx
import numpy as np
import pytest
from qiskit.quantum_info import Statevector, random_statevector
from reference import EXTENDED_MOVES, LONG_GROUND_STATE
from small import experiment

import qlattice as ql
from qlattice.analysis.energy import EnergyObserver, setting_circuits
from qlattice.compiler.states.schmidt import schmidt_circuit
from qlattice.compiler.states.slice_products import slice_product_circuit
from qlattice.experiments import ground_check
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request
from qlattice.geometry.packing import pack_indices, unpack_arrays
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.model.settings import energy_settings
from qlattice.simulation.noise.fake_devices import fake_device
from qlattice.tuning import assessment, cache, ground_state
from qlattice.tuning.ansatz import slots
from qlattice.tuning.landscape import Landscape
from qlattice.tuning.optimise import copied, grown

pytestmark = pytest.mark.usefixtures("no_drawing")
PAPER = ql.ActionHamiltonian(ql.ForkLattice(3, 4), -0.5)
GENERAL = {"hop": (1, 0.7, 0.3), "split": (0.5, 0.2, 0.8)}


def arrays_of(lattice):
    return unpack_arrays(lattice, pack_indices(np.arange(2**lattice.num_qubits)))


def energy_of(h, circuit):
    return Statevector(circuit).expectation_value(h.to_sparse_pauli_op()).real


def test_the_product_over_slices_is_exact_with_two_czs_a_site():
    lattice, logs = ql.ForkLattice(2, 5), np.random.default_rng(0).normal(-0.5, 1, (2, 5))
    arrays, circuit = arrays_of(lattice), slice_product_circuit(lattice, logs)
    expected = np.exp((arrays * logs).sum(axis=(1, 2))) * arrays.any(axis=2).all(axis=1)
    assert Statevector(circuit).equiv(expected / np.linalg.norm(expected), atol=1e-9)
    assert circuit.count_ops()["cz"] <= 2 * 10


@pytest.mark.parametrize(("width", "real", "any_"), [(1, 0, 0), (2, 1, 1), (3, 3, 4), (4, 7, 9)])
def test_the_state_of_a_short_slice(width, real, any_):
    for seed in range(8):
        state, sparse = random_statevector(2**width, seed).data, np.eye(2**width)[seed % 2**width]
        for vector, most in ((state, any_), (state.real, real), (sparse, real)):
            circuit = schmidt_circuit(unit := vector / np.linalg.norm(vector))
            assert Statevector(circuit).equiv(unit, atol=1e-9)
            assert circuit.count_ops().get("cz", 0) <= most


def test_the_3x4_start_state_is_ahead_of_a_generic_circuit():
    """Qiskit's `real_amplitudes` needs 36 CZs for 5.77%."""
    circuit = ql.ground_state_circuit(PAPER, sweeps=0)
    assert circuit.count_ops()["cz"] <= 21
    assert energy_of(PAPER, circuit) < -7.590227 * (1 - 0.05775)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (2, 5)])
def test_the_settings_add_up_to_the_energy_of_any_state(shape, topology):
    h = ql.ActionHamiltonian(ql.ForkLattice(*shape, topology), -0.4, gamma=0.3, **GENERAL)
    state = random_statevector(2**h.lattice.num_qubits, 1)
    settings = energy_settings(h)
    observer = EnergyObserver(assessment.ground_rules(h), {"energy": settings})
    turns = setting_circuits(ql.w_states_circuit(h.lattice).copy_empty_like(), settings)
    parts = (
        observer.of_distribution(
            label, state.evolve(c.remove_final_measurements(False)).probabilities()
        )
        for label, c in turns.items()
    )
    assert sum(part.exact["energy"] for part in parts) == pytest.approx(
        state.expectation_value(h.to_sparse_pauli_op()).real
    )


def test_the_settings_are_few_at_any_size():
    for moves, most in (({}, 8), (EXTENDED_MOVES, 6)):
        assert (
            len(
                energy_settings(ql.ActionHamiltonian(ql.ForkLattice(8, 30, "strip"), -0.5, **moves))
            )
            <= most
        )


@pytest.mark.long
def test_3x4_meets_its_target():
    circuit, sector = ql.ground_state_circuit(PAPER, tolerance=0.002), PAPER.sector()
    state = Statevector(circuit).data
    assert circuit.count_ops()["cz"] <= 450
    assert energy_of(PAPER, circuit) < -7.590227 * 0.998
    assert abs(state[sector.states] @ sector.lowest_levels(1)[1][:, 0]) ** 2 > 0.99
    assert np.sum(abs(state[~arrays_of(PAPER.lattice).any(axis=2).all(axis=1)]) ** 2) < 1e-15
    assert (
        ql.ground_state_circuit(PAPER, tolerance=0.01).count_ops()["cz"] < circuit.count_ops()["cz"]
    )


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_random_couplings_meet_the_tolerance(topology):
    rng = np.random.default_rng(len(topology))
    h = ql.ActionHamiltonian(
        ql.ForkLattice(3, 3, topology),
        rng.uniform(-1, 0),
        hop=rng.uniform(0.5, 1, 3),
        split=rng.uniform(0.3, 1, 3),
    )
    lowest = h.sector().lowest_levels(1)[0][0]
    assert (
        lowest
        <= energy_of(h, ql.ground_state_circuit(h, tolerance=0.01))
        <= lowest + 0.01 * abs(lowest)
    )


@pytest.mark.long
def test_a_tolerance_out_of_reach_is_said(monkeypatch):
    monkeypatch.setattr(ground_state, "MAX_SWEEPS", 1)
    with pytest.raises(ql.InputError, match=r"no circuit was found.*sweeps = 1"):
        ql.ground_state_circuit(PAPER, tolerance=1e-4)
    result = ql.run_experiment(
        experiment(
            "ground-state", 3, 4, kappa=-0.5, tolerance=1e-4, shots=500, monte_carlo_samples=1000
        )
    ).result
    assert result["warnings"][0].startswith("No circuit was found")


def test_tuning_is_seeded_cached_and_shows_progress(monkeypatch, tmp_path):
    h, found = ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.45), []
    for folder in ("first", "first", "second"):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / folder))
        monkeypatch.setattr(cache, "_in_memory", {})
        tasks = []
        circuit = ql.ground_state_circuit(
            h, sweeps=1, progress=lambda task, *_, tasks=tasks: tasks.append(task)
        )
        found.append((circuit, bool(tasks)))
    assert found == [(circuit, True), (circuit, False), (circuit, True)]


@pytest.mark.parametrize("guarded", [False, True])
@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(1, 21), (3, 13), (5, 6), (8, 3), (20, 1)])
def test_angles_copy_to_any_lattice(shape, topology, guarded):
    lattice = ql.ForkLattice(max(shape[0], 2 * (topology == "torus")), shape[1], topology)
    ring = ground_state._ring(lattice, 18)
    angles = copied(lattice, (ring, grown(None, ring, guarded, 1, ground_state._periodic, 1)))
    assert all(len(angles.of(slot)) == slot.size for slot in slots(lattice, guarded, 1))


@pytest.mark.parametrize(("guarded", "topology"), [(False, "strip"), (True, "cylinder")])
def test_a_matrix_product_state_assesses_as_a_state_vector_does(guarded, topology, monkeypatch):
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 4, topology), -0.4, **GENERAL)
    angles = grown(None, h.lattice, guarded, 1, ground_state._own, 1)
    angles.values = {name: [10 * x for x in values] for name, values in angles.values.items()}
    circuit = angles.circuit(h.lattice)
    expected = assessment.circuit_values(h, circuit, lambda *_: None)
    monkeypatch.setattr(assessment, "QUICK_STATE_QUBITS", 0)
    monkeypatch.setattr("qlattice.simulation.mps.simulator.QUICK_STATE_QUBITS", 0)
    found = assessment.circuit_values(h, circuit, lambda *_: None)
    assert found.values["energy"].mean == pytest.approx(energy_of(h, circuit), abs=1e-4)
    assert found.empty_chance == pytest.approx(expected.empty_chance, rel=0.2, abs=1e-9)
    for name in expected.values if guarded else ():
        assert found.values[name].mean == pytest.approx(expected.values[name].mean, abs=1e-4)


@pytest.mark.long
def test_the_start_state_on_102_qubits(monkeypatch):
    for module in (assessment, ground_check):
        fewer = partial(ql.ground_state_monte_carlo, walkers=64)
        monkeypatch.setattr(module, "ground_state_monte_carlo", fewer)
    strip = ql.load_experiment("ground_state_hardware").replace(
        shots=2000, monte_carlo_samples=1000, sweeps=0
    )
    result = ql.run_experiment(strip, backend="mps").result
    assert (
        LONG_GROUND_STATE[0]
        < result["ensemble"]["observables"]["ideal"]["energy"]["mean"]
        < LONG_GROUND_STATE[0] * 0.987
    )
    assert result["tuning"]["empty_chance"] < 1e-6
    assert result["verdict"]["outcome"] != "agree"
    assert result["verdict"]["shots_match_circuit"]
    assert result["comparison"]["energy"]["exact"] is None
    assert result["ensemble"]["observables"]["ideal"]["length_covariance"]["mean"] == pytest.approx(
        [0, 0], abs=1e-3
    )
    assert result["comparison"]["length_covariance_1"]["monte_carlo"]["mean"] < -0.1
    assert len(result["typical"]) == 4
    short, long = (
        ql.ground_state_circuit(
            ql.ActionHamiltonian(ql.ForkLattice(3, columns, "strip"), -0.25, **EXTENDED_MOVES),
            sweeps=0,
            for_device=True,
            progress=pytest.fail,
        )
        for columns in (34, 340)
    )
    assert short.count_ops()["cz"] <= 200
    assert short.depth() == long.depth()


@pytest.mark.long
def test_direct_preparation_gives_cdt_and_is_named_as_the_cure(cli):
    direct = experiment("equilibrium", 3, 4, preparation="direct", monte_carlo_samples=20_000)
    run = ql.run_experiment(direct)
    assert run.comparison.agrees
    assert run.result["circuits"]["direct"]["two_qubit_gates"] <= 24
    assert "product over slices" in cli("report", run.path).out
    assert (
        'preparation = "direct"'
        in ql.dry_run(experiment("equilibrium", 2, 3), backend="fake_heron")["refusal"]
    )


@pytest.mark.parametrize("lattice", [ql.ForkLattice(3, 4), ql.ForkLattice(4, 3, "strip")])
def test_the_circuit_on_a_line_has_the_energy_that_was_tuned(lattice):
    h = ql.ActionHamiltonian(lattice, -0.25, hop=(1, 1, 1), split=(1, 0.5, 0.25))
    angles = grown(None, lattice, False, 2, lambda slot: slot, 1, for_device=True)
    landscape = Landscape(h, angles, lambda slot: slot)
    point = 10 * landscape.start
    circuit = landscape.angles(point).circuit(lattice)
    energy = Statevector(circuit).expectation_value(h.to_sparse_pauli_op())
    assert energy == pytest.approx(landscape(point)[0])
    pairs = [item.qubits for item in circuit.data if item.name == "cz"]
    assert max(degree for _, degree in nx.Graph(pairs).degree) == 2


@pytest.mark.long
@pytest.mark.parametrize("backend, qiskits", [("fake_heron", 529), ("fake_nighthawk", 374)])
def test_a_device_gets_the_main_job_for_four_fifths_of_qiskits_gates(backend, qiskits):
    main_job = ql.load_experiment("ground_state").replace(tolerance=0.0043, seed=1)
    planned = Planned.resolve(Request.checked(main_job, backend, noise_extrapolation=False))
    assert planned.experiment.settings.for_device
    assert planned.plan([], 0).plan.circuits["geometry"].two_qubit_gates <= 0.8 * qiskits


@pytest.mark.long
def test_102_qubits_on_a_line():
    h = ql.ActionHamiltonian(
        ql.ForkLattice(3, 34, "strip"), -0.25, hop=(1, 1, 1), split=(1, 0.5, 0.25)
    )
    circuit = ql.ground_state_circuit(h, tolerance=0.003, for_device=True)
    for name in ("fake_boston", "fake_berlin"):
        assert ql.compile_circuit(circuit, fake_device(name)).count_ops()["cz"] <= 1200

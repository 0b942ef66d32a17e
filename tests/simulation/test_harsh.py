"""The harsh device: each of its errors, and its simulation on many qubits."""

import numpy as np
import pytest
import rescaling as bench
from qiskit import QuantumCircuit

import qlattice as ql
from qlattice.backends import fake
from qlattice.backends.profiles import load_profile
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.noise import density, sampler
from qlattice.simulation.noise.channels import DeviceNoise
from qlattice.simulation.noise.harsh import COHERENT_SHARE, HarshNoise, WideHarshNoise

pytestmark = pytest.mark.short_annealing


@pytest.fixture(scope="module")
def backend():
    return fake.FakeDevice.open(load_profile("fake_harsh"), None, 1, None)


def noisy(backend, circuit):
    return HarshNoise(backend.target, backend._device).applied_to(circuit)


def test_a_gate_keeps_its_infidelity_of_which_a_part_is_coherent(backend):
    error = HarshNoise(backend.target, backend._device)._error("cz", (0, 1))
    calibrated = backend.target["cz"][0, 1].error
    assert 1 - (np.trace(error) / 4 + 1) / 5 == pytest.approx(calibrated, rel=1e-3)
    turn = (error - error.T) / 2
    assert np.sum(turn**2) / 2 / 20 == pytest.approx(COHERENT_SHARE * calibrated, rel=0.05)


def test_a_waiting_qubit_relaxes(backend):
    circuit = QuantumCircuit(backend.target.num_qubits, 1)
    circuit.x(0)
    circuit.cz(0, 1)
    circuit.delay(100, 0, "us")
    circuit.measure(0, 0)
    _, chances = density.distribution(noisy(backend, circuit), lambda _: None)
    decay = np.exp(-1e-4 / backend.target.qubit_properties[0].t1)
    assert chances[1] == pytest.approx(decay, abs=0.01)


def test_neighbours_feel_each_other(backend):
    def y_of_the_first(is_set):
        circuit = QuantumCircuit(backend.target.num_qubits, 2)
        circuit.cz(0, 1)
        circuit.sx(0)
        if is_set:
            circuit.x(1)
        circuit.delay(40, [0, 1], "us")
        circuit.cz(0, 1)
        circuit.rz(np.pi / 2 + np.pi * is_set, 0)
        circuit.sx(0)
        circuit.measure([0, 1], [0, 1])
        qubits, chances = density.distribution(noisy(backend, circuit), lambda _: None)
        return chances.sum(axis=qubits.index(1)) @ [1, -1]

    assert y_of_the_first(True) * y_of_the_first(False) < -0.2


@pytest.mark.long
def test_state_vectors_follow_the_density_matrices_of_the_same_twirls(backend, monkeypatch):
    """The control makes Pauli errors of the over-rotations too."""
    quench = bench.ring(3, 3, 9, 1.0, rigidity=1.0)
    circuit = backend.prepare(kind_of(quench).batch([], 0).circuits)["time-1"]
    monkeypatch.setattr(fake, "_TWIRLED_GROUPS", 8)

    def frequencies():
        sample = backend.sample(circuit, 200_000, 1)
        counts = [sample.counts.get(f"{outcome:06b}", 0) for outcome in range(64)]
        return np.divide(counts, 200_000), sample.facts.method

    exact, method = frequencies()
    assert method == sampler.DENSITY

    monkeypatch.setattr(fake, "_MOST_QUBITS_TWIRLED_EXACTLY", 0)
    monkeypatch.setattr(sampler, "_PATIENCE_SECONDS", -np.inf)
    found, method = frequencies()
    assert method == sampler.TRAJECTORIES
    assert abs(found - exact).sum() / 2 < 0.015

    monkeypatch.setattr(WideHarshNoise, "_gate", DeviceNoise._gate)
    assert abs(frequencies()[0] - exact).sum() / 2 > 0.015


@pytest.mark.long
def test_a_wide_circuit_runs_only_if_it_is_twirled(tmp_path):
    shallow = bench.ring(12, 4, 1, 0.3).replace(shots=320)
    assert ql.dry_run(shallow, backend="fake_harsh", noise_rescaling=False)["refusal"] is None

    untwirled = tmp_path / "untwirled.toml"
    untwirled.write_text('provider = "fake"\ndevice = "fake_berlin"\nharsh_noise = true\n')
    refusal = ql.dry_run(shallow, backend=str(untwirled))["refusal"]
    assert "harsh noise can be simulated on 13" in refusal
    assert "twirling = true" in refusal


@pytest.mark.long
def test_a_deep_wide_ring_is_refused_since_over_rotated_gates_are_no_free_fermions():
    plan = ql.dry_run(bench.ring(12, 4, 8, 1.0), backend="fake_harsh", noise_rescaling=False)
    assert "noise can be simulated on 22" in plan["refusal"]

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector, pauli_basis
from small import experiment

import qlattice as ql
from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.tally import Tally
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.noise.exposure import SPOILED_BITS
from qlattice.simulation.noise.propagation import propagated, propagated_resets
from qlattice.simulation.samples import measured


def with_pauli_errors(circuit, errors):
    """Exactly, where every gate on several qubits takes an equal share of the errors."""
    state = DensityMatrix.from_int(0, [2] * circuit.num_qubits)
    chance = -np.expm1(-errors / circuit.num_nonlocal_gates())
    weights = np.sqrt([1 - chance, *[chance / 15] * 15])
    channel = Kraus([w * p.to_matrix() for w, p in zip(weights, pauli_basis(2))])
    for item in circuit.data:
        qubits = [circuit.find_bit(q).index for q in item.qubits]
        state = state.evolve(Operator(item.operation), qubits)
        state = state.evolve(channel, qubits[:2]) if len(qubits) > 1 else state
    return state.probabilities()


def by_outcome(found):
    width = found.bits.shape[1]
    indices = found.bits @ (1 << np.arange(width))
    return [np.bincount(indices, x, 2**width) for x in (found.clean, found.noisy)]


@pytest.mark.parametrize("errors", [0.01, 0.5, 3])
def test_errors_are_followed_as_in_a_density_matrix(errors):
    circuit = QuantumCircuit(6)
    circuit.ry(2.5, [0, 1])
    circuit.compose(
        ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.5), 0.7, 1, 1),
        inplace=True,
    )
    circuit.sx(3)
    clean, noisy = by_outcome(propagated(measured(circuit, 6), [errors / 6] * 6))

    def mismatch(errors):
        change = with_pauli_errors(circuit, errors) - Statevector(circuit).probabilities()
        return abs(noisy - clean - change).sum() / abs(change).sum()

    assert mismatch(errors) < 0.06 < mismatch(errors / 2)


def from_a_mixed_start(circuit, chances):
    """Exactly, where each qubit starts in 1 with its own chance."""
    start = np.ones(1)
    for chance in chances:
        start = np.kron([1 - chance, chance], start)
    return DensityMatrix(np.diag(start)).evolve(circuit).probabilities()


@pytest.mark.parametrize("most_whole_qubits", [16, 0])
def test_reset_errors_are_followed_as_in_a_density_matrix(most_whole_qubits, monkeypatch):
    monkeypatch.setattr(
        "qlattice.simulation.noise.propagation._MAX_WHOLE_QUBITS", most_whole_qubits
    )
    # Qubit 6 has no gate, and some of the others are first met as controls.
    circuit = QuantumCircuit(7)
    circuit.ry(2.5, [0, 1])
    step = ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.5), 0.7, 1, 1)
    circuit.compose(step, inplace=True)
    chances = np.array([0.02, 0.0, 0.01, 0.03, 0.005, 0.02, 0.015])
    clean, noisy = by_outcome(propagated_resets(measured(circuit, 7), chances))

    def mismatch(chances):
        change = from_a_mixed_start(circuit, chances) - Statevector(circuit).probabilities()
        return abs(noisy - clean - change).sum() / abs(change).sum()

    assert mismatch(chances) < 0.08 < 0.2 < min(mismatch(chances / 2), mismatch(chances[::-1]))


def test_ancillas_and_state_preparation_are_followed_too():
    quench = experiment("quench", 2, 4, start="path-integral", start_kappa=-0.5, steps=1)
    circuit = kind_of(quench).batch([], 0).circuits["time-4"]
    clean, noisy = by_outcome(propagated(circuit, [0.05] * 8))
    expected = Statevector(circuit.remove_final_measurements(False)).probabilities(range(8))
    assert clean == pytest.approx(expected, abs=1e-6)
    assert noisy.sum() == pytest.approx(1, abs=1e-5)
    assert noisy[0] > 1e-4 > clean[0]


@pytest.mark.parametrize("start", [{}, {"start": "path-integral", "start_kappa": -0.5}])
def test_paired_shots_in_light_cones_agree_with_whole_states(start, monkeypatch):
    quench = experiment("quench", 2, 4, steps=1, order=1, time=0.5, snapshots=1, **start)
    circuit = kind_of(quench).batch([], 0).circuits["time-1"]

    def shifts(exposure):
        found = propagated(circuit, [exposure] * 8)
        return (found.noisy - found.clean) @ found.bits

    whole = shifts(0.02)
    monkeypatch.setattr("qlattice.simulation.noise.propagation._MAX_WHOLE_QUBITS", 0)
    assert abs(shifts(0.02) - whole).max() < 0.002 < abs(shifts(0.01) - whole).max()


def test_wide_light_cones_are_left_to_the_cruder_rule():
    kind = kind_of(experiment("quench", 4, 8, steps=8))
    circuit = kind.batch([], 0).circuits["time-4"]
    assert propagated(circuit, [0.01] * 32) is None
    # Of the full first column, 4 bits can fall and 28 can rise.
    forecast = BiasForecast(circuit, Tally.of({f"{15:032b}": 1}), [0.01] * 32)
    forks = forecast.of(lambda x: {"forks": x.counts @ x.bits.sum(axis=1) / x.counts.sum()})
    assert forks["forks"] == pytest.approx(24 * 0.01 * SPOILED_BITS / 4, rel=0.1)

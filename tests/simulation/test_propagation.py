import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, Kraus, Operator, Statevector, pauli_basis
from small import experiment

import qlattice as ql
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.noise.propagation import propagated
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


@pytest.mark.parametrize("errors", [0.01, 0.5, 3])
def test_errors_are_followed_as_in_a_density_matrix(errors):
    circuit = QuantumCircuit(6)
    circuit.ry(2.5, [0, 1])
    circuit.compose(
        ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.5), 0.7, 1, 1),
        inplace=True,
    )
    circuit.sx(3)
    clean, noisy = propagated(measured(circuit, 6), [errors / 6] * 6)

    def mismatch(errors):
        change = with_pauli_errors(circuit, errors) - Statevector(circuit).probabilities()
        return abs(noisy - clean - change).sum() / abs(change).sum()

    assert mismatch(errors) < 0.06 < mismatch(errors / 2)


def test_ancillas_and_state_preparation_are_followed_too():
    quench = experiment("quench", 2, 4, start="path-integral", start_kappa=-0.5, steps=1)
    circuit = kind_of(quench).batch([], 0).circuits["time-4"]
    clean, noisy = propagated(circuit, [0.05] * 8)
    expected = Statevector(circuit.remove_final_measurements(False)).probabilities(range(8))
    assert clean == pytest.approx(expected, abs=1e-6)
    assert noisy.sum() == pytest.approx(1, abs=1e-5)
    assert noisy[0] > 1e-4 > clean[0]


def test_a_wide_circuit_is_left_to_the_rule_for_large_lattices():
    circuit = kind_of(experiment("quench", 3, 6, steps=1)).batch([], 0).circuits["time-4"]
    assert propagated(circuit, [0.01] * 18) is None

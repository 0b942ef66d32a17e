import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qlattice as ql
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.simulation.aer_blocks import matrix_product_blocks, state_vector_blocks

GENERAL = {"hop": (1, 0.7, 0.3), "split": (0.5, 0.2, 0.8)}


@pytest.mark.parametrize("method", ["statevector", "matrix_product_state"])
@pytest.mark.parametrize("amplitudes", [GENERAL, {}, {"hop": (1, 1, 1), "split": (0, 0, 0)}])
def test_blocks_for_aer_and_known_bits_keep_the_state(method, amplitudes):
    lattice = ql.ForkLattice(3, 4)
    circuit = ql.superposition_circuit(lattice, {"000000000111": 1, "000000100111": 1j})
    circuit.compose(
        ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.5, **amplitudes), 1, 2), inplace=True
    )
    simplified = use_known_bits(circuit)
    assert len(simplified) < len(circuit)
    blocks = (state_vector_blocks if method == "statevector" else matrix_product_blocks)(simplified)
    blocks.save_statevector()
    assert (
        AerSimulator(method=method)
        .run(blocks)
        .result()
        .get_statevector()
        .equiv(Statevector(circuit), atol=1e-7)
    )


@pytest.mark.parametrize("amplitudes", [GENERAL, {"hop": (1, 1, 1), "split": (0, 0, 0)}])
def test_idle_controls_on_a_large_state_change_nothing(amplitudes):
    h = ql.ActionHamiltonian(ql.ForkLattice(4, 4), -0.5, **amplitudes)
    circuit = QuantumCircuit(16)
    for q, angles in enumerate(np.random.default_rng(0).uniform(0.5, 2.5, (16, 3))):
        circuit.u(*angles, q)
    blocks = state_vector_blocks(circuit.compose(ql.trotter_circuit(h, 1, 1)))
    assert {len(item.qubits) for item in blocks.data} == {1, 6}
    blocks.save_statevector()
    found = AerSimulator(fusion_enable=False).run(blocks).result().get_statevector()
    expected = Statevector(circuit).evolve(ql.trotter_circuit(h, 1, 1))
    assert np.linalg.norm(found.data - expected.data) < 1e-9

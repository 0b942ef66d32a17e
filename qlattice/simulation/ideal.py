"""What a circuit would give with no noise."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qlattice.simulation.aer import sample_matrix_product
from qlattice.simulation.aer_blocks import state_vector_blocks
from qlattice.threads import thread_count

_MAX_EXACT_QUBITS = 20
_MAX_BONDS_PER_QUBIT = 2
_SHOTS = 10_000


def ideal_distribution(circuit: QuantumCircuit, seed: int) -> tuple[dict[str, float], bool] | None:
    """Exact chances on a small lattice, else shots of a matrix product state, and whether exact.

    None if the circuit is too large and too deep for both.
    """
    if circuit.num_qubits <= _MAX_EXACT_QUBITS:
        blocks = state_vector_blocks(circuit.remove_final_measurements(inplace=False))
        blocks.save_probabilities(range(circuit.num_clbits))
        simulator = AerSimulator(method="statevector", max_parallel_threads=thread_count())
        chances = simulator.run(blocks, shots=1).result().data()["probabilities"]
        return {
            f"{i:0{circuit.num_clbits}b}": chances[i] for i in np.flatnonzero(chances > 1e-16)
        }, True
    if circuit.count_ops().get("bond", 0) > _MAX_BONDS_PER_QUBIT * circuit.num_qubits:
        return None
    sample = sample_matrix_product(circuit, _SHOTS, seed, 64)
    return (dict(sample.counts), False) if (sample.facts.discarded_weight or 0) < 1e-6 else None

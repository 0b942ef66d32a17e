"""Noiseless Aer, on a state vector or a matrix product state."""

from __future__ import annotations

import logging
import re
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from qlattice.errors import BackendError, InputError
from qlattice.simulation.aer_blocks import matrix_product_blocks, state_vector_blocks
from qlattice.simulation.samples import Counts, Sample, SimulationFacts
from qlattice.threads import thread_count

MAX_STATE_VECTOR_QUBITS = 28
# Aer keeps one log for all the matrix product runs of a process, and only ever adds to it.
_log_read = 0


def run_circuit(backend: BackendV2, circuit: QuantumCircuit, **options: Any) -> tuple[Counts, Any]:
    logger = logging.getLogger("qiskit_aer.backends.aerbackend")
    logger.disabled, was_disabled = True, logger.disabled  # A failure is reported once, below.
    try:
        result = backend.run(circuit, **options).result()
    finally:
        logger.disabled = was_disabled
    if not result.success:
        cause = " ".join(str(result.status).split())[:200]
        raise BackendError(
            f"the simulation failed ({cause}); try a smaller lattice or another backend"
        )
    return dict(sorted(result.get_counts().items())), result.results[0]


def check_state_vector(qubits: int) -> None:
    if qubits > MAX_STATE_VECTOR_QUBITS:
        raise InputError(
            f"{qubits} qubits are too many for a state vector, "
            f"which takes {MAX_STATE_VECTOR_QUBITS}; "
            "use a smaller lattice, or --backend aer_mps"
        )


def _simulator(method: str, **options: Any) -> AerSimulator:
    return AerSimulator(
        method=method, max_parallel_threads=thread_count(), fusion_enable=False, **options
    )


def sample_state_vector(circuit: QuantumCircuit, shots: int, seed: int) -> Sample:
    counts, _ = run_circuit(
        _simulator("statevector"), state_vector_blocks(circuit), shots=shots, seed_simulator=seed
    )
    return Sample(counts, SimulationFacts(method="statevector"))


def sample_matrix_product(
    circuit: QuantumCircuit, shots: int, seed: int, max_bond_dimension: int
) -> Sample:
    global _log_read
    simulator = _simulator(
        method := "matrix_product_state",
        matrix_product_state_max_bond_dimension=max_bond_dimension,
        mps_sample_measure_algorithm="mps_probabilities",
        mps_log_data=True,
    )
    counts, result = run_circuit(
        simulator, matrix_product_blocks(circuit), shots=shots, seed_simulator=seed
    )
    log = result.metadata["MPS_log_data"]
    log, _log_read = log[_log_read:], len(log) - 1
    bonds = [int(size) for sizes in re.findall(r"BD=\[([\d ]*)\]", log) for size in sizes.split()]
    discarded = sum(map(float, re.findall(r"discarded_value=([\d.e+-]+)", log)), 0.0)
    return Sample(
        counts,
        SimulationFacts(
            method=method, bond_dimension=max(bonds, default=1), discarded_weight=discarded
        ),
    )

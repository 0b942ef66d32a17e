"""Aer with a device's gate, relaxation and readout errors, on just the qubits that are used."""

from __future__ import annotations

from collections.abc import Callable

from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from qlattice.errors import InputError
from qlattice.resources import Usage
from qlattice.simulation.aer import run_circuit
from qlattice.simulation.samples import Sample
from qlattice.simulation.worker import isolated
from qlattice.threads import thread_count

MAX_NOISY_QUBITS = 20
_MAX_DENSITY_MATRIX_QUBITS = 12


def _active_qubits(circuit: QuantumCircuit) -> list[int]:
    return sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})


def _is_product(circuit: QuantumCircuit) -> bool:
    return all(len(item.qubits) == 1 for item in circuit.data)


def check_noisy(circuit: QuantumCircuit) -> None:
    if (count := len(_active_qubits(circuit))) > MAX_NOISY_QUBITS and not _is_product(circuit):
        raise InputError(
            f"the circuit uses {count} qubits, and noise can be simulated on {MAX_NOISY_QUBITS}; "
            "use a smaller lattice, or --dry-run to see its cost"
        )


def _method(circuit: QuantumCircuit, shots: int) -> str:
    if _is_product(circuit):
        return "matrix_product_state"
    # A density matrix costs as much as 2^n shots on a state vector.
    width = len(_active_qubits(circuit))
    is_dense = width <= _MAX_DENSITY_MATRIX_QUBITS and 2**width < 4 * shots
    return "density_matrix" if is_dense else "statevector"


def noisy_usage(circuit: QuantumCircuit, shots: int) -> Usage:
    size, gates = (
        2.0 ** len(_active_qubits(circuit)),
        len(circuit) - circuit.count_ops().get("rz", 0),
    )
    seconds = {
        "matrix_product_state": 2e-6 * shots * gates,
        "density_matrix": gates * (1e-4 + 8e-9 * size**2),
        "statevector": shots * gates * (3e-6 + 2.5e-9 * size),
    }[method := _method(circuit, shots)]
    amplitudes = {"density_matrix": size**2, "statevector": size * thread_count()}.get(method, 0)
    return Usage(0.1 + seconds / thread_count(), 16 * amplitudes)


def _run(small: QuantumCircuit, noise: NoiseModel, shots: int, seed: int) -> list[Sample]:
    simulator = AerSimulator(
        method=_method(small, shots), noise_model=noise, max_parallel_threads=thread_count()
    )
    return [Sample(run_circuit(simulator, small, shots=shots, seed_simulator=seed)[0])]


def sample_noisy(
    circuit: QuantumCircuit, target: Target, shots: int, seed: int, tick: Callable[[float], None]
) -> Sample:
    arguments = (*shrink_to_active(circuit, target), shots, seed)
    (sample,) = isolated(_run, arguments, noisy_usage(circuit, shots).seconds, tick)
    return sample


def shrink_to_active(circuit: QuantumCircuit, target: Target) -> tuple[QuantumCircuit, NoiseModel]:
    """Building and sending the noise of a whole device would take longer than most simulations."""
    number = {q: i for i, q in enumerate(_active_qubits(circuit))}
    small = QuantumCircuit(len(number))
    small.add_register(*circuit.cregs)
    for item in circuit.data:
        small._append(
            item.replace(
                qubits=[small.qubits[number[circuit.find_bit(q).index]] for q in item.qubits]
            )
        )
    part = Target(
        num_qubits=len(number), qubit_properties=[target.qubit_properties[q] for q in number]
    )
    for name in set(small.count_ops()) - {"barrier", "delay"}:
        kept = {
            tuple(map(number.get, on)): price
            for on, price in target[name].items()
            if set(on) <= set(number)
        }
        part.add_instruction(target.operation_from_name(name), kept)
    noise = NoiseModel(basis_gates=["x", *part.operation_names])
    for qubits, error in basic_device_readout_errors(target=part):
        noise.add_readout_error(error, qubits)
    for name, qubits, error in basic_device_gate_errors(target=part):
        noise.add_quantum_error(error, name, qubits)
    return small, noise

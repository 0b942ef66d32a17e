"""Aer with a fake device's noise: the independent check of our own noisy simulators."""

from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors


def aer_counts(circuit, target, shots, seed, **options):
    small, noise = shrink_to_active(circuit, target)
    simulator = AerSimulator(noise_model=noise, **options)
    return simulator.run(small, shots=shots, seed_simulator=seed).result().get_counts()


def shrink_to_active(circuit: QuantumCircuit, target: Target) -> tuple[QuantumCircuit, NoiseModel]:
    """Building and sending the noise of a whole device would take longer than most simulations."""
    number = {
        q: i
        for i, q in enumerate(
            sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})
        )
    }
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

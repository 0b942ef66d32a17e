"""Backends that run on this machine: noiseless Aer, simulated devices, and any other BackendV2."""

from __future__ import annotations

import logging
import re
from typing import Any

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors

from qlattice.backends.base import Circuits, Counts, LocalBackend
from qlattice.backends.blocks import matrix_product_blocks, state_vector_blocks
from qlattice.backends.profiles import Profile
from qlattice.compiler.bond_gate import holds_bonds
from qlattice.compiler.cost import all_to_all_cost
from qlattice.errors import BackendError, InputError, suggestion
from qlattice.threads import thread_count

MAX_STATE_VECTOR_QUBITS = 28
MAX_NOISY_QUBITS = 20
_MAX_DENSITY_MATRIX_QUBITS = 12
# Aer keeps one log for all the matrix product runs of a process, and only ever adds to it.
_log_read = 0


def _run(backend: BackendV2, circuit: QuantumCircuit, **options: Any) -> tuple[Counts, Any]:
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


class NoiselessAer(LocalBackend):
    """Runs whole blocks. Costs are those of the circuit compiled for all-to-all CZ gates."""

    is_noisy = False

    def __init__(self, profile: Profile, seed: int) -> None:
        super().__init__(profile, "aer", None, seed)

    def method(self, circuit: QuantumCircuit) -> str:
        if self.profile.method != "automatic":
            return self.profile.method
        is_path_integral = "multiplexed_ry" in circuit.count_ops() and not holds_bonds(circuit)
        return "matrix_product_state" if is_path_integral else "statevector"

    def check(self, circuits: Circuits) -> None:
        for circuit in circuits.values():
            if self.method(circuit) == "statevector":
                check_state_vector(circuit.num_qubits)

    def prepare(self, circuits: Circuits) -> Circuits:
        return circuits

    def describe(self, circuit: QuantumCircuit) -> dict[str, Any]:
        return all_to_all_cost(circuit)

    def sample(
        self, circuit: QuantumCircuit, shots: int, seed: int
    ) -> tuple[Counts, dict[str, Any]]:
        global _log_read
        method = self.method(circuit)
        simulator = AerSimulator(
            method=method, max_parallel_threads=thread_count(), fusion_enable=False
        )
        if method == "statevector":
            return _run(simulator, state_vector_blocks(circuit), shots=shots, seed_simulator=seed)[
                0
            ], {"method": method}
        simulator.set_options(
            matrix_product_state_max_bond_dimension=self.profile.max_bond_dimension,
            mps_sample_measure_algorithm="mps_probabilities",
            mps_log_data=True,
        )
        counts, result = _run(
            simulator, matrix_product_blocks(circuit), shots=shots, seed_simulator=seed
        )
        log = result.metadata["MPS_log_data"]
        log, _log_read = log[_log_read:], len(log) - 1
        bonds = [
            int(size) for sizes in re.findall(r"BD=\[([\d ]*)\]", log) for size in sizes.split()
        ]
        discarded = sum(map(float, re.findall(r"discarded_value=([\d.e+-]+)", log)), 0.0)
        return counts, {
            "method": method,
            "bond_dimension": max(bonds, default=1),
            "discarded_weight": discarded,
        }


def check_state_vector(qubits: int) -> None:
    if qubits > MAX_STATE_VECTOR_QUBITS:
        raise InputError(
            f"{qubits} qubits are too many for a state vector, "
            f"which takes {MAX_STATE_VECTOR_QUBITS}; "
            "use a smaller lattice, or --backend aer_mps"
        )


def fake_device(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    classes = (
        getattr(fake_provider, attribute)
        for attribute in dir(fake_provider)
        if attribute.startswith("Fake")
    )
    devices = {cls.backend_name: cls for cls in classes if getattr(cls, "backend_name", None)}
    if name not in devices:
        raise InputError(f"unknown simulated device {name!r}; {suggestion(name, devices)}")
    return devices[name]()


def with_fractional_gates(device: BackendV2) -> Target:
    """A fake device's target with the RZZ gates that its calibration lists."""
    from copy import deepcopy

    from qiskit.circuit import Parameter
    from qiskit.circuit.library import RZZGate

    target, properties = deepcopy(device.target), device.properties()
    pairs = [tuple(gate.qubits) for gate in properties.gates if gate.gate == "rzz"]
    if pairs and "rzz" not in target:
        prices = {
            p: InstructionProperties(
                properties.gate_length("rzz", p), properties.gate_error("rzz", p)
            )
            for p in pairs
        }
        target.add_instruction(RZZGate(Parameter("theta")), prices)
    return target


def _active_qubits(circuit: QuantumCircuit) -> list[int]:
    return sorted({circuit.find_bit(q).index for item in circuit.data for q in item.qubits})


def _is_product(circuit: QuantumCircuit) -> bool:
    return all(len(item.qubits) == 1 for item in circuit.data)


class NoisyAer(LocalBackend):
    """Aer with a device's gate, relaxation and readout errors, on just the qubits that are used."""

    def __init__(self, profile: Profile, device: BackendV2, seed: int) -> None:
        target = with_fractional_gates(device) if profile.fractional_gates else device.target
        super().__init__(profile, device.name, target, seed)
        self.repetition_delay = getattr(device.configuration(), "default_rep_delay", 0.0)

    def check(self, circuits: Circuits) -> None:
        for circuit in circuits.values():
            if (count := len(_active_qubits(circuit))) > MAX_NOISY_QUBITS and not _is_product(
                circuit
            ):
                raise InputError(
                    f"the circuit uses {count} qubits, "
                    f"and noise can be simulated on {MAX_NOISY_QUBITS}; "
                    "use a smaller lattice, or --dry-run to see its cost"
                )

    def sample(
        self, circuit: QuantumCircuit, shots: int, seed: int
    ) -> tuple[Counts, dict[str, Any]]:
        assert self.target is not None
        small, noise = shrink_to_active(circuit, self.target)
        # A density matrix costs as much as 2^n shots on a state vector.
        is_dense = (
            small.num_qubits <= _MAX_DENSITY_MATRIX_QUBITS and 2**small.num_qubits < 4 * shots
        )
        method = (
            "matrix_product_state"
            if _is_product(small)
            else "density_matrix"
            if is_dense
            else "statevector"
        )
        simulator = AerSimulator(
            method=method, noise_model=noise, max_parallel_threads=thread_count()
        )
        return _run(simulator, small, shots=shots, seed_simulator=seed)[0], {}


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


class CustomBackend(LocalBackend):
    """A user's own ``BackendV2``, which runs each circuit while we wait."""

    def __init__(self, profile: Profile, backend: BackendV2, seed: int) -> None:
        super().__init__(profile, backend.name, backend.target, seed)
        self.backend = backend

    def check(self, circuits: Circuits) -> None:
        """Compiling for its target has already shown that the circuits fit."""

    def sample(
        self, circuit: QuantumCircuit, shots: int, seed: int
    ) -> tuple[Counts, dict[str, Any]]:
        seeded = {"seed_simulator": seed} if hasattr(self.backend.options, "seed_simulator") else {}
        return _run(self.backend, circuit, shots=shots, **seeded)[0], {}

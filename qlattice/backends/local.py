"""Backends that run on this machine: noiseless Aer, simulated devices, and any other BackendV2."""

from __future__ import annotations

from abc import abstractmethod

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qlattice.backends.base import Backend
from qlattice.backends.plan import CircuitCost
from qlattice.backends.profiles import Profile
from qlattice.compiler.cost import all_to_all_cost
from qlattice.compiler.formulas.bond_gate import holds_bonds
from qlattice.simulation import aer
from qlattice.simulation.fake_devices import with_fractional_gates
from qlattice.simulation.noisy_aer import check_noisy, sample_noisy
from qlattice.simulation.samples import Circuits, Sample


class LocalBackend(Backend):
    @abstractmethod
    def sample(self, circuit: QuantumCircuit, shots: int, seed: int) -> Sample:
        """Run one prepared circuit."""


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
                aer.check_state_vector(circuit.num_qubits)

    def prepare(self, circuits: Circuits) -> Circuits:
        return circuits

    def describe(self, circuit: QuantumCircuit) -> CircuitCost:
        return CircuitCost.model_validate(all_to_all_cost(circuit))

    def sample(self, circuit: QuantumCircuit, shots: int, seed: int) -> Sample:
        if self.method(circuit) == "statevector":
            return aer.sample_state_vector(circuit, shots, seed)
        return aer.sample_matrix_product(circuit, shots, seed, self.profile.max_bond_dimension)


class NoisyAer(LocalBackend):
    """A fake device: the noise of a stored calibration."""

    def __init__(self, profile: Profile, device: BackendV2, seed: int) -> None:
        target = with_fractional_gates(device) if profile.fractional_gates else device.target
        super().__init__(profile, device.name, target, seed)
        self.repetition_delay = getattr(device.configuration(), "default_rep_delay", 0.0)

    def check(self, circuits: Circuits) -> None:
        for circuit in circuits.values():
            check_noisy(circuit)

    def sample(self, circuit: QuantumCircuit, shots: int, seed: int) -> Sample:
        return sample_noisy(circuit, self.target, shots, seed)


class CustomBackend(LocalBackend):
    """A user's own ``BackendV2``, which runs each circuit while we wait."""

    def __init__(self, profile: Profile, backend: BackendV2, seed: int) -> None:
        super().__init__(profile, backend.name, backend.target, seed)
        self.backend = backend

    def check(self, circuits: Circuits) -> None:
        """Compiling for its target has already shown that the circuits fit."""

    def sample(self, circuit: QuantumCircuit, shots: int, seed: int) -> Sample:
        seeded = {"seed_simulator": seed} if hasattr(self.backend.options, "seed_simulator") else {}
        return Sample(aer.run_circuit(self.backend, circuit, shots=shots, **seeded)[0])

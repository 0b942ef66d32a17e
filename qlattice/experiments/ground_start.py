"""The ground state as the start of a quench."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qlattice.errors import InputError
from qlattice.experiments.ground_check import gates_per_site
from qlattice.experiments.start_states import StartState
from qlattice.geometry.couplings import kappa_text
from qlattice.limits import QUICK_STATE_QUBITS
from qlattice.model.hamiltonians import Hamiltonian
from qlattice.tuning.assessment import ground_vector
from qlattice.tuning.ground_state import check_tunable
from qlattice.tuning.probes import Amplitudes, patch_of
from qlattice.tuning.tuned_circuit import TunedCircuit


def is_ground_state(start: object) -> bool:
    """Whether the key ``start`` names it, in any letter case and with any separator."""
    if not isinstance(start, str):
        return False
    return start.lower().replace("_", " ").replace("-", " ").split() == ["ground", "state"]


def _by_bitstring(states: np.ndarray, vector: np.ndarray, qubits: int) -> Amplitudes:
    return {f"{state:0{qubits}b}": value for state, value in zip(states.tolist(), vector.tolist())}


def _exact(h: Hamiltonian) -> Amplitudes:
    _, states, vector = ground_vector(h)
    return _by_bitstring(states, vector, h.lattice.num_qubits)


class GroundStart(StartState):
    """Its circuit is known once the kind has set ``tuned``, which may take minutes to find."""

    is_approximate = True
    tuned: TunedCircuit

    def __init__(self, h: Hamiltonian, sweeps: int | None) -> None:
        check_tunable(h)
        self.gates_per_site = gates_per_site(sweeps)
        self.h = h

    def __str__(self) -> str:
        return f"the ground state at κ = {kappa_text(self.h.kappa)}"

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return self.tuned.circuit(self.h.lattice)

    def amplitudes(self) -> Amplitudes:
        """Of the true ground state."""
        if self.h.lattice.num_qubits > QUICK_STATE_QUBITS:
            raise InputError(f"the ground state is known on {QUICK_STATE_QUBITS} qubits at most")
        return _exact(self.h)

    def prepared_amplitudes(self) -> Amplitudes:
        vector = Statevector(self.circuit).data
        return _by_bitstring(np.arange(len(vector)), vector, self.h.lattice.num_qubits)

    def on_patches(self) -> list[Amplitudes]:
        return [_exact(self.h.strongest_part(patch_of(self.h.lattice)))]

"""A circuit that prepares the path-integral state, one multiplexed RY for each qubit."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import AncillaRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate
from scipy.linalg import hadamard

from qlattice.arguments import names_bad_arguments
from qlattice.compiler.states.ring_states import dicke_circuit
from qlattice.errors import InputError
from qlattice.geometry.couplings import Kappa
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.model.path_integral import PathIntegralState


class MultiplexedRY(Gate):
    """RY rotations of qubit 0, each with the sign of a parity of the other qubits.

    The CX gates that would undo the last parity are left out. On a target in |0⟩ they would only
    exchange the two amplitudes, which the angles can do as well.
    """

    def __init__(
        self, controls: int, parities: list[int], angles: np.ndarray, undo: bool = False
    ) -> None:
        super().__init__("multiplexed_ry", controls + 1, [])
        self.parities = parities
        self.angles = angles
        self.undo = undo

    @classmethod
    def preparing(cls, controls: int, chances: dict[int, float]) -> MultiplexedRY:
        """Sets the target with the given chance for each setting of the controls that can occur."""
        signs = hadamard(2**controls)[list(chances)]
        # Walk the Gray code, and stop only at parities that tell more settings apart.
        parities = []
        basis = np.zeros((0, len(chances)))
        for parity in (i ^ i >> 1 for i in range(2**controls)):
            new = signs[:, parity] - basis.T @ (basis @ signs[:, parity])
            if np.linalg.norm(new) > 1e-6:
                parities.append(parity)
                basis = np.vstack([basis, new / np.linalg.norm(new)])
        p = np.array(list(chances.values()))
        wanted = 2 * np.arctan2(np.sqrt(p), np.sqrt(1 - p))
        wanted = np.where(signs[:, parities[-1]] < 0, np.pi - wanted, wanted)
        return cls(controls, parities, np.linalg.solve(signs[:, parities], wanted))

    def _define(self) -> None:
        circuit = QuantumCircuit(self.num_qubits)
        held = 0
        for parity, angle in zip(self.parities, self.angles):
            if abs(angle) > 1e-14 or parity == self.parities[-1]:
                for control in range(self.num_qubits - 1):
                    if (parity ^ held) >> control & 1:
                        circuit.cx(control + 1, 0)
                circuit.ry(angle, 0)
                held = parity
        self.definition = circuit.inverse() if self.undo else circuit

    def inverse(self, annotated: bool = False) -> MultiplexedRY:
        return MultiplexedRY(self.num_qubits - 1, self.parities, self.angles, not self.undo)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        signs = hadamard(2 ** (self.num_qubits - 1))
        matrix = np.zeros((2**self.num_qubits,) * 2, dtype or complex)
        for setting, half in enumerate(signs[:, self.parities] @ self.angles / 2):
            block = np.array([[np.cos(half), -np.sin(half)], [np.sin(half), np.cos(half)]])
            states = slice(2 * setting, 2 * setting + 2)
            matrix[states, states] = block[:: signs[setting, self.parities[-1]]]
        return matrix.T.copy() if self.undo else matrix


def _needed_controls(chances: dict[int, float], bits: int) -> tuple[list[int], dict[int, float]]:
    """Drop each bit of the state on which the chance does not depend where the chain can be."""
    kept = list(range(bits))
    for bit in reversed(range(bits)):
        merged: dict[int, float] = {}
        if all(
            abs(merged.setdefault(s & ~(1 << bit), p) - p) <= 1e-13 * min(p, 1 - p)
            for s, p in chances.items()
        ):
            chances = merged
            kept.remove(bit)
    return kept, {
        sum((s >> bit & 1) << i for i, bit in enumerate(kept)): p for s, p in chances.items()
    }


@names_bad_arguments
def path_integral_circuit(
    lattice: ForkLattice | TriangleRing, kappa: Kappa | None = None
) -> QuantumCircuit:
    """Prepare the path integral from |0…0⟩, as a state whose shots are independent samples of CDT.

    On a lattice it is Σ e^(−S/2) |λ⟩ over the rooted forms λ that fit, and shots need the weight
    1/l_1. The lattice's qubits come first. Up to M − 2 ancillas record whether the last slice has
    been reached, and end in |0⟩.

    On a ring it is the equal superposition of all words, a Dicke state, and shots need no weight.
    It has no ancillas, and all its gates join neighbours.

    Args:
        lattice: A cylinder of up to 8 slices and 4,096 sites, or a ring of up to 256 forks.
        kappa: One number, or one for each slice. At a ring's fixed volume it has no effect.

    Returns:
        The circuit, with no measurement.

    Raises:
        InputError: If the lattice or the ring is past those limits.

    >>> path_integral_circuit(ForkLattice(4, 30), kappa=-0.6).num_qubits
    148
    """
    if isinstance(lattice, TriangleRing):
        return dicke_circuit(lattice)
    if kappa is None:
        raise InputError("the path integral on a lattice needs a coupling; give kappa")
    state = PathIntegralState(lattice, kappa)
    slices = lattice.slices
    count = lattice.num_qubits
    circuit = QuantumCircuit(QuantumRegister(count, "site"), name="path_integral")
    ancillas = max(0, lattice.columns - 2) if slices > 1 else 0
    if ancillas:
        circuit.add_register(AncillaRegister(ancillas, "reached"))
    either = MultiplexedRY.preparing(2, {0: 0, 1: 1, 2: 1, 3: 1})
    flag = slices - 1
    flag_gates = []
    for qubit in range(count):
        column, row = divmod(qubit, slices)
        if row == 0 and column >= 2 and ancillas:
            flag_gates.append([count + column - 2, flag, qubit - 1])
            circuit.append(either, flag_gates[-1])
            flag = flag_gates[-1][0]
        possible = np.flatnonzero(state.occupancy[qubit] > 0).tolist()
        bits, chances = _needed_controls({s: state.chances[qubit, s] for s in possible}, slices + 1)
        wires = [(column - (bit >= row)) * slices + bit if bit < slices else flag for bit in bits]
        if any(chances.values()):
            circuit.append(MultiplexedRY.preparing(len(bits), chances), [qubit, *wires])
    for qubits in reversed(flag_gates):
        circuit.append(either.inverse(), qubits)
    return circuit


def gates_per_site(lattice: ForkLattice) -> float:
    """Roughly, in CZs. Each site is drawn from as many earlier ones as there are slices."""
    return 1.4 * 2**lattice.slices

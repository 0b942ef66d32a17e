"""A light list of one-qubit matrices and CZ or RZZ gates, for building the circuit of one bond."""

from __future__ import annotations

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

IDENTITY = np.eye(2, dtype=complex)
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
H = (X + Z) / math.sqrt(2)
SWAP = np.eye(4)[[0, 2, 1, 3]]
# An angle this small is rounding, and far below the error allowed in a bond.
_NEGLIGIBLE = 1e-11
_EULER = OneQubitEulerDecomposer("U")
Step = tuple[str, tuple[int, ...], "np.ndarray | float"]


def rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    """exp(i · angle · axis), for an axis whose square is the identity."""
    return math.cos(angle) * np.eye(len(axis)) + 1j * math.sin(angle) * axis


def apply_matrix(state: np.ndarray, matrix: np.ndarray, qubits: tuple[int, ...]) -> np.ndarray:
    """Act on a state, or on each column of a matrix, with Qiskit's order of qubits."""
    count = len(state).bit_length() - 1
    axes = [count - 1 - q for q in reversed(qubits)]
    order = axes + [axis for axis in range(count + 1) if axis not in axes]
    tensor = state.reshape([2] * count + [-1]).transpose(order)
    result = (matrix @ tensor.reshape(len(matrix), -1)).reshape(tensor.shape)
    return result.transpose(np.argsort(order)).reshape(state.shape)


class GateList:
    """Steps in time order. One-qubit gates that meet are multiplied as they are added."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.phase = 0.0
        self.steps: list[Step] = []
        self._open: dict[int, int] = {}

    @property
    def two_qubit_gates(self) -> int:
        return sum(name != "u" for name, _, _ in self.steps)

    def add(self, name: str, qubits: tuple[int, ...], value: np.ndarray | float = 0.0) -> None:
        if name == "u" and qubits[0] in self._open:
            place = self._open[qubits[0]]
            self.steps[place] = (name, qubits, np.dot(value, self.steps[place][2]))
            return
        self._open = {q: place for q, place in self._open.items() if q not in qubits}
        if name == "u":
            self._open[qubits[0]] = len(self.steps)
        self.steps.append((name, qubits, value))

    def extend(self, later: GateList) -> None:
        for step in later.steps:
            self.add(*step)
        self.phase += later.phase

    def u(self, matrix: np.ndarray, *qubits: int) -> None:
        for q in qubits:
            self.add("u", (q,), matrix)

    def cx(self, control: int, target: int) -> None:
        self.u(H, target)
        self.add("cz", (control, target))
        self.u(H, target)

    def zz(self, angle: float, first: int, second: int) -> None:
        """exp(i · angle · ZZ), with an RZZ angle in [0, π/2] as IBM's devices demand."""
        quarters = round(angle / (math.pi / 2))
        rest = angle - quarters * math.pi / 2
        self.u(Z if quarters % 2 else IDENTITY, first, second)
        self.u(X if rest > 0 else IDENTITY, first)
        self.add("rzz", (first, second), min(2 * abs(rest), math.pi / 2))
        self.u(X if rest > 0 else IDENTITY, first)

    def pair(self, unitary: np.ndarray) -> None:
        """Any gate on wires 0 and 1, up to a phase, with the fewest CZs."""
        # Qiskit's own synthesis rounds small angles away, so only its exact KAK form is used.
        kak = TwoQubitWeylDecomposition(unitary, fidelity=None)
        self.u(kak.K2r, 0)
        self.u(kak.K2l, 1)
        if abs(kak.c) > _NEGLIGIBLE:
            self.u(rotation(Z, math.pi / 4), 1)
            self.cx(0, 1)
            self.u(rotation(Z, -math.pi / 4), 0, 1)
            self.u(rotation(X, -kak.b), 0)
            self.add("cz", (0, 1))
            self.u(rotation(X, kak.a), 0)
            self.u(rotation(Z, kak.c), 1)
            self.cx(0, 1)
        elif kak.b < _NEGLIGIBLE and abs(kak.a - math.pi / 4) < _NEGLIGIBLE:
            self.u(H, 0, 1)
            self.add("cz", (0, 1))
            self.u(H @ rotation(Z, math.pi / 4), 0, 1)
        elif kak.a > _NEGLIGIBLE:
            self.u(rotation(X, math.pi / 4), 0, 1)
            self.cx(0, 1)
            self.u(rotation(X, kak.a), 0)
            self.u(rotation(Z, kak.b), 1)
            self.cx(0, 1)
            self.u(rotation(X, -math.pi / 4), 0, 1)
        self.u(kak.K1r, 0)
        self.u(kak.K1l, 1)

    def matrix(self) -> np.ndarray:
        total = np.eye(2**self.width) * np.exp(1j * self.phase)
        for name, qubits, value in self.steps:
            if name == "cz":
                value = np.diag([1, 1, 1, -1])
            elif name == "rzz":
                value = rotation(np.kron(Z, Z), -float(value) / 2)
            total = apply_matrix(total, np.asarray(value), qubits)
        return total

    def to_circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(self.width)
        phase = self.phase
        for name, qubits, value in self.steps:
            if name == "u":
                *angles, own_phase = _EULER.angles_and_phase(value)
                circuit.u(*angles, *qubits)
                phase += own_phase
            elif name == "cz":
                circuit.cz(*qubits)
            else:
                circuit.rzz(value, *qubits)
        circuit.global_phase = phase
        return circuit


def pair_cost(unitary: np.ndarray) -> int:
    """The CZs that a gate on two qubits takes."""
    return gates_for(unitary).two_qubit_gates


def gates_for(unitary: np.ndarray) -> GateList:
    """Any gate on one qubit or two, up to a phase, with the fewest CZs."""
    gates = GateList(len(unitary) // 2)
    if gates.width == 1:
        gates.u(unitary + 0j, 0)
    else:
        gates.pair(unitary)
    return gates


def unitary_circuit(unitary: np.ndarray) -> QuantumCircuit:
    """Of one qubit or two, up to a phase."""
    return gates_for(unitary).to_circuit()


def exact_circuit(unitary: np.ndarray) -> QuantumCircuit:
    """As ``unitary_circuit``, and with the right phase."""
    gates = gates_for(unitary)
    gates.phase = float(np.angle(np.vdot(gates.matrix(), unitary)))
    return gates.to_circuit()

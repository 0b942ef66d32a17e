"""A noisy circuit as a list of channels on pairs of qubits.

A channel is a real matrix on the Pauli strings I, X, Y, Z, with the first qubit as the low digit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler import QubitProperties, Target

from qlattice.compiler.synthesis.gate_list import IDENTITY, SWAP, X, Y, Z
from qlattice.simulation.samples import measured_qubits

_ONE = np.array([IDENTITY, X, Y, Z])
PAULIS = {2: _ONE, 4: np.array([np.kron(high, low) for high in _ONE for low in _ONE])}
SWAPPED = np.arange(16).reshape(4, 4).T.ravel()
Step = tuple[tuple[int, ...], np.ndarray, np.ndarray]
"""Some qubits, the unitary that they should get, and the channel that they do get."""


def channel_of(unitary: np.ndarray) -> np.ndarray:
    paulis = PAULIS[len(unitary)]
    turned = (unitary @ paulis @ unitary.conj().T).reshape(len(paulis), -1)
    return (paulis.reshape(len(paulis), -1).conj() @ turned.T).real / len(unitary)


@lru_cache(maxsize=4096)
def _channel_of(data: bytes, size: int) -> np.ndarray:
    return channel_of(np.frombuffer(data, complex).reshape(size, size))


def _tensor(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    return (high[:, None, :, None] * low[:, None]).reshape(len(high) * len(low), -1)


def relaxation(qubit: QubitProperties | None, seconds: float) -> np.ndarray:
    t1 = getattr(qubit, "t1", None) or np.inf
    decay, dephasing = np.exp(
        -seconds / np.array([t1, min(getattr(qubit, "t2", None) or np.inf, 2 * t1)])
    )
    channel = np.diag([1, dephasing, dephasing, decay])
    channel[3, 0] = 1 - decay
    return channel


@dataclass
class Block:
    """A run of gates on one qubit or one pair: what it should do, and what it does."""

    qubits: tuple[int, ...]
    unitary: np.ndarray
    channel: np.ndarray

    def then(self, unitary: np.ndarray, channel: np.ndarray) -> None:
        self.unitary = unitary @ self.unitary
        self.channel = channel @ self.channel


@dataclass(frozen=True)
class NoisyCircuit:
    blocks: list[Block]
    """On pairs, in time order."""
    lone: dict[int, float]
    """The chance of 1 on each measured qubit that meets no other."""
    measured: list[int]
    readout_errors: np.ndarray
    """[true value, bit]."""


class DeviceNoise:
    """Depolarising and relaxation after each gate, and readout errors, as Aer models them."""

    _joins_gates = True
    """Whether gates that follow one another on a pair become one block."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._errors: dict[tuple, np.ndarray] = {}

    def _error(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        if (name, qubits) not in self._errors:
            prices = self.target[name][qubits]
            size = 2 ** len(qubits)
            seconds = getattr(prices, "duration", None) or 0
            decay = np.eye(1)
            for q in qubits:
                decay = np.kron(relaxation(self.target.qubit_properties[q], seconds), decay)
            decay = decay @ self._coherent_error(name, qubits)
            # Depolarising makes up what relaxation lacks of the calibrated infidelity.
            fidelity = (np.trace(decay) / size + 1) / (size + 1)
            lacking = max(
                0, min(getattr(prices, "error", None) or 0, size / (size + 1)) - (1 - fidelity)
            )
            kept = 1 - min(size * lacking / (size * fidelity - 1), size**2 / (size**2 - 1))
            self._errors[name, qubits] = decay * np.append(1, np.full(size**2 - 1, kept))
        return self._errors[name, qubits]

    def _coherent_error(self, name: str, qubits: tuple[int, ...]) -> np.ndarray:
        return np.eye(4 ** len(qubits))

    def _readout_errors(self, qubit: int) -> tuple[float, float]:
        """The chances that a 0 is read as 1, and a 1 as 0."""
        error = getattr(self.target["measure"].get((qubit,)), "error", None) or 0.0
        return error, error

    def _steps(self, circuit: QuantumCircuit) -> Iterator[Step]:
        index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
        for item in circuit.data:
            if item.name not in ("measure", "barrier", "delay"):
                qubits = tuple(index[q] for q in item.qubits)
                yield qubits, *self._gate(item, qubits)

    def _gate(
        self, item: CircuitInstruction, qubits: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        unitary = np.asarray(item.matrix, complex)
        return unitary, self._error(item.name, qubits) @ _channel_of(
            unitary.tobytes(), len(unitary)
        )

    def applied_to(self, circuit: QuantumCircuit) -> NoisyCircuit:
        blocks: list[Block] = []
        latest: dict[int, Block] = {}
        waiting: dict[int, Block] = {}

        def single(q: int) -> Block:
            return waiting.pop(q, None) or Block((q,), IDENTITY, np.eye(4))

        def take_in(block: Block, qubits: tuple[int, ...]) -> None:
            low, high = (single(q if q in qubits else -1) for q in block.qubits)
            block.then(_tensor(high.unitary, low.unitary), _tensor(high.channel, low.channel))

        for qubits, unitary, channel in self._steps(circuit):
            if len(qubits) == 1:
                waiting.setdefault(qubits[0], single(qubits[0])).then(unitary, channel)
                continue
            block = latest.get(qubits[0])
            if block is None or block is not latest.get(qubits[1]) or not self._joins_gates:
                block = Block(qubits, np.eye(4, dtype=complex), np.eye(16))
                blocks.append(block)
                latest.update(dict.fromkeys(qubits, block))
            if block.qubits != qubits:
                unitary = SWAP @ unitary @ SWAP
                channel = channel[SWAPPED][:, SWAPPED]
            take_in(block, qubits)
            block.then(unitary, channel)
        for q, block in latest.items():
            take_in(block, (q,))
        measured = measured_qubits(circuit)
        lone = {
            q: (1 - single(q).channel[3, [0, 3]].sum()) / 2 for q in measured if q not in latest
        }
        errors = np.array([self._readout_errors(q) for q in measured])
        return NoisyCircuit(blocks, lone, measured, errors.T)

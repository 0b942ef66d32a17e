"""Circuits as plain lists of matrices, and the passes in which several can run together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Operation

from qlattice.compiler.final_gates import keeps_bits
from qlattice.compiler.formulas.bond_gate import BondGate
from qlattice.compiler.states.path_integral import MultiplexedRY
from qlattice.compiler.states.ring_states import HandOn
from qlattice.compiler.states.staircase import Stair
from qlattice.errors import InputError
from qlattice.model.bonds import controlled_matrix
from qlattice.simulation.samples import CUTS, measured_qubits

_IGNORED = ("measure", "barrier", "delay", "id")


@dataclass(frozen=True)
class Gate:
    """Equal gates compare equal, so they can key a cache. The first qubit is the lowest bit."""

    kind: str
    """One of "bond" (a matrix on the first two qubits for each count of set controls), "phase"
    and "dense"."""
    qubits: tuple[int, ...]
    data: bytes = field(repr=False)

    @property
    def unitaries(self) -> np.ndarray:
        size = 4 if self.kind == "bond" else 2 ** len(self.qubits)
        return np.frombuffer(self.data, complex).reshape(-1, size, size)

    @property
    def matrix(self) -> np.ndarray:
        return _bond_matrix(self.data) if self.kind == "bond" else self.unitaries[0]


@lru_cache(maxsize=256)
def _bond_matrix(data: bytes) -> np.ndarray:
    table = np.frombuffer(data, complex).reshape(-1, 4, 4)
    return controlled_matrix(table, len(table) - 1)


@dataclass(frozen=True)
class Program:
    """A circuit that starts in |0…0⟩ and is measured at its end, as far as its shots can tell."""

    width: int
    gates: list[Gate]
    measured: list[int]
    """The qubit behind each classical bit."""
    cuts: tuple[int, ...] = ()
    """Those across which the entanglement is wanted. The last gates then count too."""

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> Program:
        gates = gates_of(circuit)
        measured = measured_qubits(circuit)
        cuts = tuple(circuit.metadata.get(CUTS, ()))
        while gates and not cuts:
            if not keeps_bits(gates[-1].matrix, [q in measured for q in gates[-1].qubits]):
                break
            gates.pop()
        return cls(circuit.num_qubits, gates, measured, cuts)


def gates_of(circuit: QuantumCircuit) -> list[Gate]:
    """All of them, in time order."""
    return list(_gates(circuit, range(circuit.num_qubits)))


def _gates(circuit: QuantumCircuit, wires: Sequence[int]) -> Iterator[Gate]:
    wire = dict(zip(circuit.qubits, wires))
    for item in circuit.data:
        if item.name not in _IGNORED:
            yield from _expanded(item.operation, tuple(wire[q] for q in item.qubits))


def _expanded(operation: Operation, qubits: tuple[int, ...]) -> Iterator[Gate]:
    if isinstance(operation, BondGate):
        yield Gate("bond", qubits, operation.unitaries.tobytes())
    elif isinstance(operation, MultiplexedRY | HandOn | Stair) or (
        len(qubits) <= 2 and hasattr(operation, "__array__")
    ):
        matrix = np.asarray(operation.to_matrix(), complex)
        is_phase = len(qubits) == 1 and not matrix[0, 1]
        yield Gate("phase" if is_phase else "dense", qubits, matrix.tobytes())
    elif getattr(operation, "definition", None) is not None:
        yield from _gates(operation.definition, qubits)
    else:
        raise InputError(f"{operation.name} is no unitary gate; remove it, or use a Qiskit backend")


@dataclass(frozen=True)
class Branch:
    """A program that is the first ``shared`` gates of a trunk, and then its own ``tail``."""

    label: str
    shared: int
    tail: list[Gate]
    cuts: tuple[int, ...] = ()


@dataclass(frozen=True)
class Pass:
    """One run along a trunk serves all its branches. The last branch is the trunk itself."""

    trunk: Program
    branches: list[Branch]

    @property
    def memory(self) -> int:
        """The bytes of its matrices. One gate of the path integral can take a megabyte."""
        tails = (gate for branch in self.branches for gate in branch.tail)
        return sum(len(gate.data) for gate in (*self.trunk.gates, *tails))

    def keeping(self, labels: Mapping[str, object] | set[str]) -> Pass:
        return Pass(self.trunk, [branch for branch in self.branches if branch.label in labels])


def _shared_gates(first: Program, second: Program) -> int:
    if (first.width, first.measured) != (second.width, second.measured):
        return -1
    differing = (i for i, (x, y) in enumerate(zip(first.gates, second.gates)) if x != y)
    return next(differing, min(len(first.gates), len(second.gates)))


def plan_passes(circuits: Mapping[str, QuantumCircuit]) -> list[Pass]:
    """Circuits that begin alike, such as the snapshots of a quench, share a pass."""
    programs = {label: Program.of(c) for label, c in circuits.items()}
    passes: list[Pass] = []
    for label in sorted(programs, key=lambda label: -len(programs[label].gates)):
        program = programs[label]
        offers = ((_shared_gates(found.trunk, program), found) for found in passes)
        shared, host = max(offers, key=lambda offer: offer[0], default=(-1, None))
        if host is None or 2 * shared < len(program.gates):
            passes.append(Pass(program, [Branch(label, len(program.gates), [], program.cuts)]))
        else:
            host.branches.insert(0, Branch(label, shared, program.gates[shared:], program.cuts))
            host.branches.sort(key=lambda branch: branch.shared)
    return passes[::-1]

"""The shape of a ground-state circuit: a start along each slice, then sweeps that join the slices.

A *guarded* circuit cannot empty a slice. It starts from ``slice_product_circuit``, its gates along
a slice leave |00⟩ alone, and between slices it has only phases. An *open* circuit uses any real
gates. It is cheaper and of constant depth, but fits only long slices that are well filled.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.states.slice_products import slice_product_circuit
from qlattice.compiler.synthesis.gate_list import GateList, Y, rotation
from qlattice.geometry.lattice import ForkLattice
from qlattice.model.bonds import lattice_bonds
from qlattice.records import Record
from qlattice.tuning.adjoint import exponentials


def _generators(states: range, complex_too: bool) -> np.ndarray:
    """Hermitian matrices on these states of a pair. Those that make real gates come first."""
    unit = np.eye(4)
    pairs = [np.outer(unit[i], unit[j]) for i, j in combinations(states, 2)]
    symmetric = [x + x.T for x in pairs] + [np.diag(unit[i]) for i in states]
    return np.array([1j * (x - x.T) for x in pairs] + symmetric * complex_too, complex).reshape(
        -1, 4, 4
    )


GENERATORS = {
    "real": _generators(range(4), False),
    "real guarded": _generators(range(1, 4), False),
    "guarded": _generators(range(1, 4), True),
    "phase": _generators(range(3, 4), True),
}


@dataclass(frozen=True)
class Slot:
    """A place for a gate, or in layer 0 for the amplitude of a fork in the start state."""

    layer: int
    row: int
    column: int
    family: str
    qubits: tuple[int, ...]
    rows: int = 1
    columns: int = 1
    """How many of each it spans."""

    @property
    def size(self) -> int:
        return len(GENERATORS[self.family]) if self.layer else 1


def slot_name(layer: int, row: int, column: int) -> str:
    return f"{layer},{row},{column}"


def slots(lattice: ForkLattice, guarded: bool, sweeps: int) -> list[Slot]:
    """In time order. Adding a sweep keeps the earlier layers' numbers."""
    along = ("guarded" if sweeps else "real guarded") if guarded else "real"
    across = "phase" if guarded else "real"
    even, odd, up, diagonal = (along, "even"), (along, "odd"), (across, "up"), (across, "diagonal")
    sweep = [up, diagonal, even, odd] if guarded else [up, even, diagonal, odd]
    found = [
        Slot(0, q % lattice.slices, q // lattice.slices, "site", (q,))
        for q in range(lattice.num_qubits)
    ]
    for layer, (family, direction) in enumerate([even, odd, *sweep * sweeps], 1):
        found += _layer(lattice, layer, family, direction)
    return found


def _layer(lattice: ForkLattice, layer: int, family: str, direction: str) -> Iterator[Slot]:
    if direction == "up":
        for row in sorted(
            range(lattice.slices - (lattice.topology != "torus")), key=lambda n: n % 2
        ):
            for m in range(lattice.columns):
                yield Slot(
                    layer,
                    row,
                    m,
                    family,
                    (lattice.qubit(row, m), lattice.qubit((row + 1) % lattice.slices, m)),
                    2,
                )
    for bond in lattice_bonds(lattice):
        a, b, *controls = bond.qubits
        if direction == ("odd" if bond.stage else "even"):
            yield Slot(layer, bond.row, bond.column, family, (a, b), 1, 2)
        elif direction == "diagonal" and (
            bond.row + 1 < lattice.slices or lattice.topology == "torus"
        ):
            yield Slot(layer, bond.row, bond.column, family, (b, controls[0]), 2, 2)


class Angles(Record):
    """A circuit's parameters, by the name of each slot."""

    guarded: bool
    sweeps: int
    values: dict[str, list[float]]

    def of(self, slot: Slot) -> list[float]:
        return self.values[slot_name(slot.layer, slot.row, slot.column)]

    def log_amplitudes(self, lattice: ForkLattice) -> np.ndarray:
        return np.array(
            [
                [self.values[slot_name(0, n, m)][0] for m in range(lattice.columns)]
                for n in range(lattice.slices)
            ]
        )

    def circuit(self, lattice: ForkLattice) -> QuantumCircuit:
        logs = self.log_amplitudes(lattice)
        circuit = (
            slice_product_circuit(lattice, logs)
            if self.guarded
            else QuantumCircuit(lattice.num_qubits)
        )
        circuit.name, turns = "ground_state", np.arctan(np.exp(logs.T.ravel()))
        gates, made = (
            [slot for slot in slots(lattice, self.guarded, self.sweeps) if slot.layer],
            dict[bytes, QuantumCircuit](),
        )
        if not self.guarded:
            paired = {q for slot in gates if slot.layer == 1 for q in slot.qubits}
            for q in sorted(set(range(lattice.num_qubits)) - paired):
                circuit.ry(2 * turns[q], q)
        for slot in gates:
            gate = exponentials(np.tensordot(self.of(slot), GENERATORS[slot.family], 1))[0]
            if slot.layer == 1 and not self.guarded:
                a, b = ([np.cos(turns[q]), np.sin(turns[q])] for q in slot.qubits)
                gate = gate.real @ np.kron(b, a)
            if (key := gate.tobytes()) not in made:
                made[key] = _synthesised(gate)
            circuit.compose(made[key], slot.qubits, inplace=True)
        return circuit


def _synthesised(gate: np.ndarray) -> QuantumCircuit:
    """A gate on a pair; or, with one CZ, a real state of a pair that is still in |00⟩."""
    gates = GateList(2)
    if gate.ndim == 2:
        gates.pair(gate)
        return gates.to_circuit()
    second, values, first = np.linalg.svd(gate.reshape(2, 2))
    gates.u(rotation(Y, -np.arctan2(values[1], values[0])), 0)
    gates.cx(0, 1)
    gates.u(first.T + 0j, 0)
    gates.u(second + 0j, 1)
    return gates.to_circuit()

"""The shape of a ground-state circuit: a start along each slice, then sweeps that join the slices.

A *guarded* circuit cannot empty a slice. It starts from ``slice_product_circuit``, its gates along
a slice leave |00⟩ alone, and between slices it has only phases. An *open* circuit uses any real
gates. It is cheaper and of constant depth, but fits only long slices that are well filled.

A circuit *for a device* has its gates in an order that is cheap on few couplers. A guarded one has
more gates along the slices for each one across them. An open one runs on a line of qubits, in
column order: two neighbouring columns interleave to meet, and each of those swaps is a gate too.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, count, product

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.states.schmidt import MAX_SCHMIDT_QUBITS, schmidt_circuit
from qlattice.compiler.states.slice_products import slice_product_circuit
from qlattice.compiler.synthesis.gate_list import SWAP, apply_matrix, unitary_circuit
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.topology import band_count
from qlattice.model.bonds import lattice_bonds
from qlattice.records import Record
from qlattice.simulation.kernels.adjoint import exponentials

# Two columns of N sites take N (N − 1) / 2 swaps to interleave.
_TALLEST_ON_A_LINE = 4
Parts = Iterator[tuple[np.ndarray, tuple[int, ...]]]
"""The factors of a state, each with its qubits."""


def _generators(states: range, complex_too: bool) -> np.ndarray:
    """Hermitian matrices on these states of a pair. Those that make real gates come first."""
    unit = np.eye(4)
    pairs = [np.outer(unit[i], unit[j]) for i, j in combinations(states, 2)]
    symmetric = [x + x.T for x in pairs] + [np.diag(unit[i]) for i in states]
    generators = [1j * (x - x.T) for x in pairs]
    if complex_too:
        generators += symmetric
    return np.array(generators, complex).reshape(-1, 4, 4)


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
    swaps: bool = False
    """Whether its two qubits then change places on the line."""

    @property
    def size(self) -> int:
        return len(GENERATORS[self.family]) if self.layer else 1


def slot_name(layer: int, row: int, column: int) -> str:
    return f"{layer},{row},{column}"


def slots(
    lattice: ForkLattice,
    guarded: bool,
    sweeps: int,
    start_layers: int = 2,
    for_device: bool = False,
) -> list[Slot]:
    """In time order. Adding a sweep keeps the earlier layers' numbers."""
    found = [
        Slot(0, q % lattice.slices, q // lattice.slices, "site", (q,))
        for q in range(lattice.num_qubits)
    ]
    if for_device and sweeps and not guarded:
        return found + _on_a_line(lattice, sweeps)
    along = ("guarded" if sweeps else "real guarded") if guarded else "real"
    across = "phase" if guarded else "real"
    even = (along, "even")
    odd = (along, "odd")
    up = (across, "up")
    diagonal = (across, "diagonal")
    sweep = [up, diagonal, even, odd] if guarded else [up, even, diagonal, odd]
    if for_device:
        sweep += [even, odd]
    layers = [even, odd] * (start_layers // 2) + sweep * sweeps
    for layer, (family, direction) in enumerate(layers, 1):
        found += _layer(lattice, layer, family, direction)
    return found


def fits_on_a_line(lattice: ForkLattice) -> bool:
    """Whether an open circuit for it can be laid on a line, or on a ring, of couplers."""
    is_even_ring = lattice.topology == "cylinder" and lattice.columns % 2 == 0
    return lattice.slices <= _TALLEST_ON_A_LINE and (lattice.topology == "strip" or is_even_ring)


def _on_a_line(lattice: ForkLattice, sweeps: int) -> list[Slot]:
    """It begins and ends with each even column interleaved with the next."""
    numbers = count(3)

    def layer(direction: str, number: int | None = None) -> list[Slot]:
        return list(_layer(lattice, number or next(numbers), "real", direction))

    def crossings(parity: int, rises: Iterable[int], swaps: bool = True) -> list[Slot]:
        layers = [_crossings(lattice, next(numbers), parity, rise, swaps) for rise in rises]
        return [slot for own in layers for slot in own]

    parting = range(1, lattice.slices)
    meeting = parting[::-1]
    found = layer("even", 1)
    for sweep in range(sweeps):
        found += crossings(0, parting) + layer("up") + crossings(1, meeting)
        # The first gates between the odd columns start from those of the circuit with no sweep.
        found += layer("odd", None if sweep else 2)
        found += crossings(1, parting) + layer("up") + crossings(0, meeting) + layer("even")
    return found + crossings(0, parting[:1], swaps=False)


def _crossings(lattice: ForkLattice, layer: int, parity: int, rise: int, swaps: bool) -> list[Slot]:
    """Join each site to the one that is so many slices higher, in the column before it."""
    return [
        Slot(layer, bond.row, bond.column, "real", (b, a + rise), rise + 1, 2, swaps)
        for bond in lattice_bonds(lattice)
        if bond.column % 2 == parity and bond.row + rise < lattice.slices
        for a, b in [bond.qubits[:2]]
    ]


def _layer(lattice: ForkLattice, layer: int, family: str, direction: str) -> Iterator[Slot]:
    bands = range(band_count(lattice.slices, lattice.topology))
    if direction == "up":
        # The even bands come first, so that their gates can run together.
        for row, column in product([*bands[::2], *bands[1::2]], range(lattice.columns)):
            above = (row + 1) % lattice.slices
            pair = (lattice.qubit(row, column), lattice.qubit(above, column))
            yield Slot(layer, row, column, family, pair, rows=2)
    for bond in lattice_bonds(lattice):
        a, b, *controls = bond.qubits
        if direction == ("odd" if bond.pairing else "even"):
            yield Slot(layer, bond.row, bond.column, family, (a, b), columns=2)
        elif direction == "diagonal" and bond.row in bands:
            yield Slot(layer, bond.row, bond.column, family, (b, controls[0]), rows=2, columns=2)


class Angles(Record):
    """A circuit's parameters, by the name of each slot."""

    guarded: bool
    sweeps: int
    values: dict[str, list[float]]
    start_layers: int = 2
    """Those along the slices, before the first sweep."""
    for_device: bool = False

    def slots(self, lattice: ForkLattice) -> list[Slot]:
        return slots(lattice, self.guarded, self.sweeps, self.start_layers, self.for_device)

    def of(self, slot: Slot) -> list[float]:
        return self.values[slot_name(slot.layer, slot.row, slot.column)]

    def log_amplitudes(self, lattice: ForkLattice) -> np.ndarray:
        return np.array(
            [
                [self.values[slot_name(0, n, m)][0] for m in range(lattice.columns)]
                for n in range(lattice.slices)
            ]
        )

    def has_chains(self, lattice: ForkLattice) -> bool:
        """Whether the circuit begins with ``slice_product_circuit``."""
        return self.guarded and lattice.columns > MAX_SCHMIDT_QUBITS

    def _gate(self, slot: Slot) -> np.ndarray:
        return exponentials(np.tensordot(self.of(slot), GENERATORS[slot.family], 1))[0]

    def circuit(self, lattice: ForkLattice) -> QuantumCircuit:
        logs = self.log_amplitudes(lattice)
        gates = [s for s in self.slots(lattice) if s.layer]
        circuit = QuantumCircuit(lattice.num_qubits, name="ground_state")
        if not self.guarded:
            done = 1
            parts = self._open_pairs(logs, [s for s in gates if s.layer == 1])
        elif not self.has_chains(lattice):
            done = self.start_layers
            parts = self._short_slices(lattice, logs, [s for s in gates if s.layer <= done])
        else:
            done = 0
            parts = iter(())
            circuit.compose(slice_product_circuit(lattice, logs), inplace=True)
        # Each qubit starts on the wire from which the swaps bring it to its own.
        wires = np.arange(lattice.num_qubits)
        for slot in reversed(gates):
            if slot.swaps:
                wires[list(slot.qubits)] = wires[list(slot.qubits[::-1])]
        for state, qubits in parts:
            circuit.compose(schmidt_circuit(state), wires[list(qubits)].tolist(), inplace=True)
        made: dict[bytes, QuantumCircuit] = {}
        for slot in (slot for slot in gates if slot.layer > done):
            gate = SWAP @ self._gate(slot) if slot.swaps else self._gate(slot)
            key = gate.tobytes()
            if key not in made:
                made[key] = unitary_circuit(gate)
            circuit.compose(made[key], wires[list(slot.qubits)].tolist(), inplace=True)
            if slot.swaps:
                wires[list(slot.qubits)] = wires[list(slot.qubits[::-1])]
        return circuit

    def _open_pairs(self, logs: np.ndarray, first_layer: list[Slot]) -> Parts:
        """The first layer acts on a known state, so each of its gates takes one CZ."""
        turns = np.arctan(np.exp(logs.T.ravel()))
        single = dict(enumerate(np.column_stack([np.cos(turns), np.sin(turns)])))
        for slot in first_layer:
            a, b = map(single.pop, slot.qubits)
            yield self._gate(slot).real @ np.kron(b, a), slot.qubits
        yield from ((state, (q,)) for q, state in single.items())

    def _short_slices(self, lattice: ForkLattice, logs: np.ndarray, start: list[Slot]) -> Parts:
        """Making a short slice's state outright takes half the gates of its layers."""
        forks = np.arange(2**lattice.columns)[:, None] >> np.arange(lattice.columns) & 1
        for row in range(lattice.slices):
            qubits = tuple(lattice.qubit(row, m) for m in range(lattice.columns))
            exponents = forks[1:] @ logs[row]
            state = np.append(0, np.exp(exponents - exponents.max()))
            for slot in (slot for slot in start if slot.row == row):
                state = apply_matrix(state, self._gate(slot), tuple(map(qubits.index, slot.qubits)))
            yield state / np.linalg.norm(state), qubits

"""Cut a circuit into segments: runs of layers that recur, and are routed once."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from qiskit.circuit import CircuitInstruction

from qlattice.compiler.routing.layers import BondLayer

_PHASE_GATES = {"p", "rz", "z", "s", "sdg", "t", "tdg"}


@dataclass
class Segment:
    """Layers with nothing between them but one-qubit gates, which need not interrupt the swaps.

    ``start`` and ``end`` are edges of the schedule's periods: rank r lies between r and r + 1.
    """

    start: int
    end: int
    layers: list[BondLayer] = field(default_factory=list)
    dormant: frozenset[int] = frozenset()
    """The qubits that are still |0⟩ as it begins. Each stays so until its first bond."""

    def key(self) -> tuple:
        """What its routing depends on."""
        bonds = ((x.rank, *(on for _, on in x.bonds)) for x in self.layers)
        return self.start, self.dormant, *bonds


def is_phase(item: CircuitInstruction) -> bool:
    return item.name in _PHASE_GATES


def _is_next_a_target(qubit: int, layers: Iterable[BondLayer]) -> bool | None:
    """Whether the first bond to use the qubit can change it; None if there is no such bond."""
    uses = (qubit in on[:2] for layer in layers for _, on in layer.bonds if qubit in on)
    return next(uses, None)


def _fits_between_bonds(layers: list[BondLayer], number: int) -> bool:
    """A control may have copies on other sites. A target has none, so any gate can go beside it."""
    prelude = layers[number].prelude

    def beside_a_target(item: CircuitInstruction) -> bool:
        qubit = prelude.find_bit(item.qubits[0]).index
        before = range(number)[::-1]
        after = range(number, len(layers))
        return any(_is_next_a_target(qubit, (layers[n] for n in side)) for side in (before, after))

    return all(
        x.is_standard_gate() and len(x.qubits) == 1 and (is_phase(x) or beside_a_target(x))
        for x in prelude.data
    )


def split_segments(layers: list[BondLayer]) -> list[Segment]:
    """A segment ends each time the circuit has come back to the start of the schedule."""
    edge = layers[0].rank + (len(layers) > 1 and layers[1].rank < layers[0].rank)
    segments: list[Segment] = []
    dormant = frozenset(qubit for layer in layers for qubit in layer.wakes)
    for number, layer in enumerate(layers):
        if not segments or edge == 0 or not _fits_between_bonds(layers, number):
            segments.append(Segment(edge, edge, dormant=dormant))
        segments[-1].layers.append(layer)
        dormant -= layer.wakes
        segments[-1].end = edge = layer.rank + (edge <= layer.rank)
    return segments

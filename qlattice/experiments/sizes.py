"""How much there is to plan in an experiment, and smaller ones that stand for it in a dry run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

# Measured on one core, for building, compiling and costing. With no noise a bond stays whole. For
# a device each CZ counts, and those of no bond take a slower router.
_BOND_SECONDS = 6e-5
_PLAIN_GATE_SECONDS = 1.5e-4
_DEVICE_SECONDS_PER_BOND_GATE = 1e-3
_DEVICE_SECONDS_PER_PLAIN_GATE = 3e-3
_BYTES_PER_SECOND = 7e6


@dataclass(frozen=True)
class Size:
    """Roughly, of all the circuits of a batch."""

    circuits: float = 1.0
    bonds: float = 0.0
    plain_gates: float = 0.0
    """The CZs that belong to no bond."""
    gates_per_bond: float = 15.0

    def planning_seconds(self, on_a_device: bool) -> float:
        """A forecast."""
        if not on_a_device:
            return self.bonds * _BOND_SECONDS + self.plain_gates * _PLAIN_GATE_SECONDS
        of_bonds = self.bonds * self.gates_per_bond * _DEVICE_SECONDS_PER_BOND_GATE
        return of_bonds + self.plain_gates * _DEVICE_SECONDS_PER_PLAIN_GATE

    def planning_bytes(self, on_a_device: bool) -> float:
        """A forecast. The circuits fill memory at a steady pace."""
        return _BYTES_PER_SECOND * self.planning_seconds(on_a_device)


@dataclass(frozen=True)
class Miniature:
    """Changes of keys that make an experiment smaller, and the factors by which it is larger."""

    changes: dict[str, Any] = field(default_factory=dict)
    gates: float = 1.0
    depth: float = 1.0
    qubits: float = 1.0
    circuits: float = 1.0

    def joined(self, other: Miniature) -> Miniature:
        """With the changes of both."""
        return Miniature(
            self.changes | other.changes,
            self.gates * other.gates,
            self.depth * other.depth,
            self.qubits * other.qubits,
            self.circuits * other.circuits,
        )


def fewer_steps(steps: int, share: float, start: float = 0.0) -> Miniature:
    """``start`` is the cost of the start state, as a number of steps."""
    fewer = max(1, int(steps * share))
    if fewer >= steps:
        return Miniature()
    factor = (start + steps) / (start + fewer)
    return Miniature({"steps": fewer}, gates=factor, depth=factor)


def fewer_columns(columns: int, share: float, least: int) -> Miniature:
    """For circuits of a fixed depth. An even number of columns stays even."""
    fewer = max(least, int(share * columns))
    fewer += (columns - fewer) % 2
    if fewer >= columns:
        return Miniature()
    return Miniature({"columns": fewer}, gates=(columns - 1) / (fewer - 1), qubits=columns / fewer)

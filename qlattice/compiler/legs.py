"""Cut a circuit into legs: runs of layers that recur, and are routed once."""

from __future__ import annotations

from dataclasses import dataclass, field

from qlattice.compiler.layers import BondLayer

_PHASE_GATES = {"p", "rz", "z", "s", "sdg", "t", "tdg"}


@dataclass
class Leg:
    """Layers with nothing between them but phase gates, which need not interrupt the swaps.

    ``start`` and ``end`` are edges of the timeline's windows: rank r lies between r and r + 1.
    """

    start: int
    end: int
    layers: list[BondLayer] = field(default_factory=list)

    def key(self) -> tuple:
        """What its routing depends on."""
        return self.start, *((x.rank, *(on for _, on in x.bonds)) for x in self.layers)


def _only_phases(layer: BondLayer) -> bool:
    return all(x.name in _PHASE_GATES and x.is_standard_gate() for x in layer.prelude.data)


def split_legs(layers: list[BondLayer]) -> list[Leg]:
    """A leg ends each time the circuit has come back to the start of the timeline."""
    edge = layers[0].rank + (len(layers) > 1 and layers[1].rank < layers[0].rank)
    legs: list[Leg] = []
    for layer in layers:
        if not legs or edge == 0 or not _only_phases(layer):
            legs.append(Leg(edge, edge))
        legs[-1].layers.append(layer)
        legs[-1].end = edge = layer.rank + (edge <= layer.rank)
    return legs

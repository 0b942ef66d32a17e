"""Cut a circuit into segments: runs of layers that recur, and are routed once."""

from __future__ import annotations

from dataclasses import dataclass, field

from qlattice.compiler.routing.layers import BondLayer

_PHASE_GATES = {"p", "rz", "z", "s", "sdg", "t", "tdg"}


@dataclass
class Segment:
    """Layers with nothing between them but phase gates, which need not interrupt the swaps.

    ``start`` and ``end`` are edges of the schedule's windows: rank r lies between r and r + 1.
    """

    start: int
    end: int
    layers: list[BondLayer] = field(default_factory=list)

    def key(self) -> tuple:
        """What its routing depends on."""
        return self.start, *((x.rank, *(on for _, on in x.bonds)) for x in self.layers)


def _only_phases(layer: BondLayer) -> bool:
    return all(x.name in _PHASE_GATES and x.is_standard_gate() for x in layer.prelude.data)


def split_segments(layers: list[BondLayer]) -> list[Segment]:
    """A segment ends each time the circuit has come back to the start of the schedule."""
    edge = layers[0].rank + (len(layers) > 1 and layers[1].rank < layers[0].rank)
    segments: list[Segment] = []
    for layer in layers:
        if not segments or edge == 0 or not _only_phases(layer):
            segments.append(Segment(edge, edge))
        segments[-1].layers.append(layer)
        segments[-1].end = edge = layer.rank + (edge <= layer.rank)
    return segments

"""Parity networks: the CX skeletons in which a bond's controlled rotations are hung.

A parity is a bit mask over the bond's variables, a = 1, b = 2, u = 4 and d = 8. A network moves
parities over the wires 0 to 3, which start as a, b, u and d, until each needed one has been on a
wire. ``parity_networks.json`` has the shortest network for every coupling graph, as written by
``tools/search_networks.py``.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

TABLE_PATH = Path(__file__).with_name("parity_networks.json")
Edges = frozenset[tuple[int, int]]


@dataclass(frozen=True)
class BondKind:
    """A family of bonds that need rotations on the same parities."""

    name: str
    controls: int
    parities: tuple[int, ...]
    # Rotations about an axis in the YZ plane of a. They come after the Z rotations that involve a.
    tilted: tuple[int, ...] = ()
    frame_gates: int = 4


_UP_TO_ONE_CONTROL = (1, 2, 3, 5, 6, 7, 9, 10, 11)
KINDS = {
    kind.name: kind
    for kind in (
        BondKind("edge-hop", 1, (1, 2, 5, 6), frame_gates=2),
        BondKind("edge", 1, (1, 2, 3, 5, 6, 7)),
        BondKind("hop", 2, (1, 2, 5, 6, 9, 10, 13, 14), frame_gates=2),
        BondKind("traceless", 2, (*_UP_TO_ONE_CONTROL, 14), tilted=(13, 15)),
        BondKind("commuting", 2, (*_UP_TO_ONE_CONTROL, 12, 13, 14, 15)),
        BondKind("general", 2, (*_UP_TO_ONE_CONTROL, 12, 14), tilted=(13, 15)),
    )
}


@dataclass(frozen=True)
class Network:
    """The parities that the wires start with, then gates ("x" is CX, "z" is RZZ) on two wires."""

    start: tuple[int, ...]
    gates: tuple[tuple[str, int, int], ...]


def canonical_graph(
    edges: Edges, controls: int
) -> tuple[tuple[tuple[int, int], ...], tuple[int, ...]]:
    """Relabel by the bond's symmetries a <-> b and u <-> d; return the graph and the labels."""
    orders = [(2,)] if controls == 1 else [(2, 3), (3, 2)]
    options = []
    for labels in [pair + order for pair in ((0, 1), (1, 0)) for order in orders]:
        pairs = [(min(labels[i], labels[j]), max(labels[i], labels[j])) for i, j in edges]
        options.append((tuple(sorted(pairs)), labels))
    return min(options)


def table_key(kind: BondKind, edges: tuple[tuple[int, int], ...], fractional: bool) -> str:
    return " ".join([kind.name, "rzz" if fractional else "cz", *(f"{i}{j}" for i, j in edges)])


@cache
def _table() -> dict[str, tuple[list[int], str]]:
    return json.loads(TABLE_PATH.read_text())


@cache
def find_network(kind: BondKind, edges: Edges, fractional: bool) -> Network | None:
    """The shortest network on these couplers; None if they do not join all the wires."""
    graph, labels = canonical_graph(edges, kind.controls)
    entry = _table().get(table_key(kind, graph, fractional))
    if entry is None:
        return None
    # The relabelling is its own inverse.
    pair, gates = entry
    start = (pair[labels[0]], pair[labels[1]], 4, 8)[: 2 + kind.controls]
    return Network(
        start, tuple((g[0], labels[int(g[1])], labels[int(g[2])]) for g in gates.split())
    )

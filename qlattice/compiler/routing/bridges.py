"""Bridge the gaps between the qubits of a bond that its layout has left apart."""

from __future__ import annotations

from itertools import combinations, pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from qlattice.compiler.routing.device import Device, Pair
from qlattice.compiler.synthesis.parity_networks import Edges

# What a control costs when it reaches the pair only through the other control.
_CHAINED = 5


def edges_among(device: Device, sites: tuple[int, ...]) -> Edges:
    pairs = combinations(range(len(sites)), 2)
    return frozenset((i, j) for i, j in pairs if device.hops[sites[i], sites[j]] == 1)


def swap_cxs(first: int, second: int, occupied: np.ndarray) -> list[Pair]:
    """The CX gates that exchange two sites, an empty one being in |0⟩. Updates ``occupied``."""
    if not occupied[first]:
        first, second = second, first
    count = 3 if occupied[second] else 2 if occupied[first] else 0
    occupied[[first, second]] = occupied[[second, first]]
    return [(first, second), (second, first), (first, second)][:count]


def bridge(
    device: Device, sites: tuple[int, ...], occupied: np.ndarray
) -> tuple[list[Pair], tuple[int, ...]]:
    """CX gates to run before a bond and in reverse after it, and the sites that it then runs on."""
    where = list(sites)
    cxs = []
    occupied = occupied.copy()
    while device.hops[where[0], where[1]] > 1:
        here = where[0]
        there = int(
            np.argmin(
                np.where(device.hops[here] == 1, device.hops[where[1]] + 0.1 * occupied, np.inf)
            )
        )
        cxs += swap_cxs(here, there, occupied)
        where = [there if site == here else here if site == there else site for site in where]
    settled = [0, 1]
    gaps = {
        c: min(device.hops[where[c], target] for target in where[:2]) for c in range(2, len(where))
    }
    for control in sorted(gaps, key=gaps.__getitem__):
        if gaps[control] > 1:
            # A control is only read, so one CX copies it onto an empty site and two onto a full
            # one.
            for here, there in pairwise(_path(device, where, control, settled, occupied)):
                cxs += [(there, here)] * int(occupied[there]) + [(here, there)]
                occupied[there] = True
                where[control] = there
        settled.append(control)
    return cxs, tuple(where)


def _path(
    device: Device, where: list[int], control: int, settled: list[int], occupied: np.ndarray
) -> list[int]:
    prices = 2.0 + 2 * occupied
    graph = device.graph.copy()
    prices[[site for i, site in enumerate(where) if i != control]] = np.inf
    graph.data *= prices[graph.indices]
    costs, previous = dijkstra(graph, indices=where[control], return_predecessors=True)
    ends = [np.where(device.hops[where[i]] == 1, _CHAINED * (i > 1), np.inf) for i in settled]
    path = [int(np.argmin(costs + np.min(ends, axis=0)))]
    while path[-1] != where[control]:
        path.append(int(previous[path[-1]]))
    return path[::-1]

"""Bring together the qubits of a bond that its placement has left apart."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from qlattice.compiler.device import Device
from qlattice.compiler.networks import Edges

# What a control costs when it reaches the pair only through the other control.
_CHAINED = 5


@dataclass(frozen=True)
class Gathering:
    """CX gates to run before the bond, and in reverse after it."""

    cxs: list[tuple[int, int]]
    sites: tuple[int, ...]
    edges: Edges


def swap_cxs(first: int, second: int, occupied: np.ndarray) -> list[tuple[int, int]]:
    """The CX gates that exchange two sites, of which an empty one is in |0⟩. Updates
    ``occupied``."""
    if not occupied[first]:
        first, second = second, first
    count = 3 if occupied[second] else 2 if occupied[first] else 0
    occupied[[first, second]] = occupied[[second, first]]
    return [(first, second), (second, first), (first, second)][:count]


def transition_cxs(swaps: list[tuple[int, int]], occupied: np.ndarray) -> list[tuple[int, int]]:
    """The CX gates of a run of swaps. Updates ``occupied``.

    Two qubits that trade places across an empty site take six gates in place of seven: the site
    holds their parity for a moment.
    """
    pieces: list[list[tuple[int, int]]] = []
    history: dict[int, list[int]] = {site: [] for swap in swaps for site in swap}
    for number, swap in enumerate(swaps):
        pieces.append(swap_cxs(*swap, occupied))
        if len(pieces[-1]) == 2:
            middle, home = pieces[-1][0]
            entry, trade = ([number] * 2 + history[middle])[-2:]
            if (
                history[home][-1:] == [entry]
                and pieces[entry] == [(home, middle), (middle, home)]
                and len(pieces[trade]) == 3
            ):
                far = sum(swaps[trade]) - middle
                parity = [(home, middle), (far, middle)]
                pieces[entry], pieces[number] = [], []
                pieces[trade] = [*parity, (middle, home), (middle, far), *parity]
        for site in swap:
            history[site].append(number)
    return [cx for piece in pieces for cx in piece]


def gather(device: Device, sites: tuple[int, ...], occupied: np.ndarray) -> Gathering:
    """``sites`` holds a, b and the controls."""
    where, cxs, occupied = list(sites), [], occupied.copy()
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
                occupied[there], where[control] = True, there
        settled.append(control)
    pairs = combinations(range(len(where)), 2)
    return Gathering(
        cxs,
        tuple(where),
        frozenset((i, j) for i, j in pairs if device.hops[where[i], where[j]] == 1),
    )


def _path(
    device: Device, where: list[int], control: int, settled: list[int], occupied: np.ndarray
) -> list[int]:
    prices, graph = 2.0 + 2 * occupied, device.graph.copy()
    prices[[site for i, site in enumerate(where) if i != control]] = np.inf
    graph.data *= prices[graph.indices]
    costs, previous = dijkstra(graph, indices=where[control], return_predecessors=True)
    ends = [np.where(device.hops[where[i]] == 1, _CHAINED * (i > 1), np.inf) for i in settled]
    path = [int(np.argmin(costs + np.min(ends, axis=0)))]
    while path[-1] != where[control]:
        path.append(int(previous[path[-1]]))
    return path[::-1]

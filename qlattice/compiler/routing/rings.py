"""Closed rings of working couplers, of each length that a device has.

The couplers of a flat chip bound its faces. A ring grows or shrinks by one face at a time, and the
best few rings of each length are kept, until none of them can be improved.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import networkx as nx
import numpy as np
from qiskit.transpiler import Target

from qlattice.compiler.routing.device import Device

# Rings of one length that are kept.
_KEPT = 12
# A ring may have to grow by this many sites before it shrinks to its best form.
_DETOUR = 12


class _Loop(NamedTuple):
    cost: float
    couplers: int
    """Bit i is set if it has coupler i."""
    sites: int


def _members(mask: int) -> list[int]:
    found = []
    while mask:
        lowest = mask & -mask
        found.append(lowest.bit_length() - 1)
        mask ^= lowest
    return found


class _Search:
    def __init__(self, device: Device, gates: float) -> None:
        self.pairs = [(int(a), int(b)) for a, b in np.argwhere(np.triu(device.weights))]
        self.ends = [1 << a | 1 << b for a, b in self.pairs]
        # Each site of a ring has two couplers, which share its cost.
        own = device.readout + gates * device.site_weights
        weights = device.weights + device.delays
        self.costs = [gates * weights[a, b] + (own[a] + own[b]) / 2 for a, b in self.pairs]
        self.faces = [self._loop(couplers) for couplers in self._face_couplers()]

    def _face_couplers(self) -> set[int]:
        graph = nx.Graph(self.pairs)
        bit = {frozenset(pair): 1 << number for number, pair in enumerate(self.pairs)}
        found = set()
        for part in nx.biconnected_components(graph):
            is_flat, embedding = nx.check_planarity(graph.subgraph(part))
            for start in embedding.edges if is_flat and len(part) > 2 else ():
                face = embedding.traverse_face(*start)
                found.add(sum(bit[frozenset(pair)] for pair in nx.utils.pairwise(face, True)))
        return found

    def _loop(self, couplers: int) -> _Loop:
        numbers = _members(couplers)
        sites = sum({1 << site for number in numbers for site in self.pairs[number]})
        return _Loop(sum(self.costs[number] for number in numbers), couplers, sites)

    def _with_face(self, loop: _Loop, face: _Loop) -> _Loop | None:
        """They share a coupler, and make one ring if they meet in one unbroken stretch."""
        shared = loop.couplers & face.couplers
        if (loop.sites & face.sites).bit_count() != shared.bit_count() + 1:
            return None
        cost = loop.cost + face.cost
        ends = 0
        for number in _members(shared):
            cost -= 2 * self.costs[number]
            ends ^= self.ends[number]
        return _Loop(cost, loop.couplers ^ face.couplers, loop.sites ^ face.sites | ends)

    def best_by_length(self, longest: int) -> dict[int, _Loop]:
        kept: dict[int, list[_Loop]] = defaultdict(list)
        seen = {face.couplers for face in self.faces}
        offered = list(self.faces)
        while offered:
            for loop in offered:
                kept[loop.sites.bit_count()].append(loop)
            for loops in kept.values():
                loops[:] = sorted(loops)[:_KEPT]
            survivors = set(offered) & {x for n, xs in kept.items() if n <= longest for x in xs}
            offered = []
            for loop in sorted(survivors):
                for face in self.faces:
                    couplers = loop.couplers ^ face.couplers
                    if not loop.couplers & face.couplers or couplers in seen:
                        continue
                    grown = self._with_face(loop, face)
                    if grown:
                        seen.add(couplers)
                        offered.append(grown)
        return {length: loops[0] for length, loops in kept.items()}

    def in_order(self, loop: _Loop) -> list[int]:
        graph = nx.Graph([self.pairs[number] for number in _members(loop.couplers)])
        return [site for site, _ in nx.find_cycle(graph)]


def closed_rings(device: Device, qubits: int, gates: float) -> dict[int, list[int]]:
    """By length, up to somewhat past ``qubits``: the sites of the best ring that was found.

    ``gates`` is the number of two-qubit gates that each coupler will take.
    """
    search = _Search(device, gates)
    best = search.best_by_length(qubits + _DETOUR)
    return {length: search.in_order(best[length]) for length in sorted(best)}


class Rings:
    """Those of one device. Circuits of about the same size and depth share one search."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self._found: dict[tuple[int, int], dict[int, list[int]]] = {}

    def near(self, qubits: int, gates: float) -> dict[int, list[int]]:
        """As ``closed_rings``."""
        key = (qubits, 2 ** math.ceil(math.log2(max(1, gates))))
        if key not in self._found:
            self._found[key] = closed_rings(self.device, *key)
        return self._found[key]


def swap_free_lengths(target: Target, qubits: int) -> list[int]:
    """Of the device's closed rings, up to somewhat past this number of qubits."""
    if target.build_coupling_map() is None:
        return []
    return list(closed_rings(Device.of_all_working(target), qubits, 1.0))

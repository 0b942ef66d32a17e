"""Route a circuit whose gates join only neighbours in a ring, by laying it on a ring of couplers.

If the device's ring is longer, some qubits own a few sites in a row. Such a qubit steps to the end
that faces its next partner, for two CX gates a site.
"""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np

from qlattice.compiler.routing.check import check_routing
from qlattice.compiler.routing.device import Device, Pair
from qlattice.compiler.routing.routed_segment import RoutedSegment, route_segment
from qlattice.compiler.routing.schedule.operations import PlacedBond
from qlattice.compiler.routing.segments import Segment
from qlattice.compiler.routing.token_swapping import find_swaps


def ring_links(gates: list[tuple[int, ...]], qubits: int) -> Counter[int] | None:
    """The gates on each link, which joins a qubit to the next; None if some gate is on no link."""
    links = Counter[int]()
    for on in gates:
        if len(on) != 2 or (on[1] - on[0]) % qubits not in (1, qubits - 1):
            return None
        is_closing = abs(on[1] - on[0]) > 1
        links[max(on) if is_closing else min(on)] += 1
    return links


def homes_on(
    rings: dict[int, list[int]], links: Counter[int], qubits: int, device: Device
) -> list[list[int]] | None:
    """For each qubit its sites in a row; None if no ring of the device is long enough."""
    long_enough = [sites for length, sites in rings.items() if length >= qubits]
    if not long_enough:
        return None
    unused = [link for link in range(qubits) if not links[link]]
    if unused:
        row = min(_stretches(long_enough, qubits), key=lambda sites: _cost(sites, links, device))
        return [[site] for site in np.roll(row, unused[-1] + 1).tolist()]
    return [part.tolist() for part in _spread(long_enough[0], qubits)]


def _stretches(rings: list[list[int]], qubits: int) -> list[list[int]]:
    return [(sites * 2)[start : start + qubits] for sites in rings for start in range(len(sites))]


def _cost(sites: list[int], links: Counter[int], device: Device) -> float:
    gates = links.total() / len(sites)
    weights = device.weights[sites[:-1], sites[1:]].sum() + device.site_weights[sites].sum()
    return gates * weights + device.readout[sites].sum()


def _spread(sites: list[int], qubits: int) -> list[np.ndarray]:
    """The spare sites are shared out evenly, so that no qubit has far to go."""
    return np.split(np.array(sites), np.arange(1, qubits) * len(sites) // qubits)


class RingRouter:
    """It offers what ``emit`` asks of a router."""

    def __init__(
        self, homes: list[list[int]], first: list[tuple[int, ...]], device: Device, seed: int
    ) -> None:
        self.device = device
        self.seed = seed
        self._homes = homes
        self._start = np.array([sites[0] for sites in homes])
        for pair in first:
            self._bring_together(pair, self._start)
        self._routed: dict[tuple, RoutedSegment] = {}

    def sites_at(self, edge: int) -> np.ndarray:
        """Of each qubit at the start, beside its first partner."""
        return self._start

    def _bring_together(self, pair: tuple[int, ...], sites: np.ndarray) -> list[Pair]:
        """The steps that it takes. ``sites`` is brought up to date."""
        earlier, later = pair if (pair[0] + 1) % len(sites) == pair[1] else pair[::-1]
        steps: list[Pair] = []
        for qubit, row in ((earlier, self._homes[earlier]), (later, self._homes[later][::-1])):
            steps += pairwise(row[row.index(sites[qubit]) :])
            sites[qubit] = row[-1]
        return steps

    def route(self, segment: Segment, sites: np.ndarray) -> RoutedSegment:
        """``sites`` are off the ring if the user's gates have moved the qubits."""
        key = (segment.key(), *sites.tolist())
        if key not in self._routed:
            is_home = all(site in row for site, row in zip(sites, self._homes))
            now = (sites if is_home else self._start).copy()
            moves: list[Pair | PlacedBond] = [*find_swaps(self.device, sites, now, self.seed)]
            for number, layer in enumerate(segment.layers):
                for bond, (_, on) in enumerate(layer.bonds):
                    moves += self._bring_together(on, now)
                    moves.append(PlacedBond(number, bond, tuple(now[list(on)].tolist())))
            routed = route_segment(moves, sites, now, self.device, self.seed)
            check_routing(routed, segment)
            self._routed[key] = routed
        return self._routed[key]

"""Route a circuit whose gates join only neighbours in a ring, by laying it on a ring of couplers.

If the device's ring is longer, some qubits own a few sites in a row. Such a qubit steps to the end
that faces its next partner, for two CX gates a site. If it is shorter, some sites are shared by
two qubits, of which one waits on a *spur* beside the ring, for one swap in each step.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from qlattice.compiler.routing.check import check_routing
from qlattice.compiler.routing.device import Device, Pair
from qlattice.compiler.routing.routed_segment import RoutedSegment, route_segment
from qlattice.compiler.routing.schedule.operations import PlacedBond
from qlattice.compiler.routing.segments import Segment
from qlattice.compiler.routing.token_swapping import find_swaps

# In each step a qubit crosses a gap there and back.
_GATES_OF_A_GAP = 4
_GATES_OF_A_SWAP = 3
GATES_OF_A_BOND = 3


def ring_links(gates: list[tuple[int, ...]], qubits: int) -> Counter[int] | None:
    """The gates on each link, which joins a qubit to the next; None if some gate is on no link."""
    links = Counter[int]()
    for on in gates:
        if len(on) != 2 or (on[1] - on[0]) % qubits not in (1, qubits - 1):
            return None
        is_closing = abs(on[1] - on[0]) > 1
        links[max(on) if is_closing else min(on)] += 1
    return links


@dataclass(frozen=True)
class Homes:
    """Where the qubits of a ring live."""

    rows: list[list[int]]
    """The sites of each qubit, in the order of the ring. Two that share have [on it, beside it]."""
    sharing: dict[int, int] = field(default_factory=dict)
    """For each qubit that shares its sites, the other."""

    @property
    def gates_per_step(self) -> int:
        """Those that it adds to the bonds."""
        spare = len({site for row in self.rows for site in row}) - len(self.rows)
        return _GATES_OF_A_GAP * spare + _GATES_OF_A_SWAP * len(self.sharing) // 2

    def cost_per_step(self, device: Device) -> float:
        """The gates of a step, each weighted by the noise of its coupler."""
        rows = (row[:1] if q in self.sharing else row for q, row in enumerate(self.rows))
        ring = [site for row in rows for site in row]
        links = device.weights[ring, np.roll(ring, 1)]
        spurs = [device.weights[tuple(self.rows[qubit])] / 2 for qubit in self.sharing]
        return GATES_OF_A_BOND * (links.sum() + sum(spurs)) + self.gates_per_step


def homes_on(
    rings: dict[int, list[int]], links: Counter[int], qubits: int, device: Device
) -> Homes | None:
    """The cheapest way onto one of the device's rings, if there is any."""
    longer = [sites for length, sites in rings.items() if length >= qubits]
    unused = [link for link in range(qubits) if not links[link]]
    if unused and longer:
        row = min(_stretches(longer, qubits), key=lambda sites: _cost(sites, links, device))
        return Homes([[site] for site in np.roll(row, unused[-1] + 1).tolist()])
    if qubits in rings:
        return _with_gaps(rings[qubits], qubits)
    options = [_with_gaps(sites, qubits) for sites in longer[:1]]
    shorter = (_with_spurs(x, qubits, device) for length, x in rings.items() if length < qubits)
    options += filter(None, shorter)
    return min(options, key=lambda homes: homes.cost_per_step(device), default=None)


def _stretches(rings: list[list[int]], qubits: int) -> list[list[int]]:
    return [(sites * 2)[start : start + qubits] for sites in rings for start in range(len(sites))]


def _cost(sites: list[int], links: Counter[int], device: Device) -> float:
    gates = links.total() / len(sites)
    weights = device.weights[sites[:-1], sites[1:]].sum() + device.site_weights[sites].sum()
    return gates * weights + device.readout[sites].sum()


def _with_gaps(sites: list[int], qubits: int) -> Homes:
    """The spare sites are shared out evenly, so that no qubit has far to go."""
    parts = np.split(np.array(sites), np.arange(1, qubits) * len(sites) // qubits)
    return Homes([part.tolist() for part in parts])


def _with_spurs(sites: list[int], qubits: int, device: Device) -> Homes | None:
    """On the best couplers that leave the ring; None if there are too few."""
    leaving = [
        (device.weights[site, other] + device.site_weights[other], site, other)
        for site in sites
        for other in np.flatnonzero(device.weights[site]).tolist()
        if other not in sites
    ]
    spurs: dict[int, int] = {}
    for _, site, other in sorted(leaving):
        if site not in spurs and other not in spurs.values() and len(sites) + len(spurs) < qubits:
            spurs[site] = other
    if len(sites) + len(spurs) < qubits:
        return None
    homes = Homes([])
    for site in sites:
        if site in spurs:
            first = len(homes.rows)
            homes.sharing.update({first: first + 1, first + 1: first})
            homes.rows.extend([[site, spurs[site]]] * 2)
        else:
            homes.rows.append([site])
    return homes


class RingRouter:
    """It offers what ``emit`` asks of a router."""

    def __init__(
        self, homes: Homes, first: list[tuple[int, ...]], device: Device, seed: int
    ) -> None:
        self.device = device
        self.seed = seed
        self._homes = homes
        is_second = (homes.sharing.get(qubit) == qubit - 1 for qubit in range(len(homes.rows)))
        self._start = np.array([row[place] for row, place in zip(homes.rows, is_second)])
        for pair in first:
            self._bring_together(pair, self._start)
        self._routed: dict[tuple, RoutedSegment] = {}

    def sites_at(self, edge: int) -> np.ndarray:
        """Of each qubit at the start, beside its first partner."""
        return self._start

    def _bring_together(self, pair: tuple[int, ...], sites: np.ndarray) -> list[Pair]:
        """The steps that it takes. ``sites`` is brought up to date."""
        earlier, later = pair if (pair[0] + 1) % len(sites) == pair[1] else pair[::-1]
        sharing = self._homes.sharing
        steps: list[Pair] = []
        if sharing.get(earlier) == later:
            return steps
        for qubit, direction in ((earlier, 1), (later, -1)):
            row = self._homes.rows[qubit]
            if qubit not in sharing:
                row = row[::direction]
                steps += pairwise(row[row.index(sites[qubit]) :])
                sites[qubit] = row[-1]
            elif sites[qubit] != row[0]:
                steps.append((row[0], row[1]))
                sites[[qubit, sharing[qubit]]] = row
        return steps

    def route(self, segment: Segment, sites: np.ndarray) -> RoutedSegment:
        """``sites`` are off the ring if the user's gates have moved the qubits."""
        key = (segment.key(), *sites.tolist())
        if key not in self._routed:
            is_home = all(site in row for site, row in zip(sites, self._homes.rows))
            now = (sites if is_home else self._start).copy()
            moves: list[Pair | PlacedBond] = [*find_swaps(self.device, sites, now, self.seed)]
            for number, layer in enumerate(segment.layers):
                # A bond whose qubit waits on a spur lets the other qubit's bond go first.
                waits = [len(self._bring_together(on, now.copy())) for _, on in layer.bonds]
                for bond in np.argsort(waits, kind="stable").tolist():
                    on = layer.bonds[bond][1]
                    moves += self._bring_together(on, now)
                    moves.append(PlacedBond(number, bond, tuple(now[list(on)].tolist())))
            routed = route_segment(segment, moves, sites, now, self.device, self.seed)
            check_routing(routed, segment)
            self._routed[key] = routed
        return self._routed[key]

"""Anneal two placements and the swaps between them together, counting gates as the router will.

The swaps lie in time slots, so every qubit, and every empty site, has a world line. A move adds or
removes one swap, which exchanges two world lines from there on: either until they next meet and
are exchanged back, or all the way to one of the placements.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from qlattice.compiler.demand import Demand
from qlattice.compiler.device import Device
from qlattice.compiler.placement import GATES_ON_CONTROL, GATES_ON_PAIR, TARGET_HOP
from qlattice.compiler.swaps import Pair, Transition

_MOVES_PER_QUBIT, _MAX_MOVES = 150_000, 3_000_000
_HOT, _COLD = 2.0, 0.25


def polish(
    device: Device,
    demand: Demand,
    places: np.ndarray,
    transition: Transition,
    pairs: list[list[Pair]],
    seed: int,
) -> tuple[np.ndarray, list[Pair]]:
    """New placements for two stages, and the swaps from one to the other, in no more time slots.

    ``pairs`` are those of the bonds just before the swaps, and of those just after.
    """
    depth, slotted = np.zeros(device.size, int), []
    for x, y in transition.swaps:
        depth[[x, y]] = 1 + max(depth[x], depth[y])
        slotted.append((depth[x], x, y))
    for end, merged in enumerate((transition.swap_out, transition.swap_in)):
        slotted += [(-end, places[end, a], places[end, b]) for a, b in merged]
    partner = np.tile(np.arange(device.size), (depth.max() + 2, 1))
    for slot, x, y in slotted:
        partner[slot, [x, y]] = y, x
    holder = np.full((len(partner) + 1, device.size), -1)
    holder[0, places[0]] = np.arange(demand.qubits)
    for slot, partners in enumerate(partner):
        holder[slot + 1] = holder[slot, partners]

    scale, places = demand.changes[0, 1], places.copy()
    merges = [(a, b) in pairs[stage] for stage, a, b, *_ in demand.bonds.tolist()]
    bonds = (np.column_stack([demand.bonds, merges]), demand.uses / scale, demand.bonds_of())
    neighbours = (np.flatnonzero(hops == 1) for hops in device.hops)
    toward = np.array([near[device.hops[near].argmin(axis=0)] for near in neighbours])
    graph = (
        device.distances / np.maximum(device.hops, 1),
        device.hops,
        toward,
        device.readout / scale / 2,
    )
    _anneal(
        np.random.default_rng(seed),
        places,
        holder,
        partner,
        bonds,
        graph,
        *device.neighbour_table(),
    )
    swaps = np.argwhere(
        (partner > np.arange(device.size)) & (np.maximum(holder[:-1], holder[1:]) >= 0)
    )
    return places, [(x, int(partner[slot, x])) for slot, x in swaps.tolist()]


@njit(cache=True, nogil=True, inline="always")
def _price(first: int, second: int) -> int:
    """Of a swap. Two empty sites need no gates, but a price keeps them from clogging the slots."""
    return 1 + (first >= 0) + (second >= 0)


@njit(cache=True, nogil=True, inline="always")
def _end_cost(
    end: int,
    one: int,
    other: int,
    places: np.ndarray,
    holder: np.ndarray,
    partner: np.ndarray,
    tables: tuple,
    graph: tuple,
) -> float:
    """What the bonds of two qubits cost in one of the placements."""
    bonds, uses, bonds_of = tables
    weights, hops, toward, readout = graph
    total = 0.0
    for q in (one, other):
        total += readout[places[end, q]] if q >= 0 else 0
        for k in range(bonds_of.shape[2] if q >= 0 else 0):
            n = bonds_of[end, q, k]
            if n < 0:
                break
            if (
                q != one
                and one >= 0
                and one in (bonds[n, 1], bonds[n, 2], bonds[n, 3], bonds[n, 4])
            ):
                continue
            a, b = places[end, bonds[n, 1]], places[end, bonds[n, 2]]
            cost = GATES_ON_PAIR * weights[a, b] + TARGET_HOP * (hops[a, b] - 1)
            together = hops[a, b] == 1
            lean = 0
            for role in range(3, 5):
                if bonds[n, role] >= 0:
                    c = places[end, bonds[n, role]]
                    near = a if hops[c, a] < hops[c, b] else b
                    cost = cost + GATES_ON_CONTROL * weights[c, near]
                    lean = lean + (1 if near == a else -1)
                    if hops[c, near] > 1:
                        cost += 4 * (hops[c, near] - 1) - 2 * (holder[-end, toward[near, c]] < 0)
                        together = False
            # A star is one gate shorter than a path, and a swap taken into the bond is free.
            total += uses[n] * (cost - (abs(lean) == 2)) - 3 * (
                together and bonds[n, 5] > 0 and partner[-end, a] == b
            )
    return total


@njit(cache=True, nogil=True, inline="always")
def _cross(
    slot: int, x: int, y: int, places: np.ndarray, holder: np.ndarray, partner: np.ndarray
) -> None:
    """Add or remove a swap; past the first or last slot, exchange two sites of that placement."""
    if 0 <= slot < len(partner):
        partner[slot, x], partner[slot, y] = partner[slot, y], partner[slot, x]
        return
    end = int(slot > 0)
    holder[-end, x], holder[-end, y] = holder[-end, y], holder[-end, x]
    for site in (x, y):
        if holder[-end, site] >= 0:
            places[end, holder[-end, site]] = site


@njit(cache=True, nogil=True)
def _anneal(
    rng: np.random.Generator,
    places: np.ndarray,
    holder: np.ndarray,
    partner: np.ndarray,
    tables: tuple,
    graph: tuple,
    neighbours: np.ndarray,
    degrees: np.ndarray,
) -> None:
    (slots, sites), weights, hops = partner.shape, graph[0], graph[1]
    moves = min(_MOVES_PER_QUBIT * places.shape[1], _MAX_MOVES)
    for move in range(moves):
        bits = int(rng.random() * 2**53)
        x0 = (bits & 0xFFFF) * sites >> 16
        slot = (bits >> 24 & 1023) * slots >> 10
        step = (bits >> 34 & 1) * 2 - 1
        y0, dice = neighbours[x0, (bits >> 16 & 255) * degrees[x0] >> 8], bits >> 39
        whole = bits >> 35 & 15 == 0  # Exchange two world lines from end to end.
        if whole:
            slot = -1 if step > 0 else slots
        elif partner[slot, x0] != x0:
            y0 = partner[slot, x0]
        elif partner[slot, y0] != y0:
            continue
        one, other = holder[slot + (step > 0), x0], holder[slot + (step > 0), y0]
        if one == other and partner[slot % slots, x0] != y0 and dice >> 11:
            continue  # Both sites are empty, as most of a large device is.
        change = (
            0.0
            if whole
            else weights[x0, y0] * _price(one, other) * (-1 if partner[slot, x0] == y0 else 1)
        )

        x, y, stop = x0, y0, slot + step
        while 0 <= stop < slots:
            next_x, next_y = partner[stop, x], partner[stop, y]
            if not whole and (next_x == y or (next_x == x and next_y == y and hops[x, y] == 1)):
                if next_x == y or dice & 3 == 0:
                    change += weights[x, y] * _price(one, other) * (-1 if next_x == y else 1)
                    break
                dice = dice >> 2 | (dice & 3) << 12
            if next_x != y:  # A qubit that takes over an empty site's swaps pays one more for each.
                change += (int(other >= 0) - int(one >= 0)) * (
                    (next_x != x) * weights[x, next_x] - (next_y != y) * weights[y, next_y]
                )
            x, y, stop = next_x, next_y, stop + step

        limit = -(_HOT + (_COLD - _HOT) * move / moves) * np.log(1 - rng.random())
        if change > limit and min(slot, stop) > 0 and max(slot, stop) < slots - 1:
            continue
        for sign in (-1, 1):
            for end in range(2):
                if max(slot, stop) >= slots - 1 if end else min(slot, stop) <= 0:
                    change += sign * _end_cost(
                        end, one, other, places, holder, partner, tables, graph
                    )
            if sign < 0 or change > limit:
                _cross(slot, x0, y0, places, holder, partner)
                _cross(stop, x, y, places, holder, partner)
        if change <= limit:
            for t in range(slot + step, stop + step, step):
                time = t + (step < 0)
                if 0 < time < slots:
                    holder[time, x0], holder[time, y0] = holder[time, y0], holder[time, x0]
                if t != stop:
                    x0, y0 = partner[t, x0], partner[t, y0]

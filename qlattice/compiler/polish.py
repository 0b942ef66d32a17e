"""Anneal a timeline: its swaps, the places that follow from them, and when each bond runs.

Every token has a world line. A move adds or removes one swap, which exchanges two world lines from
there on: either until they next meet and are exchanged back, or to an end of the timeline.
"""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np
from numba import njit

from qlattice.compiler.demand import Demand
from qlattice.compiler.device import LEAST_WEIGHT, Device
from qlattice.compiler.dice import new_dice, roll, tolerance
from qlattice.compiler.timeline import Timeline

_COLD = 0.3
# A bond's gates on its pair and on each control, by the number of controls.
_ON_PAIR, _ON_CONTROL = np.array([[3, 5, 9], [0, 3, 3.5]])
# The price of each hop that parts a pair, and of each site that a control is fetched over.
_PAIR_HOP, _OVER_EMPTY, _OVER_QUBIT, _OVER_CONTROL = 8.0, 2.0, 4.3, 6.0
# By the qubits in a swap. Two empty sites need no gates, but would clog the slots if free.
_SWAP_GATES = np.array([1.5, 2, 3])
# Of 32 moves, those before each mark: shift a bond in time, exchange two whole world lines,
# toggle the swap that a bond takes in, remove a swap. The rest add a swap.
_SHIFT, _WHOLE, _TOGGLE, _REMOVE = 2, 4, 5, 13


@dataclass(frozen=True)
class Schedule:
    moves: int
    heat: float
    delay_price: float = 0.0
    """In gates, for what can hold up other bonds: leaving the beat, or fetching a control."""


def polish(
    demand: Demand, device: Device, schedule: Schedule, timeline: Timeline, rng: np.random.Generator
) -> tuple[float, Timeline]:
    """Roughly the gates in one pass over a better timeline, and that timeline."""
    new = replace(
        timeline,
        partners=timeline.partners.astype(np.uint32),
        places=timeline.places.astype(np.uint32),
        slots=timeline.slots.copy(),
    )
    passes = demand.changes.max() or demand.uses.mean()
    bonds = (
        demand.bonds[:, 1:].astype(np.int32),
        demand.uses / passes,
        demand.bonds_by_qubit,
        timeline.windows[demand.ranks],
        np.diff(timeline.windows)[demand.ranks],
        timeline.beats[demand.ranks],
    )
    graph = (
        device.link_weights.astype(np.float32),
        device.hops.astype(np.int32),
        device.toward.astype(np.uint32),
        device.readout / passes,
        *device.neighbour_table,
        timeline.windows[demand.end],
    )
    holders = np.argsort(new.places, axis=1).astype(np.uint32)
    state = (new.partners, new.places, holders, new.slots)
    return _anneal(new_dice(rng), state, bonds, graph, *astuple(schedule)), new


@njit(cache=True, nogil=True, error_model="numpy")
def _anneal(
    dice: np.ndarray,
    state: tuple,
    tables: tuple,
    graph: tuple,
    moves: int,
    heat: float,
    delay_price: float,
) -> float:
    # The helpers are closures because Numba counts references to each array that a function gets.
    partners, places, holders, slots = state
    bonds, uses, bonds_of, earliest, leeway, beats = tables
    weights, hops, toward, readout, neighbours, degrees, end = graph
    (length, sites), qubits = partners.shape, len(bonds_of)
    costs, floors = np.zeros(len(bonds)), np.zeros(len(bonds))
    touched = np.zeros(2 * bonds_of.shape[1], np.int64)
    trial_costs = np.zeros(len(touched))
    running = np.full((length, sites), -1, np.int32)  # [slot, token]: the bond with it as a or b
    events = np.zeros((2, sites, length + 2), np.int32)  # [later?, site, slot + 1]: its next swap

    def bond_cost(n: int, slot: int, one: int, other: int) -> float:
        """If the two tokens were exchanged."""
        a = places[slot, _traded(bonds[n, 0], one, other)]
        b = places[slot, _traded(bonds[n, 1], one, other)]
        controls = (bonds[n, 2] >= 0) + (bonds[n, 3] >= 0)
        cost, lean, taken = _ON_PAIR[controls] * weights[a, b] + _PAIR_HOP * (hops[a, b] - 1), 0, -1
        delays = int(slot != beats[n])
        for role in range(2, 2 + controls):
            site = places[slot, _traded(bonds[n, role], one, other)]
            near = a if hops[a, site] < hops[b, site] else b
            delays += hops[near, site] > 1
            while hops[near, site] > 1:
                ahead = toward[near, site]
                token = _traded(holders[slot, ahead], one, other)
                price = _OVER_CONTROL if token == bonds[n, 5 - role] else _OVER_QUBIT
                cost += weights[site, ahead] * (_OVER_EMPTY if token >= qubits else price)
                site = ahead
            cost += _ON_CONTROL[controls] * weights[near, site] + _OVER_CONTROL * (site == taken)
            lean, taken = lean + (1 if near == a else -1), site
        # With both controls on one side, the bond is a gate shorter.
        return uses[n] * (cost + delay_price * delays - (abs(lean) == 2))

    def swap_cost(slot: int, x: int, y: int, one: int, other: int) -> float:
        gates, n = _SWAP_GATES[(one < qubits) + (other < qubits)], running[slot, one]
        merges = (n >= 0) & (n == running[slot, other])
        return weights[x, y] * (gates - merges * _rebate(uses[n]))

    def mark(site: int, slot: int) -> None:
        """Bring ``events`` up to date with a swap that has come or gone."""
        before, after = events[0, site, slot + 1], events[1, site, slot + 1]
        swapped = partners[slot, site] != site
        for earlier in range(before, slot):
            events[1, site, earlier + 1] = slot if swapped else after
        for later in range(slot + 1, after + 1):
            events[0, site, later + 1] = slot if swapped else before

    def toggle(slot: int, x: int, y: int) -> None:
        if 0 <= slot < length:
            partners[slot, x], partners[slot, y] = partners[slot, y], partners[slot, x]
            for site in (x, y):
                mark(site, slot)

    def shift(n: int, limit: float) -> None:
        old, new, a, b = slots[n], earliest[n] + roll(dice, leeway[n]), bonds[n, 0], bonds[n, 1]
        cost = bond_cost(n, new, -1, -1)
        lost = partners[old, places[old, a]] == places[old, b]
        gained = partners[new, places[new, a]] == places[new, b]
        if cost - costs[n] + _rebate(uses[n]) * (int(lost) - int(gained)) < limit:
            running[old, a] = running[old, b] = -1
            running[new, a] = running[new, b] = n
            slots[n], costs[n] = new, cost

    def propose(kind: int, later: int) -> tuple[int, int, int]:
        """A slot, or one past an end, and two sites; the same site twice if there is no move."""
        slot, token = roll(dice, length), roll(dice, qubits if roll(dice, 3) else sites)
        if kind < _WHOLE:
            slot = -1 if later else length
            x = places[slot + later, token]
            y = neighbours[x, roll(dice, degrees[x])]
            y = neighbours[y, roll(dice, degrees[y])] if roll(dice, 2) else y
        elif kind < _TOGGLE:
            n = roll(dice, len(bonds))
            slot = slots[n]
            x, y = places[slot, bonds[n, 0]], places[slot, bonds[n, 1]]
            idle = partners[slot, x] == x and partners[slot, y] == y and hops[x, y] == 1
            y = y if idle or partners[slot, x] == y else x
        elif kind < _REMOVE:
            x = places[slot, token]
            slot = events[roll(dice, 2), x, slot + 1]
            y = partners[slot, x] if 0 <= slot < length else x
        else:
            x = places[slot, token]
            y = neighbours[x, roll(dice, degrees[x])]
            y = y if (partners[slot, x] == x) & (partners[slot, y] == y) else x
        return np.int64(slot), np.int64(x), np.int64(y)  # type: ignore[return-value]

    def follow(slot: int, x: int, y: int, later: int) -> tuple[float, int, int, int]:
        """Go along two world lines to where their exchange ends; give the change in the cost of
        the swaps, and the slot and sites there."""
        one, other, step = holders[slot + later, x], holders[slot + later, y], 2 * later - 1
        whole, change = slot < 0 or slot == length, 0.0
        if not whole:
            change = swap_cost(slot, x, y, one, other) * (-1 if partners[slot, x] == y else 1)
        while True:
            idle = min(events[later, x, slot + 1] * step, events[later, y, slot + 1] * step)
            idle -= slot * step + 1
            if (idle > 0) & (hops[x, y] == 1) & (roll(dice, 3) == 0) & (not whole):
                slot += step * (1 + roll(dice, idle))
                return change + swap_cost(slot, x, y, one, other), slot, x, y
            slot += step * (1 + idle)
            if slot < 0 or slot == length:
                return change, slot, x, y
            next_x, next_y = partners[slot, x], partners[slot, y]
            if next_x == y and not whole:
                return change - swap_cost(slot, x, y, one, other), slot, x, y
            if next_x != y:
                met_x, met_y = holders[slot + 1 - later, next_x], holders[slot + 1 - later, next_y]
                change += swap_cost(slot, x, next_x, other, met_x)
                change += swap_cost(slot, y, next_y, one, met_y)
                change -= swap_cost(slot, x, next_x, one, met_x)
                change -= swap_cost(slot, y, next_y, other, met_y)
            x, y = next_x, next_y

    def accept(one: int, other: int, first: int, last: int, change: float, limit: float) -> bool:
        """Price the bonds that see the exchange, and keep their costs if the move passes."""
        count = 0
        for token in (one, other):
            for k in range(bonds_of.shape[1] if token < qubits else 0):
                n = bonds_of[token, k]
                if n < 0:
                    break
                counted = False
                for role in range(4):
                    counted |= (bonds[n, role] == one) & (token != one)
                sees = (first <= slots[n]) & (slots[n] <= last) & (not counted)
                touched[count], count = n, count + sees
                change += sees * (floors[n] - costs[n])
        # Starting from the least that they could cost lets most moves be dropped early.
        for k in range(count):
            if change > limit:
                break
            n = touched[k]
            trial_costs[k] = bond_cost(n, slots[n], one, other)
            change += trial_costs[k] - floors[n]
        for k in range(count if change <= limit else 0):
            costs[touched[k]] = trial_costs[k]
        return change <= limit

    events[0], events[1] = -1, length
    for slot in range(length):
        for site in range(sites):
            if partners[slot, site] != site:
                mark(site, slot)
    for n in range(len(bonds)):
        controls = (bonds[n, 2] >= 0) + (bonds[n, 3] >= 0)
        floors[n] = LEAST_WEIGHT * uses[n] * (_ON_PAIR[controls] + controls * _ON_CONTROL[controls])
        running[slots[n], bonds[n, 0]] = running[slots[n], bonds[n, 1]] = n

    for move in range(moves + 1):
        # Tokens that cross the path of a control change its price unseen.
        if move % 8192 == 0 or move == moves:
            for n in range(len(bonds)):
                costs[n] = bond_cost(n, slots[n], -1, -1)
        if move == moves:
            break
        limit = tolerance(dice, heat + (_COLD - heat) * move / moves)
        kind, later = move >> 4 & 31, move >> 9 & 1  # Runs of one kind spare the branch predictor.
        if kind < _SHIFT:
            shift(roll(dice, len(bonds)), limit)
            continue
        slot, x, y = propose(kind, later)
        if x == y:
            continue
        one, other = holders[slot + later, x], holders[slot + later, y]
        change, stop, last_x, last_y = follow(slot, x, y, later)
        first, last = min(slot, stop) + 1, max(slot, stop)
        if first <= end <= last:
            rise = readout[places[end, other]] - readout[places[end, one]]
            change += rise * (int(one < qubits) - int(other < qubits))
        if accept(one, other, first, last, change, limit):
            toggle(slot, x, y)
            toggle(stop, last_x, last_y)
            for t in range(first, last + 1):
                places[t, one], places[t, other] = places[t, other], places[t, one]
                holders[t, places[t, one]], holders[t, places[t, other]] = one, other

    total = costs.sum() + readout[places[end, :qubits]].sum()
    for slot in range(length):
        for x in range(sites):
            y = partners[slot, x]
            if x < y and min(holders[slot, x], holders[slot, y]) < qubits:
                total += swap_cost(slot, x, y, holders[slot, x], holders[slot, y])
    return total


@njit(cache=True, nogil=True)
def _traded(token: int, one: int, other: int) -> int:
    return other if token == one else one if token == other else token


@njit(cache=True, nogil=True)
def _rebate(uses: float) -> float:
    """A bond takes in a swap of its pair, on those passes in which it runs."""
    return _SWAP_GATES[2] * min(uses, 1)

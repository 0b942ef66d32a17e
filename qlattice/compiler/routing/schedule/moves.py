"""The moves of the schedule annealer. Each is made if it raises the cost by at most ``limit``.

``shift_bond`` runs a bond in another slot. The rest add or remove one swap, which exchanges the
paths of two tokens from there on: until they next meet and are exchanged back, or to an end of the
schedule. A ``propose_`` function picks that swap as (slot, site, site), with the same site twice if
it finds none, and ``exchange_paths`` tries it.
"""

from __future__ import annotations

import numpy as np

from qlattice.compiler.routing.random_numbers import random_below
from qlattice.compiler.routing.schedule.cost import (
    NO_TOKEN,
    bond_cost,
    merged_swap_saving,
    readout_change,
    swap_cost,
)
from qlattice.compiler.routing.schedule.state import Problem, State, kernel, toggle_swap

Swap = tuple[np.int64, np.int64, np.int64]


@kernel
def shift_bond(problem: Problem, state: State, limit: float) -> None:
    """Run a random bond in another slot of its period."""
    n = random_below(state.rng_state, len(problem.bonds))
    places = state.places
    partners = state.partners
    old = state.slots[n]
    new = problem.earliest[n] + random_below(state.rng_state, problem.leeway[n])
    a = problem.bonds[n, 0]
    b = problem.bonds[n, 1]
    cost = bond_cost(problem, state, n, new, NO_TOKEN, NO_TOKEN)
    lost = partners[old, places[old, a]] == places[old, b]
    gained = partners[new, places[new, a]] == places[new, b]
    if cost - state.costs[n] + merged_swap_saving(problem, n) * (int(lost) - int(gained)) < limit:
        state.running[old, a] = state.running[old, b] = -1
        state.running[new, a] = state.running[new, b] = n
        state.slots[n] = new
        state.costs[n] = cost


@kernel
def random_slot_and_token(problem: Problem, state: State) -> tuple[int, int]:
    """Qubits are drawn more often than empty sites."""
    rng = state.rng_state
    length, sites = state.partners.shape
    slot = random_below(rng, length)
    return slot, random_below(rng, len(problem.bonds_of) if random_below(rng, 3) else sites)


@kernel
def _random_neighbour(problem: Problem, state: State, site: int) -> int:
    return problem.neighbours[site, random_below(state.rng_state, problem.degrees[site])]


@kernel
def _are_idle(state: State, slot: int, x: int, y: int) -> bool:
    return (state.partners[slot, x] == x) & (state.partners[slot, y] == y)


@kernel
def propose_relabelling(problem: Problem, state: State, token: int, later: int) -> Swap:
    """Exchange two whole paths, by a swap that lies past an end of the schedule."""
    slot = -1 if later else len(state.partners)
    x = state.places[slot + later, token]
    y = _random_neighbour(problem, state, x)
    y = _random_neighbour(problem, state, y) if random_below(state.rng_state, 2) else y
    return np.int64(slot), np.int64(x), np.int64(y)


@kernel
def propose_merged_swap(problem: Problem, state: State) -> Swap:
    """Add or remove the swap that a random bond takes in."""
    n = random_below(state.rng_state, len(problem.bonds))
    slot = state.slots[n]
    x = state.places[slot, problem.bonds[n, 0]]
    y = state.places[slot, problem.bonds[n, 1]]
    can_add = _are_idle(state, slot, x, y) and problem.hops[x, y] == 1
    y = y if can_add or state.partners[slot, x] == y else x
    return np.int64(slot), np.int64(x), np.int64(y)


@kernel
def propose_removal(state: State, slot: int, token: int) -> Swap:
    """Remove the last or the next swap on the token's site."""
    x = state.places[slot, token]
    found = state.nearest_swaps[random_below(state.rng_state, 2), x, slot + 1]
    y = state.partners[found, x] if 0 <= found < len(state.partners) else x
    return np.int64(found), np.int64(x), np.int64(y)


@kernel
def propose_insertion(problem: Problem, state: State, slot: int, token: int) -> Swap:
    """Add a swap of the token with a neighbour."""
    x = state.places[slot, token]
    y = _random_neighbour(problem, state, x)
    return np.int64(slot), np.int64(x), np.int64(y if _are_idle(state, slot, x, y) else x)


@kernel
def exchange_paths(problem: Problem, state: State, swap: Swap, later: int, limit: float) -> None:
    """Toggle the swap, and exchange its two tokens in the later slots or in the earlier ones."""
    slot, x, y = swap
    places = state.places
    holders = state.holders
    one = holders[slot + later, x]
    other = holders[slot + later, y]
    change, stop, last_x, last_y = _follow_paths(problem, state, slot, x, y, later)
    first = min(slot, stop) + 1
    last = max(slot, stop)
    if first <= problem.readout_slot <= last:
        change += readout_change(problem, state, one, other)
    if _accept_bond_costs(problem, state, one, other, first, last, change, limit):
        toggle_swap(state, slot, x, y)
        toggle_swap(state, stop, last_x, last_y)
        for t in range(first, last + 1):
            places[t, one], places[t, other] = places[t, other], places[t, one]
            holders[t, places[t, one]] = one
            holders[t, places[t, other]] = other


@kernel
def _follow_paths(
    problem: Problem, state: State, slot: int, x: int, y: int, later: int
) -> tuple[float, int, int, int]:
    """The change in the cost of the swaps, and the slot and sites at which the exchange ends."""
    partners = state.partners
    holders = state.holders
    nearest = state.nearest_swaps
    one = holders[slot + later, x]
    other = holders[slot + later, y]
    step = 2 * later - 1
    whole = slot < 0 or slot == len(partners)
    change = 0.0
    rng = state.rng_state
    if not whole:
        sign = -1 if partners[slot, x] == y else 1
        change = swap_cost(problem, state, slot, x, y, one, other) * sign
    while True:
        idle = min(nearest[later, x, slot + 1] * step, nearest[later, y, slot + 1] * step)
        idle -= slot * step + 1
        if (idle > 0) & (problem.hops[x, y] == 1) & (random_below(rng, 3) == 0) & (not whole):
            slot += step * (1 + random_below(rng, idle))
            return change + swap_cost(problem, state, slot, x, y, one, other), slot, x, y
        slot += step * (1 + idle)
        if slot < 0 or slot == len(partners):
            return change, slot, x, y
        next_x = partners[slot, x]
        next_y = partners[slot, y]
        if next_x == y and not whole:
            return change - swap_cost(problem, state, slot, x, y, one, other), slot, x, y
        if next_x != y:
            met_x = holders[slot + 1 - later, next_x]
            met_y = holders[slot + 1 - later, next_y]
            change += swap_cost(problem, state, slot, x, next_x, other, met_x)
            change += swap_cost(problem, state, slot, y, next_y, one, met_y)
            change -= swap_cost(problem, state, slot, x, next_x, one, met_x)
            change -= swap_cost(problem, state, slot, y, next_y, other, met_y)
        x = next_x
        y = next_y


@kernel
def _accept_bond_costs(
    problem: Problem,
    state: State,
    one: int,
    other: int,
    first: int,
    last: int,
    change: float,
    limit: float,
) -> bool:
    """Price the bonds that see the exchange, and keep their costs if the move passes."""
    bonds_of = problem.bonds_of
    slots = state.slots
    touched = state.touched
    count = 0
    for token in (one, other):
        for k in range(bonds_of.shape[1] if token < len(bonds_of) else 0):
            n = bonds_of[token, k]
            if n < 0:
                break
            counted = False
            for role in range(4):
                counted |= (problem.bonds[n, role] == one) & (token != one)
            sees = (first <= slots[n]) & (slots[n] <= last) & (not counted)
            touched[count] = n
            count = count + sees
            change += sees * (state.floors[n] - state.costs[n])
    # Starting from the least that they could cost lets most moves be dropped early.
    for k in range(count):
        if change > limit:
            break
        n = touched[k]
        state.trial_costs[k] = bond_cost(problem, state, n, slots[n], one, other)
        change += state.trial_costs[k] - state.floors[n]
    for k in range(count if change <= limit else 0):
        state.costs[touched[k]] = state.trial_costs[k]
    return change <= limit

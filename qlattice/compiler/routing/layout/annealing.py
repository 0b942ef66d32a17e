"""Choose where each qubit sits during each pairing of a Trotter step, by simulated annealing.

Within a pairing the bonds form one zigzag line for each pair of columns, so a good layout lays
those lines along paths of the device and needs no swaps at all. Between pairings every column
changes partner. The annealer weighs the cost of the bonds against the distance that qubits travel.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np

from qlattice.compiler.routing.device import LEAST_WEIGHT, Device
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.layout.initial import (
    planar_layout,
    plane_coordinates,
    row_coordinates,
    row_layout,
)
from qlattice.compiler.routing.random_numbers import metropolis_limit, new_rng_state, random_below
from qlattice.kernel_cache import compiled
from qlattice.threads import thread_count

# Rough counts of two-qubit gates. The layouts are only drafts for a finer annealing.
_GATES_ON_PAIR = 8.0
_GATES_ON_CONTROL = 3.5
_TARGET_HOP = 8.0
_CONTROL_HOP = 4.0
_TRAVEL = 1.8
# Many short, hot runs find the rough shape; the best of them are then cooled slowly.
_STARTS = 24
_FINALISTS = 6


def find_layouts(interactions: Interactions, device: Device, seed: int) -> list[np.ndarray]:
    """A few good layouts, each an array [pairing, qubit] of sites."""
    scale = interactions.uses.mean()
    pairings = len(interactions.changes)
    extra = np.maximum(device.hops - 1, 0)
    link = device.link_weights
    costs = np.array(
        [
            link * (_GATES_ON_PAIR + _TARGET_HOP * extra),
            link * (_GATES_ON_CONTROL + _CONTROL_HOP * extra),
            device.distances * _TRAVEL,
        ]
    )
    controls = (interactions.bonds[:, 3:] >= 0).sum(axis=1)
    problem = (
        interactions.bonds,
        interactions.uses / scale,
        interactions.bonds_by_stage,
        interactions.changes / scale,
        costs,
        device.readout / scale / pairings,
        LEAST_WEIGHT * interactions.uses / scale * (_GATES_ON_PAIR + _GATES_ON_CONTROL * controls),
    )
    neighbours = device.neighbour_table
    coordinates = plane_coordinates(device)

    def improve(
        entry: tuple[np.ndarray, np.random.Generator], moves: int, temperature: float
    ) -> tuple:
        places, rng = entry
        return _anneal(new_rng_state(rng), places, problem, *neighbours, moves, temperature), entry

    # A small lattice has many more places to lie, and each is quick to try.
    along_rows = 6000 // np.clip(interactions.qubits, 24, 125)
    rngs = np.random.default_rng(seed).spawn(_STARTS + along_rows)
    grid = row_coordinates(device)
    # Heat would melt the order that a layout along rows already has.
    families = [
        ([(planar_layout(interactions, coordinates, r), r) for r in rngs[:_STARTS]], 5.0, 3.0, 1.0)
    ]
    if grid is not None:
        on_rows = [(row_layout(interactions, grid, r), r) for r in rngs[_STARTS:]]
        distinct = {places.tobytes(): (places, r) for places, r in on_rows}
        families.append((list(distinct.values()), 1.0, 1.0, 0.2))
    finalists = []
    with ThreadPoolExecutor(thread_count()) as pool:
        for starts, hot, warm, effort in families:
            short, long = (
                int(effort * n)
                for n in (1000 * interactions.qubits, max(400_000, 6000 * interactions.qubits))
            )
            rough = sorted(
                pool.map(improve, starts, repeat(short), repeat(hot)), key=lambda r: r[0]
            )
            fine = pool.map(
                improve, [entry for _, entry in rough[:_FINALISTS]], repeat(long), repeat(warm)
            )
            finalists += [places for _, (places, _) in fine]
    return finalists


@compiled()
def _bond_cost(places: np.ndarray, bonds: np.ndarray, number: int, costs: np.ndarray) -> float:
    pairing = bonds[number, 0]
    a = places[pairing, bonds[number, 1]]
    b = places[pairing, bonds[number, 2]]
    cost = costs[0, a, b]
    for k in range(3, 5):
        if bonds[number, k] >= 0:
            control = places[pairing, bonds[number, k]]
            cost += min(costs[1, control, a], costs[1, control, b])
    return cost


@compiled(error_model="numpy")
def _anneal(
    rng_state: np.ndarray,
    places: np.ndarray,
    problem: tuple,
    neighbours: np.ndarray,
    degrees: np.ndarray,
    moves: int,
    temperature: float,
) -> float:
    """Improve ``places`` by exchanging what two sites hold, and return its cost."""
    bonds, uses, bonds_of, changes, costs, readout, floors = problem
    pairings, qubits = places.shape
    holder = np.full((pairings, len(degrees)), -1)
    held = np.zeros(len(bonds))
    touched = np.zeros(2 * bonds_of[:, 0].size, np.int64)
    trial_costs = np.zeros(len(touched))
    for pairing in range(pairings):
        for q in range(qubits):
            holder[pairing, places[pairing, q]] = q
    for n in range(len(bonds)):
        held[n] = uses[n] * _bond_cost(places, bonds, n, costs)
    for move in range(moves):
        pairing = random_below(rng_state, pairings)
        q = random_below(rng_state, qubits)
        kind = move >> 4 & 7
        here = there = places[pairing, q]
        if kind == 0:
            there = places[pairing - 1, q]
        elif kind == 1 and bonds_of[pairing, q, 0] >= 0:
            there = places[pairing, bonds[bonds_of[pairing, q, 0], 1 + random_below(rng_state, 2)]]
        for _ in range((move >> 7 & 1) + (kind > 0)):
            there = neighbours[there, random_below(rng_state, degrees[there])]
        if there == here:
            continue
        first, last = (0, pairings) if kind > 5 else (pairing, pairing + 1)
        change = 0.0
        count = 0
        limit = metropolis_limit(rng_state, 0.25 + temperature * (1 - move / moves))
        for s in range(first, last):
            one = holder[s, here]
            other = holder[s, there]
            for moved, old, new in ((one, here, there), (other, there, here)):
                if moved < 0:
                    continue
                change += readout[new] - readout[old]
                for t in range(pairings):
                    if t != s:
                        change += changes[s, t] * (
                            costs[2, new, places[t, moved]] - costs[2, old, places[t, moved]]
                        )
                places[s, moved] = new
                for k in range(bonds_of.shape[2]):
                    n = bonds_of[s, moved, k]
                    if n < 0:
                        break
                    counted = False
                    for role in range(1, 5):
                        counted |= (bonds[n, role] == one) & (moved != one) & (one >= 0)
                    touched[count] = n
                    count = count + (not counted)
                    change += (not counted) * (floors[n] - held[n])
        # Starting from the least that the bonds could cost lets most moves be dropped early.
        for k in range(count):
            if change > limit:
                break
            trial_costs[k] = uses[touched[k]] * _bond_cost(places, bonds, touched[k], costs)
            change += trial_costs[k] - floors[touched[k]]
        for k in range(count if change <= limit else 0):
            held[touched[k]] = trial_costs[k]
        for s in range(first, last):
            if change <= limit:
                holder[s, here], holder[s, there] = holder[s, there], holder[s, here]
            for site in (here, there):
                if holder[s, site] >= 0:
                    places[s, holder[s, site]] = site
    total = held.sum()
    for s in range(pairings):
        for q in range(qubits):
            total += readout[places[s, q]]
            for t in range(s):
                total += changes[s, t] * costs[2, places[s, q], places[t, q]]
    return total

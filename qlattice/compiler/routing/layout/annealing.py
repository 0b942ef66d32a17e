"""Choose where each qubit sits during each pairing of a Trotter step, by simulated annealing.

Within a pairing the bonds form one zigzag line for each pair of columns, so a good layout lays
those lines along paths of the device and needs no swaps at all. Between pairings every column
changes partner. The annealer weighs the cost of the bonds against the distance that qubits travel.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from qlattice.compiler.routing.device import LEAST_WEIGHT, Device
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.layout.initial import (
    planar_layout,
    plane_coordinates,
    row_coordinates,
    row_layout,
    zigzag_points,
)
from qlattice.compiler.routing.random_numbers import metropolis_limit, new_rng_state, random_below
from qlattice.kernel_cache import compiled, subroutine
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
# For each qubit: the moves of a rough run and of a fine one. The numbers here were found by trial.
_ROUGH_MOVES = 1000
_FINE_MOVES = 6000
_LEAST_FINE_MOVES = 400_000
_FINAL_TEMPERATURE = 0.25
# Of eight kinds of move, these send a qubit to its place in the last pairing, or near its partner.
# The others send it to a site near by, and from the last of these on, do so in every pairing.
_TO_LAST_PLACE = 0
_TO_PARTNER = 1
_IN_EVERY_PAIRING = 6

_Start = tuple[np.ndarray, np.random.Generator]


@dataclass(frozen=True)
class _Family:
    """Layouts of one origin, and how hot and how long they are annealed."""

    starts: list[_Start]
    rough_temperature: float
    fine_temperature: float
    effort: float


def find_layouts(
    interactions: Interactions, device: Device, seed: int, effort: float
) -> list[np.ndarray]:
    """A few good layouts, each an array [pairing, qubit] of sites. ``effort`` scales the moves."""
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
        interactions.bonds_by_pairing,
        interactions.changes / scale,
        costs,
        device.readout / scale / pairings,
        LEAST_WEIGHT * interactions.uses / scale * (_GATES_ON_PAIR + _GATES_ON_CONTROL * controls),
    )
    neighbours = device.neighbour_table

    def improve(start: _Start, moves: int, temperature: float) -> float:
        places, rng = start
        return _anneal(new_rng_state(rng), places, problem, *neighbours, moves, temperature)

    qubits = interactions.qubits
    finalists = []
    with ThreadPoolExecutor(thread_count()) as pool:
        for family in _families(interactions, device, seed):
            moves = int(effort * family.effort * (_ROUGH_MOVES * qubits))
            found = pool.map(
                improve, family.starts, repeat(moves), repeat(family.rough_temperature)
            )
            ranks = np.argsort(list(found), kind="stable")
            best = [family.starts[rank] for rank in ranks[:_FINALISTS]]
            moves = int(effort * family.effort * max(_LEAST_FINE_MOVES, _FINE_MOVES * qubits))
            list(pool.map(improve, best, repeat(moves), repeat(family.fine_temperature)))
            finalists += [places for places, _ in best]
    return finalists


def _families(interactions: Interactions, device: Device, seed: int) -> list[_Family]:
    """Layouts in the plane of the device; and if it has rows, layouts along those."""
    # A small lattice has many more places to lie, and each is quick to try.
    along_rows = 6000 // np.clip(interactions.qubits, 24, 125)
    rngs = np.random.default_rng(seed).spawn(_STARTS + along_rows)
    plane = plane_coordinates(device)
    planar = [(planar_layout(interactions, plane, rng), rng) for rng in rngs[:_STARTS]]
    families = [_Family(planar, rough_temperature=5.0, fine_temperature=3.0, effort=1.0)]
    grid = row_coordinates(device)
    if grid is not None:
        zigzags = zigzag_points(interactions)
        on_rows = [(row_layout(zigzags, grid, rng), rng) for rng in rngs[_STARTS:]]
        distinct = list({places.tobytes(): (places, rng) for places, rng in on_rows}.values())
        # Heat would melt the order that a layout along rows already has.
        families.append(_Family(distinct, rough_temperature=1.0, fine_temperature=1.0, effort=0.2))
    return families


@subroutine()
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
        # Runs of one kind spare the branch predictor.
        kind = move >> 4 & 7
        here = there = places[pairing, q]
        if kind == _TO_LAST_PLACE:
            there = places[pairing - 1, q]
        elif kind == _TO_PARTNER and bonds_of[pairing, q, 0] >= 0:
            there = places[pairing, bonds[bonds_of[pairing, q, 0], 1 + random_below(rng_state, 2)]]
        hops = (move >> 7 & 1) + (kind != _TO_LAST_PLACE)
        for _ in range(hops):
            there = neighbours[there, random_below(rng_state, degrees[there])]
        if there == here:
            continue
        first, last = (0, pairings) if kind >= _IN_EVERY_PAIRING else (pairing, pairing + 1)
        change = 0.0
        count = 0
        limit = metropolis_limit(rng_state, _FINAL_TEMPERATURE + temperature * (1 - move / moves))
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
                    count += not counted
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

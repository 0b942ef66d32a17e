"""Choose where each qubit sits during each stage of a Trotter step, by simulated annealing.

Within a stage the bonds form one zigzag line for each pair of columns, so a good placement lays
those lines along paths of the device and needs no swaps at all. Between stages every column
changes partner. The annealer weighs the cost of the bonds against the distance that qubits travel.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from itertools import repeat

import numpy as np
from numba import njit

from qlattice.compiler.demand import Demand
from qlattice.compiler.device import Device
from qlattice.compiler.sketches import flat_sketch, plane_coordinates, row_coordinates, row_sketch
from qlattice.threads import thread_count

# Rough counts of two-qubit gates. The router counts exactly, and picks among the placements.
GATES_ON_PAIR, GATES_ON_CONTROL = 8.0, 3.5
TARGET_HOP, _CONTROL_HOP, _TRAVEL = 6.0, 2.5, 1.8
# Many short, hot runs find the rough shape; the best of them are then cooled slowly.
_STARTS, _FINALISTS = 24, 6


def place(demand: Demand, device: Device, seed: int) -> list[np.ndarray]:
    """A few good placements, each an array [stage, qubit] of sites."""
    scale, stages = demand.uses.mean(), len(demand.changes)
    extra = np.maximum(device.hops - 1, 0)
    link = device.distances / np.maximum(device.hops, 1)
    costs = np.array(
        [
            link * (GATES_ON_PAIR + TARGET_HOP * extra),
            link * (GATES_ON_CONTROL + _CONTROL_HOP * extra),
            device.distances * _TRAVEL,
        ]
    )
    problem = (
        demand.bonds,
        demand.uses / scale,
        demand.bonds_of(),
        demand.changes / scale,
        costs,
        device.readout / scale / stages,
    )
    neighbours, coordinates = device.neighbour_table(), plane_coordinates(device)

    def improve(entry: tuple[np.ndarray, np.random.Generator], moves: int, heat: float) -> tuple:
        places, rng = entry
        return _anneal(rng, places, problem, *neighbours, moves, heat), entry

    rngs, grid = np.random.default_rng(seed).spawn(3 * _STARTS), row_coordinates(device)
    # Heat would melt the order that a sketch along rows already has.
    families = [([(flat_sketch(demand, coordinates, r), r) for r in rngs[:_STARTS]], 5.0, 3.0, 1.0)]
    if grid is not None:
        families.append(([(row_sketch(demand, grid, r), r) for r in rngs[_STARTS:]], 1.0, 1.0, 0.2))
    finalists = []
    with ThreadPoolExecutor(thread_count()) as pool:
        for starts, hot, warm, effort in families:
            short, long = (
                int(effort * n) for n in (1000 * demand.qubits, max(400_000, 6000 * demand.qubits))
            )
            rough = sorted(
                pool.map(improve, starts, repeat(short), repeat(hot)), key=lambda r: r[0]
            )
            fine = pool.map(
                improve, [entry for _, entry in rough[:_FINALISTS]], repeat(long), repeat(warm)
            )
            finalists += [places for _, (places, _) in fine]
    return finalists


@njit(cache=True, nogil=True)
def _bond_cost(places: np.ndarray, bonds: np.ndarray, number: int, costs: np.ndarray) -> float:
    stage = bonds[number, 0]
    a, b = places[stage, bonds[number, 1]], places[stage, bonds[number, 2]]
    cost = costs[0, a, b]
    for k in range(3, 5):
        if bonds[number, k] >= 0:
            control = places[stage, bonds[number, k]]
            cost += min(costs[1, control, a], costs[1, control, b])
    return cost


@njit(cache=True, nogil=True)
def _anneal(
    rng: np.random.Generator,
    places: np.ndarray,
    problem: tuple,
    neighbours: np.ndarray,
    degrees: np.ndarray,
    moves: int,
    heat: float,
) -> float:
    """Improve ``places`` by exchanging what two sites hold, in one stage or all; return
    its cost."""
    bonds, uses, bonds_of, changes, costs, readout = problem
    stages, qubits = places.shape
    holder = np.full((stages, len(degrees)), -1)
    for stage in range(stages):
        for q in range(qubits):
            holder[stage, places[stage, q]] = q
    for move in range(moves):
        bits = int(rng.random() * 2**52)
        stage, q, kind = (bits >> 16 & 255) % stages, (bits & 0xFFFF) % qubits, bits >> 24 & 7
        here = there = places[stage, q]
        if kind == 0:
            there = places[(stage + 1) % stages, q]
        elif kind == 1 and bonds_of[stage, q, 0] >= 0:
            there = places[stage, bonds[bonds_of[stage, q, 0], 1 + (bits >> 27 & 1)]]
        for step in range((bits >> 28 & 1) + (kind > 0)):
            there = neighbours[there, (bits >> 30 + 10 * step & 1023) % degrees[there]]
        if there == here:
            continue
        first, last = (0, stages) if kind > 5 else (stage, stage + 1)
        change = 0.0
        # Take off the old cost, exchange, add the new cost, and exchange back if it is too high.
        for sign in (-1, 1):
            for s in range(first, last):
                one, other = holder[s, here], holder[s, there]
                for moved in (one, other):
                    if moved < 0:
                        continue
                    change += sign * readout[places[s, moved]]
                    for t in range(stages):
                        if t < s or t >= last or holder[t, here] != moved != holder[t, there]:
                            change += (
                                sign * changes[s, t] * costs[2, places[s, moved], places[t, moved]]
                            )
                    for k in range(bonds_of.shape[2]):
                        number = bonds_of[s, moved, k]
                        if number < 0:
                            break
                        shared = False
                        for role in range(1, 5):
                            shared |= bonds[number, role] == one
                        if moved == one or one < 0 or not shared:
                            change += sign * uses[number] * _bond_cost(places, bonds, number, costs)
            if sign > 0 and (
                change <= 0 or rng.random() < np.exp(-change / (0.25 + heat * (1 - move / moves)))
            ):
                break
            for s in range(first, last):
                holder[s, here], holder[s, there] = holder[s, there], holder[s, here]
                for site in (here, there):
                    if holder[s, site] >= 0:
                        places[s, holder[s, site]] = site
    total = 0.0
    for number in range(len(bonds)):
        total += uses[number] * _bond_cost(places, bonds, number, costs)
    for s in range(stages):
        for q in range(qubits):
            total += readout[places[s, q]]
            for t in range(s):
                total += changes[s, t] * costs[2, places[s, q], places[t, q]]
    return total

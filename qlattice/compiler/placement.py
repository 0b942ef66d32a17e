"""Choose where each qubit sits during each stage of a Trotter step, by simulated annealing.

Within a stage the bonds form one zigzag line for each pair of columns, so a good placement lays
those lines along paths of the device and needs no swaps at all. Between stages every column
changes partner. The annealer weighs the cost of the bonds against the distance that qubits travel.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.optimize import linear_sum_assignment

from qlattice.compiler.device import Device
from qlattice.threads import thread_count

# Rough counts of two-qubit gates. The router counts exactly, and picks among the placements.
GATES_ON_PAIR, GATES_ON_CONTROL = 8.0, 3.5
TARGET_HOP, _CONTROL_HOP, _TRAVEL = 6.0, 3.5, 1.8
# Many short, hot runs find the rough shape; the best of them are then cooled slowly.
_STARTS, _FINALISTS = 24, 8


@dataclass(frozen=True)
class Demand:
    """What a circuit asks of a placement."""

    qubits: int
    bonds: np.ndarray
    """Rows of (stage, a, b, u, d), with -1 for a missing control."""
    uses: np.ndarray
    """How often each bond runs."""
    changes: np.ndarray
    """[stage, stage]: how often the circuit goes between the two, in either direction."""
    sites: np.ndarray
    """The (row, column) of each qubit, to start from."""

    def bonds_of(self) -> np.ndarray:
        """[stage, qubit]: the numbers of its bonds, padded with -1."""
        stages = len(self.changes)
        members: list[list[int]] = [[] for _ in range(stages * self.qubits)]
        for number, (stage, *qubits) in enumerate(self.bonds):
            for q in filter(lambda q: q >= 0, qubits):
                members[stage * self.qubits + q].append(number)
        width = 1 + max(map(len, members))
        return np.array([row + [-1] * (width - len(row)) for row in members]).reshape(
            stages, -1, width
        )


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
    neighbours, coordinates = device.neighbour_table(), _coordinates(device)

    def improve(entry: tuple[np.ndarray, np.random.Generator], moves: int, heat: float) -> tuple:
        places, rng = entry
        return _anneal(rng, places, problem, *neighbours, moves, heat), entry

    starts = [
        (_start(demand, coordinates, rng), rng)
        for rng in np.random.default_rng(seed).spawn(_STARTS)
    ]
    with ThreadPoolExecutor(thread_count()) as pool:
        rough = sorted(
            pool.map(lambda entry: improve(entry, 1000 * demand.qubits, 5.0), starts),
            key=lambda r: r[0],
        )
        fine = pool.map(
            lambda result: improve(result[1], max(400_000, 6000 * demand.qubits), 3.0),
            rough[:_FINALISTS],
        )
        return [places for _, (places, _) in fine]


def _coordinates(device: Device) -> np.ndarray:
    """Points in the plane that follow the distances on the device, at one point per unit area."""
    squares = device.hops.astype(float) ** 2
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(squares.mean(axis=1, keepdims=True) - squares)
    points = vectors[:, -2:] * np.sqrt(values[-2:].clip(1e-3))
    return points * np.sqrt(device.size / (12 * points.std(axis=0).prod() + 1))


def _start(demand: Demand, coordinates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Press the lattice flat, stretch and turn it at random, and drop it on the device."""
    rows, columns = demand.sites.T
    span = np.ptp(columns) + 1
    wraps = (abs(columns[demand.bonds[:, 1]] - columns[demand.bonds[:, 2]]) > 1).any()
    if wraps:
        columns = np.minimum(2 * columns, 2 * (span - columns) - 1)
    stretch = np.exp(rng.uniform(-0.2, 0.8))
    points = (
        (columns - columns.mean()) / stretch + 1j * stretch * (rows - rows.mean())
    ) * rng.uniform(0.9, 1.2)
    points *= np.exp(0.5j * np.pi * (rng.integers(4) + rng.normal(0, 0.15)))
    grid = coordinates @ [1, 1j]
    points += grid[rng.integers(len(grid))] * (1 - np.sqrt(demand.qubits / len(grid)))
    return np.tile(
        linear_sum_assignment(abs(points[:, None] - grid) ** 2)[1], (len(demand.changes), 1)
    )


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

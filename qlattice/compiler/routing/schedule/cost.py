"""The cost of a swap schedule: about the two-qubit gates in one pass, weighted by their errors.

The figures steer the search and never decide what is correct, so they are those of the action
Hamiltonian whatever the circuit.
"""

from __future__ import annotations

import numpy as np

from qlattice.compiler.routing.device import LEAST_WEIGHT
from qlattice.compiler.routing.schedule.state import Problem, State, kernel

NO_TOKEN = -1
# A bond's gates on its pair and on each control, by the number of controls.
_ON_PAIR, _ON_CONTROL = np.array([[3, 5, 9], [0, 3, 3.5]])
# The price of each hop that parts a pair, and of each site that a control is fetched over.
_PAIR_HOP = 8.0
_OVER_EMPTY = 2.0
_OVER_QUBIT = 4.3
_OVER_CONTROL = 6.0
# By the qubits in a swap. Two empty sites need no gates, but would clog the slots if free.
_SWAP_GATES = np.array([1.5, 2, 3])


def least_bond_costs(problem: Problem) -> np.ndarray:
    controls = (problem.bonds[:, 2:] >= 0).sum(axis=1)
    return LEAST_WEIGHT * problem.uses * (_ON_PAIR[controls] + controls * _ON_CONTROL[controls])


@kernel
def _exchanged(token: int, one: int, other: int) -> int:
    return other if token == one else one if token == other else token


@kernel
def bond_cost(problem: Problem, state: State, n: int, slot: int, one: int, other: int) -> float:
    """Of bond n in this slot, if the tokens ``one`` and ``other`` were exchanged."""
    bonds = problem.bonds
    weights = problem.weights
    hops = problem.hops
    places = state.places
    a = places[slot, _exchanged(bonds[n, 0], one, other)]
    b = places[slot, _exchanged(bonds[n, 1], one, other)]
    controls = (bonds[n, 2] >= 0) + (bonds[n, 3] >= 0)
    qubits = len(problem.bonds_of)
    cost = _ON_PAIR[controls] * weights[a, b] + _PAIR_HOP * (hops[a, b] - 1)
    lean = 0
    taken = -1
    delays = int(slot != problem.usual_slots[n])
    for role in range(2, 2 + controls):
        site = places[slot, _exchanged(bonds[n, role], one, other)]
        near = a if hops[a, site] < hops[b, site] else b
        delays += hops[near, site] > 1
        while hops[near, site] > 1:
            ahead = problem.toward[near, site]
            token = _exchanged(state.holders[slot, ahead], one, other)
            price = _OVER_CONTROL if token == bonds[n, 5 - role] else _OVER_QUBIT
            cost += weights[site, ahead] * (_OVER_EMPTY if token >= qubits else price)
            site = ahead
        cost += _ON_CONTROL[controls] * weights[near, site] + _OVER_CONTROL * (site == taken)
        lean = lean + (1 if near == a else -1)
        taken = site
    # With both controls on one side, the bond is a gate shorter.
    return problem.uses[n] * (cost + problem.delay_price * delays - (abs(lean) == 2))


@kernel
def merged_swap_saving(problem: Problem, n: int) -> float:
    """A bond takes in a swap of its pair, on those passes in which it runs."""
    return _SWAP_GATES[2] * min(problem.uses[n], 1)


@kernel
def swap_cost(
    problem: Problem, state: State, slot: int, x: int, y: int, one: int, other: int
) -> float:
    """Of a swap of the sites x and y, when they hold these tokens."""
    qubits = len(problem.bonds_of)
    n = state.running[slot, one]
    gates = _SWAP_GATES[(one < qubits) + (other < qubits)]
    merges = (n >= 0) & (n == state.running[slot, other])
    return problem.weights[x, y] * (gates - merges * merged_swap_saving(problem, n))


@kernel
def readout_change(problem: Problem, state: State, one: int, other: int) -> float:
    """If the two tokens were read out on each other's sites."""
    places = state.places
    slot = problem.readout_slot
    qubits = len(problem.bonds_of)
    rise = problem.readout[places[slot, other]] - problem.readout[places[slot, one]]
    return rise * (int(one < qubits) - int(other < qubits))


@kernel
def refresh_bond_costs(problem: Problem, state: State) -> None:
    for n in range(len(problem.bonds)):
        state.costs[n] = bond_cost(problem, state, n, state.slots[n], NO_TOKEN, NO_TOKEN)


@kernel
def total_cost(problem: Problem, state: State) -> float:
    """Bonds, readout and swaps."""
    refresh_bond_costs(problem, state)
    qubits = len(problem.bonds_of)
    holders = state.holders
    bonds = 0.0
    readout = 0.0
    for n in range(len(state.costs)):
        bonds += state.costs[n]
    for qubit in range(qubits):
        readout += problem.readout[state.places[problem.readout_slot, qubit]]
    total = bonds + readout
    for slot in range(len(state.partners)):
        for x in range(len(problem.degrees)):
            y = state.partners[slot, x]
            if x < y and min(holders[slot, x], holders[slot, y]) < qubits:
                total += swap_cost(problem, state, slot, x, y, holders[slot, x], holders[slot, y])
    return total

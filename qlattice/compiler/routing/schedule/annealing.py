"""Anneal a swap schedule: its swaps, the layouts that follow from them, and when each bond runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.random_numbers import metropolis_limit
from qlattice.compiler.routing.schedule.cost import least_bond_costs, refresh_bond_costs, total_cost
from qlattice.compiler.routing.schedule.moves import (
    exchange_paths,
    propose_insertion,
    propose_merged_swap,
    propose_relabelling,
    propose_removal,
    random_slot_and_token,
    shift_bond,
)
from qlattice.compiler.routing.schedule.state import Problem, State
from qlattice.compiler.routing.schedule.swap_schedule import SwapSchedule
from qlattice.kernel_cache import compiled

# In gates. A move that costs one more is then taken about once in 30 tries.
_FINAL_TEMPERATURE = 0.3
# Of 32 moves, those before each mark are of that kind. The rest insert a swap.
_SHIFT = 2
_RELABEL = 4
_MERGE = 5
_REMOVE = 13
# Tokens that cross the path of a control change its price unseen.
_MOVES_BETWEEN_REFRESHES = 8192


@dataclass(frozen=True)
class Cooling:
    moves: int
    temperature: float
    delay_price: float = 0.0
    """In gates, for what can hold up other bonds: leaving the usual slot, or fetching a control."""


def anneal_schedule(
    interactions: Interactions,
    device: Device,
    cooling: Cooling,
    schedule: SwapSchedule,
    rng: np.random.Generator,
) -> tuple[float, SwapSchedule]:
    """The cost of a better schedule, and that schedule."""
    problem = Problem.of(interactions, device, schedule, cooling.delay_price)
    state = State.of(schedule, problem, rng)
    state.floors[:] = least_bond_costs(problem)
    cost = _anneal(problem, state, cooling.moves, cooling.temperature)
    return cost, replace(schedule, partners=state.partners, places=state.places, slots=state.slots)


@compiled(error_model="numpy", _nrt=False)
def _anneal(problem: Problem, state: State, moves: int, temperature: float) -> float:
    for move in range(moves):
        if move % _MOVES_BETWEEN_REFRESHES == 0:
            refresh_bond_costs(problem, state)
        now = temperature + (_FINAL_TEMPERATURE - temperature) * move / moves
        limit = metropolis_limit(state.rng_state, now)
        # Runs of one kind spare the branch predictor.
        kind = move >> 4 & 31
        later = move >> 9 & 1
        if kind < _SHIFT:
            shift_bond(problem, state, limit)
            continue
        slot, token = random_slot_and_token(problem, state)
        if kind < _RELABEL:
            swap = propose_relabelling(problem, state, token, later)
        elif kind < _MERGE:
            swap = propose_merged_swap(problem, state)
        elif kind < _REMOVE:
            swap = propose_removal(state, slot, token)
        else:
            swap = propose_insertion(problem, state, slot, token)
        if swap[1] != swap[2]:
            exchange_paths(problem, state, swap, later, limit)
    return total_cost(problem, state)

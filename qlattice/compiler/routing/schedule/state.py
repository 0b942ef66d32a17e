"""The arrays that the schedule annealer reads and changes, as tuples that Numba can take.

A *token* is what a site holds: one of the circuit's qubits, or a placeholder for an empty site.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.random_numbers import new_rng_state
from qlattice.compiler.routing.schedule.swap_schedule import SwapSchedule
from qlattice.kernel_cache import subroutine

# These kernels allocate nothing. With Numba's runtime on, each call would count a reference to
# every array in the tuples, which takes longer than the move itself.
kernel = subroutine(error_model="numpy", forceinline=True, _nrt=False)


class Problem(NamedTuple):
    """What stays fixed: the bonds, and the device."""

    bonds: np.ndarray
    """Rows of (a, b, u, d), with -1 for a missing control."""
    uses: np.ndarray
    """How often each bond runs in one pass over the schedule."""
    bonds_of: np.ndarray
    """[qubit]: the numbers of its bonds, padded with -1."""
    earliest: np.ndarray
    leeway: np.ndarray
    usual_slots: np.ndarray
    """Of each bond: the first slot of its period, the period's length, and its layer's slot."""
    weights: np.ndarray
    hops: np.ndarray
    toward: np.ndarray
    readout: np.ndarray
    neighbours: np.ndarray
    degrees: np.ndarray
    readout_slot: int
    delay_price: float

    @classmethod
    def of(
        cls, interactions: Interactions, device: Device, schedule: SwapSchedule, delay_price: float
    ) -> Problem:
        passes = interactions.changes.max() or interactions.uses.mean()
        ranks = interactions.ranks
        neighbours, degrees = device.neighbour_table
        return cls(
            interactions.bonds[:, 1:].astype(np.int32),
            interactions.uses / passes,
            interactions.bonds_by_qubit,
            schedule.periods[ranks],
            np.diff(schedule.periods)[ranks],
            schedule.usual_slots[ranks],
            device.link_weights.astype(np.float32),
            device.hops.astype(np.int32),
            device.toward.astype(np.uint32),
            device.readout / passes,
            neighbours,
            degrees,
            schedule.periods[interactions.end],
            delay_price,
        )


class State(NamedTuple):
    """A swap schedule as it is annealed, with the indexes and costs that are kept up to date."""

    partners: np.ndarray
    places: np.ndarray
    slots: np.ndarray
    holders: np.ndarray
    """[slot, site]: its token; the inverse of ``places``."""
    running: np.ndarray
    """[slot, token]: the bond that runs then with it as a or b, or -1."""
    nearest_swaps: np.ndarray
    """[later?, site, slot + 1]: the slot of the site's last or next swap."""
    costs: np.ndarray
    floors: np.ndarray
    """Of each bond: its cost now, and the least that it could be."""
    touched: np.ndarray
    trial_costs: np.ndarray
    """Room for the bonds that a move changes, and for their new costs."""
    rng_state: np.ndarray

    @classmethod
    def of(cls, schedule: SwapSchedule, problem: Problem, rng: np.random.Generator) -> State:
        length, sites = schedule.partners.shape
        most_touched = 2 * problem.bonds_of.shape[1]
        running = np.full((length, sites), -1, np.int32)
        running[schedule.slots, problem.bonds[:, :2].T] = np.arange(len(problem.bonds))
        swapping = np.arange(sites)[:, None] != schedule.partners.T
        slots = np.arange(length)
        nearest = np.empty((2, sites, length + 2), np.int32)
        nearest[0] = -1
        nearest[1] = length
        nearest[0, :, 2:] = np.maximum.accumulate(np.where(swapping, slots, -1), axis=1)
        later = np.where(swapping, slots, length)[:, ::-1]
        nearest[1, :, :-2] = np.minimum.accumulate(later, axis=1)[:, ::-1]
        return cls(
            schedule.partners.astype(np.uint32),
            schedule.places.astype(np.uint32),
            schedule.slots.copy(),
            np.argsort(schedule.places, axis=1).astype(np.uint32),
            running,
            nearest,
            np.zeros(len(problem.bonds)),
            np.zeros(len(problem.bonds)),
            np.zeros(most_touched, np.int64),
            np.zeros(most_touched),
            new_rng_state(rng),
        )


@kernel
def toggle_swap(state: State, slot: int, x: int, y: int) -> None:
    """Add the swap of two sites, or remove it. Past either end of the schedule there is none."""
    partners = state.partners
    nearest = state.nearest_swaps
    if not 0 <= slot < len(partners):
        return
    partners[slot, x], partners[slot, y] = partners[slot, y], partners[slot, x]
    for site in (x, y):
        before = nearest[0, site, slot + 1]
        after = nearest[1, site, slot + 1]
        swapped = partners[slot, site] != site
        for earlier in range(before, slot):
            nearest[1, site, earlier + 1] = slot if swapped else after
        for later in range(slot + 1, after + 1):
            nearest[0, site, later + 1] = slot if swapped else before

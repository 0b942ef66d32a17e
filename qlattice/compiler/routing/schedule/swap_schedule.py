"""The swap schedule: one traversal over the bonds, laid out in time slots.

In each slot some bonds run, and then some pairs of sites are exchanged. Every layer of the
traversal owns a period of slots, and each of its bonds runs when it suits best. A circuit of many
steps runs up and down the one schedule.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from qlattice.compiler.routing.device import Device, Pair
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.token_swapping import find_swaps

# Empty slots after each layer of a draft, in which the annealer can put swaps.
_SLACK = 8


@dataclass(frozen=True)
class SwapSchedule:
    partners: np.ndarray
    """[slot, site]: the site that it is exchanged with, or itself."""
    places: np.ndarray
    """[slot, token]: its site when the slot begins, and a last row for the end. The first tokens
    are the qubits, and the rest stand for empty sites."""
    slots: np.ndarray
    """Of each bond."""
    usual_slots: np.ndarray
    """The usual slot of each layer. Bonds that keep to it run side by side."""

    @cached_property
    def periods(self) -> np.ndarray:
        """The first slot of each layer, and then the number of slots."""
        middles = (self.usual_slots[:-1] + self.usual_slots[1:] + 1) // 2
        return np.array([0, *middles, len(self.partners)])

    def swaps(self, slot: int) -> list[Pair]:
        partners = self.partners[slot].tolist()
        return [(site, partner) for site, partner in enumerate(partners) if site < partner]


def draft_schedule(
    interactions: Interactions, device: Device, layouts: np.ndarray, seed: int
) -> SwapSchedule:
    """Run each pairing in its layout, with greedy swaps between."""
    pairings = dict(zip(interactions.ranks.tolist(), interactions.bonds[:, 0].tolist()))
    usual_slots = [0]
    slotted = []
    for first, second in pairwise(pairings[rank] for rank in sorted(pairings)):
        clock = np.full(device.size, usual_slots[-1] + _SLACK // 2)
        for x, y in find_swaps(device, layouts[first], layouts[second], seed):
            clock[[x, y]] = 1 + max(clock[x], clock[y])
            slotted.append((clock[x], x, y))
        usual_slots.append(clock.max() + 1 + _SLACK // 2)

    partners = np.tile(np.arange(device.size), (usual_slots[-1] + 1, 1))
    for slot, x, y in slotted:
        partners[slot, [x, y]] = y, x
    places = [np.append(layouts[0], np.setdiff1d(range(device.size), layouts[0]))]
    for exchange in partners:
        places.append(exchange[places[-1]])
    return SwapSchedule(
        partners, np.array(places), np.array(usual_slots)[interactions.ranks], np.array(usual_slots)
    )

"""Read the swaps and bonds of a segment off the schedule."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from qlattice.compiler.routing.device import Pair
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.schedule.swap_schedule import SwapSchedule
from qlattice.compiler.routing.segments import Segment


@dataclass(frozen=True)
class PlacedBond:
    """A bond, by its numbers in the segment, with the sites of a, b and its controls."""

    layer: int
    bond: int
    sites: tuple[int, ...]
    swap: bool = False
    """Whether it also exchanges a and b."""


def scheduled_operations(
    segment: Segment, schedule: SwapSchedule, interactions: Interactions
) -> Iterator[Pair | PlacedBond]:
    """Go to the far side of each layer's period, past the swaps of any periods on the way."""
    edge = segment.start
    periods = schedule.periods
    for number, layer in enumerate(segment.layers):
        placed = defaultdict(list)
        for bond, (_, on) in enumerate(layer.bonds):
            slot = schedule.slots[interactions.numbers[layer.rank, on[0], on[1]]]
            sites = tuple(schedule.places[slot, list(on)].tolist())
            placed[slot].append(PlacedBond(number, bond, sites))
        forwards = edge <= layer.rank
        first, last = sorted((periods[edge], periods[layer.rank + forwards]))
        for slot in range(first, last)[:: 1 if forwards else -1]:
            qubits = set(schedule.places[slot, : interactions.qubits].tolist())
            swaps = [swap for swap in schedule.swaps(slot) if not qubits.isdisjoint(swap)]
            moves: list[Pair | PlacedBond] = [*placed[slot], *swaps]
            yield from moves if forwards else reversed(moves)
        edge = layer.rank + forwards


def merge_swaps(steps: list[Pair | PlacedBond]) -> list[Pair | PlacedBond]:
    """Cancel the swaps that undo each other, and let each bond take in those of its pair."""
    kept: dict[int, Pair | PlacedBond] = {}
    history: dict[int, list[int]] = defaultdict(list)
    for number, step in enumerate(steps):
        sites = step.sites if isinstance(step, PlacedBond) else step
        x, y = sites[:2]
        last = history[x][-1] if history[x] and history[x][-1:] == history[y][-1:] else -1
        before = kept.get(last)
        if isinstance(before, tuple):
            del kept[last], history[x][-1], history[y][-1]
            if not isinstance(step, PlacedBond):
                continue
            step = replace(step, sites=(y, x, *sites[2:]), swap=True)
        elif before and not isinstance(step, PlacedBond) and {x, y} == set(before.sites[:2]):
            kept[last] = replace(before, swap=not before.swap)
            continue
        kept[number] = step
        for site in sites:
            history[site].append(number)
    return list(kept.values())

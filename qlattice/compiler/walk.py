"""Read the swaps and bonds of a leg off the timeline."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from qlattice.compiler.demand import Demand
from qlattice.compiler.device import Pair
from qlattice.compiler.legs import Leg
from qlattice.compiler.timeline import Timeline


@dataclass(frozen=True)
class Visit:
    """A bond, by its numbers in the leg, with the sites of a, b and the controls as it begins."""

    layer: int
    bond: int
    sites: tuple[int, ...]
    swap: bool = False
    """Whether it also exchanges a and b."""


def walk(leg: Leg, timeline: Timeline, demand: Demand) -> Iterator[Pair | Visit]:
    """Go to the far side of each layer's window, past the swaps of any windows on the way."""
    edge, windows = leg.start, timeline.windows
    for number, layer in enumerate(leg.layers):
        visits = defaultdict(list)
        for bond, (_, on) in enumerate(layer.bonds):
            slot = timeline.slots[demand.numbers[layer.rank, on[0], on[1]]]
            sites = tuple(timeline.places[slot, list(on)].tolist())
            visits[slot].append(Visit(number, bond, sites))
        forwards = edge <= layer.rank
        first, last = sorted((windows[edge], windows[layer.rank + forwards]))
        for slot in range(first, last)[:: 1 if forwards else -1]:
            qubits = set(timeline.places[slot, : demand.qubits].tolist())
            swaps = [swap for swap in timeline.swaps(slot) if not qubits.isdisjoint(swap)]
            moves: list[Pair | Visit] = [*visits[slot], *swaps]
            yield from moves if forwards else reversed(moves)
        edge = layer.rank + forwards


def merge_swaps(steps: list[Pair | Visit]) -> list[Pair | Visit]:
    """Cancel the swaps that undo each other, and let each bond take in those of its pair."""
    kept: dict[int, Pair | Visit] = {}
    history: dict[int, list[int]] = defaultdict(list)
    for number, step in enumerate(steps):
        sites = step.sites if isinstance(step, Visit) else step
        x, y = sites[:2]
        last = history[x][-1] if history[x] and history[x][-1:] == history[y][-1:] else -1
        if isinstance(before := kept.get(last), tuple):
            del kept[last], history[x][-1], history[y][-1]
            if not isinstance(step, Visit):
                continue
            step = replace(step, sites=(y, x, *sites[2:]), swap=True)
        elif before and not isinstance(step, Visit) and {x, y} == set(before.sites[:2]):
            kept[last] = replace(before, swap=not before.swap)
            continue
        kept[number] = step
        for site in sites:
            history[site].append(number)
    return list(kept.values())

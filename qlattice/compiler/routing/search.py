"""Try several schedules for a circuit, and keep the one that costs least."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import itemgetter
from statistics import mode

import numpy as np
from numpy.random import Generator

from qlattice.compiler.routing.check import check_routing
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.interactions import Interactions
from qlattice.compiler.routing.layers import BondLayer
from qlattice.compiler.routing.layout.annealing import find_layouts
from qlattice.compiler.routing.routed_segment import RoutedSegment, route_segment
from qlattice.compiler.routing.schedule.annealing import Cooling, anneal_schedule
from qlattice.compiler.routing.schedule.operations import scheduled_operations
from qlattice.compiler.routing.schedule.swap_schedule import SwapSchedule, draft_schedule
from qlattice.compiler.routing.segments import Segment, split_segments
from qlattice.compiler.routing.token_swapping import find_swaps
from qlattice.threads import thread_count

# Each round anneals the best schedules of the last: how many, and with what cooling.
_ROUNDS = ((12, Cooling(100_000, temperature=2.0)), (6, Cooling(250_000, temperature=2.0)))
# The best two are annealed for the fewest gates, and for a shallow circuit.
_FEWEST = Cooling(2_000_000, temperature=2.4)
_SHALLOW = Cooling(400_000, temperature=1.6, delay_price=6.0)
# The annealer cannot see what the peephole pass will save. So the best schedule is then shaken
# gently and hard in turn, and each result is priced by the gates that it really takes.
_SHAKES = (Cooling(50_000, temperature=1.0), Cooling(150_000, temperature=1.6))
# That pays only where a schedule is used often, and is quick only on a small lattice.
_SHAKES_PER_REPEAT = 3
_MOST_SHAKES = 15
_MOST_SHAKEN_QUBITS = 48
# Between these numbers of qubits the search takes the same time; outside them it scales.
_SMALL = 24
_LARGE = 96
# A thin strip settles along the device's rows, and needs the whole search. A lattice that is both
# large and thick never settles, and the last moves of its search save about 1% of the gates.
_MOST_SETTLING_QUBITS = 64
_MOST_SETTLING_SLICES = 5
_UNSETTLED_EFFORT = 0.6


class Router:
    """One schedule, on which each segment is routed once."""

    def __init__(
        self, schedule: SwapSchedule, interactions: Interactions, device: Device, seed: int
    ) -> None:
        self.schedule = schedule
        self.interactions = interactions
        self.device = device
        self.seed = seed
        self._routed: dict[tuple, RoutedSegment] = {}

    def sites_at(self, edge: int) -> np.ndarray:
        """Of each qubit, at an edge between two periods of the schedule."""
        places = self.schedule.places[self.schedule.periods[edge]]
        return places[: self.interactions.qubits].astype(int)

    def route(self, segment: Segment, sites: np.ndarray) -> RoutedSegment:
        """``sites`` are off the schedule if the user's gates have moved the qubits."""
        key = (segment.key(), *sites.tolist())
        if key not in self._routed:
            moves = [
                *find_swaps(self.device, sites, self.sites_at(segment.start), self.seed),
                *scheduled_operations(segment, self.schedule, self.interactions),
            ]
            end = self.sites_at(segment.end)
            routed = route_segment(segment, moves, sites, end, self.device, self.seed)
            check_routing(routed, segment)
            self._routed[key] = routed
        return self._routed[key]


def _stand_ins(segments: list[Segment]) -> list[tuple[Segment, int]]:
    """The commonest segment and the first, each with the number that it stands for."""
    keys = [segment.key() for segment in segments]
    commonest = segments[keys.index(mode(reversed(keys)))]
    if commonest is segments[0] or not segments[0].dormant:
        return [(commonest, len(segments))]
    return [(segments[0], 1), (commonest, len(segments) - 1)]


def _shakes(segments: int, qubits: int) -> int:
    if qubits > _MOST_SHAKEN_QUBITS:
        return 0
    return min(_SHAKES_PER_REPEAT * (segments - 1), _MOST_SHAKES)


def _effort(interactions: Interactions) -> float:
    """The share of the usual moves that the annealers get."""
    slices = 1 + np.ptp(interactions.sites[:, 0])
    settles = interactions.qubits <= _MOST_SETTLING_QUBITS or slices <= _MOST_SETTLING_SLICES
    return 1 if settles else _UNSETTLED_EFFORT


def best_router(layers: list[BondLayer], qubits: int, device: Device, seed: int) -> Router:
    """Anneal in rounds, and keep the schedule whose segments and readout cost least."""
    segments = split_segments(layers)
    interactions = Interactions.from_layers(layers, qubits, segments[-1].end)
    stand_ins = _stand_ins(segments)
    rng = np.random.default_rng(seed)
    size = int(np.clip(qubits, _SMALL, _LARGE))
    effort = _effort(interactions)

    def priced(schedule: SwapSchedule) -> tuple[float, Router]:
        router = Router(schedule, interactions, device, seed)
        gates = sum(
            count * router.route(segment, router.sites_at(segment.start)).cost(device)
            for segment, count in stand_ins
        )
        return gates + device.readout[router.sites_at(interactions.end)].sum(), router

    with ThreadPoolExecutor(thread_count()) as pool:

        def annealed(
            schedules: list[SwapSchedule], cooling: Cooling, tries: int = 1
        ) -> list[SwapSchedule]:
            scaled = replace(cooling, moves=int(effort * cooling.moves) * qubits // size // tries)
            anneal = partial(anneal_schedule, interactions, device, scaled)
            results = pool.map(anneal, schedules * tries, rng.spawn(len(schedules) * tries))
            return [schedule for _, schedule in sorted(results, key=itemgetter(0))]

        layouts = find_layouts(interactions, device, seed, effort)
        best = list(pool.map(partial(draft_schedule, interactions, device, seed=seed), layouts))
        for kept, cooling in _ROUNDS:
            best = annealed(best[:kept], cooling)
        # A small lattice settles soon, and gains more from several short runs than one long one.
        finalists = annealed(best[:2], _FEWEST, _LARGE // size) + annealed(best[:2], _SHALLOW)
        winner = min(pool.map(priced, finalists), key=itemgetter(0))

        def shaken(
            schedule: SwapSchedule, cooling: Cooling, own: Generator
        ) -> tuple[float, Router]:
            return priced(anneal_schedule(interactions, device, cooling, schedule, own)[1])

        for _ in range(_shakes(len(segments), qubits)):
            rivals = pool.map(partial(shaken, winner[1].schedule), _SHAKES, rng.spawn(len(_SHAKES)))
            winner = min(winner, *rivals, key=itemgetter(0))
        return winner[1]

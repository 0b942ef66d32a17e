"""Try several timelines for a circuit, and keep the one that costs least."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import itemgetter
from statistics import mode

import numpy as np

from qlattice.compiler.course import Course, lay_course
from qlattice.compiler.demand import Demand
from qlattice.compiler.device import Device
from qlattice.compiler.layers import BondLayer
from qlattice.compiler.legs import Leg, split_legs
from qlattice.compiler.placement import place
from qlattice.compiler.polish import Schedule, polish
from qlattice.compiler.swaps import find_swaps
from qlattice.compiler.timeline import Timeline, draft_timeline
from qlattice.compiler.walk import walk
from qlattice.threads import thread_count

# A race, in which each round anneals the best of the last: its entrants, and their schedule.
_ROUNDS = ((12, Schedule(100_000, heat=2.0)), (6, Schedule(250_000, heat=2.0)))
# The best two are annealed for the fewest gates, and for a shallow circuit.
_FEWEST, _SHALLOW = Schedule(2_000_000, heat=2.4), Schedule(400_000, heat=1.6, delay_price=6.0)
# Between these numbers of qubits the race takes the same time; outside them it scales.
_SMALL, _LARGE = 24, 96


class Plan:
    """One timeline, with the course of each leg worked out once."""

    def __init__(self, timeline: Timeline, demand: Demand, device: Device, seed: int) -> None:
        self.timeline, self.demand, self.device, self.seed = timeline, demand, device, seed
        self._courses: dict[tuple, Course] = {}

    def sites_at(self, edge: int) -> np.ndarray:
        return self.timeline.places[self.timeline.windows[edge], : self.demand.qubits].astype(int)

    def course(self, leg: Leg, sites: np.ndarray) -> Course:
        """``sites`` are off the timeline if the user's gates have moved the qubits."""
        key = (leg.key(), *sites.tolist())
        if key not in self._courses:
            moves = [
                *find_swaps(self.device, sites, self.sites_at(leg.start), self.seed),
                *walk(leg, self.timeline, self.demand),
            ]
            course = lay_course(moves, sites, self.sites_at(leg.end), self.device, self.seed)
            course.check(leg)
            self._courses[key] = course
        return self._courses[key]


def best_plan(layers: list[BondLayer], qubits: int, device: Device, seed: int) -> Plan:
    legs = split_legs(layers)
    demand, keys = Demand.from_layers(layers, qubits, legs[-1].end), [leg.key() for leg in legs]
    commonest = legs[keys.index(mode(keys))]
    rng, size = np.random.default_rng(seed), int(np.clip(qubits, _SMALL, _LARGE))

    def priced(timeline: Timeline) -> tuple[float, Plan]:
        plan = Plan(timeline, demand, device, seed)
        course = plan.course(commonest, plan.sites_at(commonest.start))
        readout = device.readout[plan.sites_at(demand.end)].sum()
        return len(legs) * course.cost(device) + readout, plan

    with ThreadPoolExecutor(thread_count()) as pool:

        def raced(timelines: list[Timeline], schedule: Schedule, tries: int = 1) -> list[Timeline]:
            scaled = replace(schedule, moves=schedule.moves * qubits // size // tries)
            anneal = partial(polish, demand, device, scaled)
            results = pool.map(anneal, timelines * tries, rng.spawn(len(timelines) * tries))
            return [timeline for _, timeline in sorted(results, key=itemgetter(0))]

        placements = place(demand, device, seed)
        field = list(pool.map(partial(draft_timeline, demand, device, seed=seed), placements))
        for entrants, schedule in _ROUNDS:
            field = raced(field[:entrants], schedule)
        # A small lattice settles soon, and gains more from several short runs than one long one.
        finishers = raced(field[:2], _FEWEST, _LARGE // size) + raced(field[:2], _SHALLOW)
        return min(pool.map(priced, finishers), key=itemgetter(0))[1]

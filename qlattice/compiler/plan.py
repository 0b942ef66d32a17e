"""Work out what placements really cost, and keep the best."""

from __future__ import annotations

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np

from qlattice.compiler.demand import Demand
from qlattice.compiler.device import Device
from qlattice.compiler.gather import Gathering, gather
from qlattice.compiler.layers import BondLayer, needs_routing
from qlattice.compiler.placement import place
from qlattice.compiler.polish import polish
from qlattice.compiler.swaps import Pair, Transition, find_transition, price_swaps
from qlattice.threads import thread_count

_SWAP_SEARCH_WORK = 1_000_000
STILL = Transition(frozenset(), [], frozenset(), 0)


def _demand(layers: list[BondLayer], qubits: int) -> Demand:
    uses = Counter((layer.stage, *on, -1, -1)[:5] for layer in layers for _, on in layer.bonds)
    changes = np.zeros((1 + max(layer.stage for layer in layers),) * 2)
    for first, second in pairwise(layers):
        changes[first.stage, second.stage] += first.stage != second.stage
    sites = np.zeros((qubits, 2))
    bonds = {on: gate.bond for layer in layers for gate, on in layer.bonds}
    for role in (1, 0):  # As a, a qubit knows its column even where space wraps round.
        for on, bond in bonds.items():
            sites[on[role]] = bond.row, bond.column + role
    return Demand(
        qubits, np.array(list(uses)), np.array(list(uses.values())), changes + changes.T, sites
    )


class Plan:
    """One placement, with its transitions and gatherings worked out once each."""

    def __init__(self, device: Device, places: np.ndarray, seed: int) -> None:
        self.device, self.places, self.seed = device, places, seed
        self._transitions: dict[tuple, Transition] = {}
        self._gatherings: dict[tuple, Gathering] = {}

    def gathering(self, stage: int, qubits: tuple[int, ...]) -> Gathering:
        if (stage, qubits) not in self._gatherings:
            sites = self.places[stage]
            self._gatherings[stage, qubits] = gather(
                self.device, tuple(sites[list(qubits)].tolist()), self.device.occupied(sites)
            )
        return self._gatherings[stage, qubits]

    def transition(self, first: BondLayer, second: BondLayer) -> Transition:
        """The moves between two layers; none if the user's gates lie between and need their own."""
        if first.stage == second.stage or needs_routing(second.prelude):
            return STILL
        if (first.key, second.key) not in self._transitions:
            start, goal = self.places[first.stage], self.places[second.stage]
            tries = min(600, _SWAP_SEARCH_WORK // len(start) ** 2 + 50)
            before, after = map(self._merging_pairs, (first, second))
            self._keep(
                first,
                second,
                find_transition(self.device, start, goal, before, after, self.seed, tries),
            )
        return self._transitions[first.key, second.key]

    def _merging_pairs(self, layer: BondLayer) -> list[Pair]:
        # A bond that has to be gathered runs elsewhere, and cannot take in a swap.
        return [(on[0], on[1]) for _, on in layer.bonds if not self.gathering(layer.stage, on).cxs]

    def _keep(self, first: BondLayer, second: BondLayer, transition: Transition) -> None:
        self._transitions[first.key, second.key] = transition
        self._transitions[second.key, first.key] = transition.reversed()

    def polished(self, layers: list[BondLayer], demand: Demand) -> Plan:
        """A plan that has been annealed whole, which is possible where there are two stages."""
        changes = [
            pair
            for pair in pairwise(layers)
            if self.transition(*pair) is not STILL and pair[0].stage == 0
        ]
        if len(self.places) != 2 or not changes:
            return self
        pairs = [list(layer.key[1]) for layer in changes[-1]]
        places, swaps = polish(
            self.device, demand, self.places, self.transition(*changes[-1]), pairs, self.seed
        )
        plan = Plan(self.device, places, self.seed)
        # The same swaps serve every change of stage, forwards or backwards.
        for first, second in pairwise(layers):
            if first.stage != second.stage and (first.key, second.key) not in plan._transitions:
                ends = (first, second)[:: 1 - 2 * first.stage]
                plan._keep(
                    ends[0],
                    ends[1],
                    price_swaps(self.device, places, swaps, list(map(plan._merging_pairs, ends))),
                )
        return plan

    def cost(self, layers: list[BondLayer], demand: Demand) -> float:
        """The two-qubit gates of the whole circuit, weighted by their errors."""
        total = sum(self.transition(a, b).cost for a, b in pairwise(layers) if a.stage != b.stage)
        for (stage, *qubits), uses in zip(demand.bonds.tolist(), demand.uses):
            found = self.gathering(stage, tuple(q for q in qubits if q >= 0))
            weights = self.device.weights
            links = [weights[found.sites[i], found.sites[j]] for i, j in found.edges]
            attached = [
                {i for i in (0, 1) if (i, c) in found.edges} for c in range(2, len(found.sites))
            ]
            gates = (3, 8, 16)[len(attached)]
            if len(attached) == 2:
                gates += -1 if attached[0] & attached[1] else 0 if all(attached) else 5
            total += uses * (
                gates * sum(links) / len(links) + 2 * sum(weights[cx] for cx in found.cxs)
            )
        return total + self.device.readout[self.places[layers[-1].stage]].sum()


def best_plan(layers: list[BondLayer], qubits: int, device: Device, seed: int) -> Plan:
    demand = _demand(layers, qubits)
    cost = cache(lambda plan: plan.cost(layers, demand))
    plans = [Plan(device, places, seed) for places in place(demand, device, seed)]
    with ThreadPoolExecutor(thread_count()) as pool:

        def ranked(candidates: list[Plan]) -> list[Plan]:
            costs = list(pool.map(cost, candidates))
            return [candidates[i] for i in np.argsort(costs, kind="stable")]

        # Tiny lattices have little to gain, and on large ones each plan takes a second.
        best = ranked(plans)[: 2 if qubits > 64 else min(6, 1 + qubits // 4)]
        return ranked([*best, *pool.map(lambda plan: plan.polished(layers, demand), best)])[0]

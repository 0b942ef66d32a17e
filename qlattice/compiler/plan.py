"""Work out what placements really cost, and keep the best."""

from __future__ import annotations

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from qlattice.compiler.device import Device
from qlattice.compiler.gather import Gathering, gather
from qlattice.compiler.layers import BondLayer, needs_routing
from qlattice.compiler.placement import Demand, place
from qlattice.compiler.swaps import Transition, find_transition
from qlattice.threads import thread_count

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

    def occupied(self, sites: np.ndarray) -> np.ndarray:
        return np.bincount(sites, minlength=self.device.size) > 0

    def gathering(self, stage: int, qubits: tuple[int, ...]) -> Gathering:
        if (stage, qubits) not in self._gatherings:
            sites = self.places[stage]
            self._gatherings[stage, qubits] = gather(
                self.device, tuple(sites[list(qubits)].tolist()), self.occupied(sites)
            )
        return self._gatherings[stage, qubits]

    def transition(self, first: BondLayer, second: BondLayer) -> Transition:
        """The moves between two layers; none if the user's gates lie between and need their own."""
        if first.stage == second.stage or needs_routing(second.prelude):
            return STILL
        if (first.key, second.key) not in self._transitions:
            # A bond that has to be gathered runs elsewhere, and cannot take in a swap.
            before, after = (
                [(on[0], on[1]) for _, on in layer.bonds if not self.gathering(layer.stage, on).cxs]
                for layer in (first, second)
            )
            start, goal = self.places[first.stage], self.places[second.stage]
            found = find_transition(self.device, start, goal, before, after, self.seed)
            self._transitions[first.key, second.key] = found
            self._transitions[second.key, first.key] = found.reversed()
        return self._transitions[first.key, second.key]

    def cost(self, layers: list[BondLayer], demand: Demand) -> float:
        """The two-qubit gates of the whole circuit, weighted by their errors."""
        total = sum(self.transition(*pair).cost for pair in pairwise(layers))
        for (stage, *qubits), uses in zip(demand.bonds.tolist(), demand.uses):
            found, weights = (
                self.gathering(stage, tuple(q for q in qubits if q >= 0)),
                self.device.weights,
            )
            links = [weights[found.sites[i], found.sites[j]] for i, j in found.edges]
            attached = [
                {i for i in (0, 1) if (i, c) in found.edges} for c in range(2, len(found.sites))
            ]
            gates = (3, 8, 16)[len(attached)]
            if len(attached) == 2:
                gates += -1 if attached[0] & attached[1] else 0 if all(attached) else 5
            total += uses * (gates * np.mean(links) + 2 * sum(weights[cx] for cx in found.cxs))
        return total + self.device.readout[self.places[layers[-1].stage]].sum()


def best_plan(layers: list[BondLayer], qubits: int, device: Device, seed: int) -> Plan:
    demand = _demand(layers, qubits)
    plans = [Plan(device, places, seed) for places in place(demand, device, seed)]
    with ThreadPoolExecutor(thread_count()) as pool:
        return plans[int(np.argmin(list(pool.map(lambda plan: plan.cost(layers, demand), plans))))]

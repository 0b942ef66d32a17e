"""Move qubits from one placement to the next with few gates.

A swap costs three gates, a move onto an empty site two, and a swap of the pair on which a bond
has just run, or is about to, nothing: the bond takes it in.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import rustworkx
from numba import njit

from qlattice.compiler.device import Device
from qlattice.compiler.gather import transition_cxs

Pair = tuple[int, int]
# Qubits with far to go move first, which clears the way for the rest.
_CONVEXITY = 0.3
# While one gate runs, about this many idle qubits lose as much fidelity as it does.
_IDLERS_PER_GATE = 50


@dataclass(frozen=True)
class Transition:
    swap_out: frozenset[Pair]
    """Pairs of qubits that the bonds before exchange."""
    swaps: list[Pair]
    """Pairs of sites."""
    swap_in: frozenset[Pair]
    """Pairs of qubits that the bonds after exchange."""
    cost: float

    def reversed(self) -> Transition:
        return Transition(self.swap_in, self.swaps[::-1], self.swap_out, self.cost)


def price_swaps(
    device: Device, places: np.ndarray, swaps: list[Pair], pairs: list[list[Pair]]
) -> Transition:
    """Given swaps between two placements, of which the bonds on ``pairs`` take in what they can."""
    merged = []
    for sites, candidates in zip(places, pairs):
        by_sites = {frozenset(sites[list(pair)].tolist()): pair for pair in candidates}
        touched = set[int]()
        kept = []
        merged.append(set[Pair]())
        for swap in swaps:
            if frozenset(swap) in by_sites and touched.isdisjoint(swap):
                merged[-1].add(by_sites[frozenset(swap)])
            else:
                kept.append(swap)
            touched.update(swap)
        swaps = kept[::-1]
    occupied = device.occupied(places[0])
    clock = np.zeros(device.size)
    cost = 0.0
    for cx in transition_cxs(swaps, occupied):
        cost, clock[list(cx)] = cost + device.weights[cx], 1 + clock[list(cx)].max()
    return Transition(
        frozenset(merged[0]),
        swaps,
        frozenset(merged[1]),
        cost + clock.max() * places.shape[1] / _IDLERS_PER_GATE,
    )


def find_transition(
    device: Device,
    start: np.ndarray,
    goal: np.ndarray,
    before: list[Pair],
    after: list[Pair],
    seed: int,
    tries: int,
) -> Transition:
    """``before`` and ``after`` are the pairs of qubits of the bonds next to the transition."""
    pairs = np.array([(0, *p) for p in before] + [(1, *p) for p in after], int).reshape(-1, 3)
    ends = np.array([start, goal])
    swaps = np.empty((50 + 4 * device.hops[start, goal].sum(), 2), int)
    tables = (*device.neighbour_table(), device.weights, device.distances)
    cost, count, flipped = _search(np.random.default_rng(seed), ends, pairs, tables, tries, swaps)
    if count < 0:
        # The greedy search can wander on awkward graphs. This algorithm always ends.
        graph = device.coupling_map().graph.to_undirected(multigraph=False)
        found = rustworkx.graph_token_swapper(
            graph, dict(zip(start.tolist(), goal.tolist())), 4, seed
        )
        return Transition(frozenset(), list(found), frozenset(), 3 * len(found))
    chosen = [
        frozenset((a, b) for side, a, b in pairs[flipped].tolist() if side == end) for end in (0, 1)
    ]
    return Transition(chosen[0], [(a, b) for a, b in swaps[:count].tolist()], chosen[1], cost)


@njit(cache=True, nogil=True)
def _greedy(
    rng: np.random.Generator, ends: np.ndarray, tables: tuple, luck: np.ndarray, swaps: np.ndarray
) -> tuple[float, int]:
    """Take the swap that most lowers a convex sum of the distances still to go, until none
    is left."""
    neighbours, degrees, weights, distances = tables
    wanted = np.full(len(degrees), -1)
    for q in range(ends.shape[1]):
        wanted[ends[0, q]] = ends[1, q]
    cost, last, clock = 0.0, -1, np.zeros(len(degrees))
    for count in range(len(swaps)):
        best, first, second = -np.inf, -1, -1
        for here in range(len(wanted)):
            if wanted[here] < 0 or wanted[here] == here:
                continue
            far = distances[here, wanted[here]]
            for k in range(degrees[here]):
                there = neighbours[here, k]
                near = distances[there, wanted[here]]
                if near >= far or here * there + (here + there << 32) == last:
                    continue
                gain = (
                    (far - near) * (1 + _CONVEXITY * far)
                    - 0.3 * weights[here, there]
                    + luck[here, k]
                )
                if wanted[there] < 0:
                    gain -= 0.3
                else:
                    old, new = distances[there, wanted[there]], distances[here, wanted[there]]
                    gain += (old - new) * (1 + _CONVEXITY * old)
                gain -= 0.02 * max(clock[here], clock[there])
                if gain < 0:
                    gain += 0.1 * rng.random()
                if gain > best:
                    best, first, second = gain, here, there
        if first < 0:
            for here in range(len(wanted)):
                if wanted[here] >= 0 and wanted[here] != here:
                    return np.inf, -1
            return cost + clock.max() * ends.shape[1] / _IDLERS_PER_GATE, count
        gates = 2 if wanted[second] < 0 else 3
        cost += gates * weights[first, second]
        clock[first] = clock[second] = gates + max(clock[first], clock[second])
        wanted[first], wanted[second] = wanted[second], wanted[first]
        swaps[count, 0], swaps[count, 1], last = (
            first,
            second,
            first * second + (first + second << 32),
        )
    return np.inf, -1


@njit(cache=True, nogil=True)
def _search(
    rng: np.random.Generator,
    ends: np.ndarray,
    pairs: np.ndarray,
    tables: tuple,
    tries: int,
    swaps: np.ndarray,
) -> tuple[float, int, np.ndarray]:
    """Climb over which bonds take in a swap, and over the tie-breaks of the greedy search."""
    luck, flipped = np.zeros(tables[0].shape), np.zeros(len(pairs), np.bool_)
    trial, best, length = np.empty_like(swaps), np.inf, -1
    for attempt in range(tries):
        pick = attempt % (2 * len(pairs) + 1) - 1
        flips = 0 <= pick < len(pairs)
        old_luck = luck.copy()
        if flips:
            side, a, b = pairs[pick, 0], pairs[pick, 1], pairs[pick, 2]
            ends[side, a], ends[side, b], flipped[pick] = (
                ends[side, b],
                ends[side, a],
                not flipped[pick],
            )
        for _ in range(0 if flips else 2 + luck.size // 25):
            luck[int(rng.random() * len(luck)), int(rng.random() * luck.shape[1])] = (
                rng.random() - 0.5
            )
        cost, count = _greedy(rng, ends, tables, luck, trial)
        if count >= 0 and cost <= best + 1e-9:
            best, length = cost, count
            for i in range(count):
                swaps[i, 0], swaps[i, 1] = trial[i, 0], trial[i, 1]
        elif flips:
            ends[side, a], ends[side, b], flipped[pick] = (
                ends[side, b],
                ends[side, a],
                not flipped[pick],
            )
        elif length >= 0:
            luck = old_luck
    return best, length, flipped

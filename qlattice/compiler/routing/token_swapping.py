"""A quick, greedy way to move qubits from one layout to another.

A swap costs three gates, and a move onto an empty site two.
"""

from __future__ import annotations

import numpy as np
import rustworkx

from qlattice.compiler.routing.device import Device, Pair
from qlattice.kernel_cache import compiled

# So many qubits, idle for one gate's time, count as a gate. By the fidelity estimate it is nearer
# 10, but few gates come before low depth.
IDLERS_PER_GATE = 50
# Qubits with far to go move first, which clears the way for the rest.
_CONVEXITY = 0.3
_TRIES = 12


def find_swaps(device: Device, start: np.ndarray, goal: np.ndarray, seed: int) -> list[Pair]:
    """Pairs of sites to exchange, in order."""
    if np.array_equal(start, goal):
        return []
    rng = np.random.default_rng(seed)
    ends = np.array([start, goal])
    tables = (*device.neighbour_table, device.weights, device.distances)
    swaps = np.empty((50 + 4 * device.hops[start, goal].sum(), 2), int)
    least = np.inf
    best = None
    for _ in range(_TRIES):
        cost, count = _greedy(rng, ends, tables, rng.uniform(-0.2, 0.2, tables[0].shape), swaps)
        if cost < least:
            least = cost
            best = swaps[:count].tolist()
    if best is None:
        # The greedy search can wander on awkward graphs. This algorithm always ends.
        graph = device.coupling_map().graph.to_undirected(multigraph=False)
        best = rustworkx.graph_token_swapper(graph, dict(zip(*ends.tolist())), 4, seed)
    return [(a, b) for a, b in best]


@compiled()
def _greedy(
    rng: np.random.Generator, ends: np.ndarray, tables: tuple, luck: np.ndarray, swaps: np.ndarray
) -> tuple[float, int]:
    """Keep taking the swap that most lowers a convex sum of the distances still to go."""
    neighbours, degrees, weights, distances = tables
    wanted = np.full(len(degrees), -1)
    for q in range(ends.shape[1]):
        wanted[ends[0, q]] = ends[1, q]
    cost = 0.0
    last = -1
    clock = np.zeros(len(degrees))
    for count in range(len(swaps)):
        best = -np.inf
        first = -1
        second = -1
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
                    old = distances[there, wanted[there]]
                    new = distances[here, wanted[there]]
                    gain += (old - new) * (1 + _CONVEXITY * old)
                gain -= 0.02 * max(clock[here], clock[there])
                if gain < 0:
                    gain += 0.1 * rng.random()
                if gain > best:
                    best = gain
                    first = here
                    second = there
        if first < 0:
            for here in range(len(wanted)):
                if wanted[here] >= 0 and wanted[here] != here:
                    return np.inf, -1
            return cost + clock.max() * ends.shape[1] / IDLERS_PER_GATE, count
        gates = 2 if wanted[second] < 0 else 3
        cost += gates * weights[first, second]
        clock[first] = clock[second] = gates + max(clock[first], clock[second])
        wanted[first], wanted[second] = wanted[second], wanted[first]
        swaps[count, 0] = first
        swaps[count, 1] = second
        last = first * second + (first + second << 32)
    return np.inf, -1

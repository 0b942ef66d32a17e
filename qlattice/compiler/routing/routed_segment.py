"""The CX gates and bonds of one segment on the sites of a device."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qlattice.compiler.routing.bridges import bridge, edges_among, swap_cxs
from qlattice.compiler.routing.device import Device, Pair
from qlattice.compiler.routing.peephole import CX, optimize_cx
from qlattice.compiler.routing.schedule.operations import PlacedBond, merge_swaps
from qlattice.compiler.routing.segments import Segment
from qlattice.compiler.routing.token_swapping import IDLERS_PER_GATE
from qlattice.compiler.synthesis.parity_networks import Edges


@dataclass(frozen=True)
class RoutedSegment:
    steps: list[Pair | PlacedBond]
    """CX gates as (control, target), and bonds whose qubits are together."""
    start: np.ndarray
    end: np.ndarray
    """The sites of the qubits."""

    def cost(self, device: Device) -> float:
        """About the two-qubit gates, weighted by their errors, and the idling that they cause."""
        total = 0.0
        clock = [0] * device.size
        for step in self.steps:
            if isinstance(step, PlacedBond):
                sites = step.sites
                edges = edges_among(device, sites)
                gates = _bond_gates(edges, len(sites) - 2)
                weight = sum(device.weights[sites[i], sites[j]] for i, j in edges)
                total += gates * weight / len(edges)
            else:
                sites = step
                gates = 1
                total += device.weights[step]
            finish = gates + max(clock[site] for site in sites)
            for site in sites:
                clock[site] = finish
        return total + max(clock) * len(self.start) / IDLERS_PER_GATE


def route_segment(
    segment: Segment,
    moves: list[Pair | PlacedBond],
    start: np.ndarray,
    end: np.ndarray,
    device: Device,
    seed: int,
) -> RoutedSegment:
    """``moves`` has swaps, and bonds whose qubits may be apart."""
    at_first = device.occupied(np.delete(start, list(segment.dormant)))
    occupied = at_first.copy()
    bonds: list[PlacedBond] = []
    rows = []

    def cx_rows(cxs: list[Pair]) -> list[tuple[int, ...]]:
        return [(CX, 1, *cx, -1, -1, 0, 0) for cx in cxs]

    for move in merge_swaps(moves):
        if not isinstance(move, PlacedBond):
            rows += cx_rows(swap_cxs(*move, occupied))
            continue
        wakes = ~occupied[list(move.sites[:2])]
        occupied[list(move.sites[:2])] = True
        cxs, sites = bridge(device, move.sites, occupied)
        gates = _bond_gates(edges_among(device, sites), len(sites) - 2)
        row = (len(bonds), gates, *(*sites, -1, -1)[:4], *wakes)
        rows += [*cx_rows(cxs), row, *cx_rows(cxs[::-1])]
        bonds.append(replace(move, sites=sites))
    short = optimize_cx(np.array(rows), at_first, device, np.random.default_rng(seed))
    steps = [(x, y) if mark == CX else bonds[mark] for mark, _, x, y, *_ in short.tolist()]
    return RoutedSegment(steps, start, end)


def _bond_gates(edges: Edges, controls: int) -> int:
    """For the action Hamiltonian; others differ in much the same way between shapes."""
    if controls < 2:
        return (3, 8)[controls]
    up, down = ({i for i in (0, 1) if (i, control) in edges} for control in (2, 3))
    return 15 if up & down else 16 if up and down else 21

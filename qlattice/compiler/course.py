"""The CX gates and bonds of one leg on a device, shortened and checked."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from qlattice.compiler.device import Device, Pair
from qlattice.compiler.gather import edges_among, gather, swap_cxs
from qlattice.compiler.legs import Leg
from qlattice.compiler.networks import Edges
from qlattice.compiler.shorten import CX, shorten
from qlattice.compiler.swaps import IDLERS_PER_GATE
from qlattice.compiler.walk import Visit, merge_swaps
from qlattice.errors import QlatticeError


@dataclass(frozen=True)
class Course:
    steps: list[Pair | Visit]
    """CX gates as (control, target), and bonds whose qubits are together."""
    start: np.ndarray
    end: np.ndarray
    """The sites of the qubits."""

    def cost(self, device: Device) -> float:
        """About the two-qubit gates, weighted by their errors, and the idling that they cause."""
        total, clock = 0.0, [0] * device.size
        for step in self.steps:
            sites = step.sites if isinstance(step, Visit) else step
            edges = edges_among(device, sites)
            gates = _bond_gates(edges, len(sites) - 2) if isinstance(step, Visit) else 1
            total += gates * sum(device.weights[sites[i], sites[j]] for i, j in edges) / len(edges)
            finish = gates + max(clock[site] for site in sites)
            for site in sites:
                clock[site] = finish
        return total + max(clock) * len(self.start) / IDLERS_PER_GATE

    def check(self, leg: Leg) -> None:
        """Follow the parity on every wire, to prove that each bond runs once, in its turn, on its
        own qubits."""
        # A bond's outputs are new variables, so a stale copy of its inputs cannot pass for them.
        variables = (1 << n for n in count())
        values = [next(variables) for _ in self.start]
        wires, inputs, outputs = dict(zip(self.start.tolist(), values)), [], {}
        for number, layer in enumerate(leg.layers):
            for bond, (_, qubits) in enumerate(layer.bonds):
                inputs.append((number, bond, [values[q] for q in qubits]))
                outputs[number, bond] = next(variables), next(variables)
                values[qubits[0]], values[qubits[1]] = outputs[number, bond]
        seen = []
        for step in self.steps:
            if isinstance(step, Visit):
                seen.append((step.layer, step.bond, [wires.get(site, 0) for site in step.sites]))
                pair = step.sites[1::-1] if step.swap else step.sites[:2]
                wires.update(zip(pair, outputs[step.layer, step.bond]))
            else:
                wires[step[1]] = wires.get(step[1], 0) ^ wires.get(step[0], 0)
        held = {site: value for site, value in wires.items() if value}
        if sorted(seen) != inputs or held != dict(zip(self.end.tolist(), values)):
            raise QlatticeError("the routed circuit is wrong; try another seed, and report this")


def lay_course(
    moves: list[Pair | Visit], start: np.ndarray, end: np.ndarray, device: Device, seed: int
) -> Course:
    """``moves`` has swaps, and bonds whose qubits may be apart."""
    occupied, visits, rows = device.occupied(start), list[Visit](), []

    def cx_rows(cxs: list[Pair]) -> list[tuple[int, ...]]:
        return [(CX, 1, *cx, -1, -1) for cx in cxs]

    for move in merge_swaps(moves):
        if not isinstance(move, Visit):
            rows += cx_rows(swap_cxs(*move, occupied))
            continue
        cxs, sites = gather(device, move.sites, occupied)
        gates = _bond_gates(edges_among(device, sites), len(sites) - 2)
        rows += [*cx_rows(cxs), (len(visits), gates, *sites, -1, -1)[:6], *cx_rows(cxs[::-1])]
        visits.append(replace(move, sites=sites))
    short = shorten(np.array(rows), device.occupied(start), device, np.random.default_rng(seed))
    steps = [(x, y) if mark == CX else visits[mark] for mark, _, x, y, _, _ in short.tolist()]
    return Course(steps, start, end)


def _bond_gates(edges: Edges, controls: int) -> int:
    """For the action Hamiltonian; others differ in much the same way between shapes."""
    if controls < 2:
        return (3, 8)[controls]
    up, down = ({i for i in (0, 1) if (i, control) in edges} for control in (2, 3))
    return 15 if up & down else 16 if up and down else 21

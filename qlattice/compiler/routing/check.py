"""Prove a routing right, by following the parity that every wire holds."""

from __future__ import annotations

from itertools import count

from qlattice.compiler.routing.routed_segment import RoutedSegment
from qlattice.compiler.routing.schedule.operations import PlacedBond
from qlattice.compiler.routing.segments import Segment
from qlattice.errors import QlatticeError


def check_routing(routed: RoutedSegment, segment: Segment) -> None:
    """Raise unless each bond runs once, in its turn, on its qubits, and spare sites end in 0."""
    # A bond's outputs are new variables, so a stale copy of its inputs cannot pass for them.
    variables = (1 << n for n in count())
    values = [next(variables) * (q not in segment.dormant) for q in range(len(routed.start))]
    wires = dict(zip(routed.start.tolist(), values))
    inputs = []
    outputs = {}
    for number, layer in enumerate(segment.layers):
        for bond, (_, qubits) in enumerate(layer.bonds):
            inputs.append((number, bond, [values[q] for q in qubits]))
            outputs[number, bond] = next(variables), next(variables)
            values[qubits[0]], values[qubits[1]] = outputs[number, bond]
    seen = []
    for step in routed.steps:
        if isinstance(step, PlacedBond):
            seen.append((step.layer, step.bond, [wires.get(site, 0) for site in step.sites]))
            pair = step.sites[1::-1] if step.swap else step.sites[:2]
            wires.update(zip(pair, outputs[step.layer, step.bond]))
        else:
            wires[step[1]] = wires.get(step[1], 0) ^ wires.get(step[0], 0)
    held = {site: value for site, value in wires.items() if value}
    wanted = {site: value for site, value in zip(routed.end.tolist(), values) if value}
    if sorted(seen) != inputs or held != wanted:
        raise QlatticeError("the routed circuit is wrong; try another seed, and report this")

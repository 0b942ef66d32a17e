"""Leave out the CX gates after the last bonds, by reading each qubit from wherever it then is."""

from __future__ import annotations

from dataclasses import replace

import networkx as nx

from qlattice.compiler.routing.device import Device, Pair
from qlattice.compiler.routing.routed_segment import RoutedSegment
from qlattice.compiler.routing.schedule.operations import PlacedBond


def without_final_swaps(routed: RoutedSegment, device: Device) -> RoutedSegment:
    """Only for a segment that is then measured: spare sites may be left holding copies.

    A bit is never read as the parity of several wires, as a readout is noisier than a gate.
    """
    trailing: dict[int, Pair] = {}
    needed = set[int]()
    for number, step in reversed(list(enumerate(routed.steps))):
        if isinstance(step, PlacedBond) or needed.intersection(step):
            needed.update(step.sites if isinstance(step, PlacedBond) else step)
        else:
            trailing[number] = step
    end = routed.end.copy()
    dropped = set[int]()
    for sites in nx.connected_components(nx.Graph(list(trailing.values()))):
        qubits = [q for q, site in enumerate(routed.end) if site in sites]
        wires = dict.fromkeys(sites, 0) | {routed.end[q]: 1 << q for q in qubits}
        undone = []
        saved = 0.0
        least = device.readout[routed.end[qubits]].sum()
        for number, (control, target) in ((n, cx) for n, cx in trailing.items() if cx[0] in sites):
            wires[target] ^= wires[control]
            undone.append(number)
            saved += device.weights[control, target]
            holders = {
                wires[site]: site for site in sorted(sites, key=lambda s: -device.readout[s])
            }
            places = [holders[1 << q] for q in qubits if 1 << q in holders]
            cost = device.readout[places].sum() - saved
            if len(places) == len(qubits) and cost < least:
                end[qubits] = places
                least = cost
                dropped.update(undone)
    return replace(
        routed, steps=[step for n, step in enumerate(routed.steps) if n not in dropped], end=end
    )

"""Write out a circuit of bonds on the sites of a device."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile

from qlattice.compiler.routing.bridges import edges_among
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.final_swaps import without_final_swaps
from qlattice.compiler.routing.layers import BondLayer, needs_routing
from qlattice.compiler.routing.plain_gates import routed_to
from qlattice.compiler.routing.ring_router import RingRouter
from qlattice.compiler.routing.routed_segment import RoutedSegment
from qlattice.compiler.routing.schedule.operations import PlacedBond
from qlattice.compiler.routing.search import Router
from qlattice.compiler.routing.segments import Segment, is_phase, split_segments
from qlattice.compiler.synthesis.exchange import exchange_circuit
from qlattice.compiler.synthesis.situation import ANYWHERE
from qlattice.compiler.synthesis.synthesizer import Synthesizer

_SIZES = {"cx": 1, "cz": 1, "rzz": 1, "swap": 3}


@dataclass(frozen=True)
class RoutedCircuit:
    parts: list[QuantumCircuit]
    """On the sites of the device. A part that recurs is the same object, and is translated once."""
    initial: np.ndarray
    final: np.ndarray
    ends_cancel: bool = False
    """Whether the one-qubit gates at the ends of its parts are made to undo each other."""

    @property
    def two_qubit_gates(self) -> int:
        """In CZs or RZZs."""
        counts = (part.count_ops() for part in self.parts)
        return sum(size * count.get(name, 0) for count in counts for name, size in _SIZES.items())


def emit_circuit(
    layers: list[BondLayer],
    coda: QuantumCircuit,
    router: Router | RingRouter,
    synthesizer: Synthesizer,
    fractional: bool,
    shots_only: bool,
) -> RoutedCircuit:
    device = router.device
    seed = router.seed
    segments = split_segments(layers)
    sites = router.sites_at(segments[0].start)
    preparation, initial = _route_preparation(layers[0].prelude, device, sites, seed)
    parts = [preparation]
    on_a_ring = isinstance(router, RingRouter)
    made: dict[tuple, QuantumCircuit] = {}
    for segment in segments:
        if segment is not segments[0] and segment.layers[0].prelude.data:
            part, sites = _route_other(segment.layers[0].prelude, device, sites, seed)
            parts.append(part)
        routed = router.route(segment, sites)
        if shots_only and segment is segments[-1] and set(coda.count_ops()) == {"measure"}:
            routed = without_final_swaps(routed, device)
        key = (id(routed), *_angles(segment))
        if key not in made:
            made[key] = _segment_circuit(
                segment, routed, device, synthesizer, fractional, on_a_ring
            )
        parts.append(made[key])
        sites = routed.end
    part, final = _route_other(coda, device, sites, seed)
    return RoutedCircuit([*parts, part], initial, final, on_a_ring)


def _angles(segment: Segment) -> Iterator[tuple]:
    """What can differ between two segments that are routed alike."""
    for number, layer in enumerate(segment.layers):
        yield tuple((x.name, x.qubits, *x.params) for x in layer.prelude) if number else ()
        yield tuple((gate.unitaries.tobytes(), gate.situation) for gate, _ in layer.bonds)


def _segment_circuit(
    segment: Segment,
    routed: RoutedSegment,
    device: Device,
    synthesizer: Synthesizer,
    fractional: bool,
    on_a_ring: bool,
) -> QuantumCircuit:
    part = QuantumCircuit(device.size)
    waiting = defaultdict(list)
    uses = defaultdict(list)
    for number, layer in enumerate(segment.layers):
        for item in layer.prelude if number else ():
            waiting[layer.prelude.find_bit(item.qubits[0]).index].append((number, item))
        for qubit in (qubit for _, on in layer.bonds for qubit in on):
            uses[qubit].append(number)

    def release(qubit: int, site: int, layer: int) -> None:
        while waiting[qubit] and waiting[qubit][0][0] <= layer:
            part._append(waiting[qubit].pop(0)[1].replace(qubits=[part.qubits[site]]))

    def release_after(qubit: int, site: int, layer: int) -> None:
        """A phase can wait until its qubit is next changed. Another gate cannot pass a control."""
        use = next((number for number in uses[qubit] if number > layer), len(segment.layers))
        if any(number <= use and not is_phase(item) for number, item in waiting[qubit]):
            release(qubit, site, use)

    for qubit, site in enumerate(routed.start):
        release_after(qubit, site, -1)
    for step in routed.steps:
        if not isinstance(step, PlacedBond):
            part.cx(*step)
            continue
        gate, qubits = segment.layers[step.layer].bonds[step.bond]
        for qubit, site in zip(qubits[:2], step.sites):
            release(qubit, site, step.layer)
        edges = edges_among(device, step.sites)
        rzz = fractional and device.favours_rzz([(step.sites[i], step.sites[j]) for i, j in edges])
        is_plain = on_a_ring and not rzz and not step.swap and gate.situation == ANYWHERE
        exchange = _exchange(gate.unitaries.tobytes()) if is_plain else None
        if exchange:
            # The even qubit always has the first role.
            part.compose(exchange, step.sites[:: -1 if qubits[0] % 2 else 1], inplace=True)
        else:
            gates = synthesizer.circuit(gate.unitaries, edges, step.swap, rzz, gate.situation)
            part.compose(gates, step.sites, inplace=True, copy=False)
        for qubit, site in zip(qubits[:2], step.sites[1::-1] if step.swap else step.sites):
            release_after(qubit, site, step.layer)
    for qubit, site in enumerate(routed.end):
        release(qubit, site, len(segment.layers))
    return part


@lru_cache(maxsize=256)
def _exchange(unitary: bytes) -> QuantumCircuit | None:
    return exchange_circuit(np.frombuffer(unitary, complex).reshape(4, 4))


def _route_preparation(
    part: QuantumCircuit, device: Device, sites: np.ndarray, seed: int
) -> tuple[QuantumCircuit, np.ndarray]:
    """It is routed backwards, so that it ends where the first bonds want the qubits."""
    found = routed_to(part, sites, device) if needs_routing(part) else None
    if found:
        return found
    backwards, initial = _route_other(_unrolled(part).reverse_ops(), device, sites, seed)
    return backwards.reverse_ops(), initial


def _unrolled(part: QuantumCircuit) -> QuantumCircuit:
    """Reversing is sound only for gates that are not taken apart afterwards."""
    return transpile(
        part, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )


def _route_other(
    part: QuantumCircuit, device: Device, sites: np.ndarray, seed: int
) -> tuple[QuantumCircuit, np.ndarray]:
    """Route instructions that are not ours with SABRE; return them and where the qubits end."""
    if not needs_routing(part):
        placed = QuantumCircuit(device.size)
        placed.add_bits(part.clbits)
        return placed.compose(part, sites.tolist(), copy=False), sites
    routed = transpile(
        part,
        coupling_map=device.coupling_map(),
        basis_gates=["u", "cx"],
        initial_layout=sites.tolist(),
        optimization_level=0,
        routing_method="sabre",
        seed_transpiler=seed,
        qubits_initially_zero=False,
    )
    return routed, np.array(routed.layout.final_index_layout())

"""Write out a circuit of bonds on the sites of a device."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit, transpile

from qlattice.compiler.course import Course
from qlattice.compiler.device import Device
from qlattice.compiler.gather import edges_among
from qlattice.compiler.layers import BondLayer, needs_routing
from qlattice.compiler.legs import Leg, split_legs
from qlattice.compiler.plan import Plan
from qlattice.compiler.synthesis import Synthesizer
from qlattice.compiler.walk import Visit


@dataclass(frozen=True)
class Routed:
    parts: list[QuantumCircuit]
    """On the sites of the device. A part that recurs is the same object, and is translated once."""
    initial: np.ndarray
    final: np.ndarray


def route(
    layers: list[BondLayer],
    coda: QuantumCircuit,
    plan: Plan,
    synthesizer: Synthesizer,
    fractional: bool,
) -> Routed:
    device, seed, legs = plan.device, plan.seed, split_legs(layers)
    # The preparation is routed backwards, so that it ends where the first bonds want the qubits.
    sites = plan.sites_at(legs[0].start)
    backwards, initial = _route_other(
        _unrolled(layers[0].prelude).reverse_ops(), device, sites, seed
    )
    parts, made = [backwards.reverse_ops()], dict[tuple, QuantumCircuit]()
    for leg in legs:
        if leg is not legs[0] and leg.layers[0].prelude.data:
            part, sites = _route_other(leg.layers[0].prelude, device, sites, seed)
            parts.append(part)
        course = plan.course(leg, sites)
        key = (id(course), *_angles(leg))
        if key not in made:
            made[key] = _leg_circuit(leg, course, device, synthesizer, fractional)
        parts.append(made[key])
        sites = course.end
    part, final = _route_other(coda, device, sites, seed)
    return Routed([*parts, part], initial, final)


def _angles(leg: Leg) -> Iterator[tuple]:
    """What can differ between two legs on the same course."""
    for number, layer in enumerate(leg.layers):
        yield tuple((x.name, x.qubits, *x.params) for x in layer.prelude) if number else ()
        yield tuple(gate.unitaries.tobytes() for gate, _ in layer.bonds)


def _leg_circuit(
    leg: Leg, course: Course, device: Device, synthesizer: Synthesizer, fractional: bool
) -> QuantumCircuit:
    part, phases = QuantumCircuit(device.size), defaultdict(list)
    for number, layer in enumerate(leg.layers[1:], 1):
        for item in layer.prelude:
            phases[layer.prelude.find_bit(item.qubits[0]).index].append((number, item))

    def release_phases(qubit: int, site: int, layer: int) -> None:
        """A phase gate can wait until its qubit is next changed."""
        while phases[qubit] and phases[qubit][0][0] <= layer:
            part._append(phases[qubit].pop(0)[1].replace(qubits=[part.qubits[site]]))

    for step in course.steps:
        if not isinstance(step, Visit):
            part.cx(*step)
            continue
        gate, qubits = leg.layers[step.layer].bonds[step.bond]
        for qubit, site in zip(qubits[:2], step.sites):
            release_phases(qubit, site, step.layer)
        edges = edges_among(device, step.sites)
        rzz = fractional and device.favours_rzz([(step.sites[i], step.sites[j]) for i, j in edges])
        gates = synthesizer.circuit(gate.unitaries, edges, step.swap, rzz)
        part.compose(gates, step.sites, inplace=True, copy=False)
    for qubit, site in enumerate(course.end):
        release_phases(qubit, site, len(leg.layers))
    return part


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

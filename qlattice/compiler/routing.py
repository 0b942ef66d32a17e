"""Lay a circuit of bonds on a device: one placement for each stage, reused in every step."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile

from qlattice.compiler.device import Device
from qlattice.compiler.gather import transition_cxs
from qlattice.compiler.layers import BondLayer, needs_routing
from qlattice.compiler.plan import STILL, Plan
from qlattice.compiler.swaps import Pair, Transition, find_transition
from qlattice.compiler.synthesis import Synthesizer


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
    device, seed = plan.device, plan.seed

    def layer_part(
        layer: BondLayer, sites: np.ndarray, entering: Transition, leaving: Transition
    ) -> QuantumCircuit:
        part, occupied = QuantumCircuit(device.size), device.occupied(sites)
        _append_cxs(part, transition_cxs(entering.swaps, occupied))
        for gate, qubits in layer.bonds:
            found = plan.gathering(layer.stage, qubits)
            swap = (qubits[:2] in entering.swap_in) != (qubits[:2] in leaving.swap_out)
            couplers = [(found.sites[i], found.sites[j]) for i, j in found.edges]
            gates = synthesizer.circuit(
                gate.unitaries, found.edges, swap, fractional and device.favours_rzz(couplers)
            )
            _append_cxs(part, found.cxs)
            part.compose(gates, found.sites, inplace=True, copy=False)
            _append_cxs(part, found.cxs[::-1])
        return part

    # The preparation is routed backwards, so that it ends where the first bonds want the qubits.
    sites = plan.places[layers[0].stage]
    backwards, initial = _route_other(
        _unrolled(layers[0].prelude).reverse_ops(), device, sites, seed
    )
    parts, made = [backwards.reverse_ops()], dict[tuple, QuantumCircuit]()
    transitions = [STILL, *(plan.transition(*pair) for pair in pairwise(layers)), STILL]
    for layer, (entering, leaving) in zip(layers, pairwise(transitions)):
        goal = plan.places[layer.stage]
        if layer is not layers[0] and layer.prelude.data:
            part, sites = _route_other(layer.prelude, device, sites, seed)
            parts.append(part)
            if needs_routing(layer.prelude):
                entering = find_transition(device, sites, goal, [], [], seed, 20)
        bonds = tuple((gate.unitaries.tobytes(), qubits) for gate, qubits in layer.bonds)
        key = (
            layer.stage,
            bonds,
            sites.tobytes(),
            tuple(entering.swaps),
            entering.swap_in,
            leaving.swap_out,
        )
        if key not in made:
            made[key] = layer_part(layer, sites, entering, leaving)
        parts.append(made[key])
        sites = goal.copy()
        for a, b in leaving.swap_out:
            sites[[a, b]] = sites[[b, a]]
    part, final = _route_other(coda, device, sites, seed)
    return Routed([*parts, part], initial, final)


def _append_cxs(circuit: QuantumCircuit, cxs: list[Pair]) -> None:
    for control, target in cxs:
        circuit.cx(control, target)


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

"""Lay a circuit of bonds on a device: one placement for each stage, reused in every step."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from qiskit import QuantumCircuit, transpile

from qlattice.compiler.device import Device
from qlattice.compiler.gather import swap_cxs
from qlattice.compiler.layers import BondLayer, needs_routing
from qlattice.compiler.plan import STILL, Plan
from qlattice.compiler.swaps import Pair, find_transition
from qlattice.compiler.synthesis import Synthesizer


@dataclass(frozen=True)
class Routed:
    circuit: QuantumCircuit
    """On the sites of the device."""
    initial: np.ndarray
    final: np.ndarray


def route(
    circuit: QuantumCircuit,
    layers: list[BondLayer],
    coda: QuantumCircuit,
    plan: Plan,
    synthesizer: Synthesizer,
    fractional: bool,
) -> Routed:
    device, seed = plan.device, plan.seed
    out = QuantumCircuit(device.size, global_phase=circuit.global_phase)
    out.add_bits(circuit.clbits)
    for register in circuit.cregs:
        out.add_register(register)

    def move(swaps: list[Pair], sites: np.ndarray) -> None:
        occupied = plan.occupied(sites)
        _append_cxs(out, [cx for swap in swaps for cx in swap_cxs(*swap, occupied)])

    # The preparation is routed backwards, so that it ends where the first bonds want the qubits.
    sites = plan.places[layers[0].stage]
    backwards, initial = _route_other(
        _unrolled(layers[0].prelude).reverse_ops(), device, sites, seed
    )
    out.compose(backwards.reverse_ops(), inplace=True)
    transitions = [STILL, *(plan.transition(*pair) for pair in pairwise(layers)), STILL]
    for layer, (entering, leaving) in zip(layers, pairwise(transitions)):
        goal = plan.places[layer.stage]
        if layer is not layers[0] and layer.prelude.data:
            part, sites = _route_other(layer.prelude, device, sites, seed)
            out.compose(part, inplace=True)
            if needs_routing(layer.prelude):
                entering = find_transition(device, sites, goal, [], [], seed, 20)
        move(entering.swaps, sites)
        sites = goal.copy()
        for gate, qubits in layer.bonds:
            found, pair = plan.gathering(layer.stage, qubits), qubits[:2]
            swaps = (pair in entering.swap_in, pair in leaving.swap_out)
            rzz = fractional and device.favours_rzz(
                [(found.sites[i], found.sites[j]) for i, j in found.edges]
            )
            _append_cxs(out, found.cxs)
            out.compose(
                synthesizer.circuit(gate.unitaries, found.edges, *swaps, rzz),
                found.sites,
                inplace=True,
                copy=False,
            )
            _append_cxs(out, found.cxs[::-1])
            if swaps[1]:
                sites[list(pair)] = sites[list(pair[::-1])]
    part, final = _route_other(coda, device, sites, seed)
    out.compose(part, inplace=True)
    return Routed(out, initial, final)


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

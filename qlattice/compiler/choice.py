"""Choose among the routers, for each circuit on one device."""

from __future__ import annotations

from collections import Counter
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, get_control_flow_name_mapping
from qiskit.transpiler import Target

from qlattice.compiler.formulas.bond_gate import bond_gate_of
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.emit import RoutedCircuit, emit_circuit
from qlattice.compiler.routing.layers import BondLayer, needs_routing, split_layers
from qlattice.compiler.routing.plain_gates import PlainCircuit, PlainRouter
from qlattice.compiler.routing.ring_router import GATES_OF_A_BOND, RingRouter, homes_on, ring_links
from qlattice.compiler.routing.rings import Rings
from qlattice.compiler.routing.search import Router, best_router
from qlattice.compiler.routing.segments import split_segments
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges

NOT_GATES = ["measure", "reset", "delay"]
# For each qubit and step. If a ring of the device adds more gates, folding may cost less.
_MOST_RING_GATES = 0.5
# On more qubits, routing bonds with controls as bonds always won by a wide margin.
_TINY_QUBITS = 8

Routed = tuple[Device, RoutedCircuit]


class Routers:
    """Circuits with the same bonds share a layout."""

    def __init__(self, target: Target, synthesizer: Synthesizer, rzz: bool, seed: int) -> None:
        self._target = target
        self._synthesizer = synthesizer
        self._rzz = rzz
        self._seed = seed
        self._of_bonds: dict[tuple, Router | RingRouter] = {}
        self._of_plain_gates: dict[int, PlainRouter] = {}
        self._bonds_won: set[tuple] = set()

    def route(self, circuit: QuantumCircuit, shots_only: bool) -> Routed:
        """The result leaves out the circuit's global phase."""
        layers, coda = split_layers(circuit)
        dynamic_names = {"store", *CONTROL_FLOW_OP_NAMES} & set(circuit.count_ops())
        if circuit.num_identifiers or dynamic_names or _directives(circuit):
            return self._by_qiskit(circuit)
        if not layers:
            return self._as_plain_gates(circuit, shots_only) or self._by_qiskit(circuit)
        qubits = circuit.num_qubits
        key = (qubits, *((x.pairing, x.rank, *(on for _, on in x.bonds)) for x in layers))
        if key not in self._of_bonds:
            self._of_bonds[key] = self._router_for(layers, qubits)
        router = self._of_bonds[key]
        routed = emit_circuit(layers, coda, router, self._synthesizer, self._rzz, shots_only)

        others = _wide_gates([*(layer.prelude for layer in layers), coda])
        if (key, others) in self._bonds_won or not (others or _may_lose(layers, router, qubits)):
            return router.device, routed
        rival = self._as_plain_gates(circuit, shots_only)
        if rival and rival[1].two_qubit_gates < routed.two_qubit_gates:
            return rival
        self._bonds_won.add((key, others))
        return router.device, routed

    def _without_bonds(self, circuit: QuantumCircuit) -> QuantumCircuit:
        gates = synthesized(circuit, self._synthesizer, False)
        gates.global_phase -= circuit.global_phase
        return gates

    def _by_qiskit(self, circuit: QuantumCircuit) -> Routed:
        device = Device.from_target(self._target, circuit.num_qubits)
        return device, _route_stock(self._without_bonds(circuit), device, self._seed)

    def _as_plain_gates(self, circuit: QuantumCircuit, shots_only: bool) -> Routed | None:
        plain = PlainCircuit.of(self._without_bonds(circuit))
        if not plain:
            return None
        qubits = circuit.num_qubits
        if qubits not in self._of_plain_gates:
            device = Device.from_target(self._target, qubits)
            self._of_plain_gates[qubits] = PlainRouter(device, self._seed)
        router = self._of_plain_gates[qubits]
        cores = plain.cores(shots_only)
        plan = router.plan(cores)
        routed, final = plain.on_sites(cores, plan, router.device.size)
        return router.device, RoutedCircuit([routed], plan.start, final)

    @cached_property
    def _rings(self) -> Rings:
        return Rings(Device.of_all_working(self._target))

    def _router_for(self, layers: list[BondLayer], qubits: int) -> Router | RingRouter:
        bonds = ring_links([on for layer in layers for _, on in layer.bonds], qubits)
        homes = None
        if bonds:
            links = Counter({link: GATES_OF_A_BOND * count for link, count in bonds.items()})
            rings = self._rings.near(qubits, links.total() / qubits)
            homes = homes_on(rings, links, qubits, self._rings.device)
        routers: list[Router | RingRouter] = []
        if homes:
            first = [on for _, on in layers[0].bonds]
            routers.append(RingRouter(homes, first, self._rings.device, self._seed))
        if not homes or homes.gates_per_step > _MOST_RING_GATES * qubits:
            device = Device.from_target(self._target, qubits)
            routers.append(best_router(layers, qubits, device, self._seed))
        return min(routers, key=partial(_routing_gates, layers)) if routers[1:] else routers[0]


def _wide_gates(parts: list[QuantumCircuit]) -> tuple:
    items = (item for part in parts for item in part.data)
    return tuple((x.name, x.qubits) for x in items if len(x.qubits) > 1 and x.name != "barrier")


def _may_lose(layers: list[BondLayer], router: Router | RingRouter, qubits: int) -> bool:
    """Whether a circuit of bonds alone could be cheaper as plain gates."""
    if isinstance(router, RingRouter) and qubits > 2:
        return _routing_gates(layers, router) > 0
    has_controls = any(len(on) > 2 for layer in layers for _, on in layer.bonds)
    return qubits <= _TINY_QUBITS or not has_controls


def _routing_gates(layers: list[BondLayer], router: Router | RingRouter) -> int:
    """The CX gates that it adds to the bonds."""
    segments = split_segments(layers)
    sites = router.sites_at(segments[0].start)
    count = 0
    for segment in segments:
        routed = router.route(segment, sites)
        count += sum(isinstance(step, tuple) for step in routed.steps)
        sites = routed.end
    return count


def with_control_flow(target: Target) -> Target:
    for name, operation in get_control_flow_name_mapping().items():
        target.add_instruction(operation, name=name)
    return target


def synthesized(circuit: QuantumCircuit, synthesizer: Synthesizer, rzz: bool) -> QuantumCircuit:
    """Replace each bond by its gates, with no routing."""
    out = circuit.copy_empty_like()
    for item in circuit.data:
        gate = bond_gate_of(item)
        if gate is not None:
            edges = all_edges(gate.num_qubits)
            gates = synthesizer.circuit(gate.unitaries, edges, False, rzz, gate.situation)
            out.compose(gates, item.qubits, inplace=True, copy=False)
        else:
            out._append(item)
    return out


def _directives(circuit: QuantumCircuit) -> dict[str, type]:
    """Such as Aer's instructions to save a state, which no gates can stand for."""
    others = (item for item in circuit.data if item.is_directive() and item.name != "barrier")
    return {item.name: type(item.operation) for item in others}


def _route_stock(circuit: QuantumCircuit, device: Device, seed: int) -> RoutedCircuit:
    offered = with_control_flow(
        Target.from_configuration(["u", "cz", *NOT_GATES], coupling_map=device.coupling_map())
    )
    for name, operation in _directives(circuit).items():
        offered.add_instruction(operation, name=name)
    best_readouts = np.argsort(device.readout, kind="stable")[: circuit.num_qubits].tolist()
    # Higher levels would drop small rotations.
    routed = transpile(
        circuit,
        target=offered,
        initial_layout=None if needs_routing(circuit) else best_readouts,
        optimization_level=1,
        seed_transpiler=seed,
        qubits_initially_zero=False,
    )
    initial = routed.layout.initial_index_layout(filter_ancillas=True)
    return RoutedCircuit([routed], np.array(initial), np.array(routed.layout.final_index_layout()))

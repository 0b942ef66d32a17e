"""From a circuit of bonds to the native gates of a device."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, get_control_flow_name_mapping
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.providers import BackendV2
from qiskit.transpiler import (
    CouplingMap,
    Layout,
    PassManager,
    Target,
    TranspileLayout,
    TranspilerError,
    passes,
)
from threadpoolctl import threadpool_limits

from qlattice.arguments import names_bad_arguments
from qlattice.compiler.couplers import ENTANGLERS, has_mixed_couplers, on_own_couplers
from qlattice.compiler.final_gates import without_final_gates
from qlattice.compiler.formulas.bond_gate import bond_gate_of, unwrap_bonds
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.emit import RoutedCircuit, emit_circuit
from qlattice.compiler.routing.layers import BondLayer, needs_routing, split_layers
from qlattice.compiler.routing.ring_router import (
    GATES_OF_A_BOND,
    Homes,
    RingRouter,
    homes_on,
    ring_links,
)
from qlattice.compiler.routing.rings import closed_rings
from qlattice.compiler.routing.search import Router, best_router
from qlattice.compiler.routing.segments import split_segments
from qlattice.compiler.states.ring_states import RING_STATES
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges
from qlattice.errors import InputError, check_int

_BASIS = ["cz", "rz", "sx", "x"]
# For each qubit and step. If a ring of the device adds more gates, folding may cost less.
_MOST_RING_GATES = 0.5
_NOT_GATES = ["measure", "reset", "delay"]


@names_bad_arguments
def compile_circuit(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target | CouplingMap | None = None,
    *,
    seed: int = 1,
    fractional: bool = True,
) -> QuantumCircuit:
    """Compile to a device's native gates, or without one to CZ gates between any two qubits.

    The result is exact, and no small angle is dropped. Instructions that are not bonds are left to
    Qiskit.

    Args:
        circuit: Any circuit, such as ``trotter_circuit`` gives.
        backend: The device, its target, or its coupling map.
        seed: Of the search for a layout and for swaps.
        fractional: Whether to use RZZ where a device has it, it saves gates, and it is hardly
            noisier than CZ.

    Returns:
        The compiled circuit. On a device it takes the spare qubits to start in |0⟩, its ``layout``
        says where the circuit's qubits start and end, and measurements keep their classical bits.

    Raises:
        InputError: If the device is too small, or lacks an instruction.

    >>> from qlattice import ActionHamiltonian, ForkLattice, trotter_circuit
    >>> h = ActionHamiltonian(ForkLattice(3, 4), kappa=-0.5)
    >>> compile_circuit(trotter_circuit(h, time=0.1, steps=1, order=1)).count_ops()["cz"]
    124
    """
    try:
        return Compiler(backend, seed, fractional).compile(circuit)
    except TranspilerError as error:
        cause = " ".join(error.message.split())[:160]
        raise InputError(
            f"the backend cannot run this circuit ({cause}); remove what it lacks"
        ) from error


class Compiler:
    """Compiles many circuits for one device. Those with the same bonds share a layout."""

    def __init__(
        self, backend: BackendV2 | Target | CouplingMap | None, seed: int, fractional: bool
    ) -> None:
        self.target = _target_of(backend)
        self.seed = check_int("seed", seed, least=0)
        offered = self.target is not None and "rzz" in self.target.operation_names
        self.synthesizer = Synthesizer()
        self.fractional = fractional and offered
        self._routers: dict[tuple, Router | RingRouter] = {}
        self._rings: dict[tuple[int, int], dict[int, list[int]]] = {}

    def compile(self, circuit: QuantumCircuit, shots_only: bool = False) -> QuantumCircuit:
        """With ``shots_only`` the result has the same distribution, and perhaps not the state."""
        target = self.target
        circuit = unwrap_bonds(circuit)
        circuit = without_final_gates(circuit) if shots_only else circuit
        if target and circuit.num_qubits > (target.num_qubits or circuit.num_qubits):
            raise InputError(
                f"the circuit needs {circuit.num_qubits} qubits and the device has "
                f"{target.num_qubits}; use a smaller lattice or a larger device"
            )
        # The matrices are tiny, and BLAS threads only get in each other's way.
        with threadpool_limits(1, "blas"):
            if target is None or target.build_coupling_map() is None:
                return _translator(target)(_synthesize(circuit, self.synthesizer, self.fractional))
            device, routed = self._route(circuit, target, shots_only)
        native = QuantumCircuit(
            QuantumRegister(target.num_qubits, "q"), circuit.clbits, *circuit.cregs
        )
        blank = native.copy_empty_like()
        translator = _translator(target)
        distinct = {id(part): part for part in routed.parts}
        translated = {
            key: translator(blank.compose(part, device.qubits.tolist(), copy=False))
            for key, part in distinct.items()
        }
        for part in routed.parts:
            native.compose(translated[id(part)], inplace=True, copy=False)
        if routed.ends_cancel:
            native = translator(native)
        native.global_phase += circuit.global_phase
        native.name = circuit.name
        native.metadata = circuit.metadata
        # Qiskit offers no public way to give a circuit its layout.
        native._layout = _layout(
            circuit, native, device.qubits[routed.initial], device.qubits[routed.final]
        )
        return native

    def _route(
        self, circuit: QuantumCircuit, target: Target, shots_only: bool
    ) -> tuple[Device, RoutedCircuit]:
        layers, coda = split_layers(circuit)
        is_dynamic = circuit.num_identifiers or {"store", *CONTROL_FLOW_OP_NAMES} & set(
            circuit.count_ops()
        )
        if not layers or is_dynamic or _directives(circuit):
            gates = _synthesize(circuit, self.synthesizer, False)
            gates.global_phase -= circuit.global_phase  # The caller adds it.
            row = None if is_dynamic or _directives(circuit) else self._row_for(gates)
            if row:
                return self._whole_device, _route_stock(gates, self._whole_device, self.seed, row)
            device = Device.from_target(target, circuit.num_qubits)
            return device, _route_stock(gates, device, self.seed)
        key = (
            circuit.num_qubits,
            *((x.pairing, x.rank, *(on for _, on in x.bonds)) for x in layers),
        )
        if key not in self._routers:
            self._routers[key] = self._router_for(layers, circuit.num_qubits, target)
        router = self._routers[key]
        return router.device, emit_circuit(
            layers, coda, router, self.synthesizer, self.fractional, shots_only
        )

    @cached_property
    def _whole_device(self) -> Device:
        assert self.target is not None
        return Device.of_all_working(self.target)

    def _homes_on_a_ring(
        self, gates: list[tuple[int, ...]], qubits: int, czs_per_gate: int
    ) -> Homes | None:
        """The sites of each qubit, if the gates join only neighbours and the device has room."""
        links = ring_links(gates, qubits)
        if not links:
            return None
        links = Counter({link: czs_per_gate * count for link, count in links.items()})
        # Circuits of about the same depth share one search.
        depth = 2 ** math.ceil(math.log2(max(1, links.total() / qubits)))
        if (qubits, depth) not in self._rings:
            self._rings[qubits, depth] = closed_rings(self._whole_device, qubits, depth)
        return homes_on(self._rings[qubits, depth], links, qubits, self._whole_device)

    def _row_for(self, circuit: QuantumCircuit) -> list[int] | None:
        """Sites on which a circuit with no bonds needs no swap, if it is a state of a ring."""
        if circuit.name not in RING_STATES:
            return None
        unrolled = circuit.decompose("hand_on")
        wide = (item.qubits for item in unrolled.data if len(item.qubits) > 1)
        gates = [tuple(unrolled.find_bit(q).index for q in qubits) for qubits in wide]
        homes = self._homes_on_a_ring(gates, circuit.num_qubits, 1)
        return [row[0] for row in homes.rows] if homes and not homes.gates_per_step else None

    def _router_for(
        self, layers: list[BondLayer], qubits: int, target: Target
    ) -> Router | RingRouter:
        gates = [on for layer in layers for _, on in layer.bonds]
        homes = self._homes_on_a_ring(gates, qubits, GATES_OF_A_BOND)
        routers: list[Router | RingRouter] = []
        if homes:
            first = [on for _, on in layers[0].bonds]
            routers.append(RingRouter(homes, first, self._whole_device, self.seed))
        if not homes or homes.gates_per_step > _MOST_RING_GATES * qubits:
            device = Device.from_target(target, qubits)
            routers.append(best_router(layers, qubits, device, self.seed))
        return min(routers, key=partial(_routing_gates, layers)) if routers[1:] else routers[0]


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


def _with_control_flow(target: Target) -> Target:
    for name, operation in get_control_flow_name_mapping().items():
        target.add_instruction(operation, name=name)
    return target


def _target_of(backend: BackendV2 | Target | CouplingMap | None) -> Target | None:
    if isinstance(backend, CouplingMap):
        return _with_control_flow(
            Target.from_configuration(_BASIS + _NOT_GATES, coupling_map=backend)
        )
    if backend is None or isinstance(backend, Target):
        return backend
    if isinstance(backend, BackendV2):
        return backend.target
    raise InputError(
        f"cannot compile for {backend!r}; give a Qiskit backend, Target or CouplingMap"
    )


def _synthesize(circuit: QuantumCircuit, synthesizer: Synthesizer, rzz: bool) -> QuantumCircuit:
    """Replace each bond by its gates, with no routing."""
    out = circuit.copy_empty_like()
    for item in circuit.data:
        gate = bond_gate_of(item)
        if gate is not None:
            gates = synthesizer.circuit(gate.unitaries, all_edges(gate.num_qubits), rzz=rzz)
            out.compose(gates, item.qubits, inplace=True, copy=False)
        else:
            out._append(item)
    return out


def _directives(circuit: QuantumCircuit) -> dict[str, type]:
    """Such as Aer's instructions to save a state, which no gates can stand for."""
    others = (item for item in circuit.data if item.is_directive() and item.name != "barrier")
    return {item.name: type(item.operation) for item in others}


def _route_stock(
    circuit: QuantumCircuit, device: Device, seed: int, row: list[int] | None = None
) -> RoutedCircuit:
    offered = _with_control_flow(
        Target.from_configuration(["u", "cz", *_NOT_GATES], coupling_map=device.coupling_map())
    )
    for name, operation in _directives(circuit).items():
        offered.add_instruction(operation, name=name)
    best_readouts = np.argsort(device.readout, kind="stable")[: circuit.num_qubits].tolist()
    # Higher levels would drop small rotations.
    routed = transpile(
        circuit,
        target=offered,
        initial_layout=row if needs_routing(circuit) else best_readouts,
        optimization_level=1,
        seed_transpiler=seed,
        qubits_initially_zero=False,
    )
    initial = routed.layout.initial_index_layout(filter_ancillas=True)
    return RoutedCircuit([routed], np.array(initial), np.array(routed.layout.final_index_layout()))


def _translator(target: Target | None) -> Callable[[QuantumCircuit], QuantumCircuit]:
    """Exact rewriting alone: nothing here drops a small two-qubit rotation."""
    library = SessionEquivalenceLibrary
    basis = (
        [*_BASIS, *_NOT_GATES, *CONTROL_FLOW_OP_NAMES]
        if target is None
        else list(target.operation_names)
    )
    opaque = [name for name in basis if name not in get_standard_gate_name_mapping()]
    steps = [
        passes.HighLevelSynthesis(
            equivalence_library=library,
            basis_gates=["u", "cx", "cz", "rzz", *_NOT_GATES, *opaque],
            qubits_initially_zero=False,
        ),
        passes.BasisTranslator(library, basis),
    ]
    tidy = passes.Optimize1qGatesDecomposition(basis)
    if target is not None and has_mixed_couplers(target):
        steps[1] = passes.BasisTranslator(
            library, [*(x for x in basis if x not in ENTANGLERS), "cz"]
        )
        before = PassManager(steps)
        after = PassManager([passes.BasisTranslator(library, basis), tidy])
        return lambda x: after.run(on_own_couplers(before.run(x), target, range(x.num_qubits)))
    couplers = None if target is None else target.build_coupling_map()
    if couplers:
        steps += [passes.GateDirection(couplers, target), passes.BasisTranslator(library, basis)]
    return PassManager([*steps, tidy]).run


def _layout(
    source: QuantumCircuit, native: QuantumCircuit, initial: np.ndarray, final: np.ndarray
) -> TranspileLayout:
    spare = native.num_qubits - source.num_qubits
    is_name_taken = any(register.name == "ancilla" for register in source.qregs)
    virtual = [
        *source.qubits,
        *QuantumRegister(spare, "spare" if is_name_taken else "ancilla"),
    ]
    starts, ends = (
        [*used.tolist(), *np.setdiff1d(range(native.num_qubits), used).tolist()]
        for used in (initial, final)
    )
    return TranspileLayout(
        Layout(dict(zip(virtual, starts))),
        {qubit: i for i, qubit in enumerate(virtual)},
        Layout({native.qubits[start]: end for start, end in zip(starts, ends)}),
        source.num_qubits,
        list(native.qubits),
    )

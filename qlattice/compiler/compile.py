"""From a circuit of bonds to the native gates of a device."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import CONTROL_FLOW_OP_NAMES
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
from qlattice.compiler.choice import NOT_GATES, Routers, synthesized, with_control_flow
from qlattice.compiler.couplers import ENTANGLERS, has_mixed_couplers, on_own_couplers
from qlattice.compiler.final_gates import without_final_gates
from qlattice.compiler.formulas.bond_gate import unwrap_bonds
from qlattice.compiler.situations import with_situations
from qlattice.compiler.synthesis.synthesizer import Synthesizer
from qlattice.errors import InputError, check_int

_BASIS = ["cz", "rz", "sx", "x"]


@names_bad_arguments
def compile_circuit(
    circuit: QuantumCircuit,
    backend: BackendV2 | Target | CouplingMap | None = None,
    *,
    seed: int = 1,
    fractional: bool = True,
) -> QuantumCircuit:
    """Compile to a device's native gates, or without one to CZ gates between any two qubits.

    The result is exact, and no small angle is dropped. A circuit with control flow, or with
    barriers between plain gates, is routed by Qiskit.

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
    116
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
        self._routers: Routers | None = None

    def check_width(self, qubits: int) -> None:
        """Refuse more qubits than the device has."""
        if self.target and qubits > (self.target.num_qubits or qubits):
            raise InputError(
                f"the circuit needs {qubits} qubits and the device has "
                f"{self.target.num_qubits}; use a smaller lattice or a larger device"
            )

    def compile(
        self, circuit: QuantumCircuit, shots_only: bool = False, has_echo: bool = False
    ) -> QuantumCircuit:
        """With ``shots_only`` the result has the same distribution, and perhaps not the state.

        An echo reads each qubit where it began. So with ``has_echo`` every qubit is carried all the
        way from there, even while its bit is known.
        """
        target = self.target
        circuit = unwrap_bonds(circuit)
        if shots_only:
            circuit = with_situations(without_final_gates(circuit), uses_start=not has_echo)
        self.check_width(circuit.num_qubits)
        # The matrices are tiny, and BLAS threads only get in each other's way.
        with threadpool_limits(1, "blas"):
            if target is None or target.build_coupling_map() is None:
                return _translator(target)(synthesized(circuit, self.synthesizer, self.fractional))
            if self._routers is None:
                self._routers = Routers(target, self.synthesizer, self.fractional, self.seed)
            device, routed = self._routers.route(circuit, shots_only)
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


def _target_of(backend: BackendV2 | Target | CouplingMap | None) -> Target | None:
    if isinstance(backend, CouplingMap):
        return with_control_flow(
            Target.from_configuration(_BASIS + NOT_GATES, coupling_map=backend)
        )
    if backend is None or isinstance(backend, Target):
        return backend
    if isinstance(backend, BackendV2):
        return backend.target
    raise InputError(
        f"cannot compile for {backend!r}; give a Qiskit backend, Target or CouplingMap"
    )


def _translator(target: Target | None) -> Callable[[QuantumCircuit], QuantumCircuit]:
    """Exact rewriting alone: nothing here drops a small two-qubit rotation."""
    library = SessionEquivalenceLibrary
    basis = (
        [*_BASIS, *NOT_GATES, *CONTROL_FLOW_OP_NAMES]
        if target is None
        else list(target.operation_names)
    )
    opaque = [name for name in basis if name not in get_standard_gate_name_mapping()]
    steps = [
        passes.HighLevelSynthesis(
            equivalence_library=library,
            basis_gates=["u", "cx", "cz", "rzz", *NOT_GATES, *opaque],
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

"""Whatever the stock transpiler takes, and costs that cannot flatter."""

import warnings
from functools import cache

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Clbit, Parameter, get_control_flow_name_mapping
from qiskit.circuit.classical import expr, types
from qiskit.circuit.library import PauliEvolutionGate, QFTGate
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_clifford, random_unitary
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import fake_provider

import qlattice as ql

pytestmark = pytest.mark.short_annealing
LINE = CouplingMap.from_line(6)
FAKES = [
    n for n, x in vars(fake_provider).items() if n.startswith("Fake") and hasattr(x, "dirname")
]
SIMULATORS = {
    "aer": AerSimulator,
    "aer mps": lambda: AerSimulator(method="matrix_product_state"),
    "aer line": lambda: AerSimulator(coupling_map=LINE),
    "aer cairo": lambda: AerSimulator.from_backend(fake_provider.FakeCairoV2()),
    "basic": BasicSimulator,
    "generic": lambda: GenericBackendV2(5, seed=1),
    "one way": lambda: GenericBackendV2(4, coupling_map=[[1, 0], [1, 2], [3, 2]], seed=1),
}


def evolution():
    h = ql.ActionHamiltonian(ql.ForkLattice(2, 2), -0.5)
    circuit = QuantumCircuit(4)
    circuit.x([0, 1])
    return circuit.compose(ql.trotter_circuit(h, 0.7, 1, 1))


def final_state(compiled):
    """On the qubits that are used, with the circuit's own first."""
    order = compiled.layout.final_index_layout() if compiled.layout else [0, 1, 2, 3]
    used = [[compiled.find_bit(q).index for q in item.qubits] for item in compiled]
    order += sorted({q for qubits in used for q in qubits} - set(order))
    small = QuantumCircuit(len(order), global_phase=compiled.global_phase)
    for item, qubits in zip(compiled, used):
        small.append(item.operation, [order.index(q) for q in qubits])
    return Statevector(small).data[:16]


@pytest.mark.long
@pytest.mark.parametrize("name", [*FAKES, *SIMULATORS])
def test_every_backend_gets_its_own_gates_and_the_right_state(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        backend = (SIMULATORS.get(name) or getattr(fake_provider, name))()
        target = backend.target
    if (backend.num_qubits and backend.num_qubits < 4) or name == "FakeKyoto":
        # Every coupler of Kyoto's snapshot has the error 1.
        with pytest.raises(ql.InputError, match="needs 4 qubits"):
            ql.compile_circuit(evolution(), backend)
        return
    compiled = ql.compile_circuit(evolution(), backend)
    for item in compiled:
        qubits = tuple(compiled.find_bit(q).index for q in item.qubits)
        assert target.instruction_supported(item.name, qubits)
    assert np.allclose(final_state(compiled), Statevector(evolution()).data, atol=1e-7)


def _variable(c):
    # Aer cannot read a variable, so this one is only written.
    number = c.add_var("number", expr.lift(0, types.Uint(4)))
    c.measure(0, 0)
    c.store(number, expr.lift(1, types.Uint(4)))
    with c.if_test((c.clbits[0], 1)):
        c.cx(1, 3)


def _loop(c):
    c.for_loop(range(3), None, evolution(), c.qubits, [])


def _switch(c):
    c.measure(1, 1)
    with c.switch(c.clbits[1]) as case, case(1):
        c.swap(0, 3)


CARRIED = {
    "unused variable": lambda c: c.add_var("number", 3),
    "variable": _variable,
    "loop": _loop,
    "switch": _switch,
    "store": lambda c: c.store(c.clbits[0], True),
    "reset": lambda c: c.reset(1),
    "measure": lambda c: c.measure(2, 2),
    "initialize": lambda c: c.initialize([0.6, 0, 0, 0.8], [0, 3]),
    "barrier": lambda c: c.barrier(label="here"),
    "delay": lambda c: c.delay(160, 0),
    "unitary": lambda c: c.unitary(random_unitary(8, seed=1), [0, 2, 3]),
    "clifford": lambda c: c.append(random_clifford(2, seed=1), [0, 3]),
    "annotated": lambda c: c.append(QFTGate(2).control(1, annotated=True), [0, 1, 3]),
    "pauli": lambda c: c.append(PauliEvolutionGate(SparsePauliOp("XYZ"), 0.4), [0, 1, 3]),
    "parameter": lambda c: c.crx(Parameter("angle"), 0, 3),
    "loose bit": lambda c: c.add_bits([Clbit()]),
}


@cache
def aer_target():
    return AerSimulator().target


@pytest.mark.long
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("device", [None, "FakeCairoV2", "line"])
@pytest.mark.parametrize("name", CARRIED)
def test_what_a_circuit_carries_comes_through(name, device, first):
    circuit = QuantumCircuit(QuantumRegister(4, "a"), ClassicalRegister(4, "b"), metadata={"x": 1})
    if not first:
        circuit.compose(evolution(), inplace=True)
    CARRIED[name](circuit)
    circuit.compose(evolution(), inplace=True)
    circuit.measure(range(4), range(4))
    backend = {None: None, "line": LINE}.get(device) or (device and fake_provider.FakeCairoV2())
    if device == "FakeCairoV2" and name in ("variable", "loop", "switch"):
        backend = backend.target
        for key, operation in get_control_flow_name_mapping().items():
            if key not in backend:
                backend.add_instruction(operation, name=key)
    compiled = ql.compile_circuit(circuit, backend)
    assert list(compiled.iter_vars()) == list(circuit.iter_vars())
    assert (compiled.clbits, compiled.metadata) == (circuit.clbits, circuit.metadata)
    assert compiled.parameters == circuit.parameters

    def chances(c):
        bound, simulator = c.assign_parameters([0.9] * c.num_parameters), AerSimulator()
        if c is circuit:
            bound = transpile(bound, target=aer_target(), optimization_level=0)
        elif c.num_vars:  # Then Aer keeps the device's idle qubits.
            simulator = AerSimulator(method="matrix_product_state")
        counts = simulator.run(bound, shots=400, seed_simulator=1).result().data()["counts"]
        return np.bincount([int(key, 16) for key in counts], list(counts.values()), 32)

    assert abs(chances(compiled) - chances(circuit)).sum() / 800 < 0.17


def test_a_simulator_keeps_its_own_instructions():
    circuit = evolution()
    circuit.save_statevector()
    compiled = ql.compile_circuit(circuit, AerSimulator())
    assert AerSimulator().run(compiled).result().get_statevector().equiv(Statevector(evolution()))


@pytest.mark.parametrize("wrap", [lambda c: c, lambda c: c.to_gate()])
def test_a_circuit_that_is_not_compiled_costs_what_it_will(wrap):
    circuit = QuantumCircuit(4)
    circuit.compose(wrap(evolution()), inplace=True)
    expected = ql.compile_circuit(evolution()).count_ops()["cz"]
    assert ql.circuit_cost(circuit).two_qubit_gates == expected > 0


@pytest.mark.parametrize(("length", "unit", "seconds"), [(3, "us", 3e-6), (1000, "dt", None)])
def test_a_delay_takes_time(length, unit, seconds):
    target, circuit = fake_provider.FakeManilaV2().target, QuantumCircuit(1)
    circuit.delay(length, 0, unit)
    assert ql.circuit_cost(circuit, target).duration == pytest.approx(seconds or 1000 * target.dt)


@pytest.mark.parametrize(
    ("gate", "qubits"), [("cx", [0, 4]), ("h", [0]), ("x", [5]), ("cz", [0, 1])]
)
def test_what_the_target_cannot_run_has_no_cost(gate, qubits):
    getattr(circuit := QuantumCircuit(6), gate)(*qubits)
    with pytest.raises(ql.InputError, match="compile"):
        ql.circuit_cost(circuit, fake_provider.FakeManilaV2().target)

"""No circuit takes more two-qubit gates than stock Qiskit gives it, and each keeps its state."""

import floor
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator

import qlattice as ql
from qlattice.compiler.compile import Compiler
from qlattice.compiler.routing.plain_gates import PlainCircuit
from qlattice.simulation.noise.fake_devices import fake_device

QUICK = ("quench, 2×2", "ring of 8")


def state_of(circuit, qubits):
    """On these qubits, where all others must end in |0⟩."""
    used = {circuit.find_bit(q).index for item in circuit.data for q in item.qubits}
    wires = {qubit: place for place, qubit in enumerate([*qubits, *sorted(used - set(qubits))])}
    compact = QuantumCircuit(len(wires), global_phase=circuit.global_phase)
    for item in circuit.data:
        if item.name != "measure":
            compact.append(item.operation, [wires[circuit.find_bit(q).index] for q in item.qubits])
    compact.save_statevector()
    return AerSimulator().run(compact).result().get_statevector().data[: 2 ** len(qubits)]


@pytest.mark.long
@pytest.mark.parametrize("name", floor.DEVICES)
@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=() if x in QUICK else pytest.mark.long) for x in floor.SPREAD]
)
def test_the_floor(case, name):
    circuit = floor.SPREAD[case]()
    device = fake_device(name)
    routed = ql.compile_circuit(circuit, device)
    assert ql.circuit_cost(routed, device).two_qubit_gates <= floor.qiskits_gates(circuit, device)
    expected = Statevector(circuit.remove_final_measurements(inplace=False)).data
    found = state_of(routed, routed.layout.final_index_layout())
    assert abs(found - expected).max() < 1e-7


def test_a_ring_of_100_forks_takes_no_swap():
    circuit = floor.LARGE["four first-order steps, 1×100"]()
    assert ql.compile_circuit(circuit, fake_device("fake_boston")).count_ops()["cz"] == 800


def as_routed(circuit, routed):
    """What the routed circuit should do to a state in which the spare qubits are |0⟩."""
    start = routed.layout.initial_index_layout(filter_ancillas=True)
    turned = QuantumCircuit(circuit.num_qubits)
    for qubit in range(circuit.num_qubits):
        turned.u(1 + qubit, 0.3 * qubit, 0, qubit)
    blank = QuantumCircuit(routed.num_qubits)
    found = blank.compose(turned, start).compose(routed)
    expected = blank.compose(turned.compose(circuit), routed.layout.final_index_layout())
    return Statevector(found).data, Statevector(expected).data


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 6), st.booleans())
def test_any_circuit_keeps_its_state_and_its_phase(seed, qubits, is_diagonal):
    circuit = random_circuit(qubits, 4, max_operands=min(3, qubits), seed=seed)
    rng = np.random.default_rng(seed)
    for _ in range(12 * is_diagonal):
        a, b = rng.choice(qubits, 2, replace=False).tolist()
        getattr(circuit, rng.choice(["cz", "cx", "swap"]))(a, b)
        getattr(circuit, rng.choice(["x", "s", "h"]))(a)
        circuit.rzz(rng.choice([1e-8, 0.4]), a, b)
    routed = ql.compile_circuit(circuit, CouplingMap.from_line(7))
    found, expected = as_routed(circuit, routed)
    assert abs(found - expected).max() < 1e-9


def test_a_tiny_angle_is_kept():
    circuit = QuantumCircuit(3)
    for pair in ((0, 1), (1, 2), (0, 2)):
        circuit.rxx(1e-8, *pair)
    routed = ql.compile_circuit(circuit, CouplingMap.from_line(3))
    found, expected = as_routed(circuit, routed)
    assert abs(found - expected).max() < 1e-12
    assert abs(as_routed(QuantumCircuit(3), routed)[1] - found).max() > 1e-10


def test_gates_that_commute_are_brought_together():
    circuit = QuantumCircuit(3)
    circuit.cx(0, 1)
    circuit.cx(0, 2)
    circuit.x(0)
    circuit.cx(0, 1)
    assert len(PlainCircuit.of(circuit).cores().cores) == 1
    routed = ql.compile_circuit(circuit, CouplingMap.from_line(3))
    assert Operator.from_circuit(routed) == Operator(circuit)


def test_last_phases_go_only_where_shots_are_all_that_is_wanted():
    circuit = QuantumCircuit(3)
    circuit.h([0, 1, 2])
    circuit.cz(0, 1)
    circuit.h(0)
    circuit.cx(1, 2)
    circuit.rz(0.3, 2)
    circuit.cx(1, 2)
    circuit.measure_all()
    compiler = Compiler(CouplingMap.from_line(3), 1, False)
    assert [compiler.compile(circuit, x).count_ops()["cz"] for x in (False, True)] == [3, 1]

"""Ring circuits on devices: their gates, their fidelity and their state."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from scipy.linalg import expm

import qlattice as ql
from qlattice.compiler.routing.device import Device
from qlattice.compiler.routing.rings import closed_rings
from qlattice.compiler.synthesis.exchange import exchange_circuit
from qlattice.simulation.noise.fake_devices import fake_device


def steps_of(qubits, rigidity, steps, **options):
    h = ql.RingHamiltonian(ql.TriangleRing(qubits // 2), rigidity, **options)
    return ql.trotter_circuit(h, 0.3 * steps, steps, order=1)


@settings(max_examples=30)
@given(st.floats(1e-3, 7), st.sampled_from([0, 1e-9, 0.3, -2.5]), st.floats(-3, 3))
def test_the_exchange_bond(a, c, phase):
    generator = SparsePauliOp(["XX", "YY", "ZZ", "II"], [a, a, c, phase]).to_matrix()
    unitary = expm(-1j * generator)
    circuit = exchange_circuit(unitary)
    assert circuit is None or abs(Operator(circuit).data - unitary).max() < 1e-12


@pytest.mark.long
@pytest.mark.parametrize(
    "name, qubits, rigidity",
    [
        ("boston", 12, 1),
        ("boston", 20, 1),
        ("berlin", 20, 1),
        ("boston", 48, 0),
        ("boston", 100, 1),
        ("berlin", 34, 1),
    ],
)
def test_a_closed_ring_takes_no_swap_and_is_as_good_as_qiskits(name, qubits, rigidity):
    device = fake_device(f"fake_{name}")
    circuit = steps_of(qubits, rigidity, 4)
    circuit.measure_all()
    ours = ql.circuit_cost(ql.compile_circuit(circuit, device), device)
    assert ours.two_qubit_gates == 4 * qubits * (3 if rigidity else 2)
    theirs = transpile(ql.compile_circuit(circuit), device, optimization_level=3, seed_transpiler=1)
    assert ours.fidelity >= ql.circuit_cost(theirs, device).fidelity


def test_the_search_finds_the_best_ring_of_each_length():
    device = Device.of_all_working(fake_device("fake_boston").target)

    def cost(sites):
        own = device.readout[sites] + 8 * device.site_weights[sites]
        return own.sum() + 8 * (device.weights + device.delays)[sites, np.roll(sites, 1)].sum()

    best = {}
    for sites in nx.simple_cycles(nx.Graph(device.weights), length_bound=40):
        best[len(sites)] = min(cost(sites), best.get(len(sites), np.inf))
    found = closed_rings(device, 40, 8)
    assert {n: cost(sites) for n, sites in found.items() if n <= 40} == pytest.approx(best)


def ring_with_spurs(length, spurs):
    edges = [(i, (i + 1) % length) for i in range(length)]
    edges += [(2 * i, length + i) for i in range(spurs)]
    return CouplingMap(edges + [edge[::-1] for edge in edges])


@pytest.mark.long
@pytest.mark.parametrize(
    "length, spurs, added", [(10, 0, 0), (11, 0, 4), (9, 1, 3), (8, 2, 6), (8, 3, 6)]
)
@pytest.mark.parametrize("has_far_term", [False, True])
def test_other_lengths_take_few_swaps_and_keep_the_state(length, spurs, added, has_far_term):
    extra = SparsePauliOp.from_sparse_list([("ZZ", [0, 5], 0.7)], 10) if has_far_term else None
    circuit = QuantumCircuit(10)
    for qubit in range(10):
        circuit.ry(0.3 + 0.25 * qubit, qubit)
    circuit.compose(steps_of(10, 1, 3, extra=extra), inplace=True)
    routed = ql.compile_circuit(circuit, ring_with_spurs(length, spurs))
    expected = QuantumCircuit(routed.num_qubits).compose(
        circuit, routed.layout.final_index_layout()
    )
    assert Statevector(routed).data == pytest.approx(Statevector(expected).data, abs=1e-9)
    if not has_far_term:
        assert routed.count_ops()["cz"] <= 3 * (30 + added)


def test_the_dicke_state_takes_no_swap():
    circuit = ql.path_integral_circuit(ql.TriangleRing(12))
    routed = ql.compile_circuit(circuit, fake_device("fake_boston"))
    assert routed.count_ops()["cz"] <= ql.circuit_cost(circuit).two_qubit_gates

import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, Statevector, random_statevector
from reference import ACTION_COUPLINGS
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import qlattice as ql
from qlattice.geometry.packing import pack_indices, unpack_arrays
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.model.bonds import lattice_bonds

GENERAL = {"hop": (1, 0.7, 0.3), "split": (0.5, 0.2, 0.8)}


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("is_ramp", [False, True])
def test_error_falls_at_the_order_of_the_formula(order, topology, is_ramp):
    lattice = ql.ForkLattice(3, 3, topology)
    h = (
        ql.BalancedHamiltonian(lattice, -0.4, **GENERAL)
        if is_ramp
        else ql.ActionHamiltonian(lattice, -0.4, gamma=0.3, **GENERAL)
    )
    sector, start, exact = h.sector(), np.zeros(512, complex), np.zeros(512, complex)
    start[sector.states] = random_statevector(len(sector.states), seed=1).data
    exact[sector.states] = sector.evolve(
        start[sector.states], 0.8, ramp=h.ramp if is_ramp else None
    )
    circuits = [
        ql.trotter_circuit(h.ramp if is_ramp else h, 0.8, steps, order) for steps in (6, 12)
    ]
    coarse, fine = (np.linalg.norm(Statevector(start).evolve(c).data - exact) for c in circuits)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("kind", [ql.ActionHamiltonian, ql.BalancedHamiltonian])
def test_no_step_leaks_into_an_empty_slice(kind):
    lattice = ql.ForkLattice(3, 4)
    h = kind(lattice, **ACTION_COUPLINGS)
    valid = unpack_arrays(lattice, pack_indices(np.arange(4096))).any(axis=2).all(axis=1)
    start = Statevector(valid / np.sqrt(valid.sum()))
    for order in (1, 2):
        circuit = ql.trotter_circuit(h, 0.7, 1, order)
        for form in (circuit, ql.compile_circuit(circuit)):
            assert start.evolve(form).probabilities()[~valid].sum() < 1e-20
    by_terms = QuantumCircuit(12)
    by_terms.append(PauliEvolutionGate(h.to_sparse_pauli_op(), 0.7), range(12))
    assert start.evolve(by_terms.decompose()).probabilities()[~valid].sum() > 1e-4


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(4, 6), (5, 7), (2, 2)])
def test_layers_are_parallel_and_half_steps_merge(shape, topology):
    lattice, layers = ql.ForkLattice(*shape, topology), {}
    for bond in lattice_bonds(lattice):
        layers.setdefault((bond.pairing, bond.layer), []).extend(bond.qubits)
    assert all(len(set(qubits)) == len(qubits) for qubits in layers.values())
    assert len(layers) <= (9 if shape == (5, 7) else 4)
    circuit = ql.trotter_circuit(ql.ActionHamiltonian(lattice, -1), 1, 5, 2)
    assert circuit.depth(lambda item: item.name == "bond") <= 5 * (2 * len(layers) - 2) + 1


@pytest.mark.long
@pytest.mark.parametrize(("order", "tolerance"), [(1, 0.05), (2, 1e-3), (4, 1e-5)])
def test_steps_from_a_tolerance(order, tolerance):
    h = ql.ActionHamiltonian(ql.ForkLattice(2, 3), **ACTION_COUPLINGS)
    circuit = ql.trotter_circuit(h, 1.5, order=order, tolerance=tolerance)
    error = np.linalg.norm(
        Operator(circuit).data - expm(-1.5j * h.to_sparse_pauli_op().to_matrix()), 2
    )
    assert tolerance / 4 < error < tolerance


def test_tolerance_holds_on_a_larger_lattice_and_on_a_ramp():
    h, start = ql.ActionHamiltonian(ql.ForkLattice(4, 4), -0.5), random_statevector(2**16, seed=1)
    exact = expm_multiply(-0.5j * h.to_sparse_pauli_op().to_matrix(sparse=True), start.data)
    assert (
        np.linalg.norm(start.evolve(ql.trotter_circuit(h, 0.5, tolerance=0.05)).data - exact) < 0.05
    )
    h = ql.BalancedHamiltonian(ql.ForkLattice(2, 3), -0.5)
    sector, start = h.sector(), Statevector(ql.w_states_circuit(h.lattice))
    exact = sector.evolve(start.data[sector.states], 5, ramp=h.ramp)
    error = np.linalg.norm(
        start.evolve(ql.trotter_circuit(h.ramp, 5, tolerance=0.01)).data[sector.states] - exact
    )
    assert 0.003 < error < 0.01


def test_circuits_are_ordinary_qiskit_circuits():
    circuit = ql.trotter_circuit(ql.BalancedHamiltonian(ql.ForkLattice(3, 2), -0.5).ramp, 1, 2)
    buffer = io.BytesIO()
    qpy.dump(circuit, buffer)
    buffer.seek(0)
    stock = transpile(
        circuit, basis_gates=["cz", "rz", "sx"], optimization_level=3, qubits_initially_zero=False
    )
    for copy in (
        stock,
        qpy.load(buffer)[0],
        qasm3.loads(qasm3.dumps(circuit)),
        circuit.inverse().inverse(),
    ):
        assert Operator(copy).equiv(circuit, atol=1e-5)

"""The benchmarks still run, and their exact parts are right. Nothing here is timed."""

import runpy
from pathlib import Path

import gate_counts
import gates_per_answer
import mps
import numpy as np
import pytest
import spectral_gaps
import speed
from common import hamiltonian, pauli_terms
from qiskit.quantum_info import Statevector

import qlattice as ql

SCRIPTS = sorted((Path(__file__).parents[1] / "benchmarks").glob("*.py"))


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_benchmark_imports(path):
    assert runpy.run_path(str(path))["__doc__"]


def test_whole_bonds_have_less_trotter_error_than_pauli_terms():
    ours, *theirs = speed.infidelities(8, 1)
    assert ours <= min(theirs)


def test_peers_are_given_the_same_hamiltonian():
    h = hamiltonian(3, 4)
    assert len((pauli_terms(h, True) - pauli_terms(h, False)).simplify()) == 1  # The constant.
    circuit = gate_counts.as_unitaries(ql.trotter_circuit(h, 0.125, 1, 1))
    assert gate_counts.level_three(circuit, None, 1)[0] > 124


def test_the_fused_simulation_of_gates_per_answer():
    circuit = ql.trotter_circuit(hamiltonian(3, 3), 0.7, 2)
    found = gates_per_answer.chances_after(gates_per_answer.fused(circuit), 7)
    expected = Statevector.from_int(7, 2**9).evolve(circuit).probabilities()
    assert found == pytest.approx(expected, abs=1e-6)


def test_gaps_of_the_classical_proposals():
    space = spectral_gaps.Space(ql.ForkLattice(2, 3))
    # An independent proposal has the gap min(proposal / target).
    target = np.exp(-2 * space.forks) / space.degeneracy
    assert space.gap(space.tilted(0), -1) == pytest.approx(target.mean() / target.max())
    assert all(abs(proposal - proposal.T).max() < 1e-12 for _, proposal in space.evolutions())


def test_the_peers_of_the_matrix_product_state_get_a_unitary_for_each_pair_of_columns():
    columns, gates = zip(*mps.column_gates())
    assert np.bincount(columns).tolist() == [9, 8] * 16 + [9]
    matrices = np.reshape(gates, (-1, 64, 64))
    assert abs(matrices @ matrices.conj().swapaxes(1, 2) - np.eye(64)).max() < 1e-12

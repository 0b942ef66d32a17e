"""Pinched ground states, as matrix product states that are made by a staircase of gates."""

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qlattice as ql
from qlattice.compiler.states.staircase import staircase_circuit
from qlattice.display import no_progress
from qlattice.tuning import cache, staircases
from qlattice.tuning.assessment import ground_values
from qlattice.tuning.chain_operator import chain_operator
from qlattice.tuning.dmrg import lowest_state, widened
from qlattice.tuning.ground_state import tune_ground_state


def tuned_tensors(h, size):
    start = widened([np.ones((1, 2, 1))] * h.lattice.num_qubits, size, np.random.default_rng(1))
    return lowest_state(chain_operator(h, 100.0), start, 1e-10, lambda energy: None)


def vector_of(tensors):
    vector = np.ones((1, 1))
    for tensor in tensors:
        vector = np.einsum("xa,asb->sxb", vector, tensor).reshape(-1, tensor.shape[2])
    return vector.ravel()


@pytest.mark.parametrize("topology", ["strip", "cylinder", "torus"])
def test_dmrg_finds_the_ground_state_among_valid_arrays(topology):
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 3, topology), [-0.5, -0.2, -0.7])
    sector = h.sector()
    exact = sector.expand(sector.lowest_levels(1)[1][:, 0])
    assert abs(vector_of(tuned_tensors(h, 16)) @ exact) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("size", [1, 2, 4, 8])
def test_the_compiled_staircase_makes_the_state(size):
    tensors = tuned_tensors(ql.ActionHamiltonian(ql.ForkLattice(2, 4, "strip"), -0.5), size)
    circuit = staircase_circuit(tensors)
    for form in (circuit, ql.compile_circuit(circuit)):
        assert abs(Statevector(form).data @ vector_of(tensors)) == pytest.approx(1, abs=1e-6)


def test_the_error_is_shown_as_it_falls_and_finished_work_is_kept(monkeypatch):
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 4, "strip"), -0.45)
    ground = ground_values(h, 1, no_progress).values
    tasks = []

    def interrupt(task, done, total):
        tasks.append(task)
        if "dimension 8" in task:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(staircases.Staircases(h, ground, 1, interrupt).circuits())
    assert "energy error so far" in tasks[-1]
    monkeypatch.setattr(cache, "_in_memory", {})
    tasks.clear()
    with pytest.raises(KeyboardInterrupt):
        list(staircases.Staircases(h, ground, 1, interrupt).circuits())
    assert len(tasks) == 1


@pytest.mark.long
def test_a_pinched_strip_meets_the_default_tolerance():
    h = ql.ActionHamiltonian(ql.ForkLattice(3, 10, "strip"), -0.5)
    tuned = tune_ground_state(h, None, None, 1, no_progress)
    assert tuned.tensors
    assert 0 < tuned.levels[-1].energy_error < 0.005
    assert tuned.empty_chance < 1e-6

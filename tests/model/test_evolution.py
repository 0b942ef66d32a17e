import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import expm_multiply

import qlattice as ql
from qlattice.analysis import rules
from qlattice.geometry import shots
from qlattice.geometry.topology import TOPOLOGIES
from qlattice.model.evolution import Evolution

AMPLITUDES = st.tuples(*[st.floats(-2, 2)] * 3)


@settings(max_examples=25)
@given(
    st.sampled_from([(2, 1), (2, 2), (3, 3), (2, 7), (5, 3)]),
    st.sampled_from(TOPOLOGIES),
    st.floats(-2, 2),
    AMPLITUDES,
    AMPLITUDES,
    st.floats(-1, 1),
)
def test_evolution_equals_the_exponential_of_the_pauli_sum(
    shape, topology, kappa, hop, split, time
):
    h = ql.ActionHamiltonian(
        ql.ForkLattice(*shape, topology), kappa, hop=hop, split=split, gamma=0.3
    )
    vector = np.random.default_rng(0).normal(size=(2**h.lattice.num_qubits, 2)) @ [1, 1j]
    vector /= np.linalg.norm(vector)
    expected = expm_multiply(-1j * time * h.to_sparse_pauli_op().to_matrix(sparse=True), vector)
    assert np.linalg.norm(Evolution(h).evolve(vector, time) - expected) < 1e-9


def test_a_whole_state_is_decoded_in_parts_as_it_is_at_once(monkeypatch):
    lattice, chances = ql.ForkLattice(3, 4), np.random.default_rng(0).random(4096)
    expected = rules.ShotRules(shots.encoding_of(lattice)).whole_ensemble(chances)
    monkeypatch.setattr("qlattice.analysis.ensemble._MANY_OUTCOMES", 1)
    monkeypatch.setattr(shots, "_SHOTS_AT_ONCE", 500)
    found = rules.ShotRules(shots.encoding_of(lattice)).whole_ensemble(chances)
    assert found.distribution() == pytest.approx(expected.distribution())
    assert found.discarded_share == pytest.approx(expected.discarded_share)

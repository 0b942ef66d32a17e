import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import qlattice as ql
from qlattice.geometry.lattice import is_rooted_form
from qlattice.geometry.packing import pack_indices, unpack_arrays
from qlattice.model.path_integral import PathIntegralState


def brute_force(lattice, kappa):
    arrays = unpack_arrays(lattice, pack_indices(np.arange(2**lattice.num_qubits)))
    return is_rooted_form(arrays) * arrays.any(axis=2).all(axis=1) * np.exp(
        float(kappa) * arrays.sum(axis=(1, 2))
    ), arrays


@pytest.mark.parametrize(
    ("slices", "columns", "kappa"),
    [
        (4, 4, -0.6),
        (3, 5, -1),
        (2, 7, -0.4),
        (5, 3, 0.3),
        (8, 2, -0.7),
        (1, 5, -0.2),
        (3, 1, -1),
        (3, 4, -9),
    ],
)
def test_prepared_state_matches_brute_force(slices, columns, kappa):
    lattice = ql.ForkLattice(slices, columns)
    expected, circuit = brute_force(lattice, kappa)[0], ql.path_integral_circuit(lattice, kappa)
    # Any weight on an ancilla would be missing from the first 2^(NM) amplitudes, and show after
    # them.
    expected = np.pad(
        expected / np.linalg.norm(expected), (0, 2**circuit.num_qubits - len(expected))
    )
    gates = circuit.decompose()
    gates.save_statevector()
    assert abs(AerSimulator().run(gates).result().get_statevector().data - expected).max() < 1e-10


def test_gate_matrices_match_their_definitions():
    from qiskit.quantum_info import Operator

    for item in ql.path_integral_circuit(ql.ForkLattice(3, 4), -0.7).data:
        assert np.allclose(item.operation.to_matrix(), Operator(item.operation.definition).data)


def test_gate_count_is_linear_in_the_columns():
    counts = [
        ql.path_integral_circuit(ql.ForkLattice(4, m), -0.6).decompose().count_ops()["cx"]
        for m in (10, 20, 40)
    ]
    assert counts[2] - counts[1] <= 2 * (counts[1] - counts[0]) + 10
    assert counts[2] < 0.8 * 160 * 2**5


def test_entanglement_capacity_and_amplitudes():
    lattice = ql.ForkLattice(3, 5)
    (amplitudes, arrays), state = brute_force(lattice, -0.55), PathIntegralState(lattice, -0.55)
    assert state.log_held_weight() == pytest.approx(
        np.log((amplitudes**2 / arrays[:, 0].sum(axis=1).clip(1)).sum())
    )
    amplitudes /= np.linalg.norm(amplitudes)
    spectra = [
        np.linalg.svd(amplitudes.reshape(-1, 8**m), compute_uv=False) ** 2 + 1e-300
        for m in range(1, 5)
    ]
    assert state.entanglement_entropies() == pytest.approx(
        [-p @ np.log(p) for p in spectra], abs=1e-10
    )
    assert state.amplitudes(9999) == pytest.approx(
        {f"{i:015b}": amplitudes[i] for i in np.flatnonzero(amplitudes)}
    )


def test_only_cylinders_have_the_state():
    with pytest.raises(ql.InputError, match="use a cylinder"):
        ql.path_integral_circuit(ql.ForkLattice(3, 4, "strip"), -1)


@given(
    st.dictionaries(
        st.integers(0, 63),
        st.complex_numbers(min_magnitude=0.01, max_magnitude=9),
        min_size=1,
        max_size=9,
    )
)
def test_superpositions_are_prepared_exactly(terms):
    expected = np.zeros(64, complex)
    expected[list(terms)] = list(terms.values())
    circuit = ql.superposition_circuit(
        ql.ForkLattice(2, 3), {f"{s:06b}": a for s, a in terms.items()}
    )
    assert Statevector(circuit).data == pytest.approx(
        expected / np.linalg.norm(expected), abs=1e-12
    )


def test_w_states():
    lattice = ql.ForkLattice(2, 5)
    single = (unpack_arrays(lattice, pack_indices(np.arange(1024))).sum(axis=2) == 1).all(axis=1)
    assert Statevector(ql.w_states_circuit(lattice)).data == pytest.approx(single / 5, abs=1e-14)

"""The loops that apply gates, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import TypingError, njit
from qiskit.quantum_info import Statevector
from scipy.stats import unitary_group

from qlattice.simulation.kernels.lanes import PACKED, mix
from qlattice.simulation.kernels.simd import entry, load, store
from qlattice.simulation.kernels.single_bond import apply_bond


@njit
def combine(numbers, factor):
    first = load(numbers, 1, 4)
    second = load(numbers, 5, 4)
    store(numbers, 2, first * second + factor * first - second)
    return entry(second, 3)


@pytest.mark.parametrize("number", [np.float32, np.float64])
def test_packs_follow_numpy_and_write_nothing_else(number):
    numbers = np.random.default_rng(1).normal(size=9).astype(number)
    wanted = numbers.copy()
    wanted[2:6] = numbers[1:5] * numbers[5:] + 3 * numbers[1:5] - numbers[5:]
    assert combine(numbers, number(3)) == wanted[8]
    assert numbers == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parametrize(
    "numbers", [np.ones(18)[::2], np.ones(9, np.float32), np.ones(9, complex), np.ones(9, int)]
)
def test_an_array_that_packs_would_misread_is_refused(numbers):
    with pytest.raises(TypingError):
        combine(numbers, 3.0)


@njit
def mix_in_a_kernel(flat, states, matrices, k, lanes):
    mix(flat, states, matrices, k, lanes)


@pytest.mark.parametrize("states", [(4, 0, 2), (1, 5, 3, 0)])
@pytest.mark.parametrize("lanes", [PACKED, 4 * PACKED])
def test_each_lane_is_mixed_on_its_own(states, lanes):
    parts = np.random.default_rng(1).normal(size=(6, 2, lanes)).astype(np.float32)
    matrices = unitary_group.rvs(len(states), 2, random_state=1).astype(np.complex64)
    wanted = parts[:, 0] + 1j * parts[:, 1]
    wanted[list(states)] = matrices[1] @ wanted[list(states)]
    mix_in_a_kernel(parts.ravel(), states, matrices, 1, lanes)
    assert parts[:, 0] + 1j * parts[:, 1] == pytest.approx(wanted, abs=1e-5)


@given(st.permutations(range(5)), st.integers(0, 2))
def test_a_bond_acts_by_the_number_of_its_controls_that_are_set(order, controls):
    qubits = order[: 2 + controls]
    by_k = unitary_group.rvs(4, 3, random_state=2)
    matrix = sum(
        np.kron(np.diag(np.arange(2**controls) == setting), by_k[setting.bit_count()])
        for setting in range(2**controls)
    )
    vector = np.random.default_rng(1).normal(size=64).view(complex)
    wanted = Statevector(vector.copy()).evolve(matrix, qubits).data
    apply_bond(vector, qubits, by_k, pool=None)
    assert vector == pytest.approx(wanted, abs=1e-12)

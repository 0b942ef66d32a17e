import itertools

import numpy as np
import pytest
from reference import ACTION_COUPLINGS, ACTION_HAMILTONIANS, CYLINDER_LATTICES
from scipy.linalg import expm

import qlattice as ql
from qlattice.geometry.topology import TOPOLOGIES


def slow_hamiltonian(h):
    """The formulas, written out array by array."""
    lattice, balanced = h.lattice, isinstance(h, ql.BalancedHamiltonian)
    slices = lattice.slices
    columns = lattice.columns
    size = 2**lattice.num_qubits
    root = np.exp(h.kappa)
    matrix = np.zeros((size, size))
    for state, n, m in itertools.product(
        range(size), range(slices), range(columns - (lattice.topology == "strip"))
    ):

        def bit(row, column):
            exists = lattice.topology == "torus" or 0 <= row < slices
            return exists << (column % columns * slices + row % slices)

        a, b = bit(n, m), bit(n, m + 1)
        k = bool(state & bit(n + 1, m)) + bool(state & bit(n - 1, m + 1))
        forks = bool(state & a) + bool(state & b)
        if forks == 1:
            matrix[state ^ a ^ b, state] -= h.hop[k]
            for pair in ((state | a | b, state), (state, state | a | b)):
                matrix[pair] -= h.split[k] * (root if balanced else 1)
        if balanced:
            matrix[state, state] += (0, h.hop[k] + h.split[k] * root**2, 2 * h.split[k])[forks]
    if not balanced:
        chi = lattice.topology == "strip"
        matrix += np.diag([h.gamma * chi - 2 * h.kappa * s.bit_count() for s in range(size)])
    return matrix


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("shape", [(3, 3), (2, 4), (3, 2)])
def test_pauli_sum_and_sector_match_the_formulas(shape, topology):
    lattice, (hop, split) = (
        ql.ForkLattice(*shape, topology),
        np.random.default_rng(1).random((2, 3)),
    )
    for h in (
        ql.ActionHamiltonian(lattice, -0.4, hop=hop, split=split, gamma=0.7),
        ql.BalancedHamiltonian(lattice, -0.4, hop=hop, split=split),
    ):
        expected, sector = slow_hamiltonian(h), h.sector()
        assert np.allclose(h.to_sparse_pauli_op().to_matrix(), expected, atol=1e-13)
        assert np.allclose(
            sector.matrix().toarray(), expected[np.ix_(sector.states, sector.states)]
        )
        assert len(sector.states) == (2**lattice.columns - 1) ** lattice.slices


@pytest.mark.parametrize(
    ("slices", "columns", "topology", "size", "energy", "forks"), ACTION_HAMILTONIANS
)
def test_reference_hamiltonians(slices, columns, topology, size, energy, forks):
    sector = ql.ActionHamiltonian(
        ql.ForkLattice(slices, columns, topology), **ACTION_COUPLINGS
    ).sector()
    state = sector.evolve(sector.vector({"0" * slices * (columns - 1) + "1" * slices: 1}), 1.0)
    assert len(sector.states) == size
    assert sector.lowest_levels()[0][0] == pytest.approx(energy, abs=1e-9)
    assert abs(state) ** 2 @ np.bitwise_count(sector.states) == pytest.approx(forks, abs=1e-9)


@pytest.mark.parametrize(
    ("slices", "columns", "reachable"), [(*row[:2], row[4]) for row in CYLINDER_LATTICES]
)
def test_reachable_arrays(slices, columns, reachable):
    h = ql.ActionHamiltonian(ql.ForkLattice(slices, columns), -1)
    assert len(h.sector().states) == reachable
    assert h.is_frozen("1" * slices * columns)
    assert not ql.ActionHamiltonian(h.lattice, -1, split=(1, 1, 1)).is_frozen(
        "1" * slices * columns
    )


def test_balanced_ground_state_has_the_amplitudes_of_the_action():
    sector = ql.BalancedHamiltonian(ql.ForkLattice(3, 4), -0.75).sector()
    energies, vectors = sector.lowest_levels(3)
    expected = np.exp(-0.75 * np.bitwise_count(sector.states))
    assert energies[0] == pytest.approx(0, abs=1e-10)
    assert energies[1] > 0.01
    assert abs(vectors[:, 0]) == pytest.approx(expected / np.linalg.norm(expected), abs=1e-8)


def test_exact_ramp_matches_many_small_exponentials():
    h = ql.BalancedHamiltonian(ql.ForkLattice(2, 2), -0.3)
    sector = h.sector()
    state = start = sector.vector({"0011": 1, "0110": 1j})
    for s in (np.arange(400) + 0.5) / 400:
        state = expm(-1j * 2 / 400 * h.ramp(s).sector().matrix().toarray()) @ state
    assert sector.evolve(start, 2, ramp=h.ramp) == pytest.approx(state, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda lattice: ql.ActionHamiltonian(lattice, np.nan), "finite"),
        (lambda lattice: ql.ActionHamiltonian(lattice, -1, hop=(1, 1)), "three amplitudes"),
        (lambda lattice: ql.BalancedHamiltonian(lattice, -1, hop=(1, -1, 0)), "rates"),
        (lambda lattice: ql.ActionHamiltonian(lattice, -1).sector(), "too large"),
        (
            lambda lattice: ql.trotter_circuit(ql.ActionHamiltonian(lattice, -1), 1, 2, 3),
            "1, 2 or 4",
        ),
        (
            lambda lattice: ql.trotter_circuit(ql.ActionHamiltonian(lattice, -1), 1, 10**9),
            "past the limit",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ql.InputError, match=message):
        call(ql.ForkLattice(8, 12))


def test_every_copy_of_a_degenerate_level_is_found():
    h = ql.BalancedHamiltonian(ql.ForkLattice(2, 5), -0.5)
    sector = h.sector(f"{state:010b}" for state in range(2**10))
    energies, vectors = sector.lowest_levels(6)
    assert energies[:5] == pytest.approx([0] * 5, abs=1e-9)
    assert energies[5] == pytest.approx(0.454, abs=1e-3)
    assert vectors.T @ vectors == pytest.approx(np.eye(6), abs=1e-10)

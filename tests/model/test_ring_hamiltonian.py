"""The ring's Hamiltonian, its circuits and its closed forms, against brute force."""

import numpy as np
import pytest
import ring_values as right
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.stats import chisquare

import qlattice as ql
from qlattice.classical.fixed_volume import FixedVolume
from qlattice.compiler.states.ring_states import open_chain_circuit
from qlattice.geometry.ring import rotations
from qlattice.geometry.ring_encoding import OPEN_CHAIN, RingEncoding
from qlattice.model.free_fermions import SlaterState


def main_means(ensemble):
    return [ensemble.estimate(name).mean for name in right.MAIN]


def by_geometry(chances):
    found = {}
    for word, chance in chances.items():
        found[min(rotations(word))] = found.get(min(rotations(word)), 0) + chance
    return np.array([found[word] for word in sorted(found)])


@pytest.mark.parametrize("forks, rigidity, hop", [(1, 1, 1), (2, -3, 0.5), (3, 0, -1), (4, 2, 0)])
def test_the_pauli_sum(forks, rigidity, hop):
    words, expected = right.matrix(forks, rigidity, hop)
    h = ql.RingHamiltonian(ql.TriangleRing(forks), rigidity, hop=hop)
    rows = [int(word, 2) for word in words]
    assert h.to_sparse_pauli_op().to_matrix()[np.ix_(rows, rows)] == pytest.approx(
        expected.toarray()
    )


def test_every_rotation_of_a_start_gives_the_same_geometries():
    ring = ql.TriangleRing(5)
    sector = ql.RingHamiltonian(ring, 0.7).sector()
    words = [f"{state:010b}" for state in sector.states.tolist()]
    starts = rotations("0000110111")
    expected = by_geometry(right.evolved({starts[0]: 1}, 0.7, 1.5))
    for start in starts:
        chances = abs(sector.evolve(sector.vector({start: 1}), 1.5)) ** 2
        assert by_geometry(dict(zip(words, chances))) == pytest.approx(expected, abs=1e-9)
    # The control: without the bond that closes the ring, the rotation matters.
    opened = [by_geometry(right.evolved({x: 1}, 0.7, 1.5, closed=False)) for x in starts[:2]]
    assert abs(opened[0] - opened[1]).sum() > 0.1
    assert abs(opened[0] - expected).sum() > 0.1


@pytest.mark.parametrize("order", [1, 2, 4])
def test_trotter_circuits_converge_at_their_order(order):
    extra = SparsePauliOp.from_sparse_list([("ZZ", [0, 3], 0.4), ("Z", [1], 0.3)], 6)
    h = ql.RingHamiltonian(ql.TriangleRing(3), 1.3, extra=extra)
    start = Statevector.from_label("001011")
    sector = h.sector()
    exact = sector.evolve(sector.vector({"001011": 1}), 1.0)
    errors = [
        np.linalg.norm(
            start.evolve(ql.trotter_circuit(h, 1.0, n, order)).data[sector.states] - exact
        )
        for n in (8, 16)
    ]
    assert errors[0] / errors[1] == pytest.approx(2**order, rel=0.1)


@pytest.mark.parametrize("forks", [1, 2, 3, 5])
def test_the_dicke_state_is_exact_and_joins_only_neighbours(forks):
    circuit = ql.path_integral_circuit(ql.TriangleRing(forks))
    expected = 1.0 * (np.bitwise_count(np.arange(4**forks)) == forks)
    gates = ql.compile_circuit(circuit)
    for form in (circuit, gates):
        assert Statevector(form).data == pytest.approx(expected / np.linalg.norm(expected))
    pairs = [[gates.find_bit(q).index for q in x.qubits] for x in gates.data if x.name == "cz"]
    assert {abs(a - b) for a, b in pairs} == {1}


@pytest.mark.parametrize("rigidity", [-10, -1.5, 0, 1, 10])
def test_the_open_chain_and_the_closed_forms_are_the_path_integral(rigidity):
    ring = ql.TriangleRing(6)
    weights = {x: np.exp(-rigidity * right.main_values(x)[1]) for x in right.all_words(6)}
    expected = right.means(weights) / sum(weights.values())
    exact = FixedVolume(6, rigidity).exact
    assert [exact[name] for name in right.MAIN] == pytest.approx(expected)
    state = Statevector(open_chain_circuit(ring, rigidity))
    measure = OPEN_CHAIN if rigidity else "as-measured"
    kept = ql.Ensemble.from_state(RingEncoding(ring, rigidity), state, measure=measure)
    assert main_means(kept) == pytest.approx(expected)
    if abs(rigidity) == 1:  # The control: with no weight for the bond that closes the ring.
        assert abs(main_means(ql.Ensemble.from_state(ring, state))[1] - expected[1]) > 0.05


def test_closed_forms_at_size():
    for (forks, rigidity), values in right.PATH_INTEGRALS.items():
        exact = FixedVolume(forks, rigidity).exact
        assert [exact[name] for name in right.MAIN] == pytest.approx(values, abs=1e-6)
    peaks = FixedVolume(60, 1).exact["peaks"]
    assert peaks == pytest.approx(right.PEAKS_OF_60_FORKS_AT_RIGIDITY_1, abs=1e-5)
    assert FixedVolume(2048).exact["slices"] == pytest.approx(np.sqrt(np.pi * 2048) - 1, abs=0.02)


@pytest.mark.parametrize("word", ["000111", "00011011"])
def test_free_fermion_shots_for_odd_and_even_volumes(word):
    bits = SlaterState.of_word(word).hopped(1.3).shots(40_000, seed=1)
    tally = np.bincount(bits @ (1 << np.arange(len(word))), minlength=2 ** len(word))

    def p_value(chances):
        expected = np.array(list(chances.values())) * len(bits)
        seen = tally[[int(x, 2) for x in chances]]
        common = expected > 5
        return chisquare(seen[common], expected[common], sum_check=False).pvalue

    assert p_value(right.evolved({word: 1}, 0, 1.3)) > 1e-3
    assert p_value(right.evolved({word: 1}, 0, 1.3, closed=False)) < 1e-9

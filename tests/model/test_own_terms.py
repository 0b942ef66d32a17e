"""A user's terms, against a dense matrix that is built here from Kronecker products."""

import warnings
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeBoston
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.compiler.formulas.product_formula import apply_layers, trotter_layers
from qlattice.model.bonds import lattice_bonds
from qlattice.model.evolution import Evolution
from qlattice.model.ramps import LinearRamp

pytestmark = [pytest.mark.filterwarnings("ignore:The term"), pytest.mark.short_annealing]
MATRICES = {
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
    "N": np.diag([0, 1]),
    "E": np.diag([1, 0]),
}
HOP, SPLIT = (1, 0.7, 0.2), (0.5, 0.1, 0)


def product_on(letters, qubits, count):
    factors = dict(zip(qubits, map(MATRICES.get, letters)))
    return reduce(np.kron, [factors.get(q, np.eye(2)) for q in reversed(range(count))])


def dense(lattice, kappa, terms):
    slices, columns, count = lattice.slices, lattice.columns, lattice.num_qubits
    kappas = np.broadcast_to(kappa, slices)
    every = [*terms, *(("N", [q], -2 * kappas[q % slices]) for q in range(count))]
    for n, m in np.ndindex(slices, columns - (lattice.topology == "strip")):
        sites = [(n, m), (n, m + 1), (n + 1, m), (n - 1, m + 1)]
        inside = [(i, j) for i, j in sites if lattice.topology == "torus" or 0 <= i < slices]
        qubits = [j % columns * slices + i % slices for i, j in inside]
        for setting in np.ndindex(*[2] * (len(qubits) - 2)):
            controls, k = "".join("EN"[bit] for bit in setting), sum(setting)
            moves = {"XX": HOP[k] / 2, "YY": HOP[k] / 2, "NX": SPLIT[k], "XN": SPLIT[k]}
            every += [(move + controls, qubits, -weight) for move, weight in moves.items()]
    return sum(weight * product_on(letters, qubits, count) for letters, qubits, weight in every)


def operator(terms, count):
    def factor(letter, q):
        parts = [("I", [q], 0.5), ("Z", [q], -0.5)] if letter == "N" else [(letter, [q], 1)]
        return SparsePauliOp.from_sparse_list(parts, count)

    return sum(w * reduce(SparsePauliOp.dot, map(factor, x, qubits)) for x, qubits, w in terms)


def hamiltonian(lattice, kappa, terms):
    extra = operator(terms, lattice.num_qubits) if terms else None
    return ql.ActionHamiltonian(lattice, kappa, hop=HOP, split=SPLIT, extra=extra)


def on_bonds(lattice, *parts):
    return [
        (letters, bond.qubits[: len(letters)], weight)
        for bond in lattice_bonds(lattice)
        for letters, weight in parts
        if len(letters) <= len(bond.qubits)
    ]


@st.composite
def models(draw):
    lattice = ql.ForkLattice(
        *draw(st.sampled_from([(3, 2), (2, 3), (3, 2, "strip"), (2, 3, "torus")]))
    )
    numbers = st.integers(-10, 10).map(lambda x: x / 10)
    kappa = draw(st.lists(numbers, min_size=lattice.slices, max_size=lattice.slices))
    words, places = st.text("XYZN", min_size=1, max_size=4), st.permutations(range(6))
    terms = [
        (x, q[: len(x)], w)
        for x, q, w in draw(st.lists(st.tuples(words, places, numbers), max_size=4))
    ]
    families = [
        ["NN"],
        ["XX", "YY"],
        ["NX", "XN"],
        ["NNNN"],
        ["XXZZ", "YYZZ"],
        ["ZZ"],
        ["NX"],
        ["XXN"],
    ]
    for family in draw(st.lists(st.sampled_from(families), max_size=2)):
        weight = draw(numbers)
        terms += on_bonds(lattice, *((x, weight) for x in family))[: draw(st.integers(1, 12))]
    return lattice, kappa, terms


@pytest.mark.long
@settings(max_examples=40)
@given(models())
def test_every_solver_and_circuit_has_the_terms(model):
    h, matrix = hamiltonian(*model), dense(*model)
    assert np.allclose(h.to_sparse_pauli_op().to_matrix(), matrix)
    exact, start = expm(-0.3j * matrix), 2**h.lattice.slices - 1
    assert np.allclose(Evolution(h).evolve(np.eye(64, dtype=complex)[start], 0.3), exact[:, start])
    sector = h.sector()
    inside = sector.evolve(sector.vector({f"{start:06b}": 1}), 0.3)
    assert np.allclose(inside, exact[sector.states, start])
    assert np.linalg.norm(inside) == pytest.approx(1)
    assert h.is_frozen(f"{start:06b}") == (len(sector.states) == 1)
    circuit = Operator(ql.trotter_circuit(h, 0.3, 2, 4)).data
    assert abs(circuit - exact).max() < 2e-3
    vector = np.random.default_rng(0).normal(size=64) + 0j
    assert np.allclose(apply_layers(trotter_layers(h, 0.3, 2, 4), vector), circuit @ vector)

    arrays = [h.lattice.to_array(f"{s:06b}") for s in range(64)]
    valid = np.array([x.any(axis=1).all() for x in arrays])
    leaks = abs(matrix[~valid][:, valid]).max() > 1e-9
    assert h.empty_slice_warning or not leaks
    if not h.empty_slice_warning:
        assert abs(circuit[~valid][:, valid]).max() < 1e-9


MIXED = [
    ("X", [0], 0.4),
    ("NN", [1, 2], 0.8),
    ("XY", [0, 4], 0.5),
    ("ZXYN", [0, 2, 3, 5], 0.6),
    ("ZZ", [1, 4], 0.3),
]


@pytest.mark.long
@pytest.mark.parametrize("order", [1, 2, 4])
def test_each_order_keeps_its_order(order):
    model = ql.ForkLattice(3, 2), [-1, -0.2, 0.4], MIXED
    h, exact = hamiltonian(*model), expm(-0.5j * dense(*model))
    coarse, fine = (
        np.linalg.norm(Operator(ql.trotter_circuit(h, 0.5, n, order)).data - exact, 2)
        for n in (4, 8)
    )
    assert coarse / fine == pytest.approx(2**order, rel=0.15)
    chosen = Operator(ql.trotter_circuit(h, 0.5, order=order, tolerance=0.05)).data
    assert np.linalg.norm(chosen - exact, 2) < 0.05


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("terms", [MIXED, [("XY"[q % 2], [q], 0.3) for q in range(9)]])
def test_routed_circuits_are_exact(terms, order):
    circuit = ql.w_states_circuit(lattice := ql.ForkLattice(3, 3, "strip"))
    circuit.compose(
        ql.trotter_circuit(hamiltonian(lattice, [-1, 0, 1], terms), 0.7, 2, order), inplace=True
    )
    routed = ql.compile_circuit(circuit, CouplingMap.from_grid(2, 5))
    found = Statevector(routed).probabilities(routed.layout.final_index_layout())
    assert np.allclose(found, Statevector(circuit).probabilities())


def gates(terms, kappa=-0.5, device=None, order=1, steps=1):
    lattice = ql.ForkLattice(3, 4)
    h = ql.ActionHamiltonian(lattice, kappa, extra=operator(terms, 12) if terms else None)
    return ql.compile_circuit(ql.trotter_circuit(h, 0.2, steps, order), device).count_ops()["cz"]


def test_what_terms_cost():
    lattice, general = ql.ForkLattice(3, 4), 4 * (17 + 8 + 8)
    fields = [("XYZ"[q % 3], [q], 0.1 * q) for q in range(12)]
    assert gates(fields, [-1, -0.5, 0]) == gates([]) == 116
    for parts in (["NN"], ["ZZ"], ["XX", "YY"], ["NX", "XN"], ["NNNN"], ["NN", "XXZZ", "YYZZ"]):
        assert gates(on_bonds(lattice, *((x, 0.3) for x in parts))) <= general
    assert gates([("XY", [0, 3], 0.2), ("ZX", [0, 3], 0.1)]) <= 116 + 3
    assert gates([("XYZ", [0, 5, 10], 0.2)]) == 116 + 4


@pytest.mark.long
@pytest.mark.parametrize("order", [1, 2])
def test_one_qubit_terms_cost_no_gate_on_a_device(order):
    fields, device = [("XYZ"[q // 4], [q], 0.1 + q) for q in range(12)], FakeBoston()
    assert gates(fields, device=device, order=order, steps=2) <= gates(
        [], device=device, order=order, steps=2
    )


def test_a_term_that_can_empty_a_slice_is_named():
    lattice = ql.ForkLattice(2, 3)
    with pytest.warns(ql.QlatticeWarning, match=r"X on the sites \[\[2, 1\]\] can empty a slice"):
        hamiltonian(lattice, -0.5, [("X", [1], 0.1)])
    with warnings.catch_warnings(action="error"):
        hamiltonian(lattice, -0.5, [("NX", [0, 4], 0.1), ("XX", [1, 5], 1), ("YY", [1, 5], 1)])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (SparsePauliOp("XZ"), "acts on 2 qubits"),
        (SparsePauliOp("IIXZ", 1j), "not Hermitian"),
        (SparsePauliOp("IIXZ", np.nan), "finite"),
        ("IIXZ", "extra is of type str; give a SparsePauliOp"),
    ],
)
def test_bad_operators(extra, message):
    with pytest.raises(ql.InputError, match=message):
        ql.ActionHamiltonian(ql.ForkLattice(2, 2), -0.5, extra=extra)


@pytest.mark.long
def test_a_ramp_follows_the_schrodinger_equation():
    lattice = ql.ForkLattice(3, 2)
    ramp = LinearRamp(hamiltonian(lattice, -2, MIXED), {"kappa": [(0.4, [0, -1, 1]), (0.8, 0.5)]})
    plain = dense(lattice, 0, MIXED)
    parts = [dense(lattice, row, MIXED) - plain for row in np.eye(3)]

    def slope(time, state):
        kappas = (np.interp(time, [0, 1.2, 2.4], [-2, x, 0.5]) for x in (0, -1, 1))
        return -1j * (plain + sum(map(np.multiply, kappas, parts))) @ state

    start = np.eye(64, dtype=complex)[7]
    exact = solve_ivp(slope, (0, 3), start, rtol=1e-9, atol=1e-11).y[:, -1]
    assert abs(ramp.evolve(start.copy(), 3, 0, 1) - exact).max() < 1e-5
    assert (
        abs(Statevector(start).evolve(ql.trotter_circuit(ramp, 3, 20, 4)).data - exact).max() < 5e-3
    )
    sector = ramp.strongest.sector()
    assert np.allclose(
        sector.evolve(start[sector.states], 3, ramp=ramp), exact[sector.states], atol=1e-5
    )


def test_the_balanced_ground_state_has_each_slices_kappa():
    lattice, kappa = ql.ForkLattice(3, 3), [-1, -0.3, 0.2]
    sector = ql.BalancedHamiltonian(lattice, kappa, hop=HOP, split=SPLIT).sector()
    (energy,), vectors = sector.lowest_levels(1)
    weights = np.exp([-lattice.decode(f"{s:09b}").action(kappa) for s in sector.states])
    assert abs(energy) < 1e-9
    assert np.allclose(vectors[:, 0] ** 2, weights / weights.sum())


@pytest.mark.long
def test_the_ground_state_takes_the_terms_that_it_can():
    lattice, kappa = ql.ForkLattice(3, 3), [-0.8, -0.2, -0.5]
    terms = [
        *on_bonds(lattice, ("NN", 0.5)),
        ("NN", [0, 1], -0.9),
        ("ZZZ", [0, 4, 8], 0.3),
        ("N", [2], 0.4),
    ]
    terms += [("XX", [1, 4], -0.3), ("YY", [1, 4], -0.3)]
    h, matrix = hamiltonian(lattice, kappa, terms), dense(lattice, kappa, terms).real
    states = h.sector().states
    levels, vectors = np.linalg.eigh(matrix[states][:, states])
    chain = ql.ground_state_monte_carlo(h, seed=1, duration=60)
    geometries = [lattice.decode(f"{s:09b}") for s in states]

    def widest(t):
        return max(t.slice_lengths)

    exact = {"energy": levels[0], widest: vectors[:, 0] ** 2 @ list(map(widest, geometries))}
    without = ql.ground_state_monte_carlo(hamiltonian(lattice, kappa, []), seed=1, duration=60)
    for name, value in exact.items():
        ours, control = chain.estimate(name), without.estimate(name)
        assert abs(ours.mean - value) < Z_LIMIT * ours.error
        assert abs(control.mean - value) > Z_LIMIT * control.error
    state = Statevector(ql.ground_state_circuit(h, tolerance=0.01)).data
    assert np.vdot(state, matrix @ state).real == pytest.approx(levels[0], rel=0.01)


@pytest.mark.parametrize("solver", [ql.ground_state_circuit, ql.ground_state_monte_carlo])
def test_the_ground_state_refuses_the_rest_by_name(solver):
    with pytest.raises(ql.InputError, match=r"XY on the sites \[\[1, 1\], \[2, 2\]\]"):
        solver(hamiltonian(ql.ForkLattice(2, 2), -0.5, [("XY", [0, 3], 1)]))
    with pytest.raises(ql.InputError, match=r"bond at \[1, 1\] have a sign problem"):
        solver(hamiltonian(ql.ForkLattice(2, 3), -0.5, [("XX", [0, 2], 2), ("YY", [0, 2], 2)]))

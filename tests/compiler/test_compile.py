from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector, random_unitary
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeBerlin, FakeBoston, FakeFez, FakeSherbrooke
from qiskit_ibm_runtime.utils import validate_isa_circuits
from reference import ACTION_COUPLINGS
from scipy.linalg import expm

import qlattice as ql
from qlattice.compiler.cost import all_to_all_cost
from qlattice.model.bonds import lattice_bonds
from qlattice.simulation.noise.fake_devices import with_fractional_gates

BOSTON, BERLIN = FakeBoston(), FakeBerlin()
DEVICES = {
    "all-to-all": None,
    "heavy hexagons": BOSTON.target,
    "fractional": with_fractional_gates(BOSTON),
    "square": BERLIN.target,
    "one-way ecr": FakeSherbrooke().target,
    "line": CouplingMap.from_line(9),
    "ring with room": CouplingMap.from_ring(12),
    "tree": CouplingMap([[i, (i - 1) // 2] for i in range(1, 11)]),
    "star": CouplingMap([[0, i] for i in range(1, 10)]),
}


def on_used_qubits(compiled):
    """The circuit without its idle qubits, and where in it the source's qubits end."""
    ends = compiled.layout.final_index_layout() if compiled.layout else range(compiled.num_qubits)
    used = sorted(
        {compiled.find_bit(q).index for item in compiled.data for q in item.qubits} | set(ends)
    )
    small = QuantumCircuit(len(used), global_phase=compiled.global_phase)
    for item in compiled.data:
        small.append(item.operation, [used.index(compiled.find_bit(q).index) for q in item.qubits])
    return small, [used.index(q) for q in ends]


def assert_same_state(compiled, source):
    small, ends = on_used_qubits(compiled)
    small.save_statevector()
    state = AerSimulator(method="statevector").run(small).result().get_statevector().data
    places = (
        np.arange(2**source.num_qubits)[:, None] >> np.arange(source.num_qubits) & 1
    ) @ 2 ** np.array(ends)
    assert np.linalg.norm(state[places] - Statevector(source).data) < 1e-8


def scrambled(qubits, rng):
    circuit = QuantumCircuit(qubits)
    for q in range(qubits):
        circuit.u(*rng.uniform(0.5, 2.5, 3), q)
    return circuit


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("case", range(5))
@pytest.mark.short_annealing
def test_compiled_circuits_equal_the_product_formula(device, case):
    rng = np.random.default_rng([case, len(device)])
    lattice = ql.ForkLattice(
        *[
            (3, 3, "cylinder"),
            (2, 4, "cylinder"),
            (3, 3, "torus"),
            (4, 2, "strip"),
            (2, 4, "torus"),
        ][case]
    )
    kind = ql.BalancedHamiltonian if case == 4 else ql.ActionHamiltonian
    h = kind(
        lattice,
        -rng.random(),
        hop=rng.random(3),
        split=rng.random(3) * [(1, 0, 0), (1, 0, 0), (1, 1, 1), (0, 0, 0), (1, 1, 1)][case],
    )
    step = (
        rng.permutation([1e-6, 1e-3, 0.1, 1, 3])[0]
        if device not in ("heavy hexagons", "square")
        else [1e-6, 3, 1e-4, 0.1, 1][case]
    )
    circuit = scrambled(lattice.num_qubits, rng).compose(
        ql.trotter_circuit(h.ramp if case == 4 else h, 2 * step, 2, 1 + case % 2)
    )
    compiled = ql.compile_circuit(circuit, DEVICES[device], seed=case)
    if hasattr(DEVICES[device], "operation_names"):
        validate_isa_circuits([compiled], DEVICES[device])
    assert_same_state(compiled, circuit)


@pytest.mark.parametrize("device", ["all-to-all", "heavy hexagons", "tree"])
@pytest.mark.short_annealing
def test_users_gates_around_and_between_evolutions(device):
    lattice, rng = ql.ForkLattice(2, 4), np.random.default_rng(1)
    evolution = ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.5), 0.4, 1, 1)
    circuit = QuantumCircuit(9).compose(ql.w_states_circuit(lattice), range(8))
    circuit.unitary(random_unitary(4, seed=1), [8, 3])
    circuit.append(evolution.to_gate(), range(8))
    circuit.ccx(0, 8, 5)
    circuit.rzz(1e-5, 1, 6)
    circuit.compose(evolution.inverse(), rng.permutation(9)[:8].tolist(), inplace=True)
    circuit.cswap(7, 2, 8)
    assert_same_state(ql.compile_circuit(circuit, DEVICES[device]), circuit)


@pytest.mark.parametrize("device", ["heavy hexagons", "line"])
@pytest.mark.short_annealing
def test_phase_gates_keep_their_place_between_layers(device):
    """The same gates stand before a different layer in each step."""
    lattice, rng = ql.ForkLattice(2, 4), np.random.default_rng(2)
    step = ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.5), 0.7, 1, 1)
    bonds, circuit = [x for x in step.data if x.name == "bond"], scrambled(8, rng)
    for position in (0, 2, 4, 6, 3, 0):
        for number, bond in enumerate(bonds):
            if number == position:
                circuit.rz(0.9, [0, 3, 4])
                circuit.t([3, 7])
            circuit.append(bond)
    assert_same_state(ql.compile_circuit(circuit, DEVICES[device]), circuit)


@settings(max_examples=12)
@given(st.data())
@pytest.mark.short_annealing
def test_bonds_in_any_order_among_other_gates(data):
    lattice = ql.ForkLattice(*data.draw(st.sampled_from([(3, 3, "torus"), (2, 4), (4, 2)])))
    size, h = lattice.num_qubits, ql.ActionHamiltonian(lattice, -0.5, split=(0, 0, 0))
    bonds = [x for x in ql.trotter_circuit(h, 0.8, 1, 1).data if x.name == "bond"]
    circuit, qubits = scrambled(size, np.random.default_rng(0)), st.permutations(range(size))
    names = st.sampled_from(["bond"] * 6 + ["s", "h", "cx"])
    for name in data.draw(st.lists(names, min_size=1, max_size=25)):
        if name == "bond":
            circuit.append(data.draw(st.sampled_from(bonds)))
        else:
            getattr(circuit, name)(*data.draw(qubits)[: 1 + (name == "cx")])
    device = DEVICES[data.draw(st.sampled_from(["line", "ring with room", "tree", "star"]))]
    assert_same_state(ql.compile_circuit(circuit, device), circuit)


@pytest.mark.short_annealing
def test_initial_layout_and_measurements_follow_the_lattice():
    evolution = ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(3, 3), -0.5), 1e-4, 1, 1)
    evolution.measure_all()
    compiled = ql.compile_circuit(evolution, BOSTON)
    circuit = compiled.copy_empty_like()
    circuit.x(
        np.array(compiled.layout.initial_index_layout(filter_ancillas=True))[[0, 1, 5, 7]].tolist()
    )
    assert AerSimulator().run(
        circuit.compose(compiled), shots=20, seed_simulator=1
    ).result().get_counts() == {"010100011": 20}


def densities(compiled):
    small, ends = on_used_qubits(compiled)
    for q, end in enumerate(ends):
        small.save_expectation_value(Pauli("Z"), [end], label=str(q))
    data = AerSimulator(method="matrix_product_state").run(small, shots=1).result().data()
    return [(1 - data[str(q)]) / 2 for q in range(len(ends))]


@pytest.mark.long
@pytest.mark.parametrize("device", [BOSTON, BERLIN])
@pytest.mark.short_annealing
def test_free_fermions_on_56_qubits(device):
    lattice, time, steps = ql.ForkLattice(4, 14), 0.9, 1
    filled = [[0, 13], [3, 4, 9], [7], [0, 1]]
    circuit = QuantumCircuit(56)
    circuit.x([lattice.qubit(n, m) for n, row in enumerate(filled) for m in row])
    circuit.compose(
        ql.trotter_circuit(
            ql.ActionHamiltonian(lattice, -0.5, hop=(1, 1, 1), split=(0, 0, 0)), time, steps, 2
        ),
        inplace=True,
    )
    found = densities(ql.compile_circuit(circuit, device))
    for n, row in enumerate(filled):
        hops = np.zeros((2, 14, 14))
        for m in range(14):
            # Round the ring, a fork passes all the others.
            hops[m % 2, m, (m + 1) % 14] = (-1) ** (len(row) - 1) if m == 13 else 1
        even, odd = (expm(0.5j * time / steps * (hop + hop.T)) for hop in hops)
        density = (abs(np.linalg.matrix_power(even @ odd @ odd @ even, steps)[:, row]) ** 2).sum(
            axis=1
        )
        assert [found[lattice.qubit(n, m)] for m in range(14)] == pytest.approx(density, abs=1e-6)


def densities_by_brute_force(circuit, forks):
    """Follow each basis state that a few forks can reach."""
    state = {frozenset(forks): 1}
    for item in circuit.data:
        wires, matrix = [circuit.find_bit(q).index for q in item.qubits], item.operation.to_matrix()
        following = defaultdict(complex)
        for basis, amplitude in state.items():
            column = matrix[:, sum(1 << i for i, q in enumerate(wires) if q in basis)]
            for row in np.flatnonzero(abs(column) > 1e-13):
                filled = {q for i, q in enumerate(wires) if row >> i & 1}
                following[basis.difference(wires) | filled] += column[row] * amplitude
        state = following
    return [
        sum(abs(amplitude) ** 2 for basis, amplitude in state.items() if q in basis)
        for q in range(circuit.num_qubits)
    ]


@pytest.mark.long
@pytest.mark.short_annealing
def test_controls_on_60_qubits():
    """Free fermions have no controls, so they never fetch one round a bad coupler."""
    lattice = ql.ForkLattice(6, 10)
    forks = [lattice.qubit(n, m) for n, m in [(0, 4), (1, 4), (2, 0), (3, 9), (4, 8), (5, 8)]]
    evolution = ql.trotter_circuit(ql.ActionHamiltonian(lattice, -0.5), 0.9, 1, 1)
    circuit = QuantumCircuit(60)
    circuit.x(forks)
    found = densities(ql.compile_circuit(circuit.compose(evolution), BOSTON))
    assert found == pytest.approx(densities_by_brute_force(evolution, forks), abs=1e-6)


# On each device: the gates and depth of the best peer given Pauli terms, and the gates of Qiskit
# given each bond as one unitary, as benchmarks/gate_counts.py measures them.
@pytest.mark.long
@pytest.mark.parametrize(
    ("shape", "blocks", "boston", "berlin"),
    [
        ((3, 4), 124, (416, 173, 311), (394, 175, 296)),
        ((4, 6), 276, (1095, 269, 750), (1002, 296, 750)),
        pytest.param((6, 10), 760, (3458, 465, 2525), (3011, 389, 2377), marks=pytest.mark.long),
        pytest.param((8, 12), 1272, (6133, 561, 4678), (5407, 519, 4136), marks=pytest.mark.long),
    ],
)
def test_gate_count_targets(shape, blocks, boston, berlin):
    circuit = ql.trotter_circuit(
        ql.ActionHamiltonian(ql.ForkLattice(*shape), **ACTION_COUPLINGS), 0.125, 1, 1
    )
    free = ql.circuit_cost(ql.compile_circuit(circuit))
    assert free.two_qubit_gates <= blocks
    assert all_to_all_cost(circuit).items() <= vars(free).items()
    for device, (pauli, depth, unitary) in ((BOSTON, boston), (BERLIN, berlin)):
        # The annealer's choices can differ between machines, as they do between seeds.
        circuits = [ql.compile_circuit(circuit, device, seed=seed) for seed in (1, 2, 3)]
        costs = [ql.circuit_cost(compiled) for compiled in circuits]
        gates, layers = np.median([(c.two_qubit_gates, c.two_qubit_depth) for c in costs], axis=0)
        assert gates <= min(pauli / (2.6 if shape == (3, 4) else 3), unitary / 1.35)
        assert shape < (6, 10) or layers <= depth / 3
        pairs = {
            tuple(compiled.find_bit(q).index for q in item.qubits)
            for compiled in circuits
            for item in compiled.data
            if item.name == "cz"
        }
        assert max(device.target["cz"][pair].error for pair in pairs) < 0.03


@pytest.mark.long
def test_steps_reuse_one_routing():
    h = ql.ActionHamiltonian(ql.ForkLattice(4, 6), **ACTION_COUPLINGS)
    few, many = (
        ql.compile_circuit(ql.trotter_circuit(h, n / 8, n), BOSTON).count_ops()["cz"]
        for n in (3, 30)
    )
    assert many < 11 * few
    assert len(lattice_bonds(h.lattice)) * 30 * 12 < many


@pytest.mark.long
def test_fractional_gates_are_used_where_they_help():
    circuit = ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(4, 2), -1), 0.2, 1, 1)
    target = Target.from_configuration(
        ["cz", "rzz", "rz", "sx"], coupling_map=CouplingMap.from_line(8)
    )
    with_rzz, without = (
        ql.compile_circuit(circuit, target, fractional=flag) for flag in (True, False)
    )
    assert "rzz" in with_rzz.count_ops()
    assert "rzz" not in without.count_ops()
    assert with_rzz.num_nonlocal_gates() < without.num_nonlocal_gates()


def test_cost_of_a_known_circuit():
    circuit, target = QuantumCircuit(156, 1), BOSTON.target
    circuit.cz(0, 1)
    circuit.sx(1)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    parts = [target["cz"][0, 1], target["sx"][1,], target["cz"][0, 1], target["measure"][0,]]
    cost, idler = ql.circuit_cost(circuit, target), target.qubit_properties[0]
    idling = parts[1].duration * (1 / 4 / idler.t1 + 1 / 2 / idler.t2)
    # A calibration gives average infidelities, and a readout's chance of an error.
    factors = (5 / 4, 3 / 2, 5 / 4, 1)
    assert (cost.qubits, cost.two_qubit_gates, cost.two_qubit_depth) == (2, 2, 2)
    assert cost.duration == pytest.approx(sum(part.duration for part in parts))
    assert cost.fidelity == pytest.approx(
        np.prod([1 - factor * part.error for factor, part in zip(factors, parts)])
        * np.exp(-idling),
        rel=1e-12,
    )


def test_a_device_that_is_too_small_is_refused():
    circuit = ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(2, 2), -1), 1, 1)
    for couplers in (CouplingMap.from_line(3), CouplingMap([[0, 1], [1, 2], [3, 4]])):
        with pytest.raises(ql.InputError, match="needs 4 qubits"):
            ql.compile_circuit(circuit, couplers)


@pytest.mark.short_annealing
def test_dead_fractional_gates_are_avoided():
    circuit = ql.trotter_circuit(ql.ActionHamiltonian(ql.ForkLattice(6, 10), -1), 0.2, 1, 1)
    target = with_fractional_gates(FakeFez())
    assert max(price.error for price in target["rzz"].values()) == 1
    with_rzz, without = (
        ql.circuit_cost(ql.compile_circuit(circuit, target, fractional=flag), target)
        for flag in (True, False)
    )
    assert with_rzz.log_fidelity > without.log_fidelity - 0.1

"""The shortened first and last bonds of a measured circuit, against whole matrices and states."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from small import experiment
from test_compile import DEVICES
from test_synthesis import EDGE, LINE, SWAP, amplitude, unitaries_for, whole

import qlattice as ql
from qlattice.backends.fake import FakeDevice
from qlattice.backends.profiles import load_profile
from qlattice.compiler import situations
from qlattice.compiler.compile import Compiler
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.improved import improved_layers
from qlattice.compiler.formulas.known_bits import use_known_bits
from qlattice.compiler.synthesis.situation import Situation
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges
from qlattice.experiments.experiment import kind_of
from qlattice.simulation.samples import measured, measured_qubits

pytestmark = pytest.mark.short_annealing
STAR = frozenset({(0, 1), (0, 2), (0, 3)})
bit = st.sampled_from([None, 0, 1])


@given(
    st.sampled_from([ql.ActionHamiltonian, ql.BalancedHamiltonian]),
    st.tuples(amplitude, amplitude, st.sampled_from([0, 0, 0.3])),
    st.floats(-4, 0.3),
    st.sampled_from([all_edges(2), EDGE, LINE, STAR]),
    st.tuples(bit, bit),
    st.tuples(*[st.booleans()] * 3),
)
def test_a_bond_is_right_in_its_situation(kind, couplings, log_time, edges, starts, switches):
    hop, split, others = couplings
    swap, backwards, is_last = switches
    time = (-1) ** backwards * 10**log_time
    unitaries = unitaries_for(kind, (hop, hop, others), (split, others, 0), time)
    unitaries = unitaries[: max(map(max, edges))]
    circuit = Synthesizer().circuit(unitaries, edges, swap, False, Situation(starts, is_last))

    rng = np.random.default_rng(1)
    states = np.arange(2**circuit.num_qubits)
    known = sum(1 << wire for wire in (0, 1) if starts[wire] is not None)
    ones = sum(1 << wire for wire in (0, 1) if starts[wire])
    state = np.exp(rng.normal(size=len(states)) * (0.3 + 2j)) * (states & known == 0)
    found = Operator(circuit).data @ state
    wanted = whole(SWAP @ unitaries if swap else unitaries) @ state[states ^ ones]
    if is_last:
        found = abs(found)
        wanted = abs(wanted)
    assert found == pytest.approx(wanted, abs=1e-8)


@pytest.mark.parametrize("time", [0.01, 0.17, 0.7, -0.3])
@pytest.mark.parametrize(
    ("situation", "most"),
    [
        (Situation((1, 0)), [1, 3, 8, 7]),
        (Situation((0, 1)), [1, 3, 8, 7]),
        (Situation((1, 1)), [1, 3, 7, 6]),
        (Situation((None, 0)), [2, 6, 12, 12]),
        (Situation((0, None)), [2, 6, 12, 11]),
        (Situation(is_last=True), [2, 6, 10, 10]),
    ],
)
def test_gate_counts(situation, most, time):
    unitaries = unitaries_for(ql.ActionHamiltonian, (1, 1, 0), (1, 0, 0), time)
    for edges, limit in zip([all_edges(2), EDGE, LINE, STAR], most):
        for swap in (False, True):
            own = unitaries[: max(map(max, edges))]
            assert Synthesizer().bond(own, edges, swap, False, situation).two_qubit_gates <= limit


def quench(slices, columns, topology, forks, steps=2):
    h = ql.ActionHamiltonian(ql.ForkLattice(slices, columns, topology), -0.5)
    circuit = QuantumCircuit(h.lattice.num_qubits)
    circuit.x(forks)
    return circuit.compose(layers_circuit(h.lattice, improved_layers(h, 1.1, steps)))


def chances(compiled):
    """Of the classical bits, exactly."""
    read = measured_qubits(compiled)
    used = sorted({compiled.find_bit(q).index for item in compiled.data for q in item.qubits})
    small = QuantumCircuit(len(used))
    for item in compiled.data:
        if item.name != "measure":
            wires = [used.index(compiled.find_bit(q).index) for q in item.qubits]
            small.append(item.operation, wires)
    small.save_probabilities([used.index(q) for q in read])
    return AerSimulator(method="statevector").run(small).result().data()["probabilities"]


def compiled(circuit, device, *switches):
    return Compiler(DEVICES[device], 1, False).compile(
        measured(circuit, circuit.num_qubits), *switches
    )


@pytest.mark.parametrize(
    ("device", "case"),
    [
        ("all-to-all", (3, 3, "torus", [0, 1, 2, 4])),
        ("heavy hexagons", (3, 4, "cylinder", [0, 1, 2])),
        ("square", (3, 3, "strip", [0, 3, 1, 8])),
        ("line", (2, 4, "cylinder", [0, 1, 3])),
        ("ring with room", (2, 5, "strip", [0, 1])),
        ("tree", (3, 3, "cylinder", [0, 1, 2, 3, 5])),
    ],
)
def test_the_shots_are_the_same_with_fewer_gates(device, case):
    whole_bonds = quench(*case)
    wanted = Statevector(whole_bonds).probabilities()
    circuit = use_known_bits(whole_bonds)
    short = compiled(circuit, device, True)
    assert chances(short) == pytest.approx(wanted, abs=1e-8)
    assert short.num_nonlocal_gates() < compiled(circuit, device).num_nonlocal_gates()
    assert chances(compiled(whole_bonds, device, True)) == pytest.approx(wanted, abs=1e-8)


def test_other_gates_end_what_a_bond_may_take_for_granted(monkeypatch):
    circuit = QuantumCircuit(9)
    circuit.h(0)
    circuit.cx(0, 3)
    circuit.compose(quench(3, 3, "strip", [1, 2, 3], steps=1), inplace=True)
    circuit.h([0, 4])
    wanted = Statevector(circuit).probabilities()
    assert chances(compiled(circuit, "line", True)) == pytest.approx(wanted, abs=1e-8)

    bonds = {n for n, item in enumerate(circuit.data) if item.name == "bond"}
    monkeypatch.setattr(situations, "_last_bonds", lambda _: set(sorted(bonds)[-2:]))
    assert abs(chances(compiled(circuit, "line", True)) - wanted).sum() > 0.01


@pytest.mark.parametrize("has_echo", [True, False])
def test_only_with_an_echo_is_each_qubit_carried_from_where_it_began(has_echo):
    circuit = quench(2, 4, "cylinder", [0, 1], steps=1)
    native = compiled(circuit, "ring with room", True, has_echo)
    errors = []
    for qubit, site in enumerate(native.layout.initial_index_layout(filter_ancillas=True)):
        flipped = native.copy_empty_like()
        flipped.x(site)
        wanted = Statevector.from_int(1 << qubit, 2**8).evolve(circuit).probabilities()
        errors.append(abs(chances(flipped.compose(native)) - wanted).sum())
    assert max(errors) < 1e-7 if has_echo else max(errors) > 0.1


def test_a_profile_with_rescaling_keeps_the_whole_start():
    profile = load_profile("fake_nighthawk")
    circuits = {"quench": measured(quench(2, 2, "strip", [0, 1], steps=1), 4)}

    def gates(noise_rescaling):
        own = profile.model_copy(update={"noise_rescaling": noise_rescaling})
        return FakeDevice.open(own, None, 1, None).prepare(circuits)["quench"].num_nonlocal_gates()

    assert gates(noise_rescaling=False) < gates(noise_rescaling=True)


@pytest.mark.parametrize(("device", "qiskits"), [("heavy hexagons", 3732), ("square", 3704)])
def test_gates_per_answer_on_3x4(device, qiskits):
    """Qiskit's gates are those of benchmarks/gates_per_answer.py, for bond unitaries."""
    case = experiment("quench", 3, 4, "cylinder", kappa=-0.5, time=2.0, snapshots=1)
    circuit = kind_of(case.replace(**kind_of(case).choices())).batch([], 0).circuits["time-1"]
    native = Compiler(DEVICES[device], 1, False).compile(circuit, shots_only=True)
    assert native.num_nonlocal_gates() <= qiskits / 2.5

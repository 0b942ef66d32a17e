import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector, random_statevector
from scipy.sparse.linalg import expm_multiply
from small import experiment

import qlattice as ql
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.experiments.experiment import kind_of
from qlattice.geometry.shots import classify_all_arrays
from qlattice.tuning import cache
from qlattice.tuning.formula_fit import FormulaFit, examples_like
from qlattice.tuning.probes import Formula, Probe
from qlattice.tuning.tuned_formula import TunedFormula

pytestmark = pytest.mark.usefixtures("no_drawing")
SHAPES = [(2, 3), (3, 2, "torus"), (2, 4, "strip"), (1, 4), (1, 2, "strip"), (3, 3)]


def chances_of(circuit):
    return Statevector(circuit.remove_final_measurements(False)).probabilities()


def distance(h, chances, time):
    """From the exact exponential, for a full first column."""
    start = np.eye(1, len(chances), 2**h.lattice.slices - 1, complex)[0]
    exact = abs(expm_multiply(-1j * time * h.to_sparse_pauli_op().to_matrix(True), start)) ** 2
    return abs(np.bincount(classify_all_arrays(h.lattice)[0], chances - exact)).sum() / 2


@settings(max_examples=15)
@given(st.sampled_from(SHAPES), st.integers(1, 3), st.floats(0.1, 2))
def test_tuning_starts_from_the_second_order_formula(shape, steps, time):
    lattice = ql.ForkLattice(*shape)
    kappas = [-0.3, -0.9, -0.6][: lattice.slices]
    h = ql.ActionHamiltonian(lattice, kappas, hop=(1, 0.7, 0.2), split=(0.5, 0.3, 0))
    state = random_statevector(2**lattice.num_qubits, 1)
    ours = layers_circuit(lattice, TunedFormula.plain(h, time, 2 * steps).layers(h))
    expected = state.evolve(ql.trotter_circuit(h, time, steps)).probabilities()
    assert state.evolve(ours).probabilities() == pytest.approx(expected, abs=1e-9)


def test_the_start_state_is_not_among_the_examples():
    lattice = ql.ForkLattice(3, 4)
    start = np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]])
    examples = examples_like(lattice, [{lattice.to_bitstring(start): 1}])
    arrays = [lattice.to_array(f"{i:012b}") for i in abs(examples).argmax(axis=0)]
    assert len({x.tobytes() for x in arrays}) == len(arrays)
    assert all(x.sum(axis=1).tolist() == [2, 1, 1] for x in arrays)
    assert not any((np.roll(x, m, axis=1) == start).all() for x in arrays for m in range(4))


@pytest.mark.long
def test_a_tuned_quench_meets_its_accuracy_with_fewer_gates():
    plain = experiment("quench", 2, 4, kappa=-0.5, time=2, snapshots=2, shots=10, improved=False)
    tuned, h = plain.replace(tune=True), ql.ActionHamiltonian(plain.lattice, -0.5)
    batch = kind_of(tuned).batch([], 0)
    for i, snapshot in enumerate(batch.details.snapshots, 1):
        found = distance(h, chances_of(ql.compile_circuit(batch.circuits[f"time-{i}"])), i)
        assert found == pytest.approx(snapshot.error, abs=1e-7)
        assert found <= 0.01
    untuned = TunedFormula.plain(h, 2, snapshot.formula.half_steps).layers(h)
    assert distance(h, chances_of(kind_of(tuned).snapshot_circuits([untuned])["time-1"]), 2) > 0.01
    gates = [ql.dry_run(x)["circuits"]["time-2"]["two_qubit_gates"] for x in (tuned, plain)]
    # Tuned hops differ, so here each bond takes 8 CZs where the plain one takes 7.
    assert gates[0] < 0.8 * 8 / 7 * gates[1]


@pytest.mark.long
@pytest.mark.short_annealing
def test_a_run_keeps_its_angles(cli, monkeypatch):
    quench = experiment("quench", 3, 2, tune=True, steps=1, time=2, snapshots=1, shots=200)
    with pytest.warns(ql.QlatticeWarning, match="steps are coarse"):
        run = ql.run_experiment(quench, backend="fake_heron", out="run")
    monkeypatch.setattr(cache, "_in_memory", {})
    monkeypatch.setenv("XDG_CACHE_HOME", "empty")
    monkeypatch.delattr(FormulaFit, "fitted")
    assert ql.open_run("run").analyse()["snapshots"] == run.result["snapshots"]
    assert "tuned classically" in cli("report", "run").out


@pytest.mark.long
def test_tuning_adds_no_split_to_moves_that_have_none():
    quench = experiment("quench", 2, 4, split=[0, 0, 0], hop=[1, 0.5, 0], start=[1, 1, 2, 2])
    circuit = kind_of(quench.replace(tune=True, steps=1, snapshots=1)).batch([], 0).circuits
    reached = np.flatnonzero(chances_of(circuit["time-1"]) > 1e-20)
    assert len(reached) > 10
    assert set(np.bitwise_count(reached)) == {4}


@pytest.mark.parametrize(
    "shape, keys, words",
    [
        ((2, 3), {"tolerance": 0.1}, "does not work with tolerance"),
        ((2, 3), {"check_trotter": True}, "does not work with check_trotter"),
        ((2, 3), {"order": 1}, "needs order 2"),
        ((2, 3), {"steps": 31}, "at most 30 steps"),
        ((2, 3), {"accuracy": 1e-6}, "at most 30 can be tuned"),
        ((2, 1), {}, "no bond to tune"),
        ((5, 4), {}, "at most 4 slices"),
        ((3, 7), {}, "even number of columns"),
    ],
)
def test_what_cannot_be_tuned_is_refused(shape, keys, words):
    with pytest.raises(ql.InputError, match=words):
        ql.dry_run(experiment("quench", *shape, tune=True, **keys))


@pytest.mark.long
@pytest.mark.parametrize("topology, time", [("cylinder", 1.5), ("strip", 0.8)])
def test_angles_from_a_window_keep_the_accuracy_on_a_wider_lattice(topology, time):
    keys = {"kappa": -0.7, "time": time, "snapshots": 1, "tune": True}
    (tuned,) = kind_of(experiment("quench", 3, 34, topology, **keys)).batch([], 0).details.snapshots
    wider = kind_of(experiment("quench", 3, 6, topology, **keys))
    whole = Probe(wider.ramp, wider.start.amplitudes(), Formula(time, 2, 1), by_column=True)
    error = whole.errors([(1, tuned.formula.layers(wider.ramp.start))]).of_a_column
    assert 0.001 < error <= 0.01


@pytest.mark.long
def test_the_tuned_quench_of_the_benchmark():
    quench = experiment("quench", 3, 4, kappa=-0.5, time=2, snapshots=1, tune=True)
    circuit = ql.compile_circuit(kind_of(quench).batch([], 0).circuits["time-1"])
    assert distance(ql.ActionHamiltonian(quench.lattice, -0.5), chances_of(circuit), 2) <= 0.01
    assert circuit.count_ops()["cz"] <= 1030

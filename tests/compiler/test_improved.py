"""The improved formula, against the exact exponential and against the plain formula."""

from fractions import Fraction

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from scipy.sparse.linalg import expm_multiply
from small import experiment

import qlattice as ql
from qlattice.compiler.formulas import improved
from qlattice.compiler.formulas.circuit import layers_circuit
from qlattice.compiler.formulas.improved import counterterms, improved_layers
from qlattice.compiler.formulas.product_formula import apply_layers, trotter_layers
from qlattice.experiments.experiment import kind_of

pytestmark = pytest.mark.usefixtures("no_drawing")
EXTENDED = {"hop": (1, 1, 1), "split": (1, 0.5, 0.25)}
CASES = [
    ql.ActionHamiltonian(ql.ForkLattice(2, 4), -0.5),
    ql.ActionHamiltonian(ql.ForkLattice(3, 3, "strip"), [-1.0, -0.5, 0.3]),
    ql.ActionHamiltonian(ql.ForkLattice(3, 3, "torus"), -0.5, **EXTENDED),
    ql.ActionHamiltonian(ql.ForkLattice(4, 2, "strip"), -3.0, hop=(1, 0.7, 0), split=(0.5, 0, 0)),
    ql.ActionHamiltonian(ql.ForkLattice(3, 2), 0.4, split=(0, 0, 0)),
    ql.ActionHamiltonian(ql.ForkLattice(1, 8), -1.0),
]


def random_state(h):
    parts = np.random.default_rng(1).normal(size=(2, 2**h.lattice.num_qubits))
    return (parts[0] + 1j * parts[1]) / np.linalg.norm(parts)


def error(h, layers, time):
    start = random_state(h)
    exact = expm_multiply(-1j * time * h.to_sparse_pauli_op().to_matrix(sparse=True), start)
    return np.linalg.norm(apply_layers(layers, start) - exact)


@pytest.mark.parametrize("h", CASES)
@pytest.mark.parametrize("until", [Fraction(1), Fraction(3, 7)])
def test_it_is_of_second_order_with_the_right_phase(h, until):
    # Both end with the same part of a step.
    coarse, fine = (error(h, improved_layers(h, 2, n, until), 2 * float(until)) for n in (16, 72))
    assert fine < 0.002
    assert fine < coarse * (16 / 72) ** 2 / 0.75


def test_each_of_its_parts_lowers_the_error(monkeypatch):
    h = CASES[0]
    best = error(h, improved_layers(h, 2, 12), 2)
    assert best < 0.7 * error(h, trotter_layers(h, 2, 12, 2), 2)
    right = np.array(counterterms(h))
    for wrong in (0 * right, 2 * right):
        with monkeypatch.context() as patch:
            patch.setattr(improved, "counterterms", lambda _, wrong=wrong: wrong)
            assert error(h, improved_layers(h, 2, 12), 2) > 1.1 * best
    monkeypatch.setattr(improved, "_SHIFT", 0)
    assert error(h, improved_layers(h, 2, 12), 2) > 1.1 * best


def test_the_counterterm_of_a_free_chain_is_that_of_its_dispersion():
    # Steps give sin(ετ/2) = sin(Jτ) cos k. So the term in cos k is short by a share of J²τ²/24.
    h = ql.ActionHamiltonian(ql.ForkLattice(1, 40), 0, hop=(3, 3, 3), split=(0, 0, 0))
    assert counterterms(h) == pytest.approx((9 / 24, 0))


@pytest.mark.parametrize("h", CASES)
def test_its_circuit_has_no_more_gates_and_makes_that_state(h):
    layers = improved_layers(h, 0.7, 2)
    circuit = layers_circuit(h.lattice, layers)
    plain = ql.circuit_cost(ql.trotter_circuit(h, 0.7, 2))
    assert ql.circuit_cost(circuit).two_qubit_gates <= plain.two_qubit_gates
    start = random_state(h)
    found = Statevector(start).evolve(circuit.decompose()).data
    assert found == pytest.approx(apply_layers(layers, start), abs=1e-8)


def test_snapshots_begin_alike():
    early, late = (improved_layers(CASES[0], 2, 8, Fraction(n, 3)) for n in (2, 3))
    shared = [np.array_equal(a.unitaries, b.unitaries) for a, b in zip(early, late)]
    assert all(shared[:-16])


QUENCH = experiment("quench", 2, 4, kappa=-1.0, time=2.3, snapshots=2, shots=100)


def test_a_run_takes_it_where_it_saves_steps_and_says_so():
    plain = kind_of(QUENCH.replace(improved=False)).choices()
    run = ql.run_experiment(QUENCH)
    keys = run.result["experiment"]["experiment"]
    assert keys["improved"]
    assert keys["steps"] < plain["steps"]
    assert "improved" not in plain
    resolved = QUENCH.replace(steps=keys["steps"], improved=True)
    assert ql.run_experiment(resolved).result["snapshots"] == run.result["snapshots"]
    with pytest.warns(ql.QlatticeWarning, match="coarse"):
        ql.dry_run(QUENCH.replace(steps=keys["steps"]))


def test_the_plain_formula_stays_where_nothing_is_saved():
    assert kind_of(QUENCH.replace(time=0.1)).choices() == {"steps": 1}


@pytest.mark.parametrize(
    "keys",
    [{"order": 4}, {"tune": True}, {"tolerance": 0.1}, {"ramp": [{"at": 1, "kappa": -0.2}]}],
)
def test_keys_that_it_cannot_serve(keys):
    with pytest.raises(ql.InputError, match=f"improved does not work with this {min(keys)}"):
        QUENCH.replace(improved=True, **keys)
    assert QUENCH.replace(steps=3, improved=True).replace(**keys).settings.improved is None


def test_tuned_angles_give_no_energy():
    with pytest.raises(ql.InputError, match="remove tune, or the energy"):
        QUENCH.replace(tune=True, observables=["energy"])

import numpy as np
import pytest
from coverage_checks import true_distance
from qiskit.quantum_info import Statevector
from small import experiment

import qlattice as ql
from qlattice.compiler.formulas.product_formula import apply_layers
from qlattice.experiments.experiment import kind_of
from qlattice.model.evolution import state_vector
from qlattice.simulation.state_vector import branch_chances
from qlattice.tuning import accuracy, probes
from qlattice.tuning.shared_layers import one_pass

pytestmark = pytest.mark.usefixtures("no_drawing")


def chosen_steps(quench):
    return kind_of(quench).choices()["steps"]


@pytest.mark.long
def test_the_default_quench_takes_the_fewest_steps_that_meet_its_accuracy():
    quench = experiment("quench", 3, 4, kappa=-0.5, start=[1, 2, 3], time=2, shots=10)
    result, lattice = ql.run_experiment(quench).result, quench.lattice
    assert result["circuits"]["time-4"]["two_qubit_gates"] <= 1250
    assert [s["steps"] for s in result["snapshots"]] == sorted(
        {s["steps"] for s in result["snapshots"]}
    )
    sector = ql.ActionHamiltonian(lattice, -0.5).sector()

    def worst_distance(steps):
        distances = []
        for i, circuit in enumerate(
            kind_of(quench.replace(steps=steps, improved=True)).batch([], 0).circuits.values()
        ):
            exact = abs(sector.evolve(sector.vector({"000000000111": 1}), i / 2)) ** 2
            found = Statevector(circuit.remove_final_measurements(False)).probabilities()[
                sector.states
            ]
            geometry = ql.decode_shots(lattice, [f"{s:012b}" for s in sector.states]).geometry
            distances.append(abs(np.bincount(geometry, found - exact)).sum() / 2)
        return max(distances)

    steps = result["snapshots"][-1]["steps"]
    assert worst_distance(steps) <= 0.01 < worst_distance(steps - 1)
    assert chosen_steps(quench.replace(accuracy=0.001)) > 2 * steps
    assert chosen_steps(quench.replace(tolerance=0.01)) == 44


@pytest.mark.parametrize(
    ("keys", "steps", "improved"),
    [
        ({}, 7, False),
        ({}, 7, True),
        ({}, 2, True),
        ({"order": 4}, 3, False),
        ({"order": 1, "ramp": {"kappa": [-1.0, 0.5]}}, 10, False),
        ({"terms": [{"paulis": "ZZ", "sites": [[1, 1], [2, 3]], "weight": 0.7}]}, 7, False),
    ],
)
def test_snapshots_that_share_their_layers_reach_their_own_states(keys, steps, improved):
    kind = kind_of(experiment("quench", 2, 3, time=2, snapshots=5, **keys))
    formula = probes.Formula(2, keys.get("order", 2), 5)
    probe = probes.Probe(kind.ramp, kind.start.amplitudes(), formula, False)
    start = state_vector(probe.lattice, kind.start.amplitudes())
    run = one_pass(probe.lattice, probe.layers(steps, improved))
    found = dict(branch_chances(run, start))
    assert len(found) == 5
    for snapshot, layers in probe.layers(steps, improved):
        expected = abs(apply_layers(layers, start)) ** 2
        assert found[str(snapshot)] == pytest.approx(expected, abs=1e-10)
    if steps > 5:
        assert max(len(branch.tail) for branch in run.branches) < len(run.trunk.gates) / 2


def far_term(columns, weight=20.0):
    return [{"paulis": "ZZ", "sites": [[1, column] for column in columns], "weight": weight}]


@pytest.mark.long
@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        (6, {}),
        (6, {"start": [[0, 1, 0, 0, 0, 1]] * 3}),
        (5, {"terms": far_term([1, 5])}),
        (6, {"terms": far_term([2, 6])}),
    ],
)
def test_patches_bound_the_error_of_each_column(columns, keys):
    quench = experiment("quench", 3, columns, "strip", kappa=-0.5, snapshots=2, **keys)
    kind = kind_of(quench)
    whole = probes.Probe(kind.ramp, kind.start.amplitudes(), probes.Formula(1, 2, 2), True)
    errors = accuracy.TrotterError(kind.ramp, kind.start.on_patches(), whole.formula)
    errors._distance_factor = 0  # As on a lattice that is past exact evolution.
    steps = errors.cheapest(0.01, lambda *_: None, kind.improved)
    assert 0.0005 < whole.errors(whole.layers(*steps)).of_a_column <= 0.01


@pytest.mark.long
@pytest.mark.parametrize("columns", [[1, 5], [21, 29], [30, 2]])
def test_no_term_of_a_long_lattice_is_ignored(columns):
    plain = experiment("quench", 3, 30, "strip", kappa=-0.5, snapshots=1)
    assert chosen_steps(plain.replace(terms=far_term(columns))) > 2 * chosen_steps(plain)


@pytest.mark.long
def test_a_harmless_strong_term_does_not_hide_a_weaker_one():
    """With no splits, a field that is the same all along a patch changes nothing there."""
    plain = experiment("quench", 3, 12, "strip", split=[0, 0, 0], snapshots=1, time=0.5)
    field = [{"paulis": "Z", "sites": [[2, 11]], "weight": 20.0}]
    uniform = [{"paulis": "Z", "sites": [[1, m]], "weight": 21.0} for m in range(1, 5)]
    needed = chosen_steps(plain.replace(terms=field))
    assert chosen_steps(plain.replace(terms=uniform + field)) >= needed > chosen_steps(plain)


@pytest.mark.long
@pytest.mark.parametrize("keys", [{"terms": far_term([1, 5])}, {"tune": True, "time": 2}])
def test_the_accuracy_holds_on_21_qubits(keys):
    quench = experiment("quench", 3, 7, "strip", kappa=-0.5, snapshots=1, **keys)
    kind = kind_of(quench.replace(**kind_of(quench).choices()))
    assert 0.003 < true_distance(kind) <= 0.01

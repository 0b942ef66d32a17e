import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from small import experiment

import qlattice as ql
from qlattice.experiments.experiment import kind_of
from qlattice.tuning import accuracy

pytestmark = pytest.mark.usefixtures("no_drawing")


def chosen_steps(quench):
    return kind_of(quench).choices()["steps"]


def test_the_default_quench_takes_the_fewest_steps_that_meet_its_accuracy():
    quench = experiment("quench", 3, 4, kappa=-0.5, start=[1, 2, 3], time=2, shots=10)
    result, lattice = ql.run_experiment(quench).result, quench.lattice
    assert result["circuits"]["time-4"]["two_qubit_gates"] <= 1700
    assert [s["steps"] for s in result["snapshots"]] == sorted(
        {s["steps"] for s in result["snapshots"]}
    )
    sector = ql.ActionHamiltonian(lattice, -0.5).sector()

    def worst_distance(steps):
        distances = []
        for i, circuit in enumerate(
            kind_of(quench.replace(steps=steps)).batch([], 0).circuits.values()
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


@pytest.mark.parametrize("start", [None, [[0, 1, 0, 0, 0, 1]] * 3])
def test_windows_bound_the_error_of_each_column(start, monkeypatch):
    quench = experiment("quench", 3, 6, "strip", kappa=-0.5, start=start, snapshots=2)
    kind = kind_of(quench)
    whole = accuracy._Probe(kind.ramp, kind.start.amplitudes(), accuracy.Formula(1, 2, 2), 0, True)
    for module in ("tuning.accuracy", "experiments.kinds.quench"):
        monkeypatch.setattr(f"qlattice.{module}.MAX_MEASURED_QUBITS", 12)
    monkeypatch.setattr(accuracy.evolution, "MAX_QUBITS", 12)
    assert 0.001 < whole.error(chosen_steps(quench)) / accuracy._MARGIN <= 0.01

"""Which echo a circuit gets, and what a run says and refuses where it gets none."""

from unittest import mock

import numpy as np
import pytest
import rescaling as bench
from common import small
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from rescaled_anew import RescaledAnew

import qlattice as ql
from qlattice.backends import echoes
from qlattice.backends.fake import FakeDevice
from qlattice.compiler.echo import echo_of
from qlattice.experiments.runs import refusal
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request

pytestmark = [pytest.mark.usefixtures("no_drawing"), pytest.mark.short_annealing]
TOO_WIDE = "The echo of time-0"
# Each qubit has one or two bonds, so that no part of the circuit is half of it.
SHALLOW = bench.ring(20, 20, 1, 0.3).replace(order=1, backend="fake_heron", shots=200)
TORUS = small("equilibrium", 2, 8, "torus", preparation="direct", kappa=1.2).replace(
    backend="fake_heron"
)
ARRAYS = [{"state": "0" * 39 + "1"}, {"state": "1" * 40}]
TWO_ARRAYS = bench.lattice(1, 40, "strip", 1, 0.1, order=1, start=ARRAYS).replace(
    backend="fake_heron", shots=200
)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_a_staircase_gets_a_longer_echo(monkeypatch):
    start = [{"state": "101010"}, {"state": "000111"}]
    superposed = bench.ring(3, 1, 3, 0.35, 1.2).replace(start=start)

    def mismatches():
        plan = Planned(Request.checked(superposed, "fake_nighthawk")).plan([], 0).plan
        return [max(power, 1 / power) for power in plan.echo_powers.values()]

    found, _ = bench.run(superposed, "fake_nighthawk", 30_000, noise_extrapolation=False)
    for name in ("peaks", "time_variance"):
        left, error = bench.off(found, "rescaled", name)
        assert abs(left) < 2 * error
    assert max(mismatches()) < 1.5
    monkeypatch.setattr(echoes, "_LONGER_SHARES", ())
    assert max(mismatches()) > 1.5


def test_spare_qubits_that_have_their_gates_early_do_not_stop_the_echo():
    circuit = QuantumCircuit(4, 2)
    for pair in [(2, 3)] * 10 + [(1, 2)] + [(0, 1)] * 40:
        circuit.sx(pair)
        circuit.cz(*pair)
    circuit.measure([0, 1], [0, 1])
    assert echo_of(circuit, 0.8).count_ops()["cz"] < 20

    echo = echoes.fair_echo(mock.Mock(exposures=lambda _: None), circuit)
    assert echo.mismatch < 1.3
    assert Statevector(echo.circuit.remove_final_measurements(False)).equiv(np.eye(16)[0])


@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_many_steps_with_no_two_qubit_gate_need_no_echo():
    frozen = bench.ring(4, 2, 50, 1.0).replace(hop=0.0)
    plan = ql.dry_run(frozen, backend="fake_heron")
    assert plan["circuits"]["time-1"]["two_qubit_gates"] == 0
    assert plan["refusal"] is None


@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
@pytest.mark.parametrize(
    ("split", "observables", "has_echo"),
    [(0, ["forks"], False), (1, ["forks"], True), (0, ["forks", "energy"], True)],
)
def test_no_echo_is_paid_for_if_valid_shots_have_all_right(split, observables, has_echo):
    keys = {"hop": [1, 1, 1], "split": [split, 0, 0], "observables": observables}
    plan = ql.dry_run(bench.lattice(2, 2, "strip", 3, 0.6, **keys), backend="fake_nighthawk")
    assert ("time-1-echo" in plan["circuits"]) == has_echo


@pytest.mark.long
def test_a_run_that_cannot_be_rescaled_is_not_compiled_for_an_echo(monkeypatch):
    def gates(**keys):
        plan = ql.dry_run(small("quantum-mcmc", 2, 3, "strip"), backend="fake_heron", **keys)
        return [cost["two_qubit_gates"] for cost in plan["circuits"].values()]

    least = gates(noise_rescaling=False)
    assert gates() == least
    monkeypatch.setattr(Planned, "is_rescaled", True)
    assert gates()[0] > least[0]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_a_circuit_with_no_half_is_echoed_whole():
    for experiment in (SHALLOW, TORUS):
        (power,) = Planned(Request.checked(experiment)).plan([], 0).plan.echo_powers.values()
        assert power == pytest.approx(0.5, abs=0.01)

    shots = RescaledAnew(TORUS, "fake_heron", 60_000)
    miss, bar = shots.miss_and_bar("forks")
    assert miss < min(2 * bar, 0.25 * abs(shots.bias("forks")))
    # The control takes that echo to have only the errors of the circuit.
    miss, _ = shots.with_a_weaker_echo(2).miss_and_bar("forks")
    assert miss > 0.5 * abs(shots.bias("forks"))


@pytest.mark.long
def test_an_echo_that_cannot_be_simulated_does_not_stop_the_run(monkeypatch):
    with pytest.warns(ql.QlatticeWarning, match=TOO_WIDE):
        plan = ql.dry_run(TWO_ARRAYS)
    assert plan["circuits"]["time-0"]["echo_too_wide"]
    assert plan["refusal"] is None
    with pytest.warns(ql.QlatticeWarning, match=TOO_WIDE):
        result = ql.run_experiment(TWO_ARRAYS, noise_extrapolation=False).result
    assert any(text.startswith(TOO_WIDE) for text in result["warnings"])
    assert "rescaled" not in result["snapshots"][0]["observables"]

    monkeypatch.setattr(FakeDevice, "can_run", lambda *_: True)
    assert "qubits alive at once" in ql.dry_run(TWO_ARRAYS)["refusal"]


@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_a_circuit_with_no_echo_needs_the_signal_of_a_plain_run(monkeypatch):
    monkeypatch.setattr(refusal, "MIN_FIDELITY", 0.9999)
    monkeypatch.setattr(refusal, "MIN_SIGNAL", 0.9999)
    assert ql.dry_run(SHALLOW)["refusal"] is None
    monkeypatch.setattr(FakeDevice, "can_run", lambda _, label, *__: "echo" not in label)
    assert "below 0.9999" in ql.dry_run(SHALLOW)["refusal"]

"""Qubits that start in 1. The bars hold that if the device publishes it, and else name it."""

from contextlib import nullcontext
from unittest import mock

import faults
import numpy as np
import pytest
import rescaling as bench
from other_devices import shallow_case
from qiskit import QuantumCircuit
from small import experiment
from stat_checks import Z_LIMIT

from qlattice.analysis.bias_forecast import ResetForecast
from qlattice.analysis.left_out import Precautions
from qlattice.analysis.tally import Tally
from qlattice.simulation.samples import measured

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
]
STAGES = ("extrapolated", "rescaled")


def ones(tally):
    return {"ones": tally.counts @ tally.bits.sum(axis=1) / tally.counts.sum()}


def copied_to_all(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return measured(circuit, width)


@pytest.mark.parametrize("width", [5, 30])
def test_a_one_that_is_copied_is_forecast_beyond_a_wrong_reading(width):
    chances = [0.02] + [0] * (width - 1)
    forecast = ResetForecast(copied_to_all(width), Tally.of({"0" * width: 200_000}), chances)
    bias, doubt = forecast.of(ones)["ones"]
    assert bias == pytest.approx(0.02 * (width - 1), rel=0.03)
    assert 0 < doubt < 0.02


def test_where_they_cannot_be_followed_one_more_flip_is_in_doubt(monkeypatch):
    monkeypatch.setattr("qlattice.simulation.noise.propagation._MAX_GATES", 0)
    forecast = ResetForecast(copied_to_all(5), Tally.of({"00000": 200_000}), [0.01] * 5)
    assert forecast.of(ones)["ones"] == pytest.approx([0, 0.05], abs=0.002)


@pytest.mark.parametrize(
    ("stage", "is_twirled", "is_calibrated", "holds_resets", "expected"),
    [
        ("rescaled", True, False, True, None),
        ("rescaled", True, True, False, "reset errors"),
        ("rescaled", False, True, True, "coherent errors, relaxation"),
        ("extrapolated", True, True, True, "coherent errors"),
        ("extrapolated", False, False, False, "coherent errors, reset errors, readout errors"),
    ],
)
def test_a_bar_names_what_it_leaves_out(stage, is_twirled, is_calibrated, holds_resets, expected):
    assert Precautions(is_twirled, is_calibrated, holds_resets).left_out(stage) == expected


def sigmas(result, stage, name):
    miss, bar = bench.off(bench.last_reading(result)[0], stage, name)
    return np.max(abs(miss) / bar)


@pytest.mark.long
@pytest.mark.parametrize(
    ("chance", "published", "are_held"),
    [(0.0, None, True), (0.01, None, False), (0.01, 0.01, True), (0.01, 0.001, False)],
)
def test_the_bars_of_a_ground_state_hold_only_what_is_published(chance, published, are_held):
    keys = {"sweeps": 0, "kappa": -1.0, "monte_carlo_samples": 1000}
    state = experiment("ground-state", 1, 12, "strip", **keys)
    publishing = faults.published_resets(published) if published else nullcontext()
    with (
        faults.reset_errors(chance),
        publishing,
        bench.submitted(state, "fake_heron", 30_000) as run,
    ):
        result = run.analyse()
    stages, _ = bench.last_reading(result)
    assert ("bars leave out reset errors" in result["quote"]["text"]) == (not published)
    for stage in STAGES:
        assert (sigmas(result, stage, "forks") < Z_LIMIT) == are_held
        assert all(("reset" in x["leaves_out"]) == (not published) for x in stages[stage].values())
        if published == chance:
            assert all(sigmas(result, stage, name) < 2 for name in ("forks", "energy"))
            # The bar is no wider than it must be.
            assert sigmas(result, stage, "forks") > 0.7


@pytest.mark.long
def test_the_bar_holds_the_doubt_in_how_a_compiled_circuit_spreads_them():
    quench = shallow_case(200_017)
    submitted = bench.submitted(quench, "fake_nighthawk", 100_000, noise_rescaling=False)
    with faults.reset_errors(0.02), faults.published_resets(0.02), submitted as run:
        result = run.analyse()
        with mock.patch("qlattice.analysis.bias_forecast._DOUBT_IN_RESETS", 0):
            control = run.analyse()
    assert sigmas(result, "extrapolated", "forks") < 2 < sigmas(control, "extrapolated", "forks")

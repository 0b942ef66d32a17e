"""Each outcome of the ground-state verdict, and the wrong input that must change it."""

from dataclasses import replace

import numpy as np
import pytest
from small import experiment
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.classical.statistics import Estimate
from qlattice.experiments.kinds import ground_state as kind
from qlattice.model.projector.result import ProjectorResult
from qlattice.tuning import ground_state
from qlattice.tuning.optimise import grown

pytestmark = [pytest.mark.usefixtures("no_drawing"), pytest.mark.short_annealing]
ENERGY = -7.590227
COVARIANCE = -0.026285


def result_of(backend=None, **keys):
    keys = {"kappa": -0.5, "monte_carlo_samples": 100_000, **keys}
    return ql.run_experiment(experiment("ground-state", 3, 4, **keys), backend=backend).result


@pytest.mark.long
def test_the_shipped_run_agrees_plainly():
    result = ql.run_experiment("ground_state").result
    assert result["verdict"]["outcome"] == "agree"
    assert result["ensemble"]["shots"] == 100_000
    assert result["circuits"]["geometry"]["two_qubit_gates"] <= 600
    for name, exact in (("energy", ENERGY), ("length_covariance_1", COVARIANCE)):
        found = result["comparison"][name]["quantum"]
        assert abs(found["mean"] - exact) < Z_LIMIT * found["error"]


@pytest.mark.long
def test_a_short_circuit_is_approximate_and_what_is_off_is_listed():
    result = result_of()
    verdict = result["verdict"]
    entry = result["comparison"]["length_covariance_1"]
    miss = entry["quantum"]["mean"] - COVARIANCE
    assert (verdict["outcome"], verdict["at_fault"]) == ("approximate", [])
    assert entry["standard_errors"]["exact"] == pytest.approx(
        miss / entry["quantum"]["error"], 1e-3
    )
    assert entry["standard_errors"]["exact"] > 8
    assert verdict["off"]["length_covariance_1"]["mean"] == pytest.approx(miss, abs=1e-6)
    assert "length_covariance_1 by 0.0" in verdict["text"]
    assert 0 < result["comparison"]["energy"]["circuit_error"]["mean"] < 0.005 * -ENERGY


@pytest.mark.long
def test_with_few_shots_that_circuit_agrees():
    assert result_of(shots=1000)["verdict"]["outcome"] == "agree"


def assert_only_the_circuit_is_blamed(result):
    verdict = result["verdict"]
    assert (verdict["outcome"], verdict["at_fault"]) == ("disagree", ["circuit"])
    assert verdict["shots_match_circuit"]
    assert "The circuit is at fault" in verdict["text"]


@pytest.mark.long
def test_a_product_over_slices_disagrees():
    result = result_of(sweeps=0)
    assert_only_the_circuit_is_blamed(result)
    assert abs(result["comparison"]["curvature"]["standard_errors"]["exact"]) > 100


@pytest.mark.long
def test_a_circuit_that_was_never_tuned_disagrees(monkeypatch):
    def untuned(h, *rest):
        angles = grown(None, h.lattice, True, 1, ground_state._own, 1)
        return ground_state.tune_ground_state(h, *rest).model_copy(update={"angles": angles})

    monkeypatch.setattr(kind, "tune_ground_state", untuned)
    assert_only_the_circuit_is_blamed(result_of(sweeps=1))


@pytest.mark.long
def test_a_circuit_tuned_for_another_kappa_disagrees(monkeypatch):
    def other(h, *rest):
        return ground_state.tune_ground_state(replace(h, kappa=-0.8), *rest)

    monkeypatch.setattr(kind, "tune_ground_state", other)
    assert_only_the_circuit_is_blamed(result_of())


@pytest.mark.long
def test_noisy_shots_of_a_good_circuit_are_blamed():
    small = experiment("ground-state", 2, 3, kappa=-0.5, shots=40_000, monte_carlo_samples=100_000)
    run = ql.run_experiment(
        small, backend="fake_heron", noise_extrapolation=False, noise_rescaling=False
    )
    verdict = run.result["verdict"]
    assert (verdict["outcome"], verdict["at_fault"]) == ("disagree", ["shots"])


@pytest.mark.long
def test_the_tuner_keeps_off_the_frozen_full_lattice():
    """At κ = 1.5 that array lies below the ground state of those that the moves reach."""
    dense = experiment("ground-state", 3, 3, kappa=1.5, sweeps=2, monte_carlo_samples=100_000)
    result = ql.run_experiment(dense).result
    forks = result["comparison"]["forks"]
    assert forks["exact"] == pytest.approx(7.11, abs=0.005)
    assert forks["quantum"]["mean"] < 7.5
    assert result["tuning"]["levels"][-1]["energy_error"] > 0


@pytest.mark.long
def test_a_circuit_in_the_frozen_full_lattice_disagrees(monkeypatch):
    def full(h, *rest):
        angles = grown(None, h.lattice, True, 0, ground_state._own, 1)
        angles.values = {
            name: [12.0] if name.startswith("0,") else [0.0] * len(values)
            for name, values in angles.values.items()
        }
        return ground_state.tune_ground_state(h, *rest).model_copy(update={"angles": angles})

    monkeypatch.setattr(kind, "tune_ground_state", full)
    dense = experiment("ground-state", 3, 3, kappa=1.5, sweeps=0, monte_carlo_samples=100_000)
    result = ql.run_experiment(dense).result
    assert result["comparison"]["forks"]["quantum"]["mean"] == 9
    assert_only_the_circuit_is_blamed(result)
    assert "below the ground state's" in result["verdict"]["text"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "outcome", "at_fault"),
    [
        (lambda found: replace(found, mean=np.add(found.mean, 0.2)), "disagree", ["monte_carlo"]),
        (lambda found: Estimate(found.mean, found.error, caveat="slow"), "inconclusive", []),
    ],
)
def test_a_faulty_monte_carlo_is_named(fault, outcome, at_fault, monkeypatch):
    estimate = ProjectorResult.estimate
    monkeypatch.setattr(ProjectorResult, "estimate", lambda *a, **k: fault(estimate(*a, **k)))
    verdict = result_of(shots=1000)["verdict"]
    assert (verdict["outcome"], verdict["at_fault"]) == (outcome, at_fault)

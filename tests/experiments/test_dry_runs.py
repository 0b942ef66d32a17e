"""A dry run skips long work, says so, and still comes near what the run would find."""

import tracemalloc

import pytest
from reference import EXTENDED_MOVES
from small import experiment

import qlattice as ql
from qlattice import shortcuts
from qlattice.experiments.experiment import kind_of
from qlattice.experiments.runs import preview
from qlattice.simulation.programs import Pass, plan_passes
from qlattice.tuning import cache, ground_state

ON_A_RING = {"ring": {"forks": 30}, "experiment": {"kind": "path-integral"}}


def deepest(plan):
    return max(cost["two_qubit_gates"] for cost in plan["circuits"].values())


@pytest.mark.parametrize("moves", [{}, EXTENDED_MOVES])
def test_a_large_ground_state_is_not_tuned(monkeypatch, moves):
    monkeypatch.setattr(cache, "_in_memory", {})
    monkeypatch.setenv("XDG_CACHE_HOME", "empty")
    for name in ("optimised", "ground_values"):
        monkeypatch.delattr(ground_state, name)
    plan = ql.dry_run(experiment("ground-state", 3, 14, "strip", backend="mps", shots=10, **moves))
    assert ["Nothing was tuned" in text for text in plan["estimates"]] == [True]
    assert plan["phases"].keys() >= {"tuning", "compiling", "simulation", "Monte Carlo", "analysis"}
    assert plan["forecast"]["seconds"] == pytest.approx(sum(plan["phases"].values()))


def test_a_circuit_that_was_tuned_before_is_costed_exactly(monkeypatch):
    monkeypatch.setattr(shortcuts, "_QUICK_SECONDS", 1e-9)
    small = experiment("ground-state", 2, 2, kappa=-0.123, sweeps=1)
    assert ql.dry_run(small)["estimates"]
    circuit = ql.ground_state_circuit(ql.ActionHamiltonian(small.lattice, -0.123), sweeps=1)
    plan = ql.dry_run(small)
    assert (plan["estimates"], deepest(plan)) == ([], circuit.count_ops()["cz"])


@pytest.mark.parametrize(
    "keys", [{"time": 6}, {"accuracy": 1e-4}, {"time": 4, "order": 4}, {"tolerance": 0.003}]
)
def test_estimated_steps_are_within_a_factor_of_3(monkeypatch, keys):
    quench = experiment("quench", 2, 4, snapshots=2, **keys)
    found = []
    for quick in (1e9, 0):
        monkeypatch.setattr(shortcuts, "_QUICK_SECONDS", quick)
        found.append(ql.dry_run(quench))
    exact, estimated = (plan["experiment"]["experiment"]["steps"] for plan in found)
    assert [bool(plan["estimates"]) for plan in found] == [False, True]
    assert 1 / 3 < estimated / exact < 3


@pytest.mark.parametrize(
    "large",
    [
        experiment("quench", 2, 4, steps=60, snapshots=6),
        experiment("equilibrium", 2, 4, time=20),
        experiment("path-integral", 3, 40, shots=10),
        ON_A_RING,
    ],
    ids=["quench", "equilibrium", "path-integral", "ring"],
)
def test_costs_that_are_scaled_up_are_near_the_exact_ones(monkeypatch, large):
    exact = ql.dry_run(large)
    monkeypatch.setattr(preview, "_PLANNING_SECONDS", 0)
    monkeypatch.setattr(preview, "_MINIATURE_SECONDS", planning_seconds(large) / 4)
    scaled = ql.dry_run(large)
    assert (exact["estimates"], len(scaled["estimates"])) == ([], 1)
    assert scaled["experiment"] == exact["experiment"]
    assert deepest(scaled) == pytest.approx(deepest(exact), rel=0.25)


def planning_seconds(source):
    planned = preview.Planned.resolve(preview.Request.checked(ql.load_experiment(source)))
    return planned.kind.size().planning_seconds(False)


def test_a_miniature_does_not_hide_that_the_device_is_too_small():
    with pytest.raises(ql.InputError, match="the device has 156"):
        ql.dry_run(experiment("path-integral", 6, 100, backend="fake_heron"))


def test_a_very_long_time_is_refused_by_an_estimate():
    with pytest.raises(ql.InputError, match=r"by an estimate .* shorten the time"):
        ql.dry_run(experiment("quench", 3, 4, time=10_000))


@pytest.mark.long
def test_a_tall_pinched_lattice_is_foretold_to_fall_short():
    plan = ql.dry_run(experiment("ground-state", 5, 6, backend="mps", shots=10))
    assert "raise the tolerance" in plan["advice"]


def test_the_forecast_grows_with_the_shots_and_covers_monte_carlo_alone():
    few, many = (ql.dry_run(experiment("quench", steps=4, shots=n))["phases"] for n in (10, 10**7))
    assert many["simulation"] > 100 * few["simulation"]
    assert ql.dry_run(experiment("monte-carlo", 20, 2, forks=1000))["phases"]["Monte Carlo"] > 1


@pytest.mark.long
def test_the_forecast_of_memory_holds_the_matrices_of_the_gates(monkeypatch):
    def forecast():
        return ql.dry_run(tall)["forecast"]["memory_bytes"] - preview._OVERHEAD.memory

    tall = experiment("path-integral", 6, 30, kappa=-0.7, backend="mps", shots=10)
    circuits = kind_of(tall).batch([], 0).circuits
    tracemalloc.start()
    plan_passes(circuits)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 0.8 * peak < forecast() < 2 * peak
    monkeypatch.setattr(Pass, "memory", 0)
    assert forecast() < 0.5 * peak

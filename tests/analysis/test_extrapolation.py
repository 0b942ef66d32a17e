import re

import faults
import numpy as np
import other_devices
import pytest
import rescaling as bench
from coverage_cases import over_rotate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from small import experiment
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.analysis import extrapolation
from qlattice.analysis.extrapolation import extrapolate, hidden_bias
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.analysis.result import Value, stages_to_quote
from qlattice.analysis.signal import with_the_echo
from qlattice.analysis.tally import Tally
from qlattice.backends import planning
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.refusal import refusal
from qlattice.experiments.runs.request import Request

pytestmark = pytest.mark.usefixtures("no_drawing")


def curve(rate, noise):
    """An observable that goes from 1 toward 2 as the noise grows."""
    rng = np.random.default_rng(1)
    return [{"x": 2 - np.exp(-rate * scale) + rng.normal(0, noise, 201)} for scale in (1, 3, 5)]


@pytest.mark.parametrize("rate", [0.01, 0.1, 0.3, 0.6])
def test_the_bar_holds_the_error_of_the_extrapolation_itself(rate):
    found = extrapolate(curve(rate, 1e-6), 1)["x"]
    assert abs(found.mean - 1) < 2 * found.error < 1 - np.exp(-rate)


def test_the_bar_of_the_slices_allows_for_a_square_root():
    """The usual allowance, which the peaks have, is too small for such a curve."""
    values = (np.full(201, np.sqrt(22 + 47 * scale)) for scale in (1, 3, 5))
    found = extrapolate([{"slices": x, "peaks": x} for x in values], 1)
    misses = {name: abs(x.mean - 22**0.5) / x.error for name, x in found.items()}
    assert misses["slices"] < 2 < 4 < misses["peaks"]


@pytest.mark.parametrize("qubits", [8, 100])
@pytest.mark.parametrize("shots", [10**5, 10**7])
def test_the_bar_holds_two_effects_of_noise_that_cancel(qubits, shots):
    """Each bit has a fast part and a slow one. The control allows for no hidden bias."""
    signal = 0.5
    rng = np.random.default_rng(1)

    def ones(scale):
        return qubits * (0.5 - 0.05 * signal ** (2 * scale) + 0.1 * signal ** (scale / 4))

    shot_noise = np.sqrt(qubits / 4 / shots)
    scaled = [{"forks": rng.normal(ones(scale), shot_noise, 201)} for scale in (1, 3, 5)]
    hidden = hidden_bias(signal, Tally.of({"0" * qubits: shots}))
    found, control = (extrapolate(scaled, shots, x)["forks"] for x in (hidden, 0))
    assert 2 * found.error > abs(found.mean - ones(0)) > 5 * control.error


@pytest.mark.long
@pytest.mark.short_annealing
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_a_deep_quench_whose_three_values_agree_is_not_quoted_as_precise(monkeypatch):
    def sigmas():
        stages, _ = bench.run(bench.lattice_case(20007), "fake_nighthawk", 60_000)
        return abs(np.divide(*bench.off(stages, "extrapolated", "forks")))

    assert sigmas() < 2
    monkeypatch.setattr(extrapolation, "_HIDDEN_SHARE", 0)
    assert sigmas() > 3


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_a_variance_of_slice_lengths_hides_more_than_a_mean(monkeypatch):
    def sigmas(run):
        stages, _ = bench.last_reading(run.analyse())
        return abs(np.divide(*bench.off(stages, "extrapolated", "length_correlation"))).max()

    with bench.submitted(bench.slices_case(80032), "fake_miami", 20_000) as run:
        assert sigmas(run) < 2.5
        monkeypatch.setattr(extrapolation, "_SPREADS_HIDE_MORE", 1)
        assert sigmas(run) > 3


@pytest.mark.long
@pytest.mark.short_annealing
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
@pytest.mark.parametrize("is_calibrated", [True, False])
def test_readout_errors_that_stay_in_the_number_are_named_beside_it(is_calibrated):
    quench = bench.lattice(1, 8, "strip", 2, 0.4)
    stages, _ = bench.run(quench, "fake_nighthawk", 20_000, readout_mitigation=is_calibrated)
    is_off = abs(np.divide(*bench.off(stages, "extrapolated", "forks"))) > Z_LIMIT
    is_named = "readout errors" in stages["extrapolated"]["forks"]["leaves_out"]
    assert is_off == is_named != is_calibrated


@pytest.mark.parametrize(
    ("leaves_out", "quoted"),
    [
        ("coherent errors, reset errors", "extrapolated"),
        ("coherent errors, reset errors, readout errors", "rescaled"),
    ],
)
def test_a_narrower_bar_is_not_quoted_if_it_leaves_out_the_readout(leaves_out, quoted):
    stages = {
        "extrapolated": {"forks": Value(mean=3.1, error=0.01, leaves_out=leaves_out)},
        "rescaled": {"forks": Value(mean=3.0, error=0.03)},
    }
    assert stages_to_quote(stages) == {"forks": quoted}


@pytest.mark.long
@pytest.mark.short_annealing
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
@pytest.mark.parametrize("is_amplified", [True, False])
def test_a_run_warns_if_its_two_corrections_disagree(is_amplified, monkeypatch):
    """They do on a device whose folded circuits have no more noise than the circuit itself."""
    if not is_amplified:
        monkeypatch.setattr(planning, "folded", lambda circuit, *_: circuit.copy())
    with bench.submitted(bench.lattice(1, 8, "strip", 5, 0.5), "fake_nighthawk", 20_000) as run:
        result = run.analyse()
    assert any("disagree on forks" in text for text in result["warnings"]) != is_amplified


@pytest.mark.parametrize(
    ("factors", "least", "most"),
    [([0.95] * 8, 0.8, 0.8), ([0.7] * 8, 0.7, 0.7), ([0.95] * 7 + [0.3], 0.5, 0.55)],
)
def test_the_worst_spins_of_an_echo_lower_the_signal(factors, least, most):
    assert least - 1e-9 <= with_the_echo(0.8, np.array(factors)) <= most + 1e-9


def test_an_echo_with_two_dead_spins_in_eight_leaves_no_signal():
    assert with_the_echo(0.8, np.array([0.9] * 6 + [0.01] * 2)) is None


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning")
def test_the_echo_shows_a_coupler_that_has_gone_bad(monkeypatch):
    """The control trusts the calibration, as a run with no echo must, and that run says so."""

    def sigmas(result):
        stages, _ = bench.last_reading(result)
        return abs(np.divide(*bench.off(stages, "extrapolated", "length_correlation"))).max()

    quench = other_devices.any_lattice(95051)
    with faults.drift(95051), bench.submitted(quench, "fake_nighthawk", 12_000) as run:
        checked = run.analyse()
        monkeypatch.setattr(NoisyShots, "echo_power", None)
        unchecked = run.analyse()
    assert sigmas(checked) < 3 < 8 < sigmas(unchecked)
    assert "has gone bad" in unchecked["quote"]["text"]
    assert "has gone bad" not in checked["quote"]["text"]


def test_a_saturated_observable_gets_no_number():
    assert extrapolate(curve(2.0, 1e-3), 1) == {}


def assert_extrapolation_helps(stages, name):
    ideal, extrapolated = stages["ideal"][name], stages["extrapolated"][name]
    before = stages["mitigated"].get(name) or stages["kept"][name]
    assert abs(extrapolated["mean"] - ideal["mean"]) < 3 * extrapolated["error"]
    assert abs(before["mean"] - ideal["mean"]) > Z_LIMIT * before["error"]
    assert "gate_bias" not in extrapolated
    return before["mean"] - ideal["mean"]


def assert_rescaling_holds(stages, name):
    rescaled = stages["rescaled"][name]
    assert abs(rescaled["mean"] - stages["ideal"][name]["mean"]) < 3 * rescaled["error"]


@pytest.mark.long
def test_hardware_small(cli):
    outcome = cli("run", "hardware_small", "--shots", 100_000, "--out", "run", "--verbose")
    result = ql.open_run("run").result
    stages = result["snapshots"][-1]["observables"]
    for name in ("forks", "curvature"):
        bias = assert_extrapolation_helps(stages, name)
        assert (
            abs(stages["extrapolated"][name]["mean"] - stages["ideal"][name]["mean"]) < 0.2 * bias
        )
        assert stages["extrapolated"][name]["error"] < 0.4 * bias
        assert 0.5 < stages["mitigated"][name]["gate_bias"] / bias < 2
    assert_rescaling_holds(stages, "forks")
    assert stages["extrapolated"]["forks"]["error"] < stages["rescaled"]["forks"]["error"]
    assert result["quote"]["stage"] == "extrapolated"
    assert result["quote"]["by_observable"]["curvature"] == "extrapolated"
    text = " ".join(outcome.out.split())
    assert "Quote the stage extrapolated" in text
    assert "(+ gate bias ≈ +0." in text
    assert "steps are coarse: 2 of them give a distance of 0." in text


@pytest.mark.long
@pytest.mark.short_annealing
@pytest.mark.parametrize("calibrated", [True, False])
def test_each_stage_has_the_forecast_of_its_own_bias(calibrated, tmp_path):
    (profile := tmp_path / "noisy.toml").write_text(
        f'provider = "fake"\ndevice = "fake_berlin"\nreadout_mitigation = {calibrated}\n'.lower()
    )
    quench = experiment("quench", 2, 3, "torus", time=0.4, steps=1, order=1, snapshots=1)
    result = ql.run_experiment(quench.replace(shots=200_000), backend=str(profile)).result
    first, last = (snapshot["observables"] for snapshot in result["snapshots"])
    # At time 0 nearly all the bias is from readout.
    cases = [(first, "raw", "forks"), (first, "kept", "forks"), (last, "kept", "curvature")]
    for stages, stage, name in cases + [(last, "mitigated", "curvature")] * calibrated:
        bias = stages[stage][name]["mean"] - stages["ideal"][name]["mean"]
        assert 0.6 < stages[stage][name]["gate_bias"] / bias < 1.6


@pytest.mark.long
def test_without_extrapolation_the_run_says_what_its_bars_leave_out(cli):
    options = ("--no-noise-extrapolation", "--no-noise-rescaling", "--shots", 500, "--json")
    result = cli("run", "hardware_small", *options).json
    assert (result["quote"]["stage"], "leave out gate errors" in result["quote"]["text"]) == (
        "mitigated",
        True,
    )
    assert "extrapolated" not in result["snapshots"][-1]["observables"]
    assert cli("run", "quench", "--noise-extrapolation").code == 2


@pytest.mark.long
@pytest.mark.short_annealing
def test_a_weak_signal_is_said_and_gets_no_number():
    result = ql.run_experiment(
        experiment("quench", 3, 2, steps=25, snapshots=1, shots=1000),
        backend="fake_fez",
        force=True,
    ).result
    assert "extrapolated" not in result["snapshots"][-1]["observables"]
    assert result["quote"]["stage"] == "mitigated"
    assert any("too weak to extrapolate" in text for text in result["warnings"])


@pytest.mark.long
def test_102_noisy_qubits():
    result = ql.run_experiment("hardware_large", backend="fake_nighthawk").result
    stages = result["snapshots"][-1]["observables"]
    assert (
        0.5
        < stages["mitigated"]["forks"]["gate_bias"] / assert_extrapolation_helps(stages, "forks")
        < 2
    )
    assert_extrapolation_helps(stages, "curvature")
    assert len(stages["extrapolated"]["volume_profile"]["mean"]) == 3


@pytest.mark.long
def test_the_ground_state_energy_is_extrapolated():
    small = experiment(
        "ground-state", 3, 2, kappa=-0.5, sweeps=1, shots=40_000, monte_carlo_samples=1000
    )
    result = ql.run_experiment(small, backend="fake_heron").result
    stages = result["ensemble"]["observables"]
    assert (
        0.5
        < stages["mitigated"]["energy"]["gate_bias"] / assert_extrapolation_helps(stages, "energy")
        < 2
    )
    assert_rescaling_holds(stages, "energy")
    assert stages["rescaled"]["energy"]["error"] < stages["extrapolated"]["energy"]["error"]
    assert result["comparison"]["energy"]["quantum"]["mean"] == stages["rescaled"]["energy"]["mean"]


@pytest.mark.long
def test_a_run_is_judged_by_its_light_cones():
    two = ql.load_experiment("hardware_large").replace(steps=2, order=2, time=0.6)
    planned = Planned(Request.checked(two, "fake_heron", noise_extrapolation=False))
    plan = planned.plan([], 0).plan
    assert (plan.circuits["time-1"].fidelity < 0.01, refusal(planned, plan)) == (True, None)


def on_aer_noise(quench, depolarising, over_rotation=0.0):
    """No calibration is known of such a backend."""
    model = NoiseModel(basis_gates=["cz", "rz", "sx", "x"])
    model.add_all_qubit_quantum_error(depolarizing_error(depolarising, 2), "cz")
    if over_rotation:
        over_rotate(model, over_rotation)
    backend = AerSimulator(noise_model=model, method="density_matrix")
    return ql.run_experiment(quench, backend=backend, noise_extrapolation=True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("depolarising", "is_given"), [(0.01, False), (0.05, False), (0.001, True)]
)
def test_the_shots_themselves_tell_whether_there_is_a_signal(depolarising, is_given):
    keys = {"kappa": -0.5, "steps": 8, "time": 0.6, "snapshots": 1, "shots": 20_000}
    result = on_aer_noise(experiment("quench", 2, 3, "strip", **keys), depolarising).result
    stages = result["snapshots"][-1]["observables"]
    assert stages["ideal"]["forks"]["mean"] == pytest.approx(2.2995, abs=1e-4)
    assert ("extrapolated" in stages) == is_given == (result["quote"]["stage"] == "extrapolated")
    if is_given:
        forks = stages["extrapolated"]["forks"]
        assert abs(forks["mean"] - 2.2995) < Z_LIMIT * forks["error"] < 0.15


def test_coherent_errors_are_said_to_be_left_out_beside_the_number():
    quench = experiment("quench", 2, 2, time=0.4, steps=1, snapshots=1, shots=5000)
    run = on_aer_noise(quench, 0.002, over_rotation=0.01)
    forks = run.result["snapshots"][-1]["observables"]["extrapolated"]["forks"]
    assert forks["leaves_out"] == "coherent errors, reset errors"
    assert "leave out coherent errors" in run.result["quote"]["text"]
    assert re.search(r"± [\d.]+ \(\+ coherent errors, reset errors\)", run._repr_html_())

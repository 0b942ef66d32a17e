"""Rescaling a ring of any width that starts in a superposition."""

from functools import cache

import faults
import numpy as np
import pytest
import rescaling as bench
from rescaled_anew import RescaledAnew
from wide_starts import stand_in

import qlattice as ql
from qlattice.analysis import superposed_rescaling
from qlattice.analysis.rescaling import rescale
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.tally import Tally
from qlattice.backends.plan import echo_label
from qlattice.experiments.kinds import base
from qlattice.experiments.runs import refusal
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request
from qlattice.geometry.shots import encoding_of
from qlattice.report.run import write_report
from qlattice.simulation.samples import tally_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]
NAMES = ("peaks", "time_variance")
DOUBTS = ("CORRECTION", "SPREAD", "USUAL_SPREAD", "WEIGHTS", "LASTING_SHARE")


def rescaled(forks, own, echo):
    measured = (Measured(Tally.of(counts), None) for counts in (own, echo))
    return rescale(encoding_of(ql.TriangleRing(forks)), NAMES, Echoed(*measured, 1.0))


@pytest.mark.parametrize("forks", [4, 9, 20])
def test_errors_that_flip_half_the_bits_are_dropped_with_the_invalid_shots(forks):
    """One shot in twenty has all its bits cleared, as by an error on a qubit that fans out."""
    rng = np.random.default_rng(1)
    words = np.uint8([[1, 0] * forks, [0, 1] * forks])[rng.integers(2, size=2000)]
    is_hit = rng.random((len(words), 1)) < 0.05
    found = rescaled(forks, tally_of(words * ~is_hit), tally_of(words * is_hit))
    assert found["peaks"].mean == pytest.approx(forks)
    assert found["time_variance"].mean == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("returned", "lost", "has_a_number"),
    [(9, 0, False), (11, 0, True), (50, 900, True), (50, 1000, False)],
)
def test_it_needs_ten_returning_shots_and_at_most_three_hidden_errors(returned, lost, has_a_number):
    echo = {"0" * 18: returned} | ({"0" * 17 + "1": lost} if lost else {})
    assert (rescaled(9, {"01" * 9: 500, "10" * 9: 500}, echo) is not None) == has_a_number


def test_it_needs_ten_valid_shots():
    assert rescaled(9, {"01" * 9: 9, "11" + "01" * 8: 500}, {"0" * 18: 100}) is None


def two_flat(forks, slices, steps, time, rigidity=0.0):
    start = [{"state": {"flat": count}} for count in slices]
    return bench.ring(forks, 1, steps, time, rigidity).replace(start=start)


@cache
def wide_rings():
    """Of 28 and 30 qubits, with a bias of over five errors in both observables."""
    found = []
    for case in [(14, (1, 2), 8, 0.6), (15, (1, 3), 6, 0.6), (15, (3, 5), 2, 0.4)]:
        with stand_in():
            found.append(RescaledAnew(two_flat(*case), "fake_heron", 12_000))
    return found


@pytest.mark.long
def test_most_of_the_bias_of_a_wide_ring_is_removed():
    def share_left(rings):
        shares = [x.miss_and_bar(name)[0] / abs(x.bias(name)) for x in rings for name in NAMES]
        return np.median(shares)

    assert share_left(wide_rings()) < 0.4
    assert share_left([ring.with_a_weaker_echo(0.5) for ring in wide_rings()]) > 0.4


@pytest.mark.long
def test_the_bar_of_a_wide_ring_holds_its_own_bias(monkeypatch):
    def worst():
        return max(ring.sigmas(name) for ring in wide_rings() for name in NAMES)

    assert worst() < 3
    for doubt in DOUBTS:
        monkeypatch.setattr(superposed_rescaling, f"_DOUBT_IN_THE_{doubt}", 0)
    assert worst() > 3


@pytest.mark.long
@pytest.mark.parametrize(
    ("doubts", "ring", "name", "limit"),
    [
        (["CORRECTION"], two_flat(4, (1, 2), 15, 0.3), "time_variance", 2),
        (["SPREAD", "USUAL_SPREAD"], two_flat(4, (1, 2), 5, 0.4, 1.0), "peaks", 2),
        (["WEIGHTS"], two_flat(3, (1, 3), 1, 0.02), "time_variance", 0.75),
    ],
)
def test_the_bar_needs_each_doubt(monkeypatch, doubts, ring, name, limit):
    """The miss at time 0 would hide a doubt that is left out, and some runs do not have it."""
    monkeypatch.setattr(superposed_rescaling, "_misses_at_the_start", lambda *_: {})
    shots = RescaledAnew(ring, "fake_nighthawk", 1_000_000)
    assert shots.sigmas(name) < limit

    for doubt in doubts:
        monkeypatch.setattr(superposed_rescaling, f"_DOUBT_IN_THE_{doubt}", 0)
    assert shots.sigmas(name) > limit


@pytest.mark.long
def test_the_bar_holds_errors_of_phase(monkeypatch):
    with faults.dephasing(0.004):
        shots = RescaledAnew(two_flat(3, (1, 3), 12, 1.0, 1.0), "fake_nighthawk", 1_000_000)
    assert shots.sigmas("peaks") < 2

    for doubt in DOUBTS:
        monkeypatch.setattr(superposed_rescaling, f"_DOUBT_IN_THE_{doubt}", 0)
    assert shots.sigmas("peaks") > 2


@pytest.mark.parametrize(
    "start",
    ["path-integral", [{"state": "00101101", "amplitude": [0.3, 0.4]}, {"state": {"flat": 4}}]],
)
def test_the_exact_values_of_the_start_are_those_of_its_circuit(start):
    quench = bench.ring(4, 1, 1, 0.1).replace(start=start, shots=10)
    simulated = ql.run_experiment(quench).result["snapshots"][0]["observables"]["ideal"]
    known = Planned(Request.checked(quench)).kind.rules.preparation.exact_values
    for name in NAMES:
        assert known[name] == pytest.approx(simulated[name]["mean"])


@pytest.mark.long
def test_the_miss_at_time_0_corrects_what_no_sector_shows(monkeypatch):
    """Errors move weight from one spacetime to the other, and time has changed little."""
    shots = RescaledAnew(two_flat(3, (1, 3), 1, 0.02), "fake_nighthawk", 1_000_000)
    miss, bar = shots.miss_and_bar("time_variance")
    monkeypatch.setattr(superposed_rescaling, "_misses_at_the_start", lambda *_: {})
    plain_miss, plain_bar = shots.miss_and_bar("time_variance")
    assert miss < 0.7 * plain_miss
    assert bar > plain_bar


@pytest.mark.long
def test_the_bar_holds_a_miss_at_time_0_that_does_not_last(monkeypatch):
    def misses(*_):
        return {"peaks": np.array([1.0])}

    shots = RescaledAnew(two_flat(3, (1, 3), 4, 0.5), "fake_nighthawk", 30_000)
    monkeypatch.setattr(superposed_rescaling, "_misses_at_the_start", misses)
    assert shots.sigmas("peaks") < 2
    monkeypatch.setattr(superposed_rescaling, "_DOUBT_IN_THE_LASTING_SHARE", 0)
    assert shots.sigmas("peaks") > 5


@pytest.mark.long
@pytest.mark.parametrize("slices", [(1, 3), (3,)])
def test_the_report_says_where_rescaling_uses_the_classical_start(slices, monkeypatch):
    monkeypatch.setattr("qlattice.experiments.runs.run.write_report", write_report)
    quench = two_flat(3, slices, 3, 0.3).replace(shots=500)
    run = ql.run_experiment(quench, backend="fake_nighthawk", noise_extrapolation=False)
    assert "rescaled" in run.result["snapshots"][-1]["observables"]
    page = (run.path / "report.html").read_text(encoding="utf-8")
    assert ("classical values of the start" in page) == (len(slices) > 1)


def has_an_echo(experiment):
    planned = Planned(Request.checked(experiment, "fake_nighthawk", noise_extrapolation=False))
    return echo_label("time-1") in planned.plan([], 0).circuits


DEEP = two_flat(10, (1, 2), 40, 1.0)


@pytest.mark.long
def test_no_echo_is_paid_for_where_too_few_shots_are_free_of_errors():
    assert has_an_echo(DEEP.replace(steps=4))
    assert has_an_echo(DEEP.replace(start={"flat": 2}))
    assert not has_an_echo(DEEP)
    with pytest.warns(ql.QlatticeWarning, match="Too few shots of time-1 would be free of errors"):
        plan = ql.dry_run(DEEP, backend="fake_nighthawk", noise_rescaling=True)
    assert plan["circuits"]["time-1"]["too_noisy_to_rescale"]


def test_such_a_circuit_needs_the_signal_of_a_plain_run(monkeypatch):
    quench = two_flat(3, (1, 3), 2, 0.3).replace(backend="fake_nighthawk")
    monkeypatch.setattr(refusal, "MIN_FIDELITY", 0.9999)
    monkeypatch.setattr(refusal, "MIN_SIGNAL", 0.9999)
    assert ql.dry_run(quench)["refusal"] is None
    monkeypatch.setattr(base, "LEAST_FIDELITY", 0.9999)
    assert "below 0.9999" in ql.dry_run(quench)["refusal"]

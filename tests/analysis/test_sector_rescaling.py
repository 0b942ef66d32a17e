"""Rescaling a small ring from its valid shots."""

from collections import Counter
from dataclasses import replace
from functools import cache
from unittest import mock

import faults
import numpy as np
import pytest
import rescaling as bench
from rescaled_anew import RescaledAnew

import qlattice as ql
from qlattice.analysis import readers, rescaling, sector_rescaling
from qlattice.analysis.readout import Readout
from qlattice.analysis.rescaling import rescale
from qlattice.analysis.spin_means import Echoed, Measured
from qlattice.analysis.tally import Tally
from qlattice.geometry.shots import encoding_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]
NAMES = ("peaks", "time_variance")


def measured(counts):
    return Measured(Tally.of(counts), None)


def rescaled(own, echo, start):
    ring = ql.TriangleRing(len(next(iter(own))) // 2)
    return rescale(encoding_of(ring), NAMES, Echoed(measured(own), measured(echo), 1.0), start)


def peaks_of(word):
    return (word + word[0]).count("10")


def test_a_distribution_is_indexed_by_the_bitstring_and_corrected_for_the_readout():
    rng = np.random.default_rng(1)
    flips = np.array([[0.01, 0.02, 0.1], [0.2, 0.05, 0.03]])
    read = Tally.of({"001": 60_000, "011": 20_000}).flipped(flips, rng)
    truth = [0, 0.75, 0, 0.25, 0, 0, 0, 0]

    def found(readout):
        return Measured(read, readout).distributions(rng)[0]

    with mock.patch.object(Readout, "resampled", lambda readout, _: readout):
        assert found(Readout(flips)) == pytest.approx(truth, abs=0.01)
        assert found(Readout(flips[:, ::-1])) != pytest.approx(truth, abs=0.01)


@pytest.mark.parametrize("forks", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("is_one_word", [True, False])
def test_shots_with_no_noise_keep_their_mean_and_its_error(forks, is_one_word):
    rng = np.random.default_rng(forks)
    words = ["".join(rng.permutation(list("01" * forks))) for _ in range(2000)]
    start = words[0] if is_one_word else None
    found = rescaled(Counter(words), {"00" * forks: 2000}, start)["peaks"]
    peaks = list(map(peaks_of, words))
    assert found.mean == pytest.approx(np.mean(peaks))
    assert found.error == pytest.approx(np.std(peaks) / np.sqrt(2000), rel=0.3, abs=1e-9)


@pytest.mark.parametrize("valid, returned", [(9, 500), (500, 9), (11, 11)])
def test_too_few_valid_or_returning_shots_give_no_number(valid, returned):
    own = {"010101": valid, "010111": 510 - valid}
    lone_flips = {format(1 << qubit, "06b"): 80 for qubit in range(6)}
    found = rescaled(own, {"000000": returned} | lone_flips, "010101")
    assert (found is None) == (min(valid, returned) < 10)


@pytest.mark.parametrize("forks", [1, 2, 3, 5])
@pytest.mark.parametrize("is_one_word", [True, False])
def test_pure_noise_beside_a_clean_echo_gives_finite_values(forks, is_one_word):
    noise = {format(outcome, f"0{2 * forks}b"): 20 for outcome in range(4**forks)}
    found = rescaled(noise, {"00" * forks: 1000}, "01" * forks if is_one_word else None)
    assert all(np.isfinite(x.mean) and np.isfinite(x.error) for x in found.values())


def plain_run(seed):
    ring = bench.superposed_ring(seed) if seed % 3 == 0 else bench.small_rough_ring(seed)
    stages, _ = bench.run(ring, "fake_nighthawk", 30_000, noise_extrapolation=False)
    return stages


def dephased_run(seed):
    """From a flat start, which errors of phase harm most."""
    ring = bench.small_rough_ring(seed).replace(start={"flat": 1}, steps=15)
    with faults.dephasing(0.004):
        stages, _ = bench.run(ring, "fake_nighthawk", 30_000, noise_extrapolation=False)
    return stages


@cache
def quenches(run):
    """The stages of nine rings, with the arguments of their rescaling for the controls."""
    found = []
    for seed in range(7000, 7009):
        with mock.patch.object(readers, "rescale", wraps=rescale) as spy:
            stages = run(seed)
        if "rescaled" in stages:
            found.append((stages, spy.call_args.args))
    assert len(found) >= 7
    return found


def misses_and_bars(run, share_of_power=1):
    found = []
    for stages, (encoding, names, shots, start) in quenches(run):
        shots = replace(shots, power=share_of_power * shots.power)
        for name, x in rescale(encoding, names, shots, start).items():
            found.append((abs(x.mean - stages["ideal"][name]["mean"]), x.error))
    return np.transpose(found)


@pytest.mark.long
def test_most_of_the_bias_of_the_valid_shots_is_removed(monkeypatch):
    runs = quenches(plain_run)
    biases = [bench.off(stages, "kept", name)[0] for stages, _ in runs for name in NAMES]

    def share_left(**keys):
        misses, _ = misses_and_bars(plain_run, **keys)
        return np.linalg.norm(misses) / np.linalg.norm(biases)

    assert share_left() < 0.4
    # The controls: an echo that counts half of the errors, and the method of the large rings.
    assert share_left(share_of_power=0.5) > 0.4
    monkeypatch.setattr(rescaling, "is_a_small_ring", lambda *_: False)
    assert share_left() > 0.4


@pytest.mark.long
def test_the_bar_holds_errors_of_phase_that_the_calibration_leaves_out(monkeypatch):
    def share_held():
        misses, bars = misses_and_bars(dephased_run)
        return np.mean(misses < 2 * bars)

    assert share_held() > 0.85
    for doubt in ("SPREAD", "VALUE", "START", "ECHO"):
        monkeypatch.setattr(sector_rescaling, f"_DOUBT_IN_THE_{doubt}", 0)
    assert share_held() < 0.85


SHORT = bench.small_rough_ring(7138).replace(start={"flat": 1}, steps=4)
ROUGH = bench.small_rough_ring(7166).replace(steps=6)
LONG = bench.small_rough_ring(7264).replace(start={"flat": 1}, steps=13)


@pytest.mark.long
@pytest.mark.parametrize(
    "doubt, ring, loss",
    [
        ("_DOUBT_IN_THE_START", SHORT, 0.005),
        ("_DOUBT_IN_THE_SPREAD", ROUGH, 0),
        ("_DOUBT_IN_THE_VALUE", LONG, 0.005),
    ],
)
def test_a_small_ring_needs_each_doubt_in_its_bar(monkeypatch, doubt, ring, loss):
    with faults.dephasing(loss):
        shots = RescaledAnew(ring, "fake_nighthawk", 60_000)
    assert shots.sigmas("peaks") < 2

    monkeypatch.setattr(sector_rescaling, doubt, 0)
    assert shots.sigmas("peaks") > 2


@pytest.mark.long
@pytest.mark.short_annealing(off=True)
def test_the_bar_holds_the_doubt_in_what_the_echo_lacks(monkeypatch):
    ring = bench.ring(4, 1, 17, 1.56, 2.0).replace(start="10011001")
    with faults.dephasing(0.004):
        shots = RescaledAnew(ring, "fake_nighthawk", 1_000_000)
    assert shots.sigmas("time_variance") < 2.15

    monkeypatch.setattr(sector_rescaling, "_DOUBT_IN_THE_ECHO", 0)
    assert shots.sigmas("time_variance") > 2.15

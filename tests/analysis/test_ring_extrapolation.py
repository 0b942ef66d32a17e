"""Extrapolating a ring from all its shots."""

import numpy as np
import other_devices
import pytest
import rescaling as bench

import qlattice as ql
from qlattice.analysis import readers, ring_extrapolation
from qlattice.analysis.extrapolation import extrapolate
from qlattice.analysis.gaussian_walk import GaussianWalk
from qlattice.analysis.readout import Readout
from qlattice.analysis.ring_extrapolation import extrapolate_slices, extrapolate_sums
from qlattice.analysis.spin_means import Measured
from qlattice.analysis.spins import Spins, outer
from qlattice.analysis.tally import Tally
from qlattice.geometry.shots import encoding_of

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
]
SCALES = (1, 3, 5)


def encoding_for(word):
    return encoding_of(ql.TriangleRing(len(word) // 2))


def right_values(word):
    """From the decoded triangulation, and not from the walk."""
    ensemble = ql.Ensemble.from_counts(ql.TriangleRing(len(word) // 2), {word: 1})
    return {name: ensemble.estimate(name).mean for name in other_devices.OF_A_RING}


def flipped(word, signal, rng, shots=4000):
    """The shots at each scale, if each spin keeps this share of its mean at the first."""
    clean = Tally.of({word: shots})
    return [clean.flipped(np.full((2, len(word)), (1 - signal**x) / 2), rng) for x in SCALES]


def mean_spans(word, tallies, rng):
    def draws(tally):
        spans = encoding_for(word).values_of_any_shot(tally.bits)["slices"]
        return tally.draws(lambda counts, _: {"": counts @ spans / counts.sum()}, rng)[""]

    return np.array([draws(tally) for tally in tallies])


def sigmas(estimate, right):
    return abs(estimate.mean - right) / estimate.error


def random_word(rng, forks):
    return "".join(rng.permutation(list("01" * forks)))


@pytest.mark.parametrize("seed", range(5))
def test_a_walk_with_no_variance_has_the_span_of_its_word(seed):
    rng = np.random.default_rng(seed)
    word = random_word(rng, int(rng.integers(1, 30)))
    spins = np.array([1.0 - 2 * int(bit) for bit in reversed(word)])
    walk = GaussianWalk.of(Spins(spins, outer(spins)))
    assert walk.span() == pytest.approx(right_values(word)["slices"], abs=1e-6)


def test_independent_steps_have_the_span_of_a_brownian_bridge():
    """That is √(πn / 2) (Feller, 1951), less 0.5826 at each end for a walk in whole steps."""
    walk = GaussianWalk.of(Spins(np.zeros(100), np.zeros((100, 100))))
    assert walk.span() == pytest.approx(np.sqrt(50 * np.pi) - 2 * 0.5826, rel=0.01)


@pytest.mark.parametrize("signal", [0.95, 0.8, 0.65])
@pytest.mark.parametrize("seed", range(3))
def test_flipped_bits_are_taken_out_of_the_sums_however_many_they_are(signal, seed):
    rng = np.random.default_rng(seed)
    word = random_word(rng, int(rng.integers(4, 20)))
    scaled = [Measured(tally, None) for tally in flipped(word, signal, rng)]
    found = extrapolate_sums(encoding_for(word), scaled, 0, rng)
    assert found.keys() == {"peaks", "time_variance"}
    assert max(sigmas(x, right_values(word)[name]) for name, x in found.items()) < 3


def test_a_parabola_in_the_scale_of_the_noise_would_fall_short(monkeypatch):
    def miss():
        found = extrapolate_sums(encoding_for(word), scaled, 0, rng)
        return abs(found["peaks"].mean - 4)

    rng = np.random.default_rng(0)
    word = "111111000000" * 4
    scaled = [Measured(tally, None) for tally in flipped(word, 0.7, rng, 20_000)]
    assert miss() < 0.25
    monkeypatch.setattr(ring_extrapolation, "_losses", lambda _: np.array(SCALES))
    assert miss() > 1


def test_a_poor_readout_is_corrected_before_the_sums_are_extrapolated():
    """The control is given no calibration."""
    rng = np.random.default_rng(0)
    word = "11110000" * 2
    errors = np.full((2, len(word)), 0.02)
    errors[1, 5] = 0.3
    zeros, ones = (Tally.of({bit * len(word): 8000}).flipped(errors, rng) for bit in "01")
    readout = Readout.from_shots(zeros, ones, list(range(len(word))))
    tallies = [tally.flipped(errors, rng) for tally in flipped(word, 0.9, rng, 8000)]
    found, control = (
        extrapolate_sums(encoding_for(word), [Measured(x, calibration) for x in tallies], 0, rng)
        for calibration in (readout, None)
    )
    assert sigmas(found["peaks"], 2) < 2 < 5 < sigmas(control["peaks"], 2)


def test_shots_with_no_noise_keep_their_values():
    rng = np.random.default_rng(0)
    word = random_word(rng, 10)
    tallies = flipped(word, 1.0, rng, 100)
    found = extrapolate_sums(encoding_for(word), [Measured(x, None) for x in tallies], 0, rng)
    found |= extrapolate_slices(mean_spans(word, tallies, rng), tallies, 0, rng)
    assert {name: x.mean for name, x in found.items()} == pytest.approx(right_values(word), 1e-5)


def slices_sigmas(slices, columns, signal, shots=10_000):
    """Of a flat spacetime with flipped bits; and of the usual fits to the same three values."""
    rng = np.random.default_rng(0)
    word = ("1" * slices + "0" * slices) * columns
    tallies = flipped(word, signal, rng, shots)
    spans = mean_spans(word, tallies, rng)
    control = extrapolate([{"slices": x} for x in spans], 1)["slices"]
    guided = extrapolate_slices(spans, tallies, 0, rng)["slices"]
    return sigmas(guided, slices), sigmas(control, slices)


@pytest.mark.parametrize("case", [(8, 3, 0.85), (10, 3, 0.85), (8, 3, 0.75), (12, 2, 0.95)])
def test_the_slices_are_right_where_shrinking_and_wiggles_cancel(case):
    guided, control = slices_sigmas(*case)
    assert guided < 2 < 3.5 < control


@pytest.mark.parametrize(("slices", "columns"), [(2, 4), (3, 2)])
def test_rare_errors_are_not_taken_for_gaussian_wiggles(monkeypatch, slices, columns):
    """The control follows the guide alone."""

    def miss():
        return abs(extrapolate_slices(spans, tallies, 0, rng)["slices"].mean - slices)

    rng = np.random.default_rng(0)
    word = ("1" * slices + "0" * slices) * columns
    tallies = flipped(word, 0.98, rng, 40_000)
    spans = mean_spans(word, tallies, rng)
    assert miss() < 0.02
    monkeypatch.setattr(ring_extrapolation, "_FEW_FLIPS", 1e-9)
    assert miss() > 0.04


@pytest.mark.parametrize(("signal", "is_given"), [(0.9, True), (0.4, False)])
def test_slices_that_cannot_be_told_from_none_get_no_number(signal, is_given):
    rng = np.random.default_rng(0)
    word = "1100" * 12
    tallies = flipped(word, signal, rng, 500)
    assert bool(extrapolate_slices(mean_spans(word, tallies, rng), tallies, 0, rng)) == is_given


def test_most_of_what_few_shots_add_to_the_slices_is_taken_off(monkeypatch):
    """Their noise passes for wiggles of the walk. The control does not take it off."""

    def slices(shots, seed):
        rng = np.random.default_rng(seed)
        tallies = flipped(word, 0.85, rng, shots)
        return extrapolate_slices(mean_spans(word, tallies, rng), tallies, 0, rng)["slices"].mean

    def rise():
        return np.mean([slices(300, seed) for seed in range(4)]) - slices(20_000, 0)

    word = ("1" * 8 + "0" * 8) * 3
    corrected = rise()
    monkeypatch.setattr(ring_extrapolation, "_OWN_SHOT_NOISE", 0)
    assert abs(corrected) < rise() / 2


def test_the_bar_holds_the_wiggles_that_may_be_left_on_level_peaks(monkeypatch):
    assert slices_sigmas(3, 8, 0.96, 100_000)[0] < 2
    monkeypatch.setattr(ring_extrapolation, "_DOUBT_IN_THE_WIGGLES", 0)
    assert slices_sigmas(3, 8, 0.96, 100_000)[0] > 3


@pytest.mark.parametrize(
    "left_out, case",
    [
        pytest.param(0, (16, 1, 0.65, 50_000), id="the fit"),
        pytest.param(1, (2, 16, 0.95, 300), id="shot noise"),
        pytest.param(3, (24, 1, 0.95, 50_000), id="the further step"),
    ],
)
def test_the_slices_need_each_doubt_in_their_bar(monkeypatch, left_out, case):
    def without_one(series, weights, hidden, *doubts):
        return error(series, weights, hidden, *np.delete(doubts, left_out))

    assert slices_sigmas(*case)[0] < 2
    error = ring_extrapolation._error
    monkeypatch.setattr(ring_extrapolation, "_error", without_one)
    assert slices_sigmas(*case)[0] > 2


@pytest.mark.long
@pytest.mark.short_annealing
@pytest.mark.parametrize(("shots", "is_corrected"), [(3, False), (100, True)])
def test_a_handful_of_shots_is_not_corrected_for_gate_errors(shots, is_corrected):
    stages, _ = bench.run(bench.ring(6, 2, 3, 0.5), "fake_heron", shots)
    assert ("extrapolated" in stages) == ("rescaled" in stages) == is_corrected


@pytest.mark.long
@pytest.mark.short_annealing
def test_the_slices_of_60_qubits_after_1440_gates(monkeypatch):
    """The control fits the three values of the slices as it would any others."""

    def unguided(spans, scaled, hidden, rng):
        return extrapolate([{"slices": x} for x in spans], 1, hidden)

    def worst(run):
        stages, _ = bench.last_reading(run.analyse())
        names = other_devices.OF_A_RING
        return max(abs(np.divide(*bench.off(stages, "extrapolated", name))) for name in names)

    quench = bench.ring(*bench.ring_case(90060)).replace(steps=12)
    with bench.submitted(quench, "fake_heron", 12_000, noise_rescaling=False) as run:
        assert worst(run) < 2
        monkeypatch.setattr(readers, "extrapolate_slices", unguided)
        assert worst(run) > 5


@pytest.mark.long
def test_the_bar_of_a_sum_holds_the_doubt_in_its_parabola(monkeypatch):
    def miss(run):
        stages, _ = bench.last_reading(run.analyse())
        return abs(np.divide(*bench.off(stages, "extrapolated", "time_variance")))

    with bench.submitted(bench.ring_with_any_steps(90015), "fake_heron", 12_000) as run:
        assert miss(run) < 2.5
        monkeypatch.setattr(ring_extrapolation, "_DOUBT_IN_A_SUM", 0)
        assert miss(run) > 3.5
